"""Dates, clock times and elapsed times, as seconds since time 0."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table
from postred_client.files._text import CLOCK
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


def seconds(table: Table, columns: list[Column], origin: Origin) -> Array:
    """`columns` are one, or a date's and a time's."""
    cells = [
        " ".join(parts).strip() for parts in zip(*(each.values for each in columns), strict=True)
    ]
    matches: list[re.Match[str]] = []
    for row, cell in enumerate(cells):
        match = CLOCK.fullmatch(cell[:80])
        if (
            not match
            or not (match["date"] or match["h"])
            or (matches and bool(match["date"]) != bool(matches[0]["date"]))
        ):
            raise FileError(
                f"{table.place(row)} has {cell[:40]!r}, which is no time like the others.", "times"
            )
        matches.append(match)
    of_day, names = np.array([_of_day(match) for match in matches]), " ".join(columns[0].names)
    if not matches[0]["date"]:
        return _undated(of_day, matches[0], names, origin.start)
    if origin.start is None:
        raise needs_start(cells[0])
    local = _days([match["date"] for match in matches], of_day, origin) * DAY
    if zones := [match["zone"] for match in matches if match["zone"]]:
        if len(zones) < len(matches):
            raise FileError("some of its dates have a zone, and others have none.", "times")
        offsets = np.array([_offset(zone) for zone in zones])
        return _since(local, of_day - offsets, origin.start, offsets[0])
    return from_local(table, local, of_day, origin.start, cells)


def from_local(table: Table, whole: Array, rest: Array, start: dt.datetime, cells: Any) -> Array:
    """The times are the sums of two parts, so that fractions of a second keep their digits."""
    if hasattr(start.tzinfo, "key"):
        return _since(whole, rest - _zone_offsets(whole + rest, start), start, 0)
    offset = (start.utcoffset() or dt.timedelta()).total_seconds()
    _check_summer_time(table, whole + rest, cells)
    return _since(whole, rest - offset, start, offset)


def from_utc(times: Array, start: dt.datetime) -> Array:
    if start.tzinfo is None:
        log.info("--start has no zone, and is taken as UTC, as Unix times are")
    return _since(times, np.zeros(1), start, 0)


def _since(whole: Array, rest: Array, start: dt.datetime, offset: float) -> Array:
    """A start with no zone has this `offset` from UTC, and one with no date has the first row's."""
    if start.date() == UNDATED:
        first = EPOCH + dt.timedelta(seconds=float((whole + rest).min() + offset))
        start = dt.datetime.combine(first.date(), start.timetz())
    own = start.utcoffset()
    zero = (start.replace(tzinfo=None, microsecond=0) - EPOCH).total_seconds()
    zero -= offset if own is None else own.total_seconds()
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


def _offset(zone: str) -> int:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if "-" in zone else 1) * (int(digits[:2]) * HOUR + int(digits[2:]) * 60)


def _undated(times: Array, first: re.Match[str], names: str, start: dt.datetime | None) -> Array:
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
    if start is not None:
        zero = (
            start.replace(tzinfo=None) - dt.datetime.combine(start.date(), dt.time())
        ).total_seconds()
        steps = np.diff(times, prepend=times[0])
        later = (
            times
            - zero
            + DAY
            * (np.cumsum(steps < -DAY / 2) - np.cumsum(steps > DAY / 2) * (np.median(steps) < 0))
        )
        later += DAY * (later.max() < 0)
        if times.min() >= HOUR or later.min() <= HOUR:
            return np.asarray(np.round(later, 9))
    if times[[0, -1]].min() >= HOUR or first["half"]:
        raise needs_start(first[0])
    warn(f"Times such as {first[0]} are taken as elapsed since time 0, not as times of day.")
    return times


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
        return ["dmy"]
    return ["dmy", "mdy"] if re.search(r"\d{4}$", date) else list(_ORDERS)


def _day(text: str, order: str) -> int:
    if order == "words":
        from dateutil import parser

        return int((parser.parse(text, dayfirst=not re.match(r"\d{4}", text)) - EPOCH).days)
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
