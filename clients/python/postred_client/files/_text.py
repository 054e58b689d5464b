"""From bytes to text and from text to numbers, in the spellings that people and programs use."""

import codecs
import math
import re
from collections.abc import Iterable

from postred_client.files._errors import FileError

MISSING = frozenset({"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "missing"})

LONGEST_NUMBER = 800  # Enough for any float in full.
_MARKS = (  # UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A word for the time tells the code page, in which its unit can then be read.
_TIME_IN = {"cp1251": "ремя", "cp932": "時間", "gbk": "时间"}
_PLAIN_SPELLING = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(0xFEE0 + code): chr(code) for code in b"+,-.0123456789"}  # Full-width forms.
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)|(?<=[.,]\d)(\d+)(?=[-+]\d{3}\b)")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}' ]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
#: What loggers write in place of a reading.
FAULT = re.compile(
    r"(?i)[-+]?(open|over|under|ovld|ovf|ovr|o\.?l\.?|(over|under)[ _]?(load|range|flow)"
    r"|out of range"
    r"|err|error|fault|fail|burnout|invalid|bad|no ?data|inf(inity)?|∞|1\.#(qnan|ind|inf)\d*)"
    r"|[-—]+|\*+|\?+|-+[.,]-+|<na>|n\.a\.|#nv"
)
ASK_FOR_DECIMAL = "Say which is the decimal mark, with --decimal . or --decimal ,"


def decode(data: bytes) -> str:
    """Return the text, with "\\n" between its lines."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong one can garble only the words.
        pages = (page for page, word in _TIME_IN.items() if word.encode(page) in data[:4000])
        text = data.decode(next(pages, "cp1252"), errors="replace")
    if "\0" in text:
        raise FileError(
            "it is neither text nor a MATLAB, NumPy or spreadsheet file of a known version."
        )
    return plain(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Replace typographic minus signs and spaces, and drop what is invisible."""
    return text.rstrip("\x1a") if text.isascii() else text.translate(_PLAIN_SPELLING)


def with_e_exponents(text: str) -> str:
    return _FORTRAN_EXPONENT.sub(r"\1e", text)


def number(cell: str, decimal: str) -> float | None:
    """Return the cell's number, NaN if it stands for a missing one, or None if it is text."""
    if cell.lower() in MISSING:
        return math.nan
    if len(cell) > LONGEST_NUMBER:
        return None
    if cell[:2] in ("+ ", "- "):  # As loggers align their signs.
        cell = cell[0] + cell[1:].lstrip()
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    if decimal == "," and "." in cell:
        return None
    cell = with_e_exponents(cell.replace(decimal, "."))
    return float(cell) if _NUMBER.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, with either decimal mark."""
    return cell.lower() not in MISSING and (number(cell, "."), number(cell, ",")) != (None, None)


def decimal_mark(cells: Iterable[tuple[int, str]], usual: str) -> str:
    """Return the decimal mark of these numbers, each given with its line.

    1.234 and 1,234 are read with decimals if they have the `usual` mark, and as thousands only
    where another cell shows that the file groups digits.
    """
    sure: dict[str, tuple[int, str]] = {}
    open_to_doubt: dict[str, tuple[int, str]] = {}
    groups_digits = False
    for line, cell in cells:
        mark = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else ""
        if _THREE_DECIMALS.fullmatch(cell):
            open_to_doubt.setdefault(mark, (line, cell))
        elif mark and is_number(cell):
            mark = "." if number(cell, ".") is not None else ","
            sure.setdefault(mark, (line, cell))
            groups_digits |= ("," if mark == "." else ".") in cell
    if len(sure) > 1:
        (line, cell), (other_line, other) = sure.values()
        raise FileError(
            f"line {line} has {cell} and line {other_line} has {other}. "
            "Save it with one decimal mark throughout."
        )
    decimal = next(iter(sure), usual)
    doubt = open_to_doubt.get("," if decimal == "." else ".")
    if doubt and not groups_digits:
        raise FileError(
            f"line {doubt[0]} has {doubt[1]}, which may have decimals or thousands. "
            + ASK_FOR_DECIMAL
        )
    return decimal
