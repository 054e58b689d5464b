"""The work of a query and the size of its reply, known before any work is done.

Work is in flops of a large dense product. tests/core/online/test_cost.py holds it against a count.
"""

from typing import NamedTuple, cast

import numpy as np

from postred.gaussian.implicit import ImplicitFactor
from postred.linalg.arrays import Array, Matrix
from postred.lti.inputs import Signal
from postred.lti.series import RationalSeries
from postred.online.data import ModelData
from postred.working.model import StateSpaceModel
from postred.working.series import SeriesModel

FLOPS_A_SECOND = 1e10
#: What it is worth to write a value, to draw one, and to make a call from Python.
VALUE, DRAW, CALL = 8.0, 100.0, 1e4
SVD = 20.0  # Of an m×n matrix, times m n min(m, n).
FIT_PASSES = 70
SMALL_STATES = 150  # So few take a tracker in a moment.


class Cost(NamedTuple):
    flops: float
    reply_values: int

    def plus(self, flops: float) -> "Cost":
        return Cost(self.flops + flops, self.reply_values)


class Sizes(NamedTuple):
    sets: int
    groups: int  # Of sets that share their gaps and their noise, and so their update.
    observations: int  # In one set.
    entries: int  # That each result reports on.
    samples: int
    predictions: int
    quantities: Matrix | None
    other_times: bool
    remeasured: bool  # Whether the build's own likelihood does not serve.
    state_times: int
    fitted: int  # Factors.


def _results(model: ModelData, sizes: Sizes, rank: int) -> dict[str, Cost]:
    """Return what each result about the initial state costs, with `rank` informed directions."""
    prior, (sets, groups, observations, entries, samples, *_) = model.state.prior, sizes
    (states, width), is_implicit = prior.shape, isinstance(prior, ImplicitFactor)
    shared = entries * (1 if groups == 1 else sets)  # The reply repeats what the groups share.
    product = prior.flops * (1 if is_implicit else entries / states) + VALUE * width
    if sizes.quantities is not None and not is_implicit:
        product = min(prior.flops * entries, 2.0 * entries * width) + VALUE * width
    mean = 2.0 * sets * rank * (observations + entries)
    is_stored = not sizes.remeasured and entries == states
    factor = (
        groups * entries * (width * (4.0 * rank + 3 * VALUE) + 2 * rank**2 + is_implicit * product)
    )
    gram = (
        2.0
        * entries**2
        * (width if isinstance(prior.matrix, np.ndarray) or entries * width < 1 << 24 else 2 * rank)
    )
    covariance = (
        factor + groups * gram if entries * width < 1 << 24 or is_implicit else groups * gram
    )
    draw = product + width * (DRAW + 4.0 * rank + 3 * VALUE) + entries * (2.0 * rank + 4 * VALUE)
    misfit = sets * observations * (4.0 * rank + 3 * VALUE)
    return {
        "mean": Cost(mean, sets * entries),
        "variance": Cost(
            0 if is_stored else 2.0 * groups * entries * rank * (rank + VALUE), shared
        ),
        "covariance": Cost(covariance, shared * entries),
        "covariance_factor": Cost(factor, shared * width),
        "samples": Cost(mean + sets * samples * draw, sets * samples * entries),
        "ensemble": Cost(mean + factor, sets * entries * width),
        "prior_variance": Cost(
            0 if is_implicit or entries == states else product,
            entries * (sets if sizes.fitted else 1),
        ),
        "misfit": Cost(misfit + DRAW * sets, 2 * sets),
        "log_evidence": Cost(misfit, sets),
        "information_gain": Cost(misfit, 2 * sets),
        "residuals": Cost(
            misfit + 4.0 * groups * observations * rank**2, (3 * sets + 1) * observations
        ),
        "coordinates": Cost(0, 0 if model.coordinates is None else 3 * entries),
        "checkpoint": Cost(0, 0),
    }


