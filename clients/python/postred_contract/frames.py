"""What the labels of a data frame say, as the plain fields of a query. It imports no pandas."""

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from postred_contract.dates import as_start, since
from postred_contract.errors import InvalidInputError
from postred_contract.labels import as_frames, is_labelled
from postred_contract.missing import with_nan
from postred_contract.names import listed, matched
from postred_contract.units import (
    CLOCK_LIKE,
    TIME_NAME,
    converted,
    may_be_times,
    names_only_times,
    time_unit,
    unit_in,
)

Query = dict[str, Any]
TIME_FIELDS = ("times", "input_times", "state_times", "predict_times")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DATED = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def plain_query(query: Query, summary: Callable[[], Mapping[str, Any]]) -> tuple[Query, list[str]]:
    """Return the query with numbers alone, and warnings."""
    tables = [name for name in ("measurements", "inputs") if is_labelled(query.get(name))]
    dated = [name for name in TIME_FIELDS if name in query and _is_dated(query[name])]
    if not (tables or dated or "start" in query):
        return query, []
    query = dict(query)
    reader = _Reader(summary(), query.pop("start", None))
    for name in dated:
        query[name] = reader.as_numbers(query[name], name)
    frames = {name: as_frames(query[name], name) for name in tables}
    readings, inputs = frames.get("measurements"), reader.facts.get("input_names")
    if inputs and readings is not None and query.get("inputs") is None:
        first = readings[0] if isinstance(readings, list) else readings
        if matched(inputs, _names(first), "inputs") is not None:
            frames["inputs"] = readings
    for name, frame in frames.items():
        if frame is None:
            continue
        target = "input_times" if name == "inputs" else "times"
        wanted = None if query.get(target) is not None else target
        sets = [
            reader.take(each, name, wanted)
            for each in (frame if isinstance(frame, list) else [frame])
        ]
        values, times = zip(*sets, strict=True)
        if any(not np.array_equal(each, times[0]) for each in times[1:]):
            raise InvalidInputError(f"The frames of {name} must all have the same times.", name)
        query[name] = list(map(with_nan, values)) if isinstance(frame, list) else values[0]
        query |= {} if times[0] is None else {target: times[0]}
    return query, list(dict.fromkeys(reader.warnings))


def _is_dated(value: Any) -> bool:
    if kind := getattr(getattr(value, "dtype", None), "kind", None):
        return kind in "Mm"
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, _DATED) or (isinstance(first, str) and bool(_ISO.match(first)))


def _names(frame: Any) -> list[list[str]]:
    """A column has one for each level."""
    return [list(map(str, n if isinstance(n, tuple) else [n])) for n in frame.columns]


def _holds_stamps(clock: Any) -> bool:
    first = next(iter(clock), None)
    is_text = isinstance(first, str) and bool(CLOCK_LIKE.search(first))
    return is_text or isinstance(first, _DATED | datetime.time) or hasattr(first, "start_time")


