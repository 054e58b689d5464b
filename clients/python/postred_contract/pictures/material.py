"""What a picture shows of one set of measurements. The model is asked for what the reply lacks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from postred_contract import labelled
from postred_contract.asked import Asked
from postred_contract.errors import InvalidInputError
from postred_contract.missing import with_nan

SOURCE_TIMES = 400


class Series(NamedTuple):
    times: Any
    mean: Any  # A row for each time.
    std: Any


class Field(NamedTuple):
    title: str
    mean: Any
    std: Any


class Material(NamedTuple):
    readings: Any  # These three are None where the model is no longer at hand.
    fit: Series | None
    residuals: Any
    forecast: Series | None
    sources: Series | None
    fields: list[Field]
    entries: Any
    coordinates: Any
    sensor_names: list[str] | None
    time_label: str | None  # None for a model with no time.
    warnings: list[str]


def gather(reply: Mapping[str, Any], asked: Asked | None, member: int) -> Material:
    own, known = _of_member(reply, member), labelled.labels(reply, asked)
    facts, query = ({}, {}) if asked is None else (asked.summary(), asked.query)
    more: Mapping[str, Any] = reply
    readings, sources = None, _series(own, "source", known.get("time"))
    if asked is not None and asked.ask is not None:
        base = {
            n: v
            for n, v in query.items()
            if n not in ("sample_count", "seed", "state_times", "predict_times")
        }
        more = asked.ask(**base | {"include": ["mean", "variance", "residuals", "coordinates"]})
        own = _of_member(more, member) | own
        readings = np.asarray(with_nan(query["measurements"]), float)
        readings = readings.reshape(-1, *own["residuals"].shape)[member]
        if facts.get("source_count") and facts.get("track_state"):
            times = _thinned(np.union1d(more["output_times"], known.get("time", [])))
            narrow = {"include": [], "indices": [0], "quantities": None, "state_times": times}
            sources = _series(_of_member(asked.ask(**base | narrow), member), "source", times)
            if "state_mean" not in own:
                last = {"include": [], "state_times": more["output_times"][-1:]}
                own |= _of_member(asked.ask(**base | last), member)
                known["time"] = last["state_times"]
    unit, fields = facts.get("time_unit"), []
    is_timed = bool(facts.get("time_range", True))
    subject = "Quantities" if query.get("quantities") is not None else "State"
    if (
        "mean" in own
        and "std" in own
        and (query.get("checkpoint") is None or "state_mean" not in own)
    ):
        fields.append(
            Field(f"{subject} at time 0" if is_timed else subject, own["mean"], own["std"])
        )
    if "state_mean" in own:
        time = f"{known['time'][-1]:g} {unit or ''}".strip()
        fields.append(
            Field(f"{subject} at time {time}", own["state_mean"][-1], own["state_std"][-1])
        )
    label = f"time ({unit})" if unit else "time"
    return Material(
        readings=readings,
        fit=_series(own, "output", more.get("output_times")),
        residuals=own.get("residuals"),
        forecast=_series(own, "predicted", known.get("predict_time")),
        sources=sources,
        fields=fields,
        entries=known.get("state"),
        coordinates=more.get("coordinates"),
        sensor_names=facts.get("sensor_names"),
        time_label=(f"{label} since {asked.start}" if asked and asked.start else label)
        if is_timed
        else None,
        warnings=list(reply.get("warnings", ())),
    )


def _of_member(reply: Mapping[str, Any], member: int) -> dict[str, Any]:
    found = labelled.arrays(reply)
    count = max((len(value) for axes, value in found.values() if axes[:1] == ("set",)), default=1)
    if not 0 <= member < count:
        raise InvalidInputError(f"member is {member}, and there are {count} sets.", "member")
    return {
        name: value[member] if axes[:1] == ("set",) else value
        for name, (axes, value) in found.items()
    }


def _series(own: Mapping[str, Any], of: str, times: Any) -> Series | None:
    return Series(times, own[f"{of}_mean"], own[f"{of}_std"]) if f"{of}_mean" in own else None


def _thinned(times: Any) -> Any:
    return times[np.unique(np.linspace(0, len(times) - 1, SOURCE_TIMES).round().astype(int))]
