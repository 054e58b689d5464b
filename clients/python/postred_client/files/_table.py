"""From the cells of a text table or a sheet to its numbers, and what stands above them."""

import re
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from postred_client.files._delimited import Row
from postred_client.files._errors import FileError, warn
from postred_client.files._text import MISSING, decimal_mark, is_number, number
from postred_contract.results import Array

# A capital T is as often a temperature.
TIME_NAME = re.compile(
    r"(?:t|(?i:(?:elapsed[ _]?)?time|times|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間))"
    r"(?:\s*[(\[/](?P<unit>[^)\]]*)[)\]]?|(?:[_ ,]+| in )(?P<word>(?i:m?s|sec|seconds|min|h)))?"
)
_PLAIN = re.compile(r"[-+.0-9eE]*")
_BROKEN_NUMBER = re.compile(r"(?i:about|approx\.?|ca\.?|[~≈<>≤≥(]=?)? ?[-+]?[.,]?\d.*|#.*")
_CLOCK = re.compile(r"\d([-/.])\d+\1\d|\d:\d\d")


@dataclass
class Table:
    values: Array  # NaN where a value is missing.
    headers: list[list[str]] = field(default_factory=list)  # Rows of names and units.
    # Empty rows and unnamed empty columns may be layout or missing values; the reader must decide.
    blank_rows: list[int] = field(default_factory=list)  # For each, the count of rows above it.
    blank_columns: tuple[int, int] = (0, 0)  # To the left and to the right.


def parse(rows: list[Row], decimal: str | None, usual: str) -> Table:
    rows = _without_notes(rows)
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise _no_numbers(rows)
    above = [row for row in rows[:start] if any(row[1])]
    body = [row for row in rows[start:] if any(row[1])]
    width = max(_filled_width(cells) for _, cells in body)
    if above and _filled_width(above[-1][1]) <= min(len(cells) for _, cells in body):
        width = max(width, _filled_width(above[-1][1]))  # A named column counts, even if empty.
    _check_rows(above, body, width)
    if above:
        _check_header(above[-1], body, width)
    else:
        _check_first_row(body, width)
    if decimal is None and (usual == "," or any("," in "".join(cells) for _, cells in body)):
        decimal = decimal_mark(((at, cell) for at, cells in body for cell in cells), usual)
    values = np.array([_numbers(at, cells[:width], decimal or usual) for at, cells in body])

    headers = [cells[:width] for _, cells in above if _filled_width(cells) <= width <= len(cells)]
    headers = [cells for cells in headers if width == 1 or any(cells[1:])]
    left = 0
    while not any(cells[left] for cells in headers) and not any(c[left] for _, c in body):
        left += 1
    right = 0 if headers else min(len(cells) for _, cells in body) - width
    blank_columns = (0 if headers else left, right)
    if headers and left < width - 1 and _is_index([row[left] for row in headers], values[:, left]):
        left += 1

    while start and not any(rows[start - 1][1]):
        start -= 1
    blank = [index for index, (_, cells) in enumerate(rows[start:]) if not any(cells)]
    blank_rows = [index - count for count, index in enumerate(blank)]
    return Table(values[:, left:], [row[left:] for row in headers], blank_rows, blank_columns)


def counts_up(column: Array) -> bool:
    """Whether these may be row numbers."""
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _without_notes(rows: list[Row]) -> list[Row]:
    """Leave out the named columns that hold words and never a number."""
    start = len(rows)
    while start and (not any(rows[start - 1][1]) or any(map(is_number, rows[start - 1][1]))):
        start -= 1
    if start in (0, len(rows)):
        return rows
    header, notes = rows[start - 1][1], set()
    for column, name in enumerate(header):
        cells = (row[column] for _, row in rows[start:] if column < len(row))
        filled = (cell for cell in cells if cell.lower() not in MISSING)
        first = next(filled, "0")
        if name and all(map(_is_note, chain([first], filled))):
            warn(f"The column {name!r} holds only text, and is left out.")
            notes.add(column)
    if not notes:
        return rows
    return [(at, [c for k, c in enumerate(cells) if k not in notes]) for at, cells in rows]


