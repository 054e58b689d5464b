"""One array in the npy format, as `numpy.lib.format` documents it: numbers and text, no pickle."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from postred_contract.container import ALIGNMENT, CHUNK_BYTES, slices
from postred_contract.errors import InvalidInputError

_MAGIC = b"\x93NUMPY"
_MAX_HEADER_BYTES = 4096
_TYPE = re.compile(rb"""['"]descr['"] *: *['"]([<>|=]?[biufcSU][1-9]\d{0,8})['"]""")
_ORDER = re.compile(rb"""['"]fortran_order['"] *: *(True|False)""")
_SHAPE = re.compile(rb"""['"]shape['"] *: *\(([\d, ]*)\)""")


def header(array: NDArray[Any]) -> bytes:
    return _header(array.dtype, _in_fortran_order(array), array.shape)


def data(array: NDArray[Any]) -> Iterable[bytes | memoryview]:
    """Return the bytes that follow the header, in pieces, with no copy of the whole array."""
    if _in_fortran_order(array):
        array = array.T
    if array.nbytes <= CHUNK_BYTES:
        return (array.tobytes(),)
    if array.flags.c_contiguous:
        return slices(np.asarray(array).reshape(-1).view(np.uint8).data)
    count = max(1, CHUNK_BYTES // array.itemsize)
    runs: Any = np.nditer(array, ["external_loop", "buffered"], order="C", buffersize=count)
    return (run.tobytes() for run in runs)


def parse(view: memoryview, name: str) -> NDArray[Any]:
    """Return the array in these bytes, as a view of them."""
    try:
        if len(view) < 12 or view[:6] != _MAGIC or view[6] not in (1, 2, 3):
            raise ValueError("it is not in the npy format")
        start = 10 if view[6] == 1 else 12
        end = start + int.from_bytes(view[8:start], "little")
        if end > min(len(view), _MAX_HEADER_BYTES):
            raise ValueError("its header is too long")
        dtype, fortran, shape, size = _parse_header(bytes(view[start:end]))
        if size != len(view) - end:
            raise ValueError(f"shape {shape} needs {size} bytes, and it holds {len(view) - end}")
        if dtype.kind == "U":  # Raises for code points that no string can hold.
            str(view[end:], "utf-32-be" if dtype.str[0] == ">" else "utf-32-le")
        return np.ndarray(shape, dtype, view[end:], order="F" if fortran else "C")
    except (ValueError, TypeError, OverflowError) as error:
        raise InvalidInputError(f"The array {name} cannot be read: {error}.", name) from None


def _in_fortran_order(array: NDArray[Any]) -> bool:
    return array.ndim > 1 and array.flags.fnc


@lru_cache(maxsize=256)
def _header(dtype: np.dtype[Any], fortran: bool, shape: tuple[int, ...]) -> bytes:
    if dtype.kind not in "biufcSU":
        raise TypeError(f"An npz holds numbers and text, not {dtype}.")
    text = f"{{'descr': '{dtype.str}', 'fortran_order': {fortran}, 'shape': {shape}, }}"
    text += " " * (-(len(text) + 11) % ALIGNMENT) + "\n"
    return _MAGIC + b"\1\0" + len(text).to_bytes(2, "little") + text.encode()


@lru_cache(maxsize=256)
def _parse_header(text: bytes) -> tuple[np.dtype[Any], bool, tuple[int, ...], int]:
    """Return the type, the order, the shape and the size in bytes."""
    kind, order, lengths = _TYPE.search(text), _ORDER.search(text), _SHAPE.search(text)
    if not order or not lengths:
        raise ValueError("its header is damaged")
    if not kind or b"[" in text:
        raise ValueError("it must hold plain numbers or text; objects and pickles are never read")
    dtype = np.dtype(kind[1].decode())
    shape = tuple(int(length) for length in lengths[1].replace(b",", b" ").split())
    return dtype, order[1] == b"True", shape, math.prod(shape) * dtype.itemsize
