"""From a reduced map G_r L_r to all that its queries need."""

from dataclasses import replace
from typing import NamedTuple

from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.dense import compress
from postred.linalg.threads import parallel
from postred.online.data import ModelData, ReducedLikelihood
from postred.reductors.olr import OLRReductor
from postred.working.metrics import OUTPUT_LIMIT


class Conditioned(NamedTuple):
    state: QuantitiesOfInterest
    update: Update
    directions: Array
    L_r: Array


def condition(
    prior: Factor, mean: Array, prior_rows: Array | None, noise: Noise, G_r: Array, L_r: Array
) -> Conditioned:
    """Turn the informed directions so that this map's own update needs no rotation."""
    L_r, rows = compress(L_r)
    update = Update.of(noise.whiten(G_r) @ L_r)
    assert update.rotation is not None
    directions = update.rotation if rows is None else update.rotation @ rows
    whole = directions if prior_rows is None else directions @ prior_rows
    with parallel(2 * (whole.size + 16 * prior.shape[1]) * prior.shape[0]):
        state = QuantitiesOfInterest.of(prior, mean, whole)
    return Conditioned(state, replace(update, rotation=None), directions, L_r @ update.rotation.T)


def reduced_again(model: ModelData, times: Array, gain: float = 1.0) -> ModelData:
    """Return the OLR model for these times, with the rank that M times `gain` needs."""
    evaluator = model.estimator.at(times, model.noise).evaluator()
    reductor = OLRReductor(evaluator)
    rank = reductor.ample_rank(min(model.info.tolerance, OUTPUT_LIMIT) / gain)
    G_r, prior = reductor.outputs(rank), (model.state.prior, model.prior_mean, model.prior_rows)
    state, update, directions, L_r = condition(*prior, model.noise, G_r, reductor.L(rank))
    errors = reductor.errors(rank, times, evaluator) + evaluator.working_error
    return replace(
        model,
        state=state,
        likelihood=ReducedLikelihood(times, G_r, evaluator.response.offset, update, errors),
        variance=state.variance(update),
        directions=directions,
        L_r=L_r,
        V_r=None,
        noise_each=None,
        reduced=None,
        W_directions=None,
    )
