"""Read measurements, with their times and any inputs that the same file has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postred_client.files import _channels, _columns, _inputs, _series
from postred_client.files._clocks import ASK_FOR_TIMES, best_of, note_unused, time_columns
from postred_client.files._errors import FileError, log, reading, warn
from postred_client.files._long import pivoted
from postred_client.files._series import Fills, Missing
from postred_client.files._sources import Found, Source, contents, named, only, variables_in
from postred_client.files._table import Column, Table, counts_up
from postred_client.files._times import Timing
from postred_client.files._variables import Hints
from postred_contract.results import Array
from postred_contract.units import TIME_NAME


@dataclass(frozen=True)
class _Layout:
    """The shape of the data that a model was built for."""

    sensors: int
    values: int
    time_range: list[float] | None  # None for an explicit G.

    @classmethod
    def of(cls, facts: Mapping[str, Any], times: Any) -> "_Layout | None":
        if not (sensors := facts.get("sensor_count")):
            return None
        is_fixed = times is None or facts["time_range"] is None
        values = facts["observation_count"] if is_fixed else sensors * np.size(times)
        return cls(sensors, values, facts["time_range"])


def read_measurements(
    source: Source,
    model: Any = None,
    *,
    times: Any = None,
    time_column: str | int | None = None,
    decimal: str | None = None,
    start: Any = None,
    columns: Sequence[str | int] | str | None = None,
    missing: Missing = None,
    day_first: bool | None = None,
) -> dict[str, Any]:
    """Return `measurements`, and any `times` and inputs, as arguments for `model.posterior`.

    A table has a row for each time and a column for each sensor. Columns are matched by the model's
    names, or else by position; `columns` picks them, by name or by number from 1. `missing` names
    fill values. The time column is found by its header or its dates, as one column more than
    `model` has sensors, or as `time_column`: a name, a number from 1, or 0 for none. Dates count
    from `start`, and `day_first` settles 03/02/2026. `times`, if given, replaces the file's.
    """
    facts, fills = {} if model is None else model.summary(), Fills.of(missing)
    layout, given_times = _Layout.of(facts, times), times
    timing = Timing.of(start, day_first, facts)
    widths: tuple[int, ...] = (layout.sensors, layout.sensors + 1, layout.values) if layout else ()
    if layout and layout.time_range is None:
        widths = (1, layout.values)
    found, hints = variables_in(source), Hints(decimal, widths, series=True, missing=fills.words)
    clocks = _channels.clocks_among(found, "times")
    data = _data_variable([one for one in found if one not in clocks])
    value = (
        _channels.side_by_side(found, hints)
        if data is None
        else _channels.table_or_array(data, hints, "measurements")
    )
    if value is None:
        raise FileError(
            f"There is no variable measurements or y; choose one as FILE:NAME. {contents(found)}",
            "measurements",
        )
    if data:
        value = _channels.with_names(value, found)
    if data and clocks and times is None and not _channels.has_times(value):
        value, times = _channels.with_times(value, only(clocks, "times"), hints, timing)
        if times is not None:
            layout, time_column = _Layout.of(facts, times), time_column or 0
    if isinstance(value, Table) or (value.ndim == 2 and value.size):
        reader = _Reader(facts, layout, timing, fills, uses_times=times is None)
        with reading(data or source):
            query = reader.read(
                value if isinstance(value, Table) else Table.of(value), time_column, columns
            )
    else:
        query = {"measurements": fills.removed(value)}
    query |= {} if times is None else {"times": times}
    if "times" in query and layout and layout.time_range is None and given_times is None:
        warn(f"The times in {source} are not used, since the model's G fixes them.")
        value = query["measurements"]
        return {"measurements": value.ravel() if value.size == layout.values else value}
    return query


def _data_variable(candidates: list[Found]) -> Found | None:
    if len(candidates) == 1:
        return candidates[0]
    matches = named(candidates, "measurements") or named(candidates, "y")
    return only(matches, "measurements") if matches else None


@dataclass
class _Reader:
    facts: Mapping[str, Any]
    layout: _Layout | None
    timing: Timing
    fills: Fills
    uses_times: bool

    def read(self, table: Table, choice: str | int | None, picks: Any) -> dict[str, Any]:
        layout, names, input_names = (
            self.layout,
            *(self.facts.get(n) or [] for n in ("sensor_names", "input_names")),
        )
        clocks = [c for c in time_columns(table) if c.name not in (*names, *input_names)]
        clocks = clocks if choice is None else _chosen(table, choice)
        if layout is None or layout.time_range is not None or names:
            table, clocks = pivoted(
                table, clocks, self.facts.get("sensor_count"), names + input_names
            )
        columns = [column for column in table.columns if column not in clocks]
        inputs = _columns.by_name(columns, input_names, "inputs") or []
        columns = [column for column in columns if column not in inputs]
        if picks is not None:
            wanted = _columns.picked(table, picks, "columns")
            columns = [column for column in wanted if column in columns]
        sensors = self._by_name(columns, names, picks is not None)
        is_system = layout is not None and layout.time_range is not None
        rest = (
            []
            if sensors and picks
            else columns
            if picks
            else _columns.candidates([c for c in columns if c not in (sensors or ())])
        )
        if not clocks and choice is None and is_system:
            assert layout is not None
            first = table.columns[0]
            if (
                picks
                and first not in (*columns, *inputs)
                and first.kind == "numbers"
                and not first.is_counter
            ):
                clocks = (
                    _unnamed_times(table, [first, *columns], layout) if _increases(first) else []
                )
            elif not sensors or (
                rest and rest[0] is first and _increases(first) and not first.is_counter
            ):
                clocks = _unnamed_times(
                    table,
                    [*rest[:1], *sensors] if sensors else [c for c in rest if not c.is_spare],
                    layout,
                )
            rest = [column for column in rest if column not in clocks]
        is_matched = sensors is not None or picks is not None
        if sensors is None:
            sensors = self._by_position(table, rest, bool(clocks), picks is not None)
        _columns.report("sensors", sensors, names, is_matched)
        _columns.report("inputs", inputs, input_names, True)
        used = best_of(clocks, self.timing.can_date) if choice is None else clocks
        taken = {*sensors, *inputs, *used}
        if left := [column for column in table.columns if column not in taken]:
            log.info("left out: %s", _columns.shown(left))
        if is_system and self.uses_times and not used and choice is None:
            note_unused(left)
        return self._query(
            table, _columns.as_numbers(table, sensors), _columns.as_numbers(table, inputs), used
        )

    def _by_name(
        self, columns: list[Column], names: list[str], are_picked: bool
    ) -> list[Column] | None:
        """Picked columns go by their order, unless they all have the model's names."""
        try:
            return _columns.by_name(columns, names, "measurements")
        except ValueError:
            if are_picked:
                return None
            raise

    def _by_position(
        self, table: Table, columns: list[Column], is_timed: bool, are_picked: bool
    ) -> list[Column]:
        layout = self.layout
        if not columns:
            raise FileError("it has no column of readings.", "measurements")
        if layout is None or layout.time_range is None:
            return [column for column in columns if not column.is_spare] or columns
        if not are_picked:
            columns = _columns.with_silent_sensors(
                table, _columns.without_extras(columns, layout.sensors), layout.sensors
            )
        count = len(columns)
        is_flat = (
            not is_timed
            and count in (1, layout.values)
            and (count > 1 or not (table.is_long or are_picked))
        )
        if (
            count != layout.sensors
            and not is_flat
            and (is_timed or are_picked or any(c.name for c in columns))
        ):
            advice = "A sensor is missing; if it has no data, give it an empty column."
            if count > layout.sensors:
                advice = "Pick the sensors with --columns, or give the model sensor_names."
            raise FileError(
                f"it has {count} columns of readings ({_columns.shown(columns)}), and the model "
                f"has {layout.sensors} sensors. {advice}",
                "measurements",
            )
        if not (is_timed or are_picked) and count == layout.sensors > 1:
            _columns.check_first(columns, "measurements")
        elif is_timed and not are_picked:
            _columns.note_extras(columns)
        return columns

    def _query(
        self, table: Table, sensors: list[Column], inputs: list[Column], clocks: list[Column]
    ) -> dict[str, Any]:
        values = _series.readings(table, sensors, self.fills)
        is_fixed = self.layout is not None and self.layout.time_range is None
        query = (
            _inputs.from_columns(table, inputs, clocks, self.timing, self.fills) if inputs else {}
        )
        if clocks and (is_fixed or not self.uses_times):
            query |= {"times": np.arange(len(values))}  # The caller's own replace them.
            return {"measurements": values} | query
        if not clocks:
            return {"measurements": _without_times(table, values, self.layout)} | query
        times, rows = _series.timeline(table, clocks, self.timing, values)
        if self.timing.origin.start is not None and (early := int(np.sum(times < 0))):
            warn(f"{early:,} rows lie before --start, and are left out.")
            times, rows = times[early:], rows[early:]
        return {"measurements": values[rows], "times": times} | query


