"""The spellings of a date, a time of day or an elapsed time in one cell."""

import re

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
#: Hours east of UTC, for the abbreviations that have one meaning.
ZONES = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}
ZONE = rf"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d(?::?\d\d)?|UTC|GMT|Z|{'|'.join(ZONES)}"
_CLOCK = re.compile(
    rf"(?i){_WEEKDAY}"
    r"(?:(?P<date>\d{1,4}(?P<mark>[-/.])\d{1,2}(?P=mark)\d{1,4}|\d{8}(?=T)|\d{4}年\d\d?月\d\d?日"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH}[- ]\d\d?,?[- ]\d{{4}}"
    rf"|\d{{4}}[- /]{_MONTH}[- /]\d\d?)(?!\d):?)?"
    r"(?:(?P<days>\d+) ?d(?:ays?)?)?(?:,? +|[T_,-])?"
    r"(?:(?P<h>\d{1,6}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d))?"
    r"(?:(?P<point>(?(s)[.,:]|[.,]))(?P<fraction>\d+))?"
    rf" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>{ZONE})?)?"
)
#: In German, French, Spanish, Italian and Dutch.
_MONTHS = {
    "jan": "januar|jänner|janvier|janv|enero|ene|gennaio|gen|januari",
    "feb": "februar|février|févr|febrero|febbraio|februari",
    "mar": "märz|mär|mrz|mars|marzo|maart|mrt",
    "apr": "avril|avr|abril|abr|aprile",
    "may": "mai|mayo|maggio|mag|mei",
    "jun": "juni|juin|junio|giugno|giu",
    "jul": "juli|juillet|juil|julio|luglio|lug",
    "aug": "août|agosto|ago|augustus",
    "sep": "septembre|septiembre|settembre|set",
    "oct": "oktober|okt|octobre|octubre|ottobre|ott",
    "nov": "novembre|noviembre",
    "dec": "dezember|dez|décembre|déc|diciembre|dicembre|dic",
}
_RESPELLINGS = [
    (r"^(\d{8}T\d\d)(\d\d)(\d\d)", r"\1:\2:\3"),
    (rf"^{_WEEKDAY}({_MONTH}) +(\d\d?) ([\d:.]+(?: \w+)?) (\d{{4}})$", r"\2 \1 \4 \3"),  # C's.
    (r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"^(\d+)\.(\d\d:\d\d:\d\d)", r"\1d \2"),  # A duration in .NET.
    (r"^(\d+):(\d\d:\d\d:\d\d:\d{3})$", r"\1d \2"),  # One with days and milliseconds.
    (r"(?<=\d )(\d\d?):(\d)(?=:\d)", r"\1:0\2"),
    (r"(?<=\d )(\d\d?:\d\d):(\d)$", r"\1:0\2"),
    *((rf"(?<=[\d. -])({forms})(?=[\d. -])", month) for month, forms in _MONTHS.items()),
]
_RESPELL = [(re.compile(pattern, re.IGNORECASE), new) for pattern, new in _RESPELLINGS]
_MAY_BE_ONE = re.compile(r"\d[:T]\d|\d[ .-]+[^\W\d]{3,}[ .-]+\d|\d \d+\.\d\d\.")


def stamp(cell: str) -> re.Match[str] | None:
    """Return the parts: `date`, `days`, `h`, `m`, `s`, `fraction`, `half` and `zone`."""
    if len(cell) >= 80:
        return None
    match = _CLOCK.fullmatch(cell)
    if match is None and _MAY_BE_ONE.search(cell):
        match = _CLOCK.fullmatch(respelled(cell))
    if match is None or not (match["date"] or match["h"]):
        return None
    return None if match["date"] and int(match["h"] or 0) > 24 else match


def respelled(text: str) -> str:
    """Return it with English months, and with colons in its time."""
    for pattern, new in _RESPELL:
        text = pattern.sub(new, text)
    return text


def is_clock(cell: str) -> bool:
    return stamp(cell) is not None


def offset(zone: str) -> int:
    """Return the seconds east of UTC."""
    if zone.upper() in ZONES:
        return 3600 * ZONES[zone.upper()]
    digits = re.sub(r"\D", "", zone)
    hours, minutes = (digits, "") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (-1 if "-" in zone else 1) * (3600 * int(hours or 0) + 60 * int(minutes or 0))
