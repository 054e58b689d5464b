"""The error that comes of whatever the prior's factor leaves out.

Adding Ξ Ξᵀ to the prior's covariance adds B Bᵀ to the posterior's to first order, with
B = (I − K G) Ξ for the gain K. It moves the mean by B Ξᵀ Gᵀ S⁻¹ e, where S is the covariance of the
innovation e. So with τ = ‖S^(-1/2) G Ξ‖_F, and ρ the largest share of B Bᵀ in a state's posterior
variance, the mean moves by at most √ρ τ standard deviations, and the log evidence by about τ².
"""

from dataclasses import replace

import numpy as np

from postred.engines.base import Engine
from postred.linalg.arrays import Array, row_squares
from postred.offline.priors import Prior
from postred.online.data import ModelData
from postred.working.metrics import Errors

SAFETY = 2.0  # Ξ is only about as large as what it stands for.


def with_prior_error(model: ModelData, engine: Engine, prior: Prior) -> ModelData:
    likelihood, update, survival = model.likelihood, model.likelihood.update, 1.0
    extra = Errors(2 * prior.rounding, 2 * prior.rounding, prior.rounding**2)
    if (left_out := prior.missing()) is not None:
        outputs = engine.outputs(likelihood.times, left_out)
        white, varying = model.built_noise.whiten(outputs).T, model.variance > 0
        moved = (update.mean(white) @ model.state.images[:-1]).T

        def largest(columns: Array) -> float:
            shares = row_squares(columns[varying]) / model.variance[varying]
            return SAFETY * float(np.max(shares, initial=0))

        share = change = largest(left_out - moved)
        if (remainder := prior.factor.remainder) is not None:
            # The variances hold the remainder itself, and lack only what the data make of it.
            change = 2 * (largest(left_out) * largest(moved)) ** 0.5 + largest(moved)
            if model.C is not None and (start := row_squares(model.C @ left_out[:, :-1]).sum()):
                later = row_squares(outputs[:, :-1].reshape(len(likelihood.times), -1)).max()
                survival = min(1, 10 * float(later / start)) if remainder.any() else 0
        square = SAFETY * float(update.misfit(white).sum())
        extra += Errors((share * square) ** 0.5, change + square, square**2)
    if prior.distortion is not None:  # The mean's move is a field too, and as distorted.
        gains = (update.sigma * update.shrink)[:, None] * model.state.directions
        varying = model.variance > 0
        narrowing = np.max(prior.factor.variance[varying] / model.variance[varying], initial=1)
        shift = float(np.sqrt(narrowing * np.sum(gains**2 @ prior.distortion)))
        extra += Errors(shift, 0.0, 0.0)
    errors = likelihood.errors + extra
    return replace(
        model,
        survival=survival,
        info=replace(model.info, errors=errors),
        estimator=replace(model.estimator, prior_error=extra),
        likelihood=replace(likelihood, errors=errors),
    )
