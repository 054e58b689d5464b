"""A table or a grid as the matrix that a field needs: with no labels, and perhaps sparse."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from postred_client.files import _columns
from postred_client.files._entries import SQUARE, STATE_AXIS, Entries
from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table, counts_up, stacked
from postred_contract.members import no_members
from postred_contract.results import Array

_ROW = re.compile(r"(?i)i|rows?([ _]?(idx|index))?")
_COLUMN = re.compile(r"(?i)j|col(umn)?s?([ _]?(idx|index))?")


def from_table(table: Table, field: str | None, states: int | None) -> Any:
    columns = [column for column in table.columns if not column.is_spare]
    if (entries := _entries(columns, field, states)) is not None:
        return entries
    kept = _columns.candidates(columns)
    if field == "prior_ensemble":
        kept = _members(table, kept, states)
    if not kept:
        raise FileError("it has no column of numbers.", field)
    if left := [column for column in table.columns if column not in kept]:
        log.info("%s: left out %s", field or "table", _columns.shown(left))
    return stacked(kept)


def _entries(columns: list[Column], field: str | None, states: int | None) -> Entries | None:
    """Three columns are rows, columns and values only where they cannot be the matrix itself."""
    own = [column for column in columns if column.name or not column.is_counter]
    rows, across = ([c for c in own if kind.fullmatch(c.name)] for kind in (_ROW, _COLUMN))
    if is_named := len(own) == 3 and len(rows) == len(across) == 1:
        columns = [*rows, *across, *(c for c in own if c not in (*rows, *across))]
    if len(columns) not in (3, 5) or any(column.kind != "numbers" for column in columns):
        return None
    shape = len(columns[0].values), len(columns)
    if field in SQUARE:
        fits = shape[0] == shape[1] == (states or shape[0])
    else:
        fits = field not in STATE_AXIS or states is None or shape[STATE_AXIS[field]] == states
    if shape[1] == 5:
        is_abaqus = field in SQUARE and not fits and all(column.is_whole for column in columns[:4])
        return Entries.of_abaqus(stacked(columns)) if is_abaqus else None
    return Entries.of_triplets(stacked(columns)) if is_named or not fits else None


def _members(table: Table, columns: list[Column], states: int | None) -> list[Column]:
    """Leave out the times, the positions, the numbers of the rows and their statistics."""
    if len(columns) == states != len(table):  # Each column is a state.
        return columns
    numbers = {column: column.values for column in columns if column.names}
    odd = [columns[at] for at in no_members([c.name for c in numbers], list(numbers.values()))]
    if odd:
        warn(
            "These columns are taken to describe the rows, and not as members: "
            f"{_columns.shown(odd)}."
        )
    columns = [column for column in columns if column not in odd]
    if len(columns) > 2 and len(table) > 3 and counts_up(columns[0].values):
        others = stacked(columns[1:])
        if (others != others.round()).any(axis=0).all():
            warn(
                f"{str(columns[0]).capitalize()} is taken to number the rows, and not as a member."
            )
            return columns[1:]
    return columns


def from_grid(grid: Array, path: Path, states: int | None) -> Array:
    """Members on a grid of several axes, which are flattened as the file's own language would."""
    ends = [axis for axis in (0, -1) if states is None or grid.size == states * grid.shape[axis]]
    is_matlab = path.suffix.lower() == ".mat"
    if not ends or (len(ends) > 1 and states is not None):
        raise FileError(
            f"it is {'×'.join(map(str, grid.shape))}, and {'either' if ends else 'neither'} its "
            f"first or its last axis could be that of members of {states} states. Reshape it.",
            "prior_ensemble",
        )
    axis = ends[-1 if is_matlab else 0]
    warn(
        f"The members are taken along the {'last' if axis else 'first'} axis, and each is "
        f"flattened with its {'first' if is_matlab else 'last'} index running fastest."
    )
    members = np.moveaxis(grid, axis, -1)
    return members.reshape(-1, members.shape[-1], order="F" if is_matlab else "C")