def _initial_state(model: ModelData, sizes: Sizes, include: frozenset[str], rank: int) -> Cost:
    results, prior, Q = _results(model, sizes, rank), model.state.prior, sizes.quantities
    values = sum(results[name].reply_values for name in include)
    flops = sum(results[name].flops for name in include) + VALUE * values
    flops += sizes.groups * CALL * 10 * (3 + len(include))
    if Q is not None and isinstance(prior, ImplicitFactor):
        flops += (rank + sizes.entries) * prior.flops
    elif Q is not None:
        share = Q.size / prior.shape[0]  # Its entries, in whole rows.
        narrow = min(share * prior.flops, 2.0 * sizes.entries * prior.shape[1])
        flops += share * prior.flops + (rank + 4) * (narrow + VALUE * prior.shape[1])
    return Cost(flops, values)


def posterior_cost(
    model: ModelData, sizes: Sizes, include: frozenset[str], inputs: Signal | None
) -> Cost:
    if inputs is not None or sizes.quantities is not None:
        return _posterior(model, sizes, include, inputs)
    if (cost := model.last_cost.get((sizes, include))) is None:
        model.last_cost.clear()
        cost = model.last_cost[sizes, include] = _posterior(model, sizes, include, None)
    return cast(Cost, cost)


def _posterior(
    model: ModelData, sizes: Sizes, include: frozenset[str], inputs: Signal | None
) -> Cost:
    rank, width = len(model.state.images), model.estimator.working.shape[2]
    flops, values = _initial_state(model, sizes, include, rank)
    flops += sizes.sets * sizes.observations * (4.0 * rank + 8 * VALUE)  # The check of the misfit.
    if sizes.remeasured:
        flops += _response(model, sizes.observations)
        flops += sizes.groups * (1 + bool(sizes.fitted)) * _measuring(model, sizes.observations)
    if sizes.fitted:  # The fitted noise may call for a higher rank.
        flops += sizes.groups * (sizes.fitted * 1000 * CALL + rank * model.state.prior.flops / 4)
    if sizes.other_times and model.reduced is None:
        flops += _measuring(model, sizes.observations) + rank * model.state.prior.flops
    if count := sizes.predictions:
        values += (sizes.sets + (1 if sizes.groups == 1 else sizes.sets)) * count
        flops += _response(model, count) + 2.0 * count * width * (width + 2 * rank)
        flops += 2.0 * count * (rank * sizes.sets + sizes.groups * (rank**2 + 2 * width**2))
    flops += _forcing(model, inputs, sizes.observations) + _forcing(model, inputs, count)
    return Cost(flops, values)


