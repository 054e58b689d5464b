"""Read measurements, and their times if the file has them."""

import logging
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from postred_client.files._errors import FileError, reading, warn
from postred_client.files._sources import Found, Source, contents, named, only, variables_in
from postred_client.files._table import TIME_NAME, Table, counts_up
from postred_client.files._times import ASK_FOR_TIMES, named_time_column, times_in
from postred_client.files._variables import Hints
from postred_contract.results import Array

log = logging.getLogger("postred_client.files")

_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")


@dataclass(frozen=True)
class _Layout:
    """The shape of the data that a model was built for."""

    sensors: int
    values: int
    time_range: list[float] | None  # None for an explicit G.


def read_measurements(
    source: Source,
    model: Any = None,
    *,
    times: Any = None,
    time_column: str | int | None = None,
    decimal: str | None = None,
) -> dict[str, Any]:
    """Return `measurements`, and `times` if there are any, as arguments for `model.posterior`.

    A table has a row for each time and a column for each sensor. Its time column is found by its
    header, as one column more than `model` has sensors, or as `time_column`: a name, a number
    from 1, or 0 for none. `times`, if given, replaces the file's.
    """
    layout, given_times = _layout(model, times), times
    found = variables_in(source)
    clocks = [one for one in found if len(found) > 1 and TIME_NAME.fullmatch(one.leaf)]
    data = _data_variable([one for one in found if one not in clocks], found)
    widths: tuple[int, ...] = (layout.sensors, layout.sensors + 1, layout.values) if layout else ()
    if layout and layout.time_range is None:
        widths = (1, layout.values)
    value = data.read(Hints(decimal, widths))
    if isinstance(value, sparse.csr_array):
        value = value.toarray()
    if not isinstance(value, Table | np.ndarray):
        raise FileError(f"{data} holds text, not numbers.", "measurements")
    if clocks and times is None:
        times = np.ravel(only(named(clocks, "times") or clocks, "times").array("times", decimal))
        layout, time_column = _layout(model, times), time_column or 0
    if isinstance(value, Table) or value.ndim == 2:
        table = value if isinstance(value, Table) else Table(value)
        with reading(data):
            value, own_times = _from_table(table, layout, time_column)
        times = own_times if times is None else times
    if times is None:
        return {"measurements": value}
    if layout and layout.time_range is None and given_times is None:
        warn(f"The times in {source} are not used, since the model's G fixes them.")
        return {"measurements": value.ravel() if value.size == layout.values else value}
    return {"measurements": value, "times": times}


def _layout(model: Any, times: Any) -> _Layout | None:
    summary = {} if model is None else model.summary()
    if not (sensors := summary.get("sensor_count")):
        return None
    is_fixed = times is None or summary["time_range"] is None
    values = summary["observation_count"] if is_fixed else sensors * np.size(times)
    return _Layout(sensors, values, summary["time_range"])


def _data_variable(candidates: list[Found], found: list[Found]) -> Found:
    if len(candidates) == 1:
        return candidates[0]
    for name in ("measurements", "y"):
        if matches := named(candidates, name):
            return only(matches, "measurements")
    raise FileError(
        f"There is no variable measurements or y; choose one as FILE:NAME. {contents(found)}",
        "measurements",
    )


def _from_table(
    table: Table, layout: _Layout | None, choice: str | int | None
) -> tuple[Array, Array | None]:
    column = named_time_column(table) if choice is None else _chosen_column(table, choice)
    if layout and layout.time_range is not None:
        if column is None and choice is None:
            column = _unnamed_time_column(table, layout)
        table = _with_silent_sensors(table, layout.sensors + (column is not None))
    if table.headers:
        report_order("sensors", [name for at, name in enumerate(table.headers[0]) if at != column])
    if column is None:
        return _without_times(table, layout), None
    times, values = times_in(table, column), np.delete(table.values, column, axis=1)
    if layout and layout.time_range is not None and values.shape[1] != layout.sensors:
        raise FileError(
            f"it has {values.shape[1]} columns beside that of the times, and the model has "
            f"{layout.sensors} sensors. Is column {column + 1} the times? {ASK_FOR_TIMES}",
            "measurements",
        )
    return values, times