def _is_note(cell: str) -> bool:
    return not (is_number(cell) or _is_broken_number(cell) or _CLOCK.search(cell))


def _is_index(names: list[str], column: Array) -> bool:
    """Whether this is the column of row numbers that pandas and R write."""
    return all(name.lower() in ("", "index") for name in names) and counts_up(column)


def _is_data(cells: list[str]) -> bool:
    if len(cells) > 2 and not cells[0] and _are_numbered_names(cells[1:]):
        return False
    return any(cells) and all(cell.lower() in MISSING or is_number(cell) for cell in cells)


def _are_numbered_names(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _filled_width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _check_rows(above: list[Row], body: list[Row], width: int) -> None:
    """Refuse short rows, and a faulty first row, which would otherwise pass for a header."""
    for at, cells in reversed(above):
        if len(cells) < width or _filled_width(cells) > width:
            continue
        if not any(map(is_number, cells)) and not (width == 1 and _is_broken_number(cells[0])):
            break  # The header; what stands above it is a title or notes.
        if TIME_NAME.fullmatch(cells[0]):
            break  # Sensors may be named by their positions.
        if width == 1 or _is_broken_number(cells[0]) or not _are_numbered_names(cells[1:width]):
            raise _not_a_number(at, cells)
    if any(len(cells) < width for _, cells in body):
        for at, cells in body:
            if not _is_data(cells):
                raise _not_a_number(at, cells)
        at, cells = next(row for row in body if len(row[1]) < width)
        full = next(line for line, cells in body if len(cells) >= width)
        raise FileError(
            f"line {at} has {len(cells)} of the {width} columns of line {full}. "
            "Write NaN for a missing value."
        )


def _check_header(header: Row, body: list[Row], width: int) -> None:
    """Whole numbers in more columns than are named may be decimals, cut at their commas."""
    at, names = header
    is_short = 1 < len(names) < width and TIME_NAME.fullmatch(names[0])
    if is_short and not any(re.search("[.,]", "".join(cells)) for _, cells in body):
        raise FileError(
            f"line {at} names {len(names)} columns, and line {body[0][0]} has {width}. "
            "Name them all or, with decimal commas, put semicolons between the columns."
        )


def _check_first_row(body: list[Row], width: int) -> None:
    """Whole numbers that count up above decimals may be the header that pandas writes."""
    (at, first), rest = body[0], body[1:]
    if width < 2 or len(rest) < 3 or not _are_numbered_names(first[:width]):
        return
    if all(re.search("[.,]", "".join(cells)) for _, cells in rest):
        doubt = f"line {at} has {first[0]}, {first[1]}{', ...' * (width > 2)}, which may number"
        if width > 2:
            raise FileError(f"{doubt} the columns. Remove it or, if it is data, write 1.0 for 1.")
        warn(f"{doubt.capitalize()} the columns. It is taken as data.")


def _is_broken_number(cell: str) -> bool:
    return bool(_BROKEN_NUMBER.fullmatch(cell))


def _numbers(at: int, cells: list[str], decimal: str) -> Array:
    if decimal == "." and _PLAIN.fullmatch("".join(cells)):
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass  # An empty cell, or Fortran's 1.0-100.
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        raise _not_a_number(at, cells, values.index(None))
    return np.array(values, dtype=float)


def _not_a_number(at: int, cells: list[str], column: int | None = None) -> FileError:
    if column is None:
        texts = (k for k, c in enumerate(cells) if c.lower() not in MISSING and not is_number(c))
        column = next(texts, 0)
    cell = cells[column]
    advice = "Keep only a header and numbers, with NaN or an empty cell for a missing value."
    if _CLOCK.search(cell):
        advice = "Give times as numbers in the model's unit, counted from the initial state."
    return FileError(f"line {at}, column {column + 1} has {cell[:40]!r}, not a number. {advice}")


def _no_numbers(rows: list[Row]) -> FileError:
    for at, cells in rows:
        if any(is_number(cell) or _is_broken_number(cell) for cell in cells):
            return _not_a_number(at, cells)
    return FileError("it holds no numbers.")
