"""From the cells of a text table or a sheet to its columns."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from postred_client.files import _loggers
from postred_client.files._body import Body, not_a_number
from postred_client.files._delimited import Row
from postred_client.files._errors import warn
from postred_client.files._table import Column, Table
from postred_client.files._text import FAULT, decimal_mark, is_number, number
from postred_client.files._variables import Hints
from postred_contract.results import Array

_PLAIN = re.compile(r"[-+.0-9eE]*")


def parse(rows: list[Row], hints: Hints, usual: str) -> Table:
    rows = _loggers.tidied(rows, hints)
    body = Body(rows, hints)
    numeric = [place for place, kind in enumerate(body.kinds) if kind == "numbers"]
    picked = body.rows
    if len(numeric) < body.width:
        picked = [(at, [cells[place] for place in numeric]) for at, cells in picked]
    decimal = hints.decimal
    if decimal is None and (usual == "," or any("," in "".join(cells) for _, cells in picked)):
        decimal = decimal_mark(((at, cell) for at, cells in picked for cell in cells), usual)
    reader = _Numbers(decimal or usual, numeric, hints)
    values = np.array([reader.of(at, cells[: len(numeric)]) for at, cells in picked]).T
    for word, (line, place) in list(reader.first.items())[:5]:
        more = f", as it is in {reader.counts[word] - 1:,} more cells" * (reader.counts[word] > 1)
        warn(f"{word!r} in line {line}, column {place + 1} is taken as a missing value{more}.")
    numbers, columns = dict(zip(numeric, values, strict=True)), []
    for place, kind in enumerate(body.kinds):
        names = tuple(row[place] for row in body.headers)
        if kind != "numbers":
            columns.append(Column(kind, [cells[place] for _, cells in body.rows], place, names))
            continue
        sample = "".join(cells[place] for _, cells in body.rows[:50])
        is_spare = place >= body.own_width or (
            place in reader.faulty and np.isnan(numbers[place]).all()
        )
        is_whole = "." not in sample and "," not in sample
        columns.append(Column(kind, numbers[place], place, names, bool(is_spare), is_whole))
    left = 0
    while not any(columns[left].names) and not any(cells[left] for _, cells in body.rows):
        left += 1
    right = min(len(cells) for _, cells in body.rows) - body.width
    table = Table(columns[left:], [at for at, _ in body.rows], body.blank_rows, is_cut=body.is_cut)
    return table if body.headers else replace(table, blank_columns=(left, right))


class _Numbers:
    """It notes the words that it has taken as missing values."""

    def __init__(self, decimal: str, places: list[int], hints: Hints) -> None:
        self._decimal, self._places, self._hints = decimal, places, hints
        self.first: dict[str, tuple[int, int]] = {}
        self.counts, self.faulty = Counter[str](), set[int]()

    def of(self, at: int, cells: list[str]) -> Array:
        if self._decimal == "." and _PLAIN.fullmatch("".join(cells)):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass  # An empty cell, or Fortran's 1.0-100.
        return np.array([self._one(at, *each) for each in zip(self._places, cells, strict=True)])

    def _one(self, at: int, place: int, cell: str) -> float:
        if cell.lower() in self._hints.missing:
            return np.nan
        if FAULT.fullmatch(cell) and (self._hints.series or not is_number(cell)):
            self.faulty.add(place)
            self.first.setdefault(cell, (at, place))
            self.counts[cell] += 1
            return np.nan
        if (value := number(cell, self._decimal)) is None:
            raise not_a_number(at, cell, place)
        return value
