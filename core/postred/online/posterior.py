"""Answer posterior and forward queries."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from scipy import special

from postred.gaussian.noise import group_rows
from postred.gaussian.quantities import Target
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.online.assessment import assess
from postred.online.bare import BareModel
from postred.online.data import Parts, Schedule
from postred.online.predict import Prediction
from postred.online.query import Query
from postred.working.metrics import NONE
from postred_contract.results import Posterior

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
    forecast = None if query.predict_times is None else Prediction(parts, query.predict_times)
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
    results.update(assess(parts, errors, query.times, query.predict_times))
    return results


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
