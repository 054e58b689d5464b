"""Which columns of a table tell the time, and those that tell it together as one."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from postred_client.files._errors import FileError, warn
from postred_client.files._stamps import ZONE, stamp
from postred_client.files._table import Column, Table
from postred_contract.units import TIME_NAME, may_be_times, names_only_times, time_unit, unit_in

ASK_FOR_TIMES = "Say which with --time-column: its name, its number from 1, or 0 for none."
_PARTS = {
    "year": "years?|yyyy|jahr|(?-i:#?YY)",
    "month": "months?|mon|mo|monat|(?-i:MM)",
    "day": "days?|dd|tag",
    "hour": "hours?|hh|hr|stunden?",
    "minute": "minutes?|min|minuten|(?-i:mm)",
    "second": "seconds?|secs?|ss|sekunden?",
}
_MILLISECONDS = re.compile(r"(?i)ms|msecs?|milli(s|seconds?)")
_AFTER_A_TIME = re.compile(rf"(?i:[ap]\.?m\.?)|{ZONE}")
_COMPACT = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d(\d{4}|\d{6})?")


def time_columns(table: Table) -> list[Column]:
    """Return all that tell the time, or a part of it: as dates, or by their name and order."""
    parts = list(_calendar(table.columns).values())
    sure = [c for c in table.columns if c.kind == "clock" or _is_named(c) or c in parts]
    likely = [c for c in table.columns if c not in sure and _looks_like_times(c)]
    if len(sure) == 1 and sure[0].kind == "numbers":  # A sensor that cools is monotone too.
        likely = [column for column in likely if _keeps_step(column, sure[0])]
    found = sure + likely
    found += [column for column in _endings(table.columns) if column not in found]
    return sorted(found, key=table.columns.index)


def best_of(columns: list[Column], can_date: bool) -> list[Column]:
    """Return the one column to use, or those that together give a date and a time."""
    parts, endings = _calendar(columns), _endings(columns)
    rest = [column for column in columns if column not in (*parts.values(), *endings)]
    stamped = [column for column in rest if _shape(column)]
    numbers = [column for column in rest if column not in stamped]
    if numbers and not (can_date and (stamped or parts)):
        if (days := _having(stamped, "date")) and _may_be_of_day(numbers[0]):
            raise _in_doubt(days[0], numbers[0])
        return [_one_of(numbers)]
    if whole := _having(stamped, "both"):
        return [_one_of(whole), *endings]
    days, hours = _having(stamped, "date"), _having(stamped, "time")
    days, hours = ([_one_of(each)] if each else [] for each in (days, hours))
    days = days or [parts[name] for name in ("year", "month", "day") if name in parts]
    hours = hours or [parts[name] for name in ("hour", "minute", "second") if name in parts]
    if days and numbers and not hours:
        if _may_be_of_day(numbers[0]):
            raise _in_doubt(days[0], numbers[0])
        if len(set(zip(*(each.values for each in days), strict=True))) < len(days[0].values):
            return [_one_of(numbers)]
    return [*days, *hours, *endings]


def joined(columns: list[Column]) -> Column:
    """Return one column of stamps, or the one column of plain numbers as it is."""
    if len(columns) == 1 and (columns[0].kind != "numbers" or not _shape(columns[0])):
        return columns[0]
    parts, endings = _calendar(columns), _endings(columns)
    pieces = [_spelled(c) for c in columns if c not in (*parts.values(), *endings)]
    if "year" in parts:
        year, *others = (parts[name].values for name in ("year", "month", "day"))
        dates = zip(np.where(year < 100, year + 2000, year), *others, strict=True)
        pieces.insert(0, ["{:.0f}-{:.0f}-{:.0f}".format(*date) for date in dates])
    if "hour" in parts:
        weights = {"hour": 3600, "minute": 60, "second": 1}
        total = np.sum([parts[n].values * weights[n] for n in weights if n in parts], axis=0)
        pieces.append(
            [f"{t // 3600:.0f}:{t // 60 % 60:02.0f}:{t % 60:09.6f}" for t in total.round(6)]
        )
    cells = [" ".join(row).strip() for row in zip(*pieces, strict=True)]
    for ending in endings:
        form = "{}.{:03.0f}" if ending.kind == "numbers" else "{} {}"
        cells = list(map(form.format, cells, ending.values))
    names = tuple(name for column in columns for name in column.names)
    return replace(columns[0], kind="clock", values=cells, names=names)


def note_unused(columns: list[Column]) -> None:
    """Where a table seems to have no times, one of the columns left out may hold them."""
    for column in columns:
        is_plain = column.kind == "numbers" and not column.is_counter and len(column.values) > 2
        if is_plain and (np.diff(column.values) > 0).all():
            warn(
                f"No time column was found, so the rows are taken to be at the model's times. If "
                f"{column} holds them, give it as --time-column; if none does, give 0."
            )
            return


def _is_named(column: Column) -> bool:
    return column.kind == "numbers" and any(map(TIME_NAME.fullmatch, column.names))


def _looks_like_times(column: Column) -> bool:
    """A name that says nothing else outweighs a gap, or a step back."""
    units = [time_unit(name) for name in column.names[1:]]
    is_named = may_be_times(column.name) or (column.place == 0 and "s" in units)
    if column.kind != "numbers" or column.is_spare or not is_named:
        return False
    steps = np.diff(column.values)
    if (steps < 0).all() and len(steps):  # The newest row first, or a sensor that cools.
        return column.is_whole or bool(np.ptp(steps) < -0.02 * np.median(steps))
    share = 0.51 if names_only_times(column.name) else 1
    return bool(np.sum(steps >= 0) >= share * len(steps))


def _keeps_step(column: Column, times: Column) -> bool:
    if column.is_whole or names_only_times(column.name):
        return True
    pair = np.array([column.values, times.values])
    spans = np.ptp(pair, axis=1, keepdims=True)
    return not spans.all() or bool(np.ptp(np.diff(pair / spans, axis=0)) < 2e-3)


def _calendar(columns: list[Column]) -> dict[str, Column]:
    """A part counts only beside the one before it, or beside a column of dates."""
    named = {
        part: column
        for column in columns[::-1]
        for part, names in _PARTS.items()
        if column.kind == "numbers" and re.fullmatch(f"(?i:{names})", column.name)
    }
    order = list(_PARTS)
    if not named.keys() >= set(order[:3]):
        is_dated = bool(_having(columns, "date")) and "hour" in named
        if not (is_dated and named["hour"].values.max() <= 24) and not named.keys() >= set(
            order[3:]
        ):
            return {}
        order = order[3:]
    found = {}
    for part in order:
        if part not in named:
            break
        found[part] = named[part]
    return found


def _endings(columns: list[Column]) -> list[Column]:
    """Milliseconds, AM or PM, and a zone, each in a column of its own right after a time's."""
    found: list[Column] = []
    for before, column in pairwise(columns):
        if before not in found and (before.kind != "clock" or _shape(before) == "date"):
            continue
        if column.kind == "numbers":
            is_small = bool(np.all((column.values >= 0) & (column.values < 1000)))
            is_one = bool(_MILLISECONDS.fullmatch(column.name)) and is_small and column.is_whole
        else:
            is_one = all(map(_AFTER_A_TIME.fullmatch, set(column.values)))
        found += [column] * is_one
    return found


