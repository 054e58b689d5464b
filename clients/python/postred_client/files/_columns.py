"""Which columns of a table are the sensors, or the inputs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table, counts_up
from postred_contract.names import listed, matched

NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")
#: What loggers write beside their readings. It is left out only if there are too many columns.
HOUSEKEEPING = re.compile(
    r"(?i)(^|[\W_])(alarm|status|flags?|quality|q[ac]|valid|batt(ery|v)?|ptemp)($|[\W_\d])"
)


def picked(table: Table, choices: Sequence[str | int] | str, field: str) -> list[Column]:
    """A choice is a name, a number from 1, or a range of numbers such as 3-5."""
    found: list[Column] = []
    by_place = {column.place + 1: column for column in table.columns}
    names = [column.names for column in table.columns]
    for choice in choices.split(",") if isinstance(choices, str) else choices:
        if isinstance(choice, str) and (places := matched([choice], names, field)):
            found.append(table.columns[places[0]])
        elif (ends := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", str(choice))) and {
            int(ends[1]),
            int(ends[2] or ends[1]),
        } <= set(by_place):
            found += [by_place[at] for at in range(int(ends[1]), int(ends[2] or ends[1]) + 1)]
        else:
            raise FileError(f"it has no column {choice}, only {shown(table.columns)}.", field)
    if len(set(found)) < len(found):
        raise FileError(f"{field} names a column twice.", field)
    return found


def by_name(columns: list[Column], names: Sequence[str] | None, field: str) -> list[Column] | None:
    places = matched(names, [column.names for column in columns], field) if names else None
    return None if places is None else [columns[place] for place in places]


def as_numbers(table: Table, columns: list[Column]) -> list[Column]:
    for column in columns:
        if column.kind != "numbers":
            row = next(row for row, cell in enumerate(column.values) if cell)
            raise FileError(
                f"{column} has {column.values[row][:40]!r} in {table.place(row)}, not a number. A "
                "word for a missing value goes in --missing."
            )
    return columns


def candidates(columns: list[Column]) -> list[Column]:
    """Leave out what only numbers or labels the rows, unless there is nothing else."""
    for column in columns:
        if column.kind == "label":
            warn(f"The column {str(column)!r} holds only text, and is left out.")
    numbers = [column for column in columns if column.kind == "numbers"]
    return [column for column in numbers if not column.is_counter] or numbers


def without_extras(columns: list[Column], count: int) -> list[Column]:
    """Leave out empty and housekeeping columns, if just that leaves as many as are needed."""
    kept = [column for column in columns if not column.is_spare]
    if len(columns) == count:
        for column in (column for column in columns if column.is_spare):
            warn(f"{column} has no values, and is taken as missing throughout.")
        return columns
    readings = [column for column in columns if not HOUSEKEEPING.search(column.name)]
    for fewer in (readings, [column for column in readings if not column.is_spare]):
        if len(fewer) == count != len(kept):
            left = shown([column for column in columns if column not in fewer])
            warn(f"These columns are taken to be no readings, and are left out: {left}.")
            return fewer
    return kept


def note_extras(columns: list[Column]) -> None:
    """Taken by position, a logger's own column would stand in for a sensor that is missing."""
    for column in columns:
        counts = len(column.values) > 3 and column.is_whole and counts_up(column.values)
        if counts or HOUSEKEEPING.search(column.name):
            warn(f"{column} looks like no sensor, but is taken as one, since the model needs it.")


def with_silent_sensors(table: Table, columns: list[Column], count: int) -> list[Column]:
    """Put back the empty columns at the edges, if the model needs just those."""
    if len(columns) + sum(table.blank_columns) != count:
        return columns
    empty = Column("numbers", np.full(len(table), np.nan), -1)
    left, right = ([replace(empty) for _ in range(each)] for each in table.blank_columns)
    return left + columns + right


def check_first(columns: list[Column], field: str) -> None:
    """A column that counts the rows beside real readings is none, whatever its name."""
    first, others = columns[0], columns[1:]
    if len(first.values) < 4 or not first.is_whole or all(column.is_whole for column in others):
        return
    steps = np.diff(first.values)
    if counts_up(first.values) or (len(steps) > 5 and steps[0] > 0 and (steps == steps[0]).all()):
        if first.name:
            raise FileError(
                f"{first} counts up evenly, as times do and readings do not, so a column seems to "
                "be missing. If it does hold readings, name all the columns in --columns.",
                field,
            )
        warn("The first column counts up evenly, as times do. It is taken as readings.")


def report(
    subject: str, columns: list[Column], names: Sequence[str] | None, is_matched: bool
) -> None:
    """Say how the columns were matched to the model's."""
    own = [column.name for column in columns]
    matches = [match for name in own if (match := NUMBERED.fullmatch(name))]
    numbers = [int(match[2]) for match in matches]
    is_shuffled = len({match[1] for match in matches}) == 1 and numbers != sorted(numbers)
    if not is_matched and (is_shuffled or (names and any(own))):
        beside = f" The model's are {listed(names)}." if names else ""
        warn(
            f"The columns are matched to the {subject} by position, not by name: "
            f"{shown(columns)}.{beside}"
        )
    elif any(own):
        log.info("%s: %s", subject, shown(columns))


def shown(columns: list[Column]) -> str:
    return listed([str(column) for column in columns[:13]])
