"""A table as columns: of numbers, of dates and clock times, or of labels."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from postred_client.files._stamps import is_clock
from postred_contract.results import Array

#: The names of columns that number or label the rows.
COUNTER_NAME = re.compile(
    r"(?i)|#|[en]id|n[or°]\.?|num(ber)?|i|id|idx|index|unnamed: ?\d+|level_0|counter|lfd\W*nr\.?"
    r"|(scan|sweep|sample|record|rec|row|line|reading|point|step|frame|seq(uence)?|node|knoten|dof"
    r"|entry|state|cell|element|member|run|real|reali[sz]ation|par)"
    r"([ _.]?(#|n[or]\.?|num(ber)?|id|index|count|label|name|nme))?"
)
SENSOR_LABEL = re.compile(
    r"(?i)(sensor|channel|ch|probe|variable|parameter|tag|signal|series|station|gauge|kanal|name|label)"
    r"s?([ _]?(id|name|n[or]\.?))?"
)


@dataclass(frozen=True, eq=False)
class Column:
    kind: Literal["numbers", "clock", "label"]
    values: Any  # Floats, with NaN where one is missing; or a list of text.
    place: int  # In the file, from 0.
    names: tuple[str, ...] = ()  # One from each row of the header, its own name first.
    is_spare: bool = False  # It holds no value, so it is a dead sensor or no column at all.
    is_whole: bool = True  # None of its numbers is written with decimals.

    @property
    def name(self) -> str:
        return self.names[0] if self.names else ""

    def __str__(self) -> str:
        return self.name[:40] or f"column {self.place + 1}"

    @property
    def is_counter(self) -> bool:
        """By its name, and its whole numbers that are distinct or count up and start again."""
        if self.kind != "numbers" or not self.names or not COUNTER_NAME.fullmatch(self.name):
            return False
        if not self.name:
            return counts_up(self.values)
        restarts = 2 * np.sum(np.diff(self.values) == 1) > len(self.values)
        distinct = restarts or len(np.unique(self.values)) == len(self.values)
        return distinct and bool((self.values == self.values.round()).all()) and self.is_whole


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Any = None  # Of each row, in the file.
    # Empty rows and unnamed empty columns may be layout or missing values; the reader must decide.
    blank_rows: list[int] = field(default_factory=list)  # For each, the count of rows above it.
    blank_columns: tuple[int, int] = (0, 0)  # To the left and to the right.
    is_cut: bool = False  # A last line that was cut short has been left out.
    is_long: bool = False  # It has been pivoted, so its rows are in no order.

    @classmethod
    def of(cls, values: Array) -> "Table":
        return cls(
            [Column("numbers", each, place, is_whole=False) for place, each in enumerate(values.T)]
        )

    @classmethod
    def of_arrays(cls, named: list[tuple[str, Any]]) -> "Table":
        return cls([_column(name, values, place) for place, (name, values) in enumerate(named)])

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def having(self, columns: list[Column]) -> "Table":
        return replace(self, columns=columns)


def stacked(columns: list[Column]) -> Array:
    return np.column_stack([column.values for column in columns])


def counts_up(column: Array) -> bool:
    """Whether these may be row numbers."""
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _column(name: str, values: Any, place: int) -> Column:
    array = np.ravel(values)
    if array.dtype.kind == "m":
        return Column("numbers", array / np.timedelta64(1, "s"), place, ("time (s)", name))
    if array.dtype.kind in "biuf":
        return Column("numbers", array.astype(float), place, (name,))
    cells = [each.decode() if isinstance(each, bytes) else str(each) for each in array]
    return Column("clock" if is_clock(cells[0]) else "label", cells, place, (name,))
