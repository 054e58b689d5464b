"""The times of a table, in the model's unit."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from postred_client.files import _dates
from postred_client.files._clocks import best_of, joined, time_columns
from postred_client.files._dates import DAY, EPOCH, Origin
from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table, stacked
from postred_contract.dates import as_start
from postred_contract.results import Array
from postred_contract.units import SECONDS, TIME_NAME, converted, time_unit, unit_in

#: Serial days of 1 January 1970, in a spreadsheet and in MATLAB.
_SERIAL_EPOCHS = (25569, 719529)
_SINCE_1904 = 2082844800


class Timing(NamedTuple):
    """What turns a file's times into a model's."""

    origin: Origin
    unit: str | None = None
    latest: float = np.inf  # The end of the model's time range.
    hold: str | None = None  # That of its inputs.

    @classmethod
    def of(cls, start: Any, day_first: bool | None, facts: Mapping[str, Any]) -> "Timing":
        origin = Origin(None if start is None else as_start(start), day_first)
        unit, span = time_unit(str(facts.get("time_unit"))), facts.get("time_range")
        return cls(origin, unit, np.inf if span is None else span[1], facts.get("input_hold"))

    @property
    def can_date(self) -> bool:
        return self.origin.start is not None and self.unit is not None


def times_in(table: Table, columns: list[Column], timing: Timing) -> tuple[Array, bool]:
    """Return the times, and whether they were dates, which may lie before time 0."""
    first, start = columns[0], timing.origin.start
    if first.kind == "label":
        raise FileError(f"{first} holds {first.values[0][:40]!r}, which is no time.", "times")
    numbers = [column for column in columns if column.kind == "numbers"]
    if numbers and np.isnan(values := stacked(numbers)).any():
        raise FileError(
            f"row {np.isnan(values).any(axis=1).argmax() + 1} of the data has no time.", "times"
        )
    if (first := joined(columns)).kind == "clock":
        return _in_unit(_dates.seconds(table, first, timing.origin), timing), True
    written = _written_unit(first)
    if counted := re.fullmatch(r"(\w+) since (.*)", written or ""):  # As NetCDF has them.
        written = counted[1]
        if start is not None and (unit := time_unit(written)):
            from dateutil import parser

            epoch = parser.parse(counted[2])
            zero = epoch.replace(tzinfo=epoch.tzinfo or dt.UTC).timestamp()
            return _in_unit(
                _dates.from_utc(zero + first.values * SECONDS[unit], start), timing
            ), True
    unit = time_unit(written or "")
    if (absolute := _absolute(table, first.values, unit, timing)) is not None:
        return _in_unit(absolute, timing), True
    if (
        counted
        and converted(first.values.min(), unit or "s", timing.unit or unit or "s") > timing.latest
    ):
        raise _dates.needs_start(f"{first.values[0]:g} {counted[0]}")
    if start is not None and not counted and first.values.min() > 10 * np.ptp(first.values) > 0:
        warn(
            f"--start is not applied to the times, which are plain numbers from "
            f"{first.values.min():g} on. They are taken to count from time 0."
        )
    if written and timing.unit:
        if unit is None:
            raise FileError(
                f"its times are in {written!r}, which is none of {', '.join(SECONDS)}.", "times"
            )
        if unit != timing.unit:
            log.info("the times are converted from %s to %s", unit, timing.unit)
        return converted(first.values, unit, timing.unit), False
    if written and unit != "s" and written != first.name:
        warn(
            f"The times are taken as they stand: the model's unit of time must be {written} too. "
            "To have them converted, give the model a time_unit."
        )
    return first.values, False


def only_times(table: Table, timing: Timing) -> Array:
    """Return the times of a table that may hold measurements beside them."""
    columns = best_of(time_columns(table), timing.can_date)
    if not columns:
        numbers = [column for column in table.columns if column.kind == "numbers"]
        numbers = [column for column in numbers if not column.is_counter] or numbers
        if min(len(table), len(numbers)) == 1:
            return stacked(numbers)
        if not np.all(np.diff(numbers[0].values) > 0):
            raise FileError("no column is named time, and the first does not increase.", "times")
        warn("The first column is taken as the times.")
        columns = numbers[:1]
    times, are_dates = times_in(table, columns, timing)
    return np.unique(times[times >= 0]) if are_dates else times


def _written_unit(column: Column) -> str | None:
    for name in column.names:
        if re.search(r"\w since \d", name) or (name != column.name and time_unit(name)):
            return name.strip("()[] ")
        if (unit := unit_in(name)) and (TIME_NAME.fullmatch(name) or time_unit(unit)):
            return unit
    return None


def _in_unit(seconds: Array, timing: Timing) -> Array:
    if timing.unit is None:
        raise FileError(
            "its times are dates or clock times, so the model must say what its own times count. "
            "Give it a time_unit: postred submit --base ID --time-unit s.",
            "time_unit",
        )
    return np.asarray(converted(seconds, "s", timing.unit))


def _absolute(table: Table, values: Array, unit: str | None, timing: Timing) -> Array | None:
    """Return the seconds since the start if these are Unix times or serial days."""
    first, start = float(values.min()), timing.origin.start
    own = converted(first, unit, timing.unit) if unit and timing.unit else first
    if own <= timing.latest < np.inf:
        return None
    zero = None if start is None else (start.replace(tzinfo=None) - EPOCH).total_seconds()

    def is_likely(seconds: float) -> bool:
        if zero is not None and zero > 0:
            return abs(seconds - zero) < 3e8
        return 6e8 < seconds < 4e9 and own > 10 * timing.latest

    for each in [unit] if unit else ["s", "ms", "us", "ns"]:
        if SECONDS[each] <= 1 and is_likely(first * SECONDS[each]):
            if start is None:
                raise _dates.needs_start(f"the Unix time {first:.0f}")
            log.info("the times are Unix times, in %s", each)
            return np.round(_dates.from_utc(converted(values, each, "s"), start), 6)
    if start is not None and unit in (None, "s") and is_likely(first - _SINCE_1904):
        log.info("the times are seconds since 1904, as LabVIEW counts them")
        return np.round(_dates.from_utc(values - _SINCE_1904, start), 6)
    for epoch in _SERIAL_EPOCHS if unit in (None, "d") else ():
        if not is_likely((first - epoch) * DAY):
            continue
        if start is None and (timing.unit is None or (values == values.round()).all()):
            warn(f"The times start at {first:g}. If they are a spreadsheet's dates, give --start.")
            return None
        if start is None:
            raise _dates.needs_start(f"the serial day {first:.6f}")
        log.info("the times are serial days, as a spreadsheet counts them")
        local = (values - epoch) * DAY  # A file has few digits of them.
        local = local.round(0 if len(local) < 2 or np.median(np.abs(np.diff(local))) >= 5 else 3)
        return _dates.from_local(table, local, np.zeros(1), start, values)
    return None