def _increases(column: Column) -> bool:
    return bool(column.values[0] >= 0 and np.all(np.diff(column.values) > 0))


def _chosen(table: Table, choice: str | int) -> list[Column]:
    """Where there are no dates, its number does not count the columns of labels and row numbers."""
    if str(choice) == "0":
        return []
    columns = table.columns
    if all(column.kind != "clock" for column in columns):
        columns = [
            c
            for c in columns
            if c.kind == "numbers" and not (c.is_counter and c.name.lower() in ("", "index"))
        ]
    if str(choice).isdecimal() and int(choice) <= len(columns):
        return [columns[int(choice) - 1]]
    return _columns.picked(table, str(choice).split("+"), "time_column")


def _unnamed_times(table: Table, columns: list[Column], layout: _Layout) -> list[Column]:
    """Return the first column if there is one too many, and it can only be the times."""
    rows, width = len(table), len(columns)
    if not columns or layout.sensors + 1 not in (width, width + table.blank_columns[1]):
        return []
    first, name, increases = columns[0].values, columns[0].name, _increases(columns[0])
    could_be_data = width in (layout.sensors, layout.values)
    earliest, latest = layout.time_range or (0, np.inf)
    is_in_range = increases and earliest <= first[-1] and first[0] <= latest
    if could_be_data and (rows == 1 or not is_in_range):
        return []
    is_default_range = layout.time_range == [first[0], 2 * first[-1]]
    if not increases:
        if name:
            return []
        doubt = "does not increase as times do"
    elif could_be_data:
        doubt = "may hold times or measurements"
    elif name and not TIME_NAME.fullmatch(name.lower()) and not is_default_range:
        doubt = f"is named {name!r}"
    elif counts_up(first) and not name and not is_default_range:
        doubt = "may hold times or row numbers"
    else:
        if not is_default_range:
            warn("The first column is taken as the times, since it is one more than the sensors.")
        return columns[:1]
    raise FileError(
        f"the model has {layout.sensors} sensors, and the first of {layout.sensors + 1} columns "
        f"{doubt}. Is there a time column? {ASK_FOR_TIMES} Or pick the sensors with --columns.",
        "measurements",
    )


def _without_times(table: Table, values: Array, layout: _Layout | None) -> Array:
    if layout is None:
        return values
    if table.is_cut and values.size + values.shape[1] == layout.values:
        values = np.vstack([values, np.full(values.shape[1], np.nan)])
    rows, width = values.shape
    lacking, rest = divmod(layout.values - values.size, width)
    if lacking > 0 and not rest and table.blank_rows:
        # Blank rows are missing values if that makes the count right, and in one way only.
        inner = [above for above in table.blank_rows if 0 < above < rows]
        leading = [above for above in table.blank_rows if above == 0]
        if lacking == len(table.blank_rows):
            inner = table.blank_rows
        elif not leading and lacking > len(inner):
            inner = table.blank_rows[:lacking]
        if lacking != len(inner):
            raise FileError(
                f"it has {rows} rows of data and {len(table.blank_rows)} blank ones, and the model "
                f"needs {rows + lacking}. Write NaN for a missing value.",
                "measurements",
            )
        warn(f"Blank rows are taken as missing values ({lacking} of {rows + lacking} rows).")
        values = np.insert(values, inner, np.nan, axis=0)
    return values.ravel() if values.shape == (1, layout.values) else values
