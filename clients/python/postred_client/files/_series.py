"""A table of readings: its times, its rows in their order, and its fill values."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table, stacked
from postred_client.files._text import number
from postred_client.files._times import Timing, times_in
from postred_contract.results import Array

USUAL_FILLS = (
    99.0,
    99.9,
    999.0,
    999.9,
    6999.0,
    7999.0,
    9999.0,
    9999.9,
    99999.0,
    999999.0,
    32767.0,
    32768.0,
)
OVERLOAD = 1e30
Missing = str | float | Collection[str | float] | None


class Fills(NamedTuple):
    """What the user says stands for a missing value."""

    words: frozenset[str]
    numbers: list[float]

    @classmethod
    def of(cls, missing: Missing) -> "Fills":
        texts = (
            []
            if missing is None
            else [
                str(each).strip()
                for each in np.ravel(
                    np.array(
                        list(missing) if isinstance(missing, set | frozenset) else missing, object
                    )
                )
            ]
        )
        if isinstance(missing, str) and not re.fullmatch(r"[-+]?\d+,\d+", missing):
            texts = [text.strip() for text in missing.split(",")]
        values = [number(text.replace(",", "."), ".") for text in texts]
        words = frozenset(
            text.lower() for text, value in zip(texts, values, strict=True) if value is None
        )
        return cls(words, [value for value in values if value is not None])

    def removed(self, values: Array) -> Array:
        """The slack is for a number that was stored in single precision."""
        for fill in self.numbers:
            is_fill = np.isclose(values, fill, rtol=1e-7 if abs(fill) < OVERLOAD else 1e-3, atol=0)
            if count := int(is_fill.sum()):
                log.info("%g is taken as missing in %s of the cells", fill, f"{count:,}")
            values = np.where(is_fill, np.nan, values)
        return values


def readings(table: Table, columns: list[Column], fills: Fills) -> Array:
    values = fills.removed(stacked(columns))
    sizes = np.abs(values)
    is_usual = np.isin(sizes, USUAL_FILLS) | (sizes > OVERLOAD)
    for place in np.flatnonzero(is_usual.any(axis=0))[:3]:
        others = values[~is_usual[:, place] & ~np.isnan(values[:, place]), place]
        row = int(np.argmax(np.where(is_usual[:, place], sizes[:, place], 0)))
        value = values[row, place]
        if not len(others) or abs(value - np.median(others)) > max(
            2 * np.ptp(others), abs(value) / 3
        ):
            warn(
                f"{table.place(row).capitalize()} has {value:g} for {columns[place]}, which looks "
                "like a fill value. It is taken as a reading; if it is none, give --missing "
                f"{value:g}."
            )
    return values


def timeline(
    table: Table, columns: list[Column], timing: Timing, values: Array, field: str = "times"
) -> tuple[Array, Any]:
    """Return the times of the rows to use, in order, and those rows. Dates may lie before 0."""
    times, are_dates = times_in(table, columns, timing)
    rows, steps = np.arange(len(times)), np.diff(times)
    if len(steps) and (steps < 0).all():
        warn("The newest row comes first, so the rows are taken in reverse.")
    if table.is_long or (steps < 0).all() or are_dates:
        rows = np.argsort(times, kind="stable")
        if are_dates and not table.is_long and (steps < 0).any() and (steps > 0).any():
            row = int(np.argmax(steps < 0)) + 1
            if not np.isin(times[row], times[:row]):
                raise FileError(
                    f"the time goes back in {table.place(row)}. Was the clock set, as at the end "
                    "of summer time?",
                    "times",
                )
        again = np.flatnonzero(np.diff(times[rows]) == 0) + 1
        for at in again:
            if not np.array_equal(values[rows[at]], values[rows[at - 1]], equal_nan=True):
                raise FileError(
                    f"{table.place(rows[at])} has the time of {table.place(rows[at - 1])}, and "
                    "other readings. Is an hour repeated, as at the end of summer time, or do the "
                    "times lack their seconds?",
                    "times",
                )
        if len(again):
            warn(
                f"{len(again):,} rows repeat earlier ones, as {table.place(rows[again[0]])} does, "
                "and are left out."
            )
        rows = np.delete(rows, again)
    if are_dates and times.max() < 0:
        raise FileError(
            f"all its rows lie before --start, {timing.origin.start}: the last by {-times.max():g} "
            f"{timing.unit}.",
            "start",
        )
    log.info(
        "%s: %s, from %g to %g", field, " and ".join(map(str, columns)), times.min(), times.max()
    )
    return times[rows], rows
