"""What the labels of a data frame say, as the plain fields of a query. It imports no pandas."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from postred_contract.dates import as_start, since
from postred_contract.errors import InvalidInputError
from postred_contract.names import listed, matched
from postred_contract.units import TIME_NAME, converted, time_unit, unit_in

Query = dict[str, Any]
TIME_FIELDS = ("times", "input_times", "state_times", "predict_times")
_PLAIN = np.ndarray, float, int


def plain_query(query: Query, summary: Callable[[], Mapping[str, Any]]) -> tuple[Query, list[str]]:
    """Return the query with numbers alone, and warnings."""
    tables = [name for name in ("measurements", "inputs") if _is_labelled(query.get(name))]
    dated = [name for name in TIME_FIELDS if name in query and _is_dated(query[name])]
    if not (tables or dated or "start" in query):
        return query, []
    query, facts, warnings = dict(query), summary(), list[str]()
    start = query.pop("start", None)
    for name in dated:
        query[name] = _as_numbers(query[name], name, facts.get("time_unit"), start)
    frames = {name: _as_frame(query[name]) for name in tables}
    readings = frames.get("measurements")
    if readings is not None and query.get("inputs") is None and facts.get("input_names"):
        names = [[str(name)] for name in readings.columns]
        if matched(facts["input_names"], names, "inputs") is not None:
            frames["inputs"] = readings
    for name, frame in frames.items():
        if frame is not None:
            _take(query, name, frame, facts, start, warnings)
    return query, list(dict.fromkeys(warnings))


def _is_labelled(value: Any) -> bool:
    return not isinstance(value, _PLAIN) and (hasattr(value, "iloc") or hasattr(value, "dims"))


def _is_dated(value: Any) -> bool:
    if kind := getattr(getattr(value, "dtype", None), "kind", None):
        return kind in "Mm"
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def _as_frame(value: Any) -> Any:
    """Return None for a batch, which is taken by position."""
    if hasattr(value, "data_vars"):
        return value[list(value.data_vars)].reset_coords(drop=True).to_dataframe()
    if hasattr(value, "dims"):
        if value.ndim not in (1, 2):
            return None
        timed = [name for name in value.dims if TIME_NAME.fullmatch(str(name))]
        value = value.transpose(*timed[:1], ...).to_pandas()
        if timed and value.index.dtype.kind == "i" and hasattr(value.index, "step"):
            value = value.rename_axis(None)  # The dimension has no coordinate.
    if value.ndim == 2:
        return value
    is_one_reading = len(value) and all(isinstance(name, str) for name in value.index)
    return value.to_frame().T if is_one_reading else value.to_frame(value.name or 0)


def _take(
    query: Query, field: str, frame: Any, facts: Mapping[str, Any], start: Any, warnings: list[str]
) -> None:
    is_input, clock = field == "inputs", frame.index
    names = facts.get("input_names" if is_input else "sensor_names")
    count, columns = facts.get("input_count" if is_input else "sensor_count"), list(frame.columns)
    timed = [name for name in columns if isinstance(name, str) and TIME_NAME.fullmatch(name)]
    is_sensor = timed == ["t"] and len(columns) == count  # As for a temperature.
    if (
        len(timed) == 1
        and not is_sensor
        and timed[0] not in (names or ())
        and facts.get("time_range")
    ):
        clock, frame = frame[timed[0]], frame.drop(columns=timed)
        columns, query[field] = list(frame.columns), frame
    places = names and matched(names, [[str(name)] for name in columns], field)
    if places:
        query[field] = frame = frame.iloc[:, places]
    elif names and any(isinstance(name, str) for name in columns):
        warnings.append(
            f"No column of {field} is named as the model's {listed(names)} are, so they are "
            "matched by position."
        )
    if not facts.get("time_range"):
        query[field] = frame.iloc[0] if places and len(frame) == 1 else query[field]
        return
    target = "input_times" if is_input else "times"
    if frame.shape[1] != count:
        return  # A flat set or a batch of them.
    query[field] = frame
    if (
        query.get(target) is None
        and (times := _times(clock, target, facts, start, warnings)) is not None
    ):
        query[target] = times


def _times(
    clock: Any, field: str, facts: Mapping[str, Any], start: Any, warnings: list[str]
) -> Any:
    kind, name, unit = clock.dtype.kind, str(clock.name or ""), facts.get("time_unit")
    if kind in "Mm" and (unit or start is not None):
        return _as_numbers(clock, field, unit, start)
    if kind in "Mm":
        warnings.append(
            f"The frame's index is not used as {field}: that needs a model with time_unit and, for "
            "dates, start."
        )
        return None
    if kind not in "fiu" or not TIME_NAME.fullmatch(name):
        if kind == "f" or TIME_NAME.fullmatch(name):
            warnings.append(
                f"The frame's index is not used as {field}. If it holds them, make it numbers or "
                "dates, and name it time."
            )
        return None
    times, written = np.asarray(clock, float), unit_in(name)
    own = written and time_unit(written)
    if own and unit:
        return converted(times, own, unit)
    if written and own != "s":
        warnings.append(f"The frame's times are in {written}, and are taken as they stand.")
    return times


def _as_numbers(value: Any, field: str, unit: str | None, start: Any) -> Any:
    if unit is None:
        raise InvalidInputError(
            f"{field} holds dates or durations, which need a model that has a time_unit.", field
        )
    return converted(since(value, None if start is None else as_start(start), field), "s", unit)
