"""Dates, clock times and elapsed times, as seconds since time 0."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._stamps import ZONE, offset, respelled, stamp
from postred_client.files._table import Column, Table
from postred_contract.dates import UNDATED
from postred_contract.results import Array

DAY, HOUR = 86400, 3600
EPOCH = dt.datetime(1970, 1, 1)
_ELAPSED = re.compile(r"(?i)elapsed|duration|dauer|relative|(run|up|rel)[ _]?time")
_ORDERS = {"dmy": "%d-%m-%y", "mdy": "%m-%d-%y", "ymd": "%y-%m-%d"}


class Origin(NamedTuple):
    start: dt.datetime | None
    day_first: bool | None


def needs_start(cell: str) -> FileError:
    return FileError(
        f"its times are dates or clock times, such as {cell}. Give time 0 with --start.", "start"
    )


def seconds(table: Table, column: Column, origin: Origin) -> Array:
    cells, matches = column.values, list[re.Match[str]]()
    for row, cell in enumerate(cells):
        match = stamp(cell)
        if not match or (matches and bool(match["date"]) != bool(matches[0]["date"])):
            raise FileError(
                f"{table.place(row)} has {cell[:40]!r}, which is no time like the others.", "times"
            )
        matches.append(match)
    of_day, names = np.array([_of_day(match) for match in matches]), " ".join(column.names)
    if (
        matches[0]["point"] == ":"
        and len(widths := {len(m["fraction"] or "0") for m in matches}) > 1
    ):
        counts = np.array([int(match["fraction"] or 0) for match in matches])  # As 5, 50 and 500.
        of_day = np.floor(of_day) + counts / 10.0 ** max(3, *widths)
    if not matches[0]["date"]:
        return _undated(table, of_day, matches[0], names, origin.start)
    if origin.start is None:
        raise needs_start(cells[0])
    local = _days([match["date"] for match in matches], of_day, origin) * DAY
    zones = [match["zone"] for match in matches if match["zone"]]
    if not zones and (
        named := re.search(rf"(?<![A-Za-z])(?=[A-Z]{{3}})({ZONE})(?![A-Za-z])", names)
    ):
        zones = [named[1]] * len(matches)
    if zones:
        if len(zones) < len(matches):
            raise FileError("some of its dates have a zone, and others have none.", "times")
        offsets = np.array([offset(zone) for zone in zones])
        return _since(local, of_day - offsets, origin.start, offsets[0])
    return from_local(table, local, of_day, origin.start, cells)


def from_local(table: Table, whole: Array, rest: Array, start: dt.datetime, cells: Any) -> Array:
    """The times are the sums of two parts, so that fractions of a second keep their digits."""
    if hasattr(start.tzinfo, "key"):
        return _since(whole, rest - _zone_offsets(whole + rest, start), start, 0)
    east = (start.utcoffset() or dt.timedelta()).total_seconds()
    _check_summer_time(table, whole + rest, cells)
    return _since(whole, rest - east, start, east)


def from_utc(times: Array, start: dt.datetime) -> Array:
    if start.tzinfo is None:
        log.info("--start has no zone, and is taken as UTC, as Unix times are")
    return _since(times, np.zeros(1), start, 0)


def _since(whole: Array, rest: Array, start: dt.datetime, east: float) -> Array:
    """A start with no zone is this far `east` of UTC; one with no date has the first row's."""
    if start.date() == UNDATED:
        first = EPOCH + dt.timedelta(seconds=float((whole + rest).min() + east))
        start = dt.datetime.combine(first.date(), start.timetz())
    own = start.utcoffset()
    zero = (start.replace(tzinfo=None, microsecond=0) - EPOCH).total_seconds()
    zero -= east if own is None else own.total_seconds()
    return np.asarray(np.round(whole - zero + rest - start.microsecond / 1e6, 9))


def _of_day(match: re.Match[str]) -> float:
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"][0] in "pP")
    fraction = float(f"0.{match['fraction'] or 0}")
    if match["fraction"] and not match["s"]:  # Minutes and seconds, as a stopwatch shows them.
        return hours * 60 + int(match["m"]) + fraction
    return (
        int(match["days"] or 0) * DAY
        + hours * HOUR
        + int(match["m"] or 0) * 60
        + int(match["s"] or 0)
        + fraction
    )


def _undated(
    table: Table, times: Array, first: re.Match[str], names: str, start: dt.datetime | None
) -> Array:
    is_elapsed = bool(_ELAPSED.search(names) or first["days"] or times.max() > DAY)
    if not (first["s"] or first["fraction"] or first["half"]):
        if re.search(r"(?i)m(in)?:s", names):
            return times / 60
        if (is_elapsed or start is None) and not re.search(r"(?i)h:m", names):
            raise FileError(
                f"{first[0]} may be a time of day, hours and minutes, or minutes and seconds. Give "
                "--start, or put (hh:mm) or (mm:ss) in the column's name.",
                "times",
            )
    if is_elapsed:
        return times
    if start is not None and (later := _of_days(table, times, first[0], start)) is not None:
        return later
    if times[[0, -1]].min() >= HOUR or first["half"]:
        raise needs_start(first[0])
    warn(f"Times such as {first[0]} are taken as elapsed since time 0, not as times of day.")
    return times