def tracking_cost(
    model: ModelData, sizes: Sizes, include: frozenset[str], inputs: Signal | None, lengths: int
) -> Cost:
    """Without what only a first query needs. The steps have so many `lengths`."""
    tracker, sensors, states = model.tracker, model.info.sensor_count, model.info.state_dim
    k, q = (
        (min(states, SMALL_STATES), min(model.state.prior.shape[1], 300))
        if tracker is None
        else tracker.shape
    )
    sets, groups = sizes.sets, sizes.groups
    initial = include - {"checkpoint"}
    flops, values = _initial_state(
        model, sizes._replace(remeasured=True, observations=q), initial - {"residuals"}, q
    )
    reported = sizes.state_times * (sizes.entries + model.source_count) + sizes.predictions
    reported += 2 * sizes.observations * ("residuals" in include)
    values += (sets + (1 if groups == 1 else sets)) * reported
    if "checkpoint" in include:  # A triangle, a mean, the inputs and a header.
        values += sets * ((k + q) * (k + q + 3) // 2 + 2 * model.input_count + 16)
    steps = (sizes.observations + sizes.predictions) // sensors + sizes.state_times
    noises = min(k, 12 * model.source_count)
    step = 4.0 * (k + noises + sensors) * (k + noises) ** 2 + 4 * q * (k + sensors) * (k + q) + CALL
    passes = 1 + FIT_PASSES * bool(sizes.fitted and model.source_count)
    flops += (
        passes
        * groups
        * (steps * step + 300 * CALL + SVD * q**3 * bool(initial) + 8.0 * (k + q) ** 3)
    )
    flops += passes * sets * steps * (8.0 * (k + sensors) * k + 10 * VALUE * sensors)
    flops += 2.0 * reported * (groups * (k + q) + sets) * (k + q) + VALUE * (
        values + 10 * groups * reported
    )
    flops += lengths * (100 * CALL + 30.0 * k**3)
    flops += 0 if inputs is None else 2.0 * (len(inputs.knots) + steps) * (sets * k * k + CALL / 10)
    if sizes.state_times and (tracker is None or tracker.initial is None):
        flops += _free_response(model, sizes)
    return Cost(flops, values)


def _free_response(model: ModelData, sizes: Sizes) -> float:
    """Few entries come from a window of terms; for more, each of the prior's columns is carried."""
    terms, width = 80, min(model.state.prior.shape[1], 400)
    if terms * sizes.entries * width <= 1 << 26 or model.info.state_dim <= 1200:
        return 2.0 * sizes.groups * sizes.state_times * sizes.entries * width * terms
    return sizes.groups * model.info.state_dim * width * terms * (500.0 + 2 * sizes.state_times)


def placement_cost(model: ModelData, count: int, quantities: int) -> Cost:
    info, (states, width), rank = model.info, model.state.prior.shape, len(model.state.images)
    sensors, times = info.sensor_count, info.observation_count // info.sensor_count
    flops = 2.0 * states * rank**2 + 4.0 * quantities * width * (quantities + rank)
    if model.tracker is not None and model.source_count:
        k, q = model.tracker.shape
        return Cost(
            flops + count * sensors * (300 * CALL + 6.0 * times * (k + q) * (k + sensors) ** 2),
            3 * count,
        )
    rows = times if model.noise.correlation is not None else min(times, rank)
    return Cost(
        flops + 1e6 * count + 20.0 * rank**2 * (count * sensors * rows + info.observation_count),
        3 * count,
    )


def forward_cost(model: ModelData, sets: int, times: Array | None, inputs: Signal | None) -> Cost:
    info = model.info
    outputs = info.observation_count if times is None else len(times) * info.sensor_count
    flops = sets * (info.state_dim + outputs) * (2.0 * info.rank + 2 * VALUE) + 30 * CALL
    flops += 0 if times is None else _response(model, outputs) + _measuring(model, outputs)
    if model.tracker is not None and model.source_count:
        steps = outputs // info.sensor_count + (0 if inputs is None else len(inputs.knots))
        flops += 100 * CALL + 2.0 * steps * sets * model.tracker.shape[0] ** 2
    return Cost(flops + _forcing(model, inputs, outputs), sets * outputs)


def rebuilding(model: ModelData, *times: Array | None) -> float:
    return build_flops(model, *times) if model.needs_rebuild(*times) else 0.0


def build_flops(model: ModelData, *times: Array | None) -> float:
    """About what a build on demand for these times takes, going by the model's own."""
    working, last = model.estimator.working, model.times[-1]
    flops = 1e9 + FLOPS_A_SECOND * dict(model.info.timings).get("total", 0.0)
    if isinstance(working, SeriesModel) and not isinstance(working.series, RationalSeries) and last:
        flops *= max([last, *(each[-1] for each in times if each is not None)]) / last
    return float(flops)


def _forcing(model: ModelData, inputs: Signal | None, outputs: int) -> float:
    if model.inputs is None or inputs is None or not outputs:
        return 0.0
    sensors = model.info.sensor_count
    return model.inputs.flops(inputs, outputs // sensors, sensors)


def _response(model: ModelData, outputs: int) -> float:
    """The working model's outputs, and those of its comparison."""
    working = model.estimator.working
    size, _, width = working.shape
    flops = 2.0 * outputs * size * (width + 1 + VALUE) + 50 * CALL
    if isinstance(working, StateSpaceModel):
        flops += 20.0 * size**3 * (not working.dynamics.diagonal)
        flops += 8.0 * outputs * size**2 * (not working.dynamics.symmetric)
    return flops * (1 + (model.estimator.comparison is not None))


def _measuring(model: ModelData, outputs: int) -> float:
    """One update, and its accuracy."""
    width, rank = model.estimator.working.shape[2], model.info.rank
    least, compared = min(outputs, width), 1 + (model.estimator.comparison is not None)
    flops = SVD * outputs * (width * least + rank * min(outputs, rank)) + 4.0 * width**2 * least
    return flops + compared * (SVD * (least + rank) ** 3 + 200 * CALL)
