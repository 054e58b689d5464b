"""The date of time 0, and the seconds since then."""

import datetime as dt
import re
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from postred_contract.errors import InvalidInputError

UNDATED = dt.date(1900, 1, 1)  # The date of a start that is only a time of day.
_ZONED = re.compile(r"(.*?)[ \[]+([A-Za-z_]+/[\w/+-]+|UTC)\]?")


def as_start(value: Any) -> dt.datetime:
    """Take a date, a time of day, or ISO 8601 text, which may end in a zone as Europe/Berlin."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, str):
        zoned, text = _ZONED.fullmatch(value.strip()), value.strip()
        kind: Any = dt.time if re.match(r"\d\d:", text) else dt.datetime
        with suppress(ValueError, KeyError, OSError):
            value = kind.fromisoformat(zoned[1] if zoned else text)
            return as_start(value.replace(tzinfo=ZoneInfo(zoned[2])) if zoned else value)
        value = text
    if isinstance(value, dt.datetime):
        return value
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time())
    if isinstance(value, dt.time):
        return dt.datetime.combine(UNDATED, value)
    raise InvalidInputError(
        f"start is {str(value)[:60]!r}; write it as 2026-03-02 10:00:00, and perhaps a zone such "
        "as Z, +01:00 or Europe/Berlin.",
        "start",
    )


def start_as_text(value: Any) -> str:
    """Return what `as_start` reads back, with the name of any zone that has one."""
    start = as_start(value)
    zone = getattr(start.tzinfo, "key", "")
    return start.isoformat(" ") + (f" {zone}" if "/" in zone else "")


def is_same_start(one: Any, other: Any) -> bool:
    a, b = as_start(one), as_start(other)
    return a.replace(tzinfo=a.tzinfo or b.tzinfo) == b.replace(tzinfo=b.tzinfo or a.tzinfo)


def since(value: Any, start: dt.datetime | None, field: str) -> Any:
    """Return the seconds of durations, or those from `start` to dates.

    Where only one side has a zone, the other is taken to be in it.
    """
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if (
        kind
        and getattr(value.dtype, "tz", None) is None
        and (kind == "m" or (start and not start.tzinfo))
    ):
        origin = np.timedelta64(0, "s") if kind == "m" else np.datetime64(start, "us")
        return np.ravel((np.asarray(value) - origin) / np.timedelta64(1, "s"))
    if kind and getattr(value.dtype, "tz", None) is None:
        value = np.ravel(value).astype("datetime64[us]").tolist()
    items = list(value) if kind or isinstance(value, list | tuple) else [value]
    return np.array([_seconds(each, start, field) for each in items])


def _seconds(value: Any, start: dt.datetime | None, field: str) -> float:
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        return float(np.timedelta64(value, "ns") / np.timedelta64(1, "s"))
    if start is None or start.date() == UNDATED:
        raise InvalidInputError(f"{field} holds dates, so give start, the date of time 0.", "start")
    if value is None or value != value:
        return np.nan
    try:
        moment = as_start(value)
    except InvalidInputError:
        raise InvalidInputError(
            f"{field} has {str(value)[:60]!r} among dates; write it as 2026-03-02 10:00:00.", field
        ) from None
    moment, start = (
        each.replace(tzinfo=each.tzinfo or moment.tzinfo or start.tzinfo or dt.UTC).astimezone(
            dt.UTC
        )
        for each in (moment, start)
    )
    return (moment - start).total_seconds()
