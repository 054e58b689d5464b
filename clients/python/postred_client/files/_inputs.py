"""Read known inputs, and their times if the file has them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from postred_client.files import _channels, _columns, _series
from postred_client.files._clocks import best_of, note_unused, time_columns
from postred_client.files._errors import FileError, log, reading, warn
from postred_client.files._long import pivoted
from postred_client.files._series import Fills, Missing
from postred_client.files._sources import Found, Source, contents, named, only, variables_in
from postred_client.files._table import Column, Table
from postred_client.files._times import Timing
from postred_client.files._variables import Hints


def read_inputs(
    source: Source,
    model: Any,
    *,
    decimal: str | None = None,
    start: Any = None,
    columns: Sequence[str | int] | str | None = None,
    missing: Missing = None,
    day_first: bool | None = None,
) -> dict[str, Any]:
    """Return `inputs`, and any `input_times`. The options are those of `read_measurements`."""
    facts, fills, found = model.summary(), Fills.of(missing), variables_in(source)
    count, names = facts.get("input_count") or 0, facts.get("input_names") or []
    timing = Timing.of(start, day_first, facts)
    hints = Hints(decimal, (count, count + 1), series=True, missing=fills.words)
    clocks = _channels.clocks_among(found, "input_times")
    data = _variable([one for one in found if one not in clocks])
    value = (
        _channels.table_or_array(data, hints, "inputs")
        if data
        else _channels.side_by_side(found, hints)
        if names or columns
        else None
    )
    if value is None:
        raise FileError(
            f"There is no variable inputs or u; choose one as FILE:NAME. {contents(found)}",
            "inputs",
        )
    times = None
    if data and clocks and not _channels.has_times(value) and _channels.size(value) > count:
        value, times = _channels.with_times(value, only(clocks, "input_times"), hints, timing)
    if isinstance(value, Table):
        with reading(data or source):
            fields = _from_table(value, count, names, columns, timing, fills)
    else:
        fields = {"inputs": fills.removed(value)}
    return fields if times is None else fields | {"input_times": times}


def from_columns(
    table: Table, columns: list[Column], clocks: list[Column], timing: Timing, fills: Fills
) -> dict[str, Any]:
    """A gap, and the value at time 0 of a file that starts earlier, follow from the hold."""
    values = _series.readings(table, columns, fills)
    if not clocks:
        return {"inputs": values}
    times, rows = _series.timeline(table, clocks, timing, values, "input_times")
    knots = (
        times if times[0] >= 0 or timing.origin.start is None else np.union1d(0, times[times > 0])
    )
    held = np.empty((len(knots), len(columns)))
    for place, (column, series) in enumerate(zip(columns, values[rows].T, strict=True)):
        if not (known := ~np.isnan(series)).any():
            raise FileError(f"the input {column} has no value.", "inputs")
        if known.all() and knots is times:
            held[:, place] = series
            continue
        if not known.all():
            warn(
                f"The input {column} lacks {np.sum(~known):,} values, first at time "
                f"{times[~known][0]:g}. Its hold fills them in."
            )
        before = np.maximum(times[known].searchsorted(knots, "right") - 1, 0)
        held[:, place] = (
            series[known][before]
            if timing.hold == "step"
            else np.interp(knots, times[known], series[known])
        )
    return {"inputs": held, "input_times": knots}


def _variable(candidates: list[Found]) -> Found | None:
    if matches := named(candidates, "inputs") or named(candidates, "u"):
        return only(matches, "inputs")
    return candidates[0] if len(candidates) == 1 else None


def _from_table(
    table: Table, count: int, names: list[str], picks: Any, timing: Timing, fills: Fills
) -> dict[str, Any]:
    table, clocks = pivoted(
        table, [c for c in time_columns(table) if c.name not in names], count, names
    )
    rest = [column for column in table.columns if column not in clocks]
    if picks is not None:
        wanted = _columns.picked(table, picks, "columns")
        columns = [column for column in wanted if column in rest]
    else:
        columns = _columns.by_name(rest, names, "inputs") or []
    is_matched = bool(columns)
    columns = _columns.as_numbers(
        table, columns or _columns.without_extras(_columns.candidates(rest), count)
    )
    is_series_in_a_row = count == 1 and len(table) == 1 and not any(c.name for c in columns)
    if len(columns) != count and not is_series_in_a_row:
        beside = " beside that of the times" if clocks else ""
        advice = "" if clocks else " If one holds the times, name it time in a header."
        raise FileError(
            f"it has {len(columns)} columns{beside}, and the model has {count} inputs.{advice}",
            "inputs",
        )
    if not (is_matched or clocks) and count > 1:
        _columns.check_first(columns, "inputs")
    _columns.report("inputs", columns, names, is_matched)
    used = best_of(clocks, timing.can_date)
    if left := [column for column in table.columns if column not in (*columns, *used)]:
        log.info("left out: %s", _columns.shown(left))
        note_unused([] if used else left)
    return from_columns(table, columns, used, timing, fills)