def _of_days(table: Table, times: Array, first: str, start: dt.datetime) -> Array | None:
    """Return the seconds from the start to times of day, or None if they are rather elapsed."""
    midnight = dt.datetime.combine(start.date(), dt.time())
    zero, steps = (start.replace(tzinfo=None) - midnight).total_seconds(), np.diff(times)
    days: Array = np.cumsum(steps < -DAY / 2) - np.cumsum(steps > DAY / 2) * (
        2 * sum(steps < 0) > len(steps)
    )
    local = times + DAY * np.r_[0, days]
    if local.max() < zero and local.min() + DAY - zero <= DAY / 2:
        local += DAY
    elif local.min() - zero > DAY / 2 and local.max() - zero >= DAY:
        local -= DAY  # The log began before the midnight that precedes the start.
    if times[[0, -1]].min() < HOUR and not days.any():
        if local.max() < zero or local.min() - zero > HOUR:
            return None
        if zero:
            warn(f"Times such as {first} are taken as times of day, not as elapsed since time 0.")
    if start.date() == UNDATED or not hasattr(start.tzinfo, "key"):
        return np.asarray(np.round(local - zero, 9))
    return from_local(table, np.array([(midnight - EPOCH).total_seconds()]), local, start, times)


def _days(dates: list[str], of_day: Array, origin: Origin) -> Array:
    """Return the days since 1970, in the one order of day, month and year that makes sense."""
    texts, places = np.unique(dates, return_inverse=True)
    readings = {}
    for order in _orders(dates[0], origin.day_first):
        try:
            days = np.array([_day(text, order) for text in texts.tolist()])[places]
        except (ValueError, OverflowError):
            continue
        readings[days.tobytes()] = days
    found = list(readings.values())
    if not found:
        raise FileError(
            f"its dates, such as {dates[0]}, fit no one order of day and month.", "times"
        )
    if len(found) > 1:  # A wrong order jumps back and forth.
        steps = [np.diff(days * DAY + of_day) for days in found]
        found = [
            d for d, s in zip(found, steps, strict=True) if (s >= -HOUR).all() or (s <= HOUR).all()
        ] or found
    if len(found) == 1:
        return found[0]
    assert origin.start is not None
    zero = (origin.start.date() - EPOCH.date()).days
    near = [days for days in found if days.max() >= zero and np.abs(days - zero).min() <= 1]
    if len(near) > 1 or not near:
        near = [days for days in found if days.max() >= zero]
    shown = [
        f"{EPOCH + dt.timedelta(int(days[0])):%d %B %Y}".lstrip("0")
        for days in (near if len(near) == 1 else found)
    ]
    if len(near) != 1:
        raise FileError(
            f"the date {dates[0]} is ambiguous: it may be {' or '.join(shown)}. Say which with "
            "--day-first or --month-first.",
            "day_first",
        )
    warn(f"The ambiguous date {dates[0]} is taken as {shown[0]}, which alone suits --start.")
    return near[0]


def _orders(date: str, day_first: bool | None) -> list[str]:
    if re.search("[a-zA-Z]", date):
        return ["words"]
    if re.match(r"\d{4}", date):
        return ["ymd"]
    if day_first is not None:
        return ["dmy" if day_first else "mdy"]
    if "." in date:
        return ["dmy"] if re.search(r"\d{4}$", date) else ["dmy", "ymd"]
    return ["dmy", "mdy"] if re.search(r"\d{4}$", date) else list(_ORDERS)


def _day(text: str, order: str) -> int:
    if order == "words":
        from dateutil import parser

        return int(
            (parser.parse(respelled(text), dayfirst=not re.match(r"\d{4}", text)) - EPOCH).days
        )
    parts = (
        re.findall(r"\d+", text)
        if len(text) != 8 or not text.isdecimal()
        else [text[:4], text[4:6], text[6:]]
    )
    form = _ORDERS[order].replace("y", "Y") if max(map(len, parts)) == 4 else _ORDERS[order]
    return (dt.datetime.strptime("-".join(parts), form) - EPOCH).days


def _zone_offsets(local: Array, start: dt.datetime) -> Array:
    import pandas as pd

    step = -1 if local[-1] < local[0] else 1
    times = pd.to_datetime(np.floor(local[::step]), unit="s")
    try:
        zoned = times.tz_localize(start.tzinfo, ambiguous="infer")
    except ValueError as error:
        raise FileError(f"its times do not fit the zone {start.tzinfo}: {error}", "start") from None
    return np.asarray((times - zoned.tz_convert(None)).total_seconds())[::step]


def _check_summer_time(table: Table, local: Array, cells: Any) -> None:
    """Clocks change on a weekend's night, in spring and in autumn."""
    if len(local) < 3:
        return
    steps = np.diff(local)
    usual = np.median(steps)
    steps, usual = steps * np.sign(usual), abs(usual)
    advice = "End --start with the zone, as in '2026-10-25 00:00 Europe/Berlin', or log in UTC."
    for row in (
        np.flatnonzero(np.abs(np.abs(steps - usual) - HOUR) < min(usual, HOUR) / 2)[:100] + 1
    ):
        moment = EPOCH + dt.timedelta(seconds=float(local[row]))
        is_night = moment.weekday() >= 4 and (moment.hour <= 4 or moment.hour == 23)
        if steps[row - 1] < 0 or (steps[row - 1] == 0 and is_night):
            raise FileError(
                f"{table.place(row)} goes back to {cells[row]}: an hour is repeated, as at the end "
                f"of summer time. {advice}",
                "times",
            )
        if steps[row - 1] > usual and is_night and moment.month in (3, 4, 9, 10):
            warn(
                f"An hour is skipped before {cells[row]}. If summer time began then, the later "
                f"times are an hour off. {advice}"
            )
