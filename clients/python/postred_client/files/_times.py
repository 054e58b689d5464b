"""The column of a table that holds the times."""

import numpy as np

from postred_client.files._errors import FileError, warn
from postred_client.files._table import TIME_NAME, Table
from postred_contract.results import Array

ASK_FOR_TIMES = "Say which with --time-column: its name, its number from 1, or 0 for none."


def named_time_column(table: Table, advice: str = ASK_FOR_TIMES) -> int | None:
    matches = {
        column: match
        for header in table.headers
        for column, name in enumerate(header)
        if (match := TIME_NAME.fullmatch(name))
    }
    if len(matches) > 1:
        raise FileError(f"more than one column is named as the times. {advice}", "times")
    for column, match in matches.items():
        unit = (match["unit"] or match["word"] or "s").strip()
        if unit.lower() not in ("s", "sec", "seconds"):
            warn(f"The times are taken as they stand: the model's unit of time must be {unit} too.")
        return column
    return None


def times_in(table: Table, column: int) -> Array:
    times = table.values[:, column]
    if np.isnan(times).any():
        raise FileError(f"row {np.argmax(np.isnan(times)) + 1} of the data has no time.", "times")
    return times


def only_times(table: Table) -> Array:
    """Return the times of a table that may hold measurements beside them."""
    column = named_time_column(table)
    if column is None and min(table.values.shape) == 1:
        return table.values
    if column is None:
        if not np.all(np.diff(table.values[:, 0]) > 0):
            raise FileError("no column is named time, and the first does not increase.", "times")
        warn("The first column is taken as the times.")
    return times_in(table, column or 0)
