"""From the text of a CSV or whitespace table to its cells."""

import csv
import re

from postred_client.files._errors import FileError
from postred_client.files._text import ASK_FOR_DECIMAL, MISSING, is_number
from postred_contract.units import TIME_NAME

Row = tuple[int, list[str]]  # The number of its line, and its cells.

# A spreadsheet's #N/A, #DIV/0! and #### are cells.
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?]|#+[,;\t])(#+|%+|!|//)(.*)")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_WORD = re.compile(r"[^\s,;|\"']+")
_SPACED_NUMBERS = re.compile(r"[^\s,] +[^\s,]")
_ONE_OR_TWO = re.compile(r"[-+]?\d+(,\d+([eEdD][-+]?\d+)?)?")
_SPACE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+[.,]\d+")
# "time (s)" is one cell, and so is COMSOL's "T (K) @ t=1, p=2".
_SPACED_CELL = re.compile(
    r'"([^"]*)"|([(\[][^)\]]*[)\]]|\S+(?: [(\[][^)\]]*[)\]])?(?: @ \S+(?:(?<=,) \S+)*)?)'
)
_SAMPLE_LINES = 1000


def split(text: str, decimal: str | None, widths: tuple[int, ...]) -> tuple[list[Row], str]:
    """Return the rows, and the decimal mark that is usual with their delimiter.

    `widths` are the numbers of columns that would make sense, if the caller knows.
    """
    if text.startswith("LabVIEW Measurement"):  # Its own settings may hold any mark.
        return [
            (at, _cells(line, text[19:20].strip("\n") or "\t"))
            for at, line in enumerate(text.split("\n"), 1)
        ], "."
    lines = list(enumerate(text.removesuffix("\n").split("\n"), 1))
    comments = {at: match[2] for at, line in lines if (match := _COMMENT.match(line))}
    lines = [(at, line) for at, line in lines if at not in comments]
    data = [(at, line.strip(" ")) for at, line in lines[:_SAMPLE_LINES] if _is_data(line)]
    declared = _DECLARED.fullmatch(lines[0][1]) if lines else None
    if data:
        # The last comment above the numbers may name the columns, as NumPy and gnuplot write it.
        at = data[0][0] - 1
        words = _cells(comments.get(at, ""), " ")
        is_timed = words and TIME_NAME.fullmatch(words[0].rstrip(",;"))
        if at in comments and (is_timed or not any(map(is_number, _WORD.findall(comments[at])))):
            lines = sorted([*lines, *_headers_among(comments, at)])
        above = [line for at, line in lines[:_SAMPLE_LINES] if at < data[0][0]]
        delimiter = declared[1] if declared else _delimiter(data, above, decimal, widths)
    else:
        delimiter = (
            declared[1] if declared else _among_words([line for _, line in lines[:_SAMPLE_LINES]])
        )
        first = next((at for at, line in lines[:_SAMPLE_LINES] if re.search(r"\d", line)), 0)
        if delimiter in comments.get(first - 1, "").strip() and not re.search(
            r"\b\d", comments[first - 1]
        ):
            lines = sorted([*lines, (first - 1, comments[first - 1])])
    rows = [(at, _cells(line, delimiter)) for at, line in lines[bool(declared) :]]
    if delimiter == " " and data:
        _regroup_header(rows, dict(lines[:_SAMPLE_LINES]), data[0][0])
    return rows, "," if delimiter == ";" else "."


def _headers_among(comments: dict[int, str], at: int) -> list[tuple[int, str]]:
    """The one at `at` may hold units, below the names. A later one may put those in a new order."""
    above = _WORD.findall(comments.get(at - 1, ""))
    is_named = len(above) > 1 and TIME_NAME.fullmatch(above[0]) and not any(map(is_number, above))
    names = above if is_named else _WORD.findall(comments[at])
    kept = {at - 1, at} if is_named else {at}
    for line, comment in comments.items():
        if (words := _WORD.findall(comment)) != names and sorted(words) == sorted(names):
            kept.add(line)
    return [(line, comments[line]) for line in kept]


def _among_words(lines: list[str]) -> str:
    """Return the delimiter of rows that hold dates or labels beside their numbers."""
    bare = [re.sub(r'"[^"]*"', "0", line[:5000]) for line in lines if re.search(r"\d", line)]
    rows = bare[len(bare) // 2 :]
    for mark in ";\t|,":
        if 2 * sum(mark in line for line in rows) > len(rows):
            are_decimals = all(
                re.search(r"[\w:] +[-+]?\d+,\d+( |$)", line) and ", " not in line for line in rows
            )
            return " " if mark == "," and are_decimals else mark
    return " "


def _regroup_header(rows: list[Row], lines: dict[int, str], first: int) -> None:
    """Names with spaces in them: split at wider gaps, or else keep only that of the times."""
    index = next(index for index, (at, _) in enumerate(rows) if at == first)
    width, (at, cells) = len(rows[index][1]), rows[index - 1]
    if index and cells and len(cells) != width and TIME_NAME.fullmatch(cells[0]):
        names = re.split(r"\s{2,}|\t", lines[at].strip())
        if len(names) == width:
            rows[index - 1] = at, names
        elif len(cells) == 1 or len(cells) > width + 1:
            rows[index - 1] = at, [cells[0], *[""] * (width - 1)]


def _is_data(line: str) -> bool:
    words = _WORD.findall(line[:2000])[:50]
    return bool(words) and all(word.lower() in MISSING or is_number(word) for word in words)


def _delimiter(
    data: list[tuple[int, str]], above: list[str], decimal: str | None, widths: tuple[int, ...]
) -> str:
    """Return the delimiter: " " for runs of white space, and ";" also for a lone column."""
    bare = [re.sub(r'"[^"]*"', "0", line) for _, line in data]
    for mark in ";|":
        if any(mark in line for line in bare):
            return mark
    commas = any("," in line for line in bare)
    if any(re.search(r",\s|\s,|,,|^,|,$", line) for line in bare):
        return ","
    spaced = any(_SPACED_NUMBERS.search(cell) for line in bare for cell in line.split("\t"))
    if any("\t" in line for line in bare) and (commas or not spaced):
        return "\t"
    if spaced:
        for at, line in data:
            if _SPACE_GROUPED.fullmatch(line) and not re.search(r" [1-9]\d\d\.", line):
                raise FileError(
                    f"line {at} has {line}, which may be one number or several. "
                    "Save it with no spaces between the thousands, or with semicolons."
                )
        return " "
    if not commas:
        return ","
    if decimal:
        return "," if decimal == "." else ";"
    return ";" if _has_decimal_commas(data, above, widths) else ","


def _has_decimal_commas(
    data: list[tuple[int, str]], above: list[str], widths: tuple[int, ...]
) -> bool:
    """Whether lines such as 1,5 hold one number and not two."""
    lines = [line for _, line in data if line.lower() not in MISSING]
    if not all(_ONE_OR_TWO.fullmatch(line) for line in lines):
        return False
    if any(re.search(r",0\d", line) or "," not in line for line in lines):
        return True
    if 2 in widths and 1 not in widths:
        return False
    if 1 in widths and 2 not in widths and len(lines) > 1:
        return True
    if above and re.fullmatch(r"[^,]+,[^, ][^,]*", above[-1].strip()):  # A header with two names.
        return False
    at, line = next((at, line) for at, line in data if "," in line)
    raise FileError(f"line {at} has {line}, which may be one number or two. {ASK_FOR_DECIMAL}")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if re.search(r'["(\[]', line):
            return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        return line.split()
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
