"""Answer a posterior query.

The innovation Γ_obs^(-1/2) (y − G μ₀ − f(u)) is whitened, `gaussian.update` turns it into m
coordinates, and `gaussian.quantities` turns those into states: two matrix products for a whole
batch.
"""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np
from scipy import special

from postred.gaussian.noise import group_rows
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.online.assessment import assess
from postred.online.data import ModelData, ReducedLikelihood
from postred.online.inputs import Forcing
from postred.online.likelihood import LikelihoodCache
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


def answer(cache: LikelihoodCache, query: Query) -> Posterior:
    with nullcontext() if query.times is None else one_thread():
        likelihoods = cache.at(query.times)
    model = likelihoods.model
    quantities = model.state
    if query.indices is not None:
        quantities = quantities.select(query.indices)
    elif query.quantities is not None:
        quantities = quantities.pushforward(query.quantities)
    prediction = forcing = None
    if query.predict_times is not None:
        prediction = Prediction(model, query.predict_times, query.inputs)
    if query.inputs is not None:
        times = model.likelihood.times if query.times is None else query.times
        forcing = Forcing.of(model, query.inputs, times)
    rng = np.random.default_rng(query.seed) if "samples" in query.include else None
    groups = [(slice(None), None)] if query.complete else group_rows(~np.isnan(query.measurements))

    results, errors = Posterior(), NONE
    for sets, mask in groups:
        observed = None if mask is None or mask.all() else mask
        with nullcontext() if query.times is None and observed is None else one_thread():
            likelihood = likelihoods.of(observed)
        residual = query.measurements[sets] - likelihood.offset
        group_errors = likelihood.errors
        if forcing is not None:
            residual -= forcing.of_sets(sets).outputs
            group_errors += forcing.of_sets(sets).errors(model.noise, observed)
        innovation = model.noise.whiten(residual.T, observed).T
        group = dict(_results(model, query, quantities, likelihood, innovation, observed, rng))
        if prediction is not None:
            group_errors += prediction.add_to(group, likelihood, innovation, sets)
        errors |= group_errors
        for name, value in group.items():
            if len(groups) == 1:
                results[name] = value[None] if name in _SHARED else value
            else:
                shape = value.shape if name in _SHARED else value.shape[1:]
                if name not in results:
                    results[name] = np.empty((len(query.measurements), *shape))
                results[name][sets] = value
    if "prior_variance" in query.include:
        results["prior_variance"] = quantities.prior.variance[None].copy()
    if not query.batch:
        results = Posterior({name: value[0] for name, value in results.items()})
    results.update(assess(model, errors, query.times, query.predict_times, query.inputs))
    return results


def _results(
    model: ModelData,
    query: Query,
    quantities: QuantitiesOfInterest,
    likelihood: ReducedLikelihood,
    innovation: Array,
    observed: Array | None,
    rng: np.random.Generator | None,
) -> Iterator[tuple[str, Array]]:
    """Yield the results for white innovations, one set a row, that lack the same values."""
    include, update = query.include, likelihood.update
    if not include.isdisjoint(("mean", "samples", "ensemble")):
        mean = quantities.mean(update.mean(innovation))
    if "mean" in include:
        yield "mean", mean
    if "variance" in include:
        stored = likelihood is model.likelihood and quantities is model.state
        yield "variance", model.variance.copy() if stored else quantities.variance(update)
    if "covariance" in include:
        yield "covariance", quantities.covariance(update)
    if not include.isdisjoint(("covariance_factor", "ensemble")):
        factor = quantities.covariance_factor(update)
    if "covariance_factor" in include:
        yield "covariance_factor", factor
    if "ensemble" in include:
        yield "ensemble", mean[:, :, None] + np.sqrt(factor.shape[1] - 1) * factor
    if rng is not None:
        draws = quantities.deviations(update, len(innovation) * query.sample_count, rng)
        yield "samples", draws.reshape(len(innovation), query.sample_count, -1) + mean[:, None]
    if "misfit" in include:
        misfit, count = update.misfit(innovation), innovation.shape[1]
        yield "misfit", misfit
        yield "misfit_p_value", special.chdtrc(count, misfit) if count else np.ones(len(innovation))
    if "log_evidence" in include:
        volume = model.noise.log_determinant(len(likelihood.times), observed)
        volume += innovation.shape[1] * np.log(2 * np.pi) + 2 * update.expected_information
        yield "log_evidence", -(update.misfit(innovation) + volume) / 2
    if "information_gain" in include:
        yield "information_gain", update.information(innovation)
        yield "expected_information_gain", np.array(update.expected_information)
