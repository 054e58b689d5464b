"""The flops of a query and the size of its reply, known before any work is done."""

from typing import NamedTuple

from postred.linalg.arrays import Array
from postred.lti.inputs import Signal
from postred.lti.series import RationalSeries
from postred.online.data import ModelData
from postred.working.series import SeriesModel

FLOPS_A_SECOND = 1e10


class Cost(NamedTuple):
    flops: float
    reply_values: int

    def plus(self, flops: float) -> "Cost":
        return Cost(self.flops + flops, self.reply_values)


class Sizes(NamedTuple):
    sets: int
    patterns: int  # Of missing values, at most.
    observations: int  # In one set.
    entries: int  # That each result reports on.
    samples: int
    predictions: int
    pushed_forward: bool  # Whether the entries are `quantities`.
    other_times: bool
    remeasured: bool  # Whether the build's own likelihood does not serve.
    state_times: int
    fitted: int  # Factors.


def posterior_cost(
    model: ModelData, sizes: Sizes, include: frozenset[str], inputs: Signal | None
) -> Cost:
    sets, patterns, entries = sizes.sets, sizes.patterns, sizes.entries
    (states, width), rank = model.state.prior.shape, len(model.state.images)
    results = {
        "mean": sets * entries,
        "variance": patterns * entries,
        "covariance": patterns * entries * entries,
        "covariance_factor": patterns * entries * width,
        "samples": sets * sizes.samples * entries,
        "ensemble": sets * entries * width,
        "prior_variance": entries,
    }
    values = sum(results.get(name, 2 * sets) for name in include) + 2 * sets * sizes.predictions
    flops = 2.0 * (values + sets * sizes.observations) * rank
    if sizes.pushed_forward or not include.isdisjoint(("samples", "covariance", "prior_variance")):
        flops += 2.0 * states * width * (rank + sizes.samples + sizes.pushed_forward * entries)
    if sizes.remeasured:
        flops += patterns * _remeasuring(model, sizes.observations + sizes.predictions)
        flops += 2.0 * entries * rank**2
    if sizes.other_times and model.reduced is None:
        flops += 2.0 * states * min(width, 1000) * rank
    flops += _forcing(model, inputs, sizes.observations)
    flops += _forcing(model, inputs, sizes.predictions)
    return Cost(flops, values)


def tracking_cost(
    model: ModelData, sizes: Sizes, include: frozenset[str], inputs: Signal | None
) -> Cost:
    """Without the work on the full system that a first query may need."""
    sensors, guess = model.info.sensor_count, min(model.info.state_dim, 300)
    k, q = (guess, guess) if model.tracker is None else model.tracker.shape
    plain = sizes._replace(remeasured=False, other_times=False, observations=q)
    flops, values = posterior_cost(model, plain, include - {"checkpoint"}, None)
    values += (
        (sizes.sets + sizes.patterns) * sizes.state_times * (sizes.entries + model.source_count)
    )
    values += sizes.sets * (k + q) ** 2 // 2 * ("checkpoint" in include)
    steps = (sizes.observations + sizes.predictions) // sensors + sizes.state_times
    columns = sizes.patterns * (k + q) + sizes.sets
    passes = 1 + 40 * bool(sizes.fitted and model.source_count)
    flops += (
        passes
        * columns
        * (steps * (6.0 * (k + sensors) * (k + sensors) + 2.0 * sensors * q) + (k + q) ** 2)
    )
    flops += 2.0 * sizes.state_times * sizes.entries * columns * (k + q)
    flops += 30.0 * sizes.patterns * q**3 * bool(include - {"checkpoint"})
    flops += 0 if inputs is None else 2.0 * len(inputs.knots) * sizes.sets * k * k
    return Cost(flops, values)


def placement_cost(model: ModelData, count: int, quantities: int) -> Cost:
    info, (states, width), rank = model.info, model.state.prior.shape, len(model.state.images)
    sensors, times = info.sensor_count, info.observation_count // info.sensor_count
    flops = 2.0 * states * rank**2 + 4.0 * quantities * width * (quantities + rank)
    if model.tracker is not None and model.source_count:
        k, q = model.tracker.shape
        return Cost(
            flops + count * sensors * (1e7 + 6.0 * times * (k + q) * (k + sensors) ** 2), 3 * count
        )
    rows = times if model.noise.correlation is not None else min(times, rank)
    return Cost(
        flops + 1e6 * count + 20.0 * rank**2 * (count * sensors * rows + info.observation_count),
        3 * count,
    )


def forward_cost(model: ModelData, sets: int, times: Array | None, inputs: Signal | None) -> Cost:
    info = model.info
    outputs = info.observation_count if times is None else len(times) * info.sensor_count
    flops = 2.0 * sets * (info.state_dim + outputs) * (info.rank + 1)
    flops += 0 if times is None else _remeasuring(model, outputs)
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


def _remeasuring(model: ModelData, outputs: int) -> float:
    """The flops that measuring the accuracy anew is worth, its many small steps counted in."""
    size, _, width = model.estimator.working.shape
    if isinstance(model.estimator.working, SeriesModel):
        return 1e8 + 30.0 * outputs * width * min(outputs, width)
    return 1e8 + 30.0 * size**2 * (size + outputs)
