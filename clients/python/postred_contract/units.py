"""Units of time, and the names that people give to columns of times."""

import re
from typing import Any

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS |= {"week": 604800.0, "year": 365.25 * 86400}
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos(econds?)?",
    "us": "[uµμ]s(ecs?)?|micros(econds?)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|secs?|seconds?|sek(unden?)?|secondes?|segundos?|с|сек|秒",
    "min": "mins?|minutes?|minuten|minutos?|мин|分",
    "h": "h|hrs?|hours?|std|stunden?|heures?|horas?|ч",
    "d": "d|days?|tage?|jours?|d[ií]as?",
    "week": "wk|weeks?",
    "year": "a|y|yrs?|years?|jahre?",
}
# A capital T is as often a temperature.
TIME_NAME = re.compile(
    r"(?:t|(?i:(?:elapsed[ _]?)?time|times|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間))"
    r"(?:\s*[(\[/](?P<unit>[^)\]]*)[)\]]?|(?:[_ ,]+| in )(?P<word>(?i:m?s|sec|seconds|min|h)))?"
)
#: These are times only if their values look so: some loggers have a sensor called "Duration".
_OTHER_TIME_NAME = re.compile(
    r"(?i)(?:^|[\W_])(?:(?:date[\W_]?|up|run|log|rel|local)?time(?:[\W_]?stamps?)?|dates?|datum"
    r"|elapsed|duration|epoch|unix|utc|zeit(?:stempel|punkt)?|uhrzeit|x_value|x-axis|fecha|horodatage)"
    r"(?:$|[\W_])|^(?:seconds?|secs|minutes?|hours?|days?|milli(?:s|seconds)|micros|ts)$"
    r"|^(?-i:t)_(?:us|ns|hrs?|d|days?)$"
)
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")


def time_unit(text: str) -> str | None:
    """Return the key of `SECONDS` that this spells."""
    word = text.strip("()[] .").lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def may_be_times(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name) or _OTHER_TIME_NAME.search(name))


def unit_in(name: str) -> str | None:
    """Return the unit in the name of a column of times, as it is written."""
    if (match := TIME_NAME.fullmatch(name)) and (unit := match["unit"] or match["word"]):
        return unit.strip()
    if match := _BRACKETS.search(name):
        return match[1].strip()
    last = re.split(r"[\W_]+", name.strip())[-1]
    return last if time_unit(last) else None


def converted(times: Any, unit: str, target: str) -> Any:
    """Divide or multiply by a whole number, so that 60,000 ms is exactly 60 s."""
    ratio = SECONDS[unit] / SECONDS[target]
    if ratio >= 1:
        return times * float(f"{ratio:.14g}")
    return times / float(f"{1 / ratio:.14g}")
