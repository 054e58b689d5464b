"""Answer posterior and forward queries."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from scipy import special

from postred.accuracy import NONE, UNKNOWN, Errors
from postred.arrays import Array
from postred.bare import BareModel
from postred.gauge import prediction_error
from postred.noise import group_rows
from postred.parts import Parts, Schedule
from postred.prior import Factor
from postred.query import ForwardQuery, Query
from postred.schedules import is_known
from postred.target import Target
from postred.threads import one_thread
from postred_contract.results import Posterior, Record

# These do not depend on the measured values, only on which of them are missing.
_SHARED = frozenset(
    (
        "variance",
        "covariance",
        "covariance_factor",
        "predicted_variance",
        "expected_information_gain",
    )
)


def answer(model: BareModel, query: Query) -> Posterior:
    parts = model._parts
    target = parts.target
    if query.indices is not None:
        target = target.select(query.indices)
    elif query.quantities is not None:
        target = target.seen_by(query.quantities)
    forecast = None if query.predict_times is None else _Forecast(parts, query.predict_times)
    rng = np.random.default_rng(query.seed) if "samples" in query.include else None
    groups = [(slice(None), None)] if query.complete else group_rows(~np.isnan(query.data))

    results, errors = Posterior(), NONE
    for sets, mask in groups:
        observed = None if mask is None or mask.all() else mask
        with nullcontext() if query.times is None and observed is None else one_thread():
            schedule = model._scheduler(query.times).schedule(observed)
        data = parts.noise.whiten((query.data[sets] - schedule.offset).T, observed).T
        group = dict(_results(parts, query, target, schedule, data, observed, rng))
        errors |= schedule.errors
        if forecast is not None:
            errors |= schedule.errors + forecast.add_to(group, schedule, data)
        for name, value in group.items():
            if len(groups) == 1:
                results[name] = value[None] if name in _SHARED else value
            else:
                shape = value.shape if name in _SHARED else value.shape[1:]
                if name not in results:
                    results[name] = np.empty((len(query.data), *shape))
                results[name][sets] = value
    if "prior_variance" in query.include:
        results["prior_variance"] = target.prior.variance[None].copy()
    if not query.batch:
        results = Posterior({name: value[0] for name, value in results.items()})
    results.update(_assessment(parts, errors, query.times, query.predict_times))
    return results


def answer_forward(model: BareModel, query: ForwardQuery) -> Record:
    parts = model._parts
    with nullcontext() if query.times is None else one_thread():
        schedule = model._scheduler(query.times).schedule()
    outputs = ((query.states - parts.prior_mean) @ parts.V_r.T) @ schedule.G_r.T + schedule.offset
    if parts.A is not None:
        outputs = outputs.reshape(len(outputs), len(schedule.times), -1)
    assessment = _assessment(parts, schedule.errors, query.times, None)
    return Record(outputs=outputs if query.batch else outputs[0], **assessment)


def reduced_map(model: BareModel) -> tuple[Array, Array, Array, Array]:
    """Return G_r, V_r, the offset and the prior mean, uncopied: do not change them."""
    parts = model._parts
    return parts.schedule.G_r, parts.V_r.T, parts.schedule.offset, parts.prior_mean


def _results(
    parts: Parts,
    query: Query,
    target: Target,
    schedule: Schedule,
    data: Array,
    observed: Array | None,
    rng: np.random.Generator | None,
) -> Iterator[tuple[str, Array]]:
    """Yield the results for white innovations, one set a row, that lack the same values."""
    include, update = query.include, schedule.update
    if not include.isdisjoint(("mean", "samples", "ensemble")):
        mean = target.mean(update.mean(data))
    if "mean" in include:
        yield "mean", mean
    if "variance" in include:
        stored = schedule is parts.schedule and target is parts.target
        yield "variance", parts.variance.copy() if stored else target.variance(update)
    if "covariance" in include:
        yield "covariance", target.covariance(update)
    if not include.isdisjoint(("covariance_factor", "ensemble")):
        factor = target.covariance_factor(update)
    if "covariance_factor" in include:
        yield "covariance_factor", factor
    if "ensemble" in include:
        yield "ensemble", mean[:, :, None] + np.sqrt(factor.shape[1] - 1) * factor
    if rng is not None:
        draws = target.deviations(update, len(data) * query.sample_count, rng)
        yield "samples", draws.reshape(len(data), query.sample_count, -1) + mean[:, None]
    if "misfit" in include:
        misfit, count = update.misfit(data), data.shape[1]
        yield "misfit", misfit
        yield "misfit_p_value", special.chdtrc(count, misfit) if count else np.ones(len(data))
    if "log_evidence" in include:
        volume = parts.noise.log_determinant(len(schedule.times), observed)
        volume += data.shape[1] * np.log(2 * np.pi) + 2 * update.expected_information
        yield "log_evidence", -(update.misfit(data) + volume) / 2
    if "information_gain" in include:
        yield "information_gain", update.information(data)
        yield "expected_information_gain", np.array(update.expected_information)


class _Forecast:
    """Noise-free outputs as linear quantities of the state, to which the tolerance applies.

    They come from the working model, which holds at times where the reduced one may not.
    """

    def __init__(self, parts: Parts, times: Array) -> None:
        self._known, self._shape = is_known(parts, times), (len(times), len(parts.noise.std))
        self._sighting = parts.gauge.at(times, parts.noise, "predict_times")
        response = self._sighting.response
        outputs = Factor(response.left @ response.right)
        self._target = Target.of(outputs, response.offset, parts.directions)

    def add_to(self, results: dict[str, Array], schedule: Schedule, data: Array) -> Errors:
        """Add the predictions, and return the error that the working model brings to them."""
        variance = self._target.variance(schedule.update)
        mean = self._target.mean(schedule.update.mean(data))
        results["predicted_mean"] = mean.reshape(len(data), *self._shape)
        results["predicted_variance"] = variance.reshape(self._shape)
        return prediction_error(self._sighting, variance) if self._known else UNKNOWN


def _assessment(
    parts: Parts, errors: Errors, times: Array | None, predict_times: Array | None
) -> Record:
    """Return `accuracy` and `warnings`: the model's own, and then the query's."""
    facts = parts.facts
    warnings = list(facts["warnings"])
    outside = [
        field
        for field, value in (("times", times), ("predict_times", predict_times))
        if value is not None and not is_known(parts, value)
    ]
    if outside:
        first, last = facts["time_range"]
        warnings.append(
            f"The accuracy is unknown: {' and '.join(outside)} go outside the model's time_range, "
            f"{first:g} to {last:g}. Build it with a wider time_range."
        )
    elif errors.worst > facts["tolerance"] and errors != parts.schedule.errors:
        warnings.append(
            f"For this query the error is {errors.worst:.2g}, above the tolerance "
            f"{facts['tolerance']:g}. Build with a smaller tolerance, or give time_range."
        )
    return Record(accuracy=errors.record(facts["tolerance"]), warnings=warnings)
