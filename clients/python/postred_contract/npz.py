"""Named arrays as an npz: streamed out with no copy, and read back without trusting the sender.

What is written here opens with `np.load`, and all that `np.savez` and `np.savez_compressed` write
is read here, but for objects and records. Arrays that are read are read-only.
"""

import mmap
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from postred_contract import container, npy
from postred_contract.errors import InvalidInputError, LimitExceededError
from postred_contract.missing import with_nan

try:  # The server has it. It is several times faster, and every byte passes through this.
    from zlib_ng.zlib_ng import crc32
except ImportError:
    from zlib import crc32

MEDIA_TYPE = "application/x-npz"
SPARSE_PARTS = ("shape", "row", "col", "data")

Arrays = dict[str, NDArray[Any]]


def flatten(fields: Mapping[str, Any]) -> Arrays:
    """Return the arrays that stand for a request's fields; a field that is None is left out.

    A sparse `A` (SciPy's, or a dict as in JSON) becomes `A_shape`, `A_row`, `A_col` and `A_data`.
    """
    arrays: Arrays = {}
    for name, value in fields.items():
        if hasattr(value, "tocoo"):
            coo = value.tocoo()
            shape = (1, *coo.shape)[-2:] if coo.ndim == 1 else coo.shape
            value = {"shape": shape, "row": coo.row, "col": coo.col, "data": coo.data}
        if isinstance(value, Mapping):
            if set(value) != set(SPARSE_PARTS):
                raise InvalidInputError(
                    f"{name} has the keys {list(value)}; a sparse matrix has {list(SPARSE_PARTS)}.",
                    name,
                )
            arrays |= {f"{name}_{part}": _as_array(value[part], name) for part in SPARSE_PARTS}
        elif value is not None:
            arrays[name] = _as_array(value, name)
    return arrays


def unflatten(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields, with each sparse matrix gathered into a dict as in JSON."""
    fields = dict(arrays)
    split = [name.rpartition("_") for name in arrays]
    for name in dict.fromkeys(name for name, _, part in split if name and part in SPARSE_PARTS):
        missing = [f"{name}_{part}" for part in SPARSE_PARTS if f"{name}_{part}" not in fields]
        if missing:
            raise InvalidInputError(f"The sparse {name} lacks {', '.join(missing)}.", name)
        if name in fields:
            raise InvalidInputError(f"{name} is given both dense and sparse; send one.", name)
        fields[name] = {part: fields.pop(f"{name}_{part}") for part in SPARSE_PARTS}
    return fields


def stream(arrays: Mapping[str, NDArray[Any]]) -> Iterator[bytes]:
    """Yield an uncompressed npz in pieces of at most 1 MiB, with each array's data aligned."""
    return map(bytes, _pieces(arrays))


def stream_size(arrays: Mapping[str, NDArray[Any]]) -> int:
    """Return the length of `stream(arrays)` without reading the arrays' data."""
    offset, entries = 0, []
    for name, array in arrays.items():
        member = f"{name}.npy".encode()
        entries.append(container.directory_entry(member, 0, 0, 0))
        offset += len(container.local_header(member, 0, 0, offset))
        offset += len(npy.header(array)) + array.nbytes
    return offset + len(container.directory(entries, offset))


def dumps(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    return b"".join(_pieces(arrays))


def loads(data: bytes | bytearray | memoryview, max_bytes: int | None = None) -> Arrays:
    """Return the arrays in `data`, as views of it where they are stored aligned.

    Raises InvalidInputError for anything but a sound npz, and its subclass LimitExceededError,
    before unpacking, if the members are declared to hold more than `max_bytes` in all.
    """
    arrays = _parse(memoryview(data).toreadonly(), max_bytes, verify=True)
    for name, array in arrays.items():
        if not array.flags.aligned:  # As from np.savez; BLAS cannot work on it.
            arrays[name] = array.copy(order="K")
            arrays[name].flags.writeable = False
    return arrays


def read(path: str | PathLike[str], max_bytes: int | None = None, *, verify: bool = True) -> Arrays:
    """Return a file's arrays as `loads` does, but with uncompressed ones mapped, never copied.

    Only the files that `stream` wrote are sure to give aligned arrays. `verify=False` skips the
    checksums, which take one pass over the file.
    """
    with Path(path).open("rb") as file:
        source = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if file.read(1) else b""
    return _parse(memoryview(source), max_bytes, verify)


def _as_array(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(sorted(value) if isinstance(value, set | frozenset) else with_nan(value))
        if array.dtype.kind == "O":  # None, as in JSON, is a missing value.
            array = array.astype(float)
        if array.dtype.kind not in "biufcSU":
            raise TypeError(array.dtype)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{name} is a {type(value).__name__} that is no array of numbers; "
            "give a number, an array, or rows of equal length.",
            name,
        ) from None
    return array


def _pieces(arrays: Mapping[str, NDArray[Any]]) -> Iterator[bytes | memoryview]:
    offset, entries = 0, []
    for name, array in arrays.items():
        member, header = f"{name}.npy".encode(), npy.header(array)
        size, crc = len(header) + array.nbytes, crc32(header)
        for piece in npy.data(array):
            crc = crc32(piece, crc)
        local = container.local_header(member, size, crc, offset)
        entries.append(container.directory_entry(member, size, crc, offset))
        offset += len(local) + size
        yield local + header
        yield from npy.data(array)
    yield container.directory(entries, offset)


def _parse(view: memoryview, max_bytes: int | None, verify: bool) -> Arrays:
    arrays = {}
    try:
        members = container.members(view)
        total = sum(member.size for member in members)
        if max_bytes is not None and total > max_bytes:
            raise LimitExceededError(
                f"The npz unpacks to {total:,} bytes, and the limit is {max_bytes:,}.",
                found=total,
                limit=max_bytes,
            )
        for member in members:
            name = member.name.removesuffix(".npy")
            if name in arrays:
                raise container.BadZipError(f"it holds {name} twice")
            content = container.inflate(member) if member.deflated else member.packed
            if verify and _checksum(content) != member.crc:
                raise container.BadZipError(f"{name} does not match its checksum")
            arrays[name] = npy.parse(content, name)
    except container.BadZipError as error:
        raise InvalidInputError(f"The npz cannot be read: {error}.") from None
    return arrays


def _checksum(content: memoryview) -> int:
    source = content.obj
    if not isinstance(source, mmap.mmap) or not hasattr(mmap, "MADV_DONTNEED"):
        return crc32(content)
    crc = 0
    for count, piece in enumerate(container.slices(content), 1):
        crc = crc32(piece, crc)
        if count % 16 == 0:  # Or a pass over a 2 GB file would count as 2 GB of our memory.
            source.madvise(mmap.MADV_DONTNEED)
    return crc