def _shape(column: Column) -> str | None:
    """Return whether it holds a `date`, a `time` or `both`, also as digits such as 202603021001."""
    if column.kind == "clock":
        parts = stamp(column.values[0])
        return "time" if not parts or not parts["date"] else "both" if parts["h"] else "date"
    if column.kind == "label":
        return None
    ends = [f"{value:.0f}" for value in column.values[[0, -1]]]
    if not all(map(_COMPACT.fullmatch, ends)):
        return None
    if len(ends[0]) > 8:
        return "both" if may_be_times(column.name) and not unit_in(column.name) else None
    return "date" if re.search("(?i)dat[eu]|stamp", column.name) else None


def _having(columns: list[Column], shape: str) -> list[Column]:
    return [column for column in columns if _shape(column) == shape]


def _spelled(column: Column) -> list[str]:
    if column.kind != "numbers":
        return list(column.values)
    if _shape(column):
        digits = [f"{value:.0f}" for value in column.values]
        return [
            f"{d[:4]}-{d[4:6]}-{d[6:8]} {':'.join(re.findall('..', d[8:]))}".strip() for d in digits
        ]
    width = 6 if column.values.max() > 2400 else 4
    return [":".join(re.findall("..", f"{value:0{width}.0f}")) for value in column.values]


def _may_be_of_day(column: Column) -> bool:
    """Such as 1001 or 100130."""
    values = column.values
    is_valid = (
        (values % 100 < 60) & (values // 100 % 100 < 60) & (values <= 240000) & (values % 1 == 0)
    )
    return bool(is_valid.all() and values.max() >= 100 and not unit_in(column.name))


def _in_doubt(date: Column, time: Column) -> FileError:
    return FileError(
        f"{time} may hold times of day, as 1001 for 10:01, or elapsed times. Give --time-column "
        f"{date}+{time} or --time-column {time}.",
        "times",
    )


def _one_of(columns: list[Column]) -> Column:
    """Of several clocks that differ, one that runs and is called nothing but the time."""
    running = [c for c in columns if len(c.values) == 1 or c.values[0] != c.values[-1]] or columns
    plain = [c for c in running if _is_named(c) or re.fullmatch(r"(?i)_?time(stamp)?", c.name)]
    best = plain or running
    if any(not np.array_equal(column.values, best[0].values) for column in best[1:]):
        names = " and ".join(map(str, best[:3]))
        raise FileError(
            f"more than one column is named as the times: {names}. {ASK_FOR_TIMES}", "times"
        )
    return best[0]
