"""Queries on a model, checked against it before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array, Matrix
from postred.lti.inputs import Signal
from postred.online.cost import (
    Cost,
    Sizes,
    build_flops,
    forward_cost,
    posterior_cost,
    rebuilding,
    tracking_cost,
)
from postred.online.data import ModelData
from postred.online.inputs import parse_inputs
from postred.problem import values
from postred.problem.values import as_times, shape_text
from postred_contract.errors import InvalidInputError, LimitExceededError
from postred_contract.fields import FORWARD, POSTERIOR, SCALES

COVARIANCE_SIZE = 5000


@dataclass(frozen=True)
class ForwardQuery:
    states: Array  # One row per state.
    batch: bool
    times: Array | None  # None for the build's.
    inputs: Signal | None
    cost: Cost

    @property
    def batch_size(self) -> int:
        return len(self.states)


@dataclass(frozen=True)
class Query:
    measurements: Array  # One row per measurement set, NaN where a value is missing.
    batch: bool
    complete: bool
    times: Array | None
    include: frozenset[str]
    indices: Array | None
    quantities: Matrix | None
    predict_times: Array | None
    sample_count: int
    seed: int | None
    inputs: Signal | None
    state_times: Array | None
    checkpoint: Array | None  # One row, or one for each set.
    fit: tuple[str, ...]
    noise_std: Array | None  # 1 or B × n × d_out, where it is not that of the reduced likelihood.
    is_tracked: bool
    cost: Cost

    @property
    def batch_size(self) -> int:
        return len(self.measurements)

    @property
    def is_set_by_set(self) -> bool:
        return bool(self.fit) or (self.noise_std is not None and len(self.noise_std) > 1)

    def noise(self, otherwise: Noise, sets: slice | Array) -> Noise:
        if (std := self.noise_std) is None:
            return otherwise
        return Noise(otherwise.std, otherwise.correlation, (std if len(std) == 1 else std[sets])[0])


def parse_query(model: ModelData, fields: Mapping[str, Any]) -> Query:
    given = values.present(fields, POSTERIOR)
    include = _include(model, given)
    is_tracked = _is_tracked(model, given, include)
    times = _other_times(model, given, is_tracked)
    data, batch = _measurements(model, given, times)
    complete = not np.isnan(data).any()
    states = model.info.state_dim
    indices, quantities, size = parse_target(given, states)
    if "covariance" in include and size > COVARIANCE_SIZE:
        raise LimitExceededError(
            f"A dense covariance is given for up to {COVARIANCE_SIZE} entries, not {size}. Pick "
            "some with indices or quantities, or ask for covariance_factor or samples.",
            "include",
        )
    predict_times = None
    if "predict_times" in given:
        predict_times = _times(model, given["predict_times"], "predict_times", is_tracked)
    state_times = None
    if "state_times" in given:
        state_times = as_times(given["state_times"], "state_times", model.dt)
    fit, noise_std = _fit(model, given), _noise(model, given, data, times is None, is_tracked)
    checkpoint, groups = _checkpoint(given, len(data)), len(data)
    if not fit and all(each is None or len(each) == 1 for each in (noise_std, checkpoint)):
        groups = 1 if complete else _pattern_count(np.isnan(data))
    count = values.option(given, "sample_count", POSTERIOR)
    seed = values.option(given, "seed", POSTERIOR)

    inputs = parse_inputs(model, given, _or_built(model, times), len(data))

    predicted = 0 if predict_times is None else len(predict_times) * len(model.noise.std)
    sizes = Sizes(
        sets=len(data),
        groups=groups,
        observations=data.shape[1],
        entries=size,
        samples=count,
        predictions=predicted,
        quantities=quantities,
        other_times=times is not None,
        remeasured=times is not None or not complete or bool(fit) or noise_std is not None,
        state_times=0 if state_times is None else len(state_times),
        fitted=len(fit),
    )
    if is_tracked:
        grid = [
            each
            for each in (_or_built(model, times), state_times, predict_times)
            if each is not None
        ]
        cost = tracking_cost(model, sizes, include, inputs, _length_count(np.concatenate(grid)))
    else:
        cost = posterior_cost(model, sizes, include, inputs).plus(
            rebuilding(model, times, predict_times)
        )
    return Query(
        measurements=data,
        batch=batch,
        complete=complete,
        times=times,
        include=include,
        indices=indices,
        quantities=quantities,
        predict_times=predict_times,
        sample_count=count,
        seed=seed,
        inputs=inputs,
        state_times=state_times,
        checkpoint=checkpoint,
        fit=fit,
        noise_std=noise_std,
        is_tracked=is_tracked,
        cost=cost,
    )


def parse_forward(model: ModelData, fields: Mapping[str, Any]) -> ForwardQuery:
    given = values.present(fields, FORWARD)
    times = _other_times(model, given)
    if "state" not in given:
        raise InvalidInputError("state is missing.", "state")
    states, size = values.as_array(given["state"], "state"), len(model.variance)
    single = states.shape in ((size,), (size, 1)) or (states.shape == () and size == 1)
    if not single and (states.ndim != 2 or states.shape[1] != size or not len(states)):
        raise InvalidInputError(
            f"state is {shape_text(states.shape)}; give {size} numbers, or a batch of B×{size}.",
            "state",
        )
    states = states.reshape(-1, size)
    inputs = parse_inputs(model, given, _or_built(model, times), len(states))
    cost = forward_cost(model, len(states), times, inputs)
    if model.origin and (model.V_r is None or times is not None):
        cost = cost.plus(build_flops(model, times))
    return ForwardQuery(states, not single, times, inputs, cost)


def _pattern_count(gaps: Array) -> int:
    packed = np.packbits(gaps, axis=1)
    return len(np.unique(packed.view(f"V{packed.shape[1]}")))


def _length_count(times: Array) -> int:
    """About how many steps of different lengths lead through these times."""
    if len(times) <= 4:
        return 0  # In a stream they are mostly known.
    return len(np.unique(np.diff(np.sort(times)).astype(np.float32)))


def _or_built(model: ModelData, times: Array | None) -> Array:
    return model.times if times is None else times


def _is_tracked(model: ModelData, given: Mapping[str, Any], include: frozenset[str]) -> bool:
    asked = [name for name in ("state_times", "checkpoint") if name in given]
    asked += ["include"] * ("checkpoint" in include)
    for field in asked:
        name = "A checkpoint" if field == "include" else field
        if model.A is None:
            raise InvalidInputError(f"{name} needs a system; a G has no state in time.", field)
        if model.C is None:
            raise InvalidInputError(
                f"{name} needs C, which models of format 1 do not keep. Build it again with "
                "track_state true; on the service, give this model as base.",
                field,
            )
        if field == "state_times" and not model.track_state:
            raise InvalidInputError(f"{name} needs a model whose track_state is not false.", field)
    return bool(asked or model.source_count)


def _checkpoint(given: Mapping[str, Any], sets: int) -> Array | None:
    field = "checkpoint"
    if field not in given:
        return None
    rows = values.as_array(given[field], field)
    if rows.ndim < 2 or (rows.ndim == 2 and rows.shape[1] == 1):
        return rows.reshape(1, -1)
    if rows.ndim > 2 or len(rows) not in (1, sets):
        raise InvalidInputError(
            f"{field} is {shape_text(rows.shape)}; give one as it came, or a row for each of the "
            f"{sets} sets of measurements.",
            field,
        )
    return rows


def _noise(
    model: ModelData, given: Mapping[str, Any], data: Array, at_build: bool, is_tracked: bool
) -> Array | None:
    field, sensors = "noise_std", len(model.noise.std)
    table = data.shape[1] // sensors, sensors
    if field not in given:
        if model.noise_each is not None and not at_build and not np.isnan(data).all():
            raise InvalidInputError(
                f"{field} is missing. The model has one for each observation at its build's times, "
                "so other times need their own.",
                field,
            )
        return (
            model.noise_each[None]
            if is_tracked and at_build and model.noise_each is not None
            else None
        )
    std = values.as_array(given[field], field, missing=True)
    is_each = std.shape in (table, (data.shape[1],), (data.shape[1], 1))
    if is_each or (std.shape[1:] in (table, data.shape[1:]) and len(std) in (1, len(data))):
        std = std.reshape(-1, *table)
    elif std.size in (1, sensors) and std.size == max(std.shape, default=1):
        std = np.broadcast_to(std.ravel(), (1, *table))
    else:
        raise InvalidInputError(
            f"{field} is {shape_text(std.shape)}; give one number, one for each of the {sensors} "
            f"sensors, or {shape_text(table)} (times × sensors), as the measurements are.",
            field,
        )
    used: Any = ~np.isnan(data).reshape(-1, *table)
    used = used if len(std) > 1 else used.any(axis=0, keepdims=True)
    if (wrong := used & ~(std >= 1 / values.LARGEST)).any():
        raise InvalidInputError(
            f"{field} holds {std[wrong][0]:g} for a value that was measured; it must be above 0.",
            field,
        )
    return np.where(used, std, model.noise.std)


def _fit(model: ModelData, given: Mapping[str, Any]) -> tuple[str, ...]:
    names = values.option(given, "fit", POSTERIOR) or ()
    if "sources" in names and not model.source_count:
        raise InvalidInputError("fit has sources, and this model has none.", "fit")
    if names and "checkpoint" in given:
        raise InvalidInputError(
            "fit needs all the data, so it cannot follow a checkpoint. Fit in the query that makes "
            "the first checkpoint: the later ones keep its factors.",
            "fit",
        )
    return tuple(name for name in SCALES if name in names)


def _times(model: ModelData, value: Any, field: str, is_tracked: bool = False) -> Array:
    if not (is_tracked or model.takes_other_times):
        raise InvalidInputError(
            f"{field} needs a system, and method auto, pd-bt or lis-bt; olr is tied to its build's "
            "observations.",
            field,
        )
    return as_times(value, field, model.dt)


def _other_times(
    model: ModelData, given: Mapping[str, Any], is_tracked: bool = False
) -> Array | None:
    if "times" not in given:
        return None
    times, built = values.as_vector(given["times"], "times"), model.times
    if times.shape == built.shape and (np.abs(times - built) <= 1e-12 * built).all():
        return None
    return _times(model, times, "times", is_tracked)


def _measurements(
    model: ModelData, given: Mapping[str, Any], times: Array | None
) -> tuple[Array, bool]:
    field = "measurements"
    if field not in given:
        raise InvalidInputError(f"{field} is missing.", field)
    data = values.as_array(given[field], field, missing=True)
    sensors = len(model.noise.std)
    total = sensors * len(model.times if times is None else times)
    table = (total, 1) if model.A is None else (total // sensors, sensors)
    if data.shape in (table, (total,), (total, 1)) or (data.shape == () and total == 1):
        return data.reshape(1, total), False
    if data.shape[1:] in (table, (total,)) and len(data):
        return data.reshape(len(data), total), True
    layout = "" if model.A is None else " (times × sensors)"
    hint = " It looks transposed." if data.shape == table[::-1] else ""
    raise InvalidInputError(
        f"{field} is {shape_text(data.shape)}; give {shape_text(table)}{layout}, {total} numbers "
        f"in time-first order, or a batch of either along a first axis.{hint}",
        field,
    )


def _include(model: ModelData, given: Mapping[str, Any]) -> frozenset[str]:
    include = frozenset(values.option(given, "include", POSTERIOR))
    prior = model.info.prior_field
    if "covariance_factor" in include and prior not in ("prior_factor", "prior_ensemble"):
        raise InvalidInputError(
            f"covariance_factor needs a model built from prior_factor or prior_ensemble, not "
            f"{prior}. Ask for samples or covariance.",
            "include",
        )
    if "ensemble" in include and prior != "prior_ensemble":
        raise InvalidInputError(
            "ensemble needs a model built from prior_ensemble, without make_compatible. Ask for "
            "samples.",
            "include",
        )
    for field in ("sample_count", "seed"):
        if field in given and "samples" not in include:
            raise InvalidInputError(f"{field} has no effect unless include has samples.", field)
    return include


def parse_target(given: Mapping[str, Any], states: int) -> tuple[Array | None, Matrix | None, int]:
    """Return the indices, the quantities, and the number of entries reported on."""
    if "indices" in given and "quantities" in given:
        raise InvalidInputError("Give indices or quantities, not both.", "quantities")
    if "indices" in given:
        if not (indices := values.as_indices(given["indices"], "indices", states)).size:
            raise InvalidInputError("indices is empty.", "indices")
        return indices, None, len(indices)
    if "quantities" not in given:
        return None, None, states
    Q = values.as_matrix(given["quantities"], "quantities")
    if Q.shape == (states, 1) and states > 1:
        Q = values.as_matrix(Q.T, "quantities")
    if Q.shape[1] != states:
        raise InvalidInputError(
            f"quantities is {shape_text(Q.shape)}; it needs one column per state: {states}.",
            "quantities",
        )
    return None, Q, Q.shape[0]
