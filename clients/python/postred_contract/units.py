"""Units of time, and the names that people give to columns of times."""

import re
from typing import Any

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
SECONDS |= {"week": 604800.0, "year": 365.25 * 86400}
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos(econds?)?",
    "us": "[uµμ]s(ecs?)?|micros(econds?)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|secs?|seconds?|sek(unden?)?|secondes?|segundos?|secondi|с|сек|秒",
    "min": "mins?|minutes?|minuten|minutos?|minuti|мин|分",
    "h": "h|hrs?|hours?|std|stunden?|heures?|horas?|ore|ч",
    "d": "d|days?|tage?|jours?|d[ií]as?",
    "week": "wk|weeks?",
    "year": "a|y|yrs?|years?|jahre?",
}
# A capital T is as often a temperature.
TIME_NAME = re.compile(
    r"(?:t|(?i:(?:elapsed[ _]?)?time|times|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間))"
    r"(?:\s*[(\[/](?P<unit>[^)\]]*)[)\]]?|(?:[_ ,]+| in )(?P<word>(?i:m?s|sec|seconds|min|h)))?"
)
#: A name with one of these among its words is that of times only if its values look so.
_TIME_WORD = re.compile(
    r"(date|up|run|log|rel|local|sim)?time(stamps?)?|dates?|datum|elapsed|duration|epoch|unix|utc"
    r"|\w*zeit(stempel|punkt)?|durée|fecha|horodatage|aika|tout"
)
_OTHER_TIME_NAME = re.compile(
    r"(?i)x_value|x-axis.*|seconds?|secs|minutes?|hours?|days?|milli(s|seconds)|micros"
    r"|(?-i:ts|TS|t_(us|ns|hrs?|d|days?)|(sim|rel)_t)"
)
CLOCK_LIKE = re.compile(r"\d([-/.])\d+\1\d|\d:\d\d")
_BESIDE_TIME = {"in", "since", "start", "stamp", "local", "relative", "total", "of", "day"}
_WORDS = re.compile(r"[^\W\d_][^\W\d_A-Z]+|[^\W\d_]+")
_BRACKETS = re.compile(r"[(\[{<]([^)\]}>]*)[)\]}>]")


def time_unit(text: str) -> str | None:
    """Return the key of `SECONDS` that this spells."""
    word = text.strip("()[] .").lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def may_be_times(name: str) -> bool:
    if TIME_NAME.fullmatch(name) or _OTHER_TIME_NAME.fullmatch(name):
        return True
    return any(map(_TIME_WORD.fullmatch, _words(name)))


def names_only_times(name: str) -> bool:
    """Whether it says nothing else, as `Timestamp_s` does and `T_time` does not."""
    others = [word for word in _words(name) if not _TIME_WORD.fullmatch(word)]
    is_plain = all(time_unit(word) or word in _BESIDE_TIME for word in others)
    return bool(TIME_NAME.fullmatch(name)) or (len(others) < len(_words(name)) and is_plain)


def unit_in(name: str) -> str | None:
    """Return the unit in the name of a column of times, as it is written."""
    bracketed = [text.strip() for text in _BRACKETS.findall(name)]
    if known := [text for text in bracketed if time_unit(text)]:
        return str(known[-1])
    if (match := TIME_NAME.fullmatch(name)) and (unit := match["unit"] or match["word"]):
        return unit.strip()
    words = _words(re.sub(r"(?i)of[\W_]?day", "", name))
    known = [word for word in words if time_unit(word) and (len(word) > 1 or word == words[-1])]
    return next(iter(known[::-1] + bracketed), None)


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORDS.findall(name[:200])]


def converted(times: Any, unit: str, target: str) -> Any:
    """Divide or multiply by a whole number, so that 60,000 ms is exactly 60 s."""
    ratio = SECONDS[unit] / SECONDS[target]
    if ratio >= 1:
        return times * float(f"{ratio:.14g}")
    return times / float(f"{1 / ratio:.14g}")