def report_order(subject: str, names: list[str]) -> None:
    """Sensors and inputs have no names in a model, so say how the columns were matched to them."""
    shown = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    numbers = [int(match[2]) for match in matches]
    if len({match[1] for match in matches}) == 1 and numbers != sorted(numbers):
        warn(f"The columns are matched to the {subject} by position, not by name: {shown}.")
    else:
        log.info("%s: %s", subject, shown)


def _chosen_column(table: Table, choice: str | int) -> int | None:
    if str(choice).isdecimal() and int(choice) <= table.values.shape[1]:
        return int(choice) - 1 if int(choice) else None
    for header in table.headers:
        if choice in header:
            return header.index(str(choice))
    names = ", ".join(table.headers[0]) if table.headers else f"1 to {table.values.shape[1]}"
    raise FileError(f"it has no column {choice}, only {names}.", "time_column")


def _unnamed_time_column(table: Table, layout: _Layout) -> int | None:
    """Return 0 if there is one column too many, and the first can only be the times."""
    first, (rows, width) = table.values[:, 0], table.values.shape
    if layout.sensors + 1 not in (width, width + table.blank_columns[1]):
        return None
    increases = bool(first[0] >= 0 and np.all(np.diff(first) > 0))
    could_be_data = width in (layout.sensors, layout.values)
    earliest, latest = layout.time_range or (0, np.inf)
    is_in_range = increases and earliest <= first[-1] and first[0] <= latest
    if could_be_data and (rows == 1 or not is_in_range):
        return None
    name = table.headers[0][0] if table.headers else ""
    is_default_range = layout.time_range == [first[0], 2 * first[-1]]
    if not increases:
        doubt = "does not increase as times do"
    elif could_be_data:
        doubt = "may hold times or measurements"
    elif name and not TIME_NAME.fullmatch(name.lower()) and not is_default_range:
        doubt = f"is named {name!r}"
    elif counts_up(first) and not name and not is_default_range:
        doubt = "may hold times or row numbers"
    else:
        if not is_default_range:
            warn("The first column is taken as the times, since it is one more than the sensors.")
        return 0
    raise FileError(
        f"the model has {layout.sensors} sensors, and the first of {layout.sensors + 1} columns "
        f"{doubt}. Is there a time column? {ASK_FOR_TIMES}",
        "measurements",
    )


def _with_silent_sensors(table: Table, width: int) -> Table:
    """Put back the empty columns at the edges, if the model needs just those."""
    if table.values.shape[1] + sum(table.blank_columns) != width:
        return table
    values = np.pad(table.values, ((0, 0), table.blank_columns), constant_values=np.nan)
    return Table(values, table.headers, table.blank_rows)


def _without_times(table: Table, layout: _Layout | None) -> Array:
    values = table.values
    if layout is None:
        return values
    rows, width = values.shape
    lacking, rest = divmod(layout.values - values.size, width)
    if lacking > 0 and not rest and table.blank_rows:
        # Blank rows are missing values if that makes the count right, and in one way only.
        inner = [above for above in table.blank_rows if 0 < above < rows]
        leading = [above for above in table.blank_rows if above == 0]
        if lacking == len(table.blank_rows):
            inner = table.blank_rows
        elif not leading and lacking > len(inner):
            inner = table.blank_rows[:lacking]
        if lacking != len(inner):
            raise FileError(
                f"it has {rows} rows of data and {len(table.blank_rows)} blank ones, and the model "
                f"needs {rows + lacking}. Write NaN for a missing value.",
                "measurements",
            )
        warn(f"Blank rows are taken as missing values ({lacking} of {rows + lacking} rows).")
        values = np.insert(values, inner, np.nan, axis=0)
    return values.ravel() if values.shape == (1, layout.values) else values
