"""A file as named variables, each read only when it is wanted: the others may be anything."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from postred_client.files._entries import Entries, check_shape
from postred_client.files._errors import FileError
from postred_client.files._table import Table
from postred_contract import npz

MOST_VALUES = 1 << 30
UNNAMED = ""  # The name of the one array in a file that holds no names.


@dataclass(frozen=True)
class Hints:
    """What settles a table that could be read in more than one way."""

    decimal: str | None = None
    widths: tuple[int, ...] = ()
    series: bool = False  # Whether its rows are readings at some times.
    members: bool = False  # Whether it is an ensemble.
    missing: frozenset[str] = frozenset()  # The user's words for that, in lower case.
    ends_line: bool = True  # Whether the text ends with a whole line.

    @property
    def is_tolerant(self) -> bool:
        """Whether rows may be left out. Each row of a matrix counts."""
        return self.series or self.members


Variable = Callable[[Hints], Any]
Variables = dict[str, Variable]  # A struct's fields are named as in "sys.A".


def check_size(values: int) -> None:
    """A small file can declare any size."""
    if values > MOST_VALUES:
        raise FileError(f"it declares {values:,} values, and the limit is {MOST_VALUES:,}.")


def held(value: Any) -> Variable:
    return lambda _: value


def refused(cause: str) -> Variable:
    def refuse(_: Hints) -> Any:
        raise FileError(cause)

    return refuse


def nested(members: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    """Name the values in JSON-like dicts, of which a sparse matrix is one."""
    for name, value in members.items():
        if isinstance(value, dict) and not {"row", "col"} & set(value):
            yield from nested(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, held(value)


def usable(value: Any) -> Any:
    """Return text, truth values and tables as they are, and numbers as float64, dense or sparse."""
    if isinstance(value, Table | Entries | str | bool):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "Mm" and value.size:
        return Table.of_arrays([("time", value)])
    if isinstance(value, dict):
        value = _from_triplets(npz.flatten({"it": value}))
    elif not sparse.issparse(value):
        value = npz.flatten({"it": value})["it"]
    if value.dtype.kind == "c":
        raise FileError("it holds complex values, and postred works with real ones.")
    if value.dtype.kind in "SU":
        return value.astype(str).item() if value.size == 1 else value.astype(str).tolist()
    # In MATLAB's small integer types, products and negation would wrap around.
    value = value.astype(float, copy=False)
    if isinstance(value, np.ndarray):
        return value
    check_shape(value.shape)
    if hasattr(value, "check_format"):
        value.check_format()  # SciPy's compiled code trusts the indices.
    return sparse.csr_array(value)


def _from_triplets(parts: npz.Arrays) -> Any:
    shape, row, col, data = (parts[f"it_{part}"].ravel() for part in npz.SPARSE_PARTS)
    if any(part.dtype.kind in "SU" for part in (shape, row, col, data)):
        raise FileError("it holds text in place of numbers.")
    if any(np.any(part != np.round(part)) for part in (shape, row, col)):
        raise FileError("its shape and indices must be whole numbers.")
    places = row.astype(np.int64), col.astype(np.int64)
    return sparse.coo_array((data, places), shape=tuple(shape.astype(np.int64)))
