"""A file of variables as a table: the readings with their times and their names."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from postred_client.files._clocks import time_columns
from postred_client.files._errors import FileError, reading
from postred_client.files._sources import Found, named
from postred_client.files._table import Table
from postred_client.files._times import Timing, times_in
from postred_client.files._variables import Hints
from postred_contract.results import Array
from postred_contract.units import TIME_NAME, may_be_times, names_only_times

_NAMES = re.compile(r"(?i)((sensor|station|channel|column)s?_?)?(names?|labels?)?")


def clocks_among(found: list[Found], field: str) -> list[Found]:
    """Return the variables that are most surely the times."""
    if len(found) == 1:
        return []
    plain = [one for one in found if TIME_NAME.fullmatch(one.leaf)]
    others = [one for one in found if names_only_times(one.leaf) and one.leaf != "time_unit"]
    return named(found, field) or named(found, "times") or plain or others


def table_or_array(one: Found, hints: Hints, field: str) -> Any:
    value = one.read(hints)
    if isinstance(value, sparse.csr_array):
        return value.toarray()
    if not isinstance(value, Table | np.ndarray):
        raise FileError(f"{one} holds text, not numbers.", field)
    return value


def side_by_side(found: list[Found], hints: Hints) -> Table | None:
    """Return the table of variables that are each one channel, or None if they are not."""
    series: dict[str, Any] = {}
    for one in found:
        try:
            value = one.read(hints)
        except FileError:
            continue
        if isinstance(value, Table) and len(value.columns) == 2 and value.lines is None:
            series = {"": value.columns[0]} | series | {one.leaf: value.columns[1].values}
        elif isinstance(value, Table) and len(value.columns) == 1 and value.lines is None:
            if has_times(value):
                series[""] = value.columns[0]
        elif isinstance(value, list | np.ndarray) and 1 < np.size(value) == max(np.shape(value)):
            series[one.leaf] = value
    clock = series.pop("", None)
    lengths = [np.size(value) for value in series.values()]
    timed = [size for name, size in zip(series, lengths, strict=True) if may_be_times(name)]
    length = len(clock.values) if clock else timed[0] if timed else max(lengths, default=0)
    pairs = [(name, value) for name, value in series.items() if np.size(value) == length]
    if not pairs:
        return None
    if clock is None:
        return Table.of_arrays(pairs)
    return Table([clock, *Table.of_arrays([("", clock.values), *pairs]).columns[1:]])


def size(value: Table | Array) -> int:
    return len(value) * len(value.columns) if isinstance(value, Table) else value.size


def has_times(value: Table | Array) -> bool:
    return isinstance(value, Table) and bool(time_columns(value))


def with_names(value: Table | Array, found: list[Found]) -> Table | Array:
    """Name the columns by a variable of text such as `sensor_names`, if they have no names."""
    if not isinstance(value, Table) and value.ndim != 2:
        return value
    for one in (one for one in found if one.leaf and _NAMES.fullmatch(one.leaf)):
        try:
            names = one.read(Hints())
        except FileError:
            continue
        table = value if isinstance(value, Table) else Table.of(value)
        bare = [c for c in table.columns if not c.name or c.name.isdecimal()]
        if isinstance(names, list) and np.size(names) == len(bare):
            own = dict(zip(bare, np.ravel(names).tolist(), strict=True))
            return table.having(
                [replace(c, names=(own[c].strip(),)) if c in own else c for c in table.columns]
            )
    return value


def with_times(
    value: Table | Array, one: Found, hints: Hints, timing: Timing
) -> tuple[Table | Array, Array | None]:
    """Return one table if there is a row for each time; else the readings, and the times apart."""
    clock = _as_table(one, hints)
    if clock.lines is not None or len(clock.columns) > 1:  # A sheet of its own.
        return value, np.ravel(one.array("times", hints.decimal, timing))
    column = clock.columns[0]
    if isinstance(value, Table) or (value.ndim in (1, 2) and value.size):
        table = value if isinstance(value, Table) else Table.of(value.reshape(len(value), -1))
        if len(table) == len(clock) > 1:
            own = [replace(each, place=each.place + 1) for each in table.columns]
            return table.having([replace(column, names=("time", *column.names)), *own]), None
    with reading(one):
        return value, times_in(clock, [column], timing)[0]


def _as_table(one: Found, hints: Hints) -> Table:
    value = one.read(hints)
    if isinstance(value, sparse.csr_array):
        value = value.toarray()
    if not isinstance(value, Table) and not np.size(value):
        raise FileError(f"{one} is empty.", "times")
    table = value if isinstance(value, Table) else Table.of_arrays([(one.leaf, value)])
    if table.lines is None and table.columns[0].kind == "label":
        raise FileError(f"{one} holds text, and times must be numbers or dates.", "times")
    return table
