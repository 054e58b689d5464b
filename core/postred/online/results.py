"""The results about the initial state, and how the groups of a batch become one reply."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.online.data import ModelData
from postred.online.query import Query
from postred_contract.results import Posterior, Record

Group = dict[str, Array]

# These do not depend on the measured values, only on which of them are missing.
_SHARED = frozenset(
    (
        *("variance", "covariance", "covariance_factor", "prior_variance"),
        *("predicted_variance", "state_variance", "source_variance", "output_variance"),
        "expected_information_gain",
    )
)
_FITTED = "fitted "


@dataclass(frozen=True)
class Conditional:
    """What sets of data with the same gaps say of the prior's white coordinates."""

    update: Update
    innovation: Array  # White, a row for each set. It may stand for many more values,
    count: int  # this many,
    log_determinant: float  # whose noise has this ln det,
    unexplained: Array | float = 0.0  # and of whose chi-square it leaves this out.
    spread: float = 1.0  # The factor on the prior's standard deviations.


def narrowed(state: QuantitiesOfInterest, query: Query) -> QuantitiesOfInterest:
    if query.indices is not None:
        return state.select(query.indices)
    return state if query.quantities is None else state.pushforward(query.quantities)


def initial_state(
    query: Query,
    quantities: QuantitiesOfInterest,
    given: Conditional,
    rng: np.random.Generator | None,
    variance: Array | None = None,
) -> Iterator[tuple[str, Array]]:
    """Yield the results that `include` names. `variance` is the posterior's, if it is at hand."""
    include, update, innovation, spread = (
        query.include,
        given.update,
        given.innovation,
        given.spread,
    )
    if not include.isdisjoint(("mean", "samples", "ensemble")):
        mean = quantities.mean(spread * update.mean(innovation))
    if "mean" in include:
        yield "mean", mean
    if "variance" in include:
        yield (
            "variance",
            spread**2 * (quantities.variance(update) if variance is None else variance),
        )
    if "covariance" in include:
        yield "covariance", _scaled(quantities.covariance(update), spread**2)
    if not include.isdisjoint(("covariance_factor", "ensemble")):
        factor = _scaled(quantities.covariance_factor(update), spread)
    if "covariance_factor" in include:
        yield "covariance_factor", factor
    if "ensemble" in include:
        yield "ensemble", mean[:, :, None] + np.sqrt(factor.shape[1] - 1) * factor
    if rng is not None:
        draws = _scaled(
            quantities.deviations(update, len(innovation) * query.sample_count, rng), spread
        )
        yield "samples", draws.reshape(len(innovation), query.sample_count, -1) + mean[:, None]
    if "misfit" in include:
        misfit, count = update.misfit(innovation) + given.unexplained, given.count
        yield "misfit", misfit
        yield "misfit_p_value", special.chdtrc(count, misfit) if count else np.ones(len(innovation))
    if "log_evidence" in include:
        volume = (
            given.log_determinant
            + given.count * np.log(2 * np.pi)
            + 2 * update.expected_information
        )
        yield "log_evidence", -(update.misfit(innovation) + given.unexplained + volume) / 2
    if "information_gain" in include:
        yield "information_gain", update.information(innovation)
        yield "expected_information_gain", np.array(update.expected_information)
    if "prior_variance" in include:
        yield "prior_variance", spread**2 * quantities.prior.variance


def fitted(factors: dict[str, float]) -> Group:
    return {_FITTED + name: np.array([factor]) for name, factor in factors.items()}


def gathered(query: Query, groups: Iterable[tuple[slice | Array, Group]]) -> Posterior:
    """Join the results of each group of sets. Only a slice stands for them all."""
    results = Posterior()
    for sets, group in groups:
        for name, value in group.items():
            if isinstance(sets, slice) or (name == "prior_variance" and not query.fit):
                results[name] = value[None] if name in _SHARED else value
                continue
            if name not in results:
                shape = value.shape if name in _SHARED else value.shape[1:]
                results[name] = np.empty((query.batch_size, *shape))
            results[name][sets] = value
    if not query.batch:
        results = Posterior({name: value[0] for name, value in results.items()})
    if query.fit:
        results["fitted"] = Record(
            {name: results.pop(_FITTED + name).tolist() for name in query.fit}
        )
    return results


def with_labels(results: Posterior, model: ModelData, query: Query) -> Posterior:
    """Add what tells the times, the sensors and the entries apart."""
    if "residuals" in query.include:
        results["output_times"] = np.array(model.times if query.times is None else query.times)
    if model.names.sensor_names and ("residuals" in results or "predicted_mean" in results):
        results["sensor_names"] = list(model.names.sensor_names)
    points, indices = model.coordinates, query.indices
    is_wanted = "coordinates" in query.include and query.quantities is None
    if is_wanted and points is not None and (indices is None or indices.max() < len(points)):
        results["coordinates"] = np.array(points if indices is None else points[indices])
    return results


def _scaled(array: Array, factor: float) -> Array:
    if factor != 1:
        array *= factor
    return array