@dataclass
class _Reader:
    facts: Mapping[str, Any]
    start: Any
    warnings: list[str] = field(default_factory=list)

    def take(self, frame: Any, name: str, target: str | None) -> tuple[Any, Any]:
        """Return the values, and their times if they are wanted as `target` and are there."""
        of = "input" if name == "inputs" else "sensor"
        names, count = self.facts.get(f"{of}_names") or [], self.facts.get(f"{of}_count")
        is_system = bool(self.facts.get("time_range"))
        is_column = frame.shape[1] == 1 and frame.index.nlevels == 1 and len(frame)
        is_keyed = is_column and all(isinstance(each, str) for each in frame.index)
        if (
            is_keyed
            and not _holds_stamps(frame.index)
            and (len(frame) == count or set(names) & set(frame.index))
        ):
            frame = frame.T.reset_index(drop=True)  # One reading of each sensor.
        clocks = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
        if is_system:
            timed = [at for at in range(frame.shape[1]) if self._is_clock(frame, at, names, count)]
            clocks += [frame.iloc[:, at] for at in timed]
            frame = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in timed]]
        places = names and matched(names, _names(frame), name)
        if places:
            frame = frame.iloc[:, places]
        elif names and any(not each[-1].isdecimal() for each in _names(frame)):
            self.warnings.append(
                f"No column of {name} is named as the model's {listed(names)} are, so they are "
                "matched by position."
            )
        if frame.shape[1] != count or not is_system:  # A flat set, or a batch of them.
            is_flat = frame.shape[1] == 1 or (len(frame) == 1 and not is_system and bool(places))
            return np.ravel(with_nan(frame)) if is_flat else frame, None
        return frame, None if target is None else self._times(clocks, target)

    def _is_clock(self, frame: Any, at: int, names: list[str], count: int | None) -> bool:
        name, column = _names(frame)[at][0], frame.iloc[:, at]
        if name in names or (name == "t" and frame.shape[1] == count):  # As for a temperature.
            return False
        if _holds_stamps(column) or names_only_times(name):
            return True
        is_ordered = column.dtype.kind in "fiu" and column.is_monotonic_increasing
        return may_be_times(name) and is_ordered and frame.shape[1] != count

    def _times(self, clocks: list[Any], target: str) -> Any:
        dated = [each for each in clocks if _holds_stamps(each)]
        numbers = [c for c in clocks if c.dtype.kind in "fiu" and may_be_times(str(c.name or ""))]
        unit = self.facts.get("time_unit")
        if dated and (not numbers or (unit and self.start is not None)):
            if unit or self.start is not None:
                return self._agreed(dated, self._dates, target)
            self.warnings.append(
                f"The frame's index is not used as {target}: that needs a model with time_unit "
                "and, for dates, start."
            )
        elif numbers:
            return self._agreed(numbers, self._numbers, target)
        elif any(_may_hold_times(each) for each in clocks):
            self.warnings.append(
                f"The frame's index is not used as {target}. If it holds them, make it numbers or "
                "dates, and name it time."
            )
        return None

    def _agreed(self, clocks: list[Any], read: Callable[[Any, str], Any], target: str) -> Any:
        clocks = [each for each in clocks if TIME_NAME.fullmatch(str(each.name))] or clocks
        first, *others = (read(each, target) for each in clocks)
        if not all(np.allclose(each, first, rtol=1e-12, atol=0) for each in others):
            names = " and ".join(str(each.name or "its index") for each in clocks)
            raise InvalidInputError(
                f"The frame has times in {names}. Give one as {target}.", target
            )
        return first

    def _dates(self, clock: Any, target: str) -> Any:
        first = next(iter(clock))
        if hasattr(first, "start_time"):
            clock = [period.start_time for period in clock]
        elif isinstance(first, datetime.time | str):
            if not _ISO.match(str(first)):
                raise InvalidInputError(
                    f"The frame's times, such as {first}, are no full dates or durations. Convert "
                    "them with pandas.to_datetime or pandas.to_timedelta.",
                    target,
                )
            clock = list(clock)
        elif not isinstance(clock.dtype, np.dtype):
            clock = list(clock)
        return self.as_numbers(clock, target)

    def _numbers(self, clock: Any, target: str) -> Any:
        times, written = np.asarray(with_nan(clock), float), unit_in(str(clock.name))
        own, unit = written and time_unit(written), self.facts.get("time_unit")
        if self.start is not None and times.min() > 10 * np.ptp(times) > 0:
            self.warnings.append(f"start is not applied to {target}, which are plain numbers.")
        if own and unit:
            return converted(times, own, unit)
        if written and own != "s":
            self.warnings.append(
                f"The frame's times are in {written}, and are taken as they stand."
            )
        return times

    def as_numbers(self, value: Any, name: str) -> Any:
        if (unit := self.facts.get("time_unit")) is None:
            raise InvalidInputError(
                f"{name} holds dates or durations, which need a model that has a time_unit.", name
            )
        start = None if self.start is None else as_start(self.start)
        return converted(since(value, start, name), "s", unit)


def _may_hold_times(index: Any) -> bool:
    """Any but one that counts the rows."""
    if index.dtype.kind in "iu":
        return bool(np.any(np.diff(index) != 1))
    return index.dtype.kind == "f" or may_be_times(str(index.name or ""))
