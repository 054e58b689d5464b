"""The error that comes of whatever a covariance's factor leaves out.

Adding Ξ Ξᵀ to the prior's covariance adds B Bᵀ to the posterior's to first order, with
B = (I − K G) Ξ for the gain K. It moves the mean by B Ξᵀ Gᵀ S⁻¹ e, where S is the covariance of the
innovation e. So with τ = ‖S^(-1/2) G Ξ‖_F, and ρ the largest share of B Bᵀ in a state's posterior
variance, the mean moves by at most √ρ τ standard deviations, and the log evidence by about τ².
"""

from dataclasses import replace

import numpy as np

from postred.engines.base import Engine
from postred.linalg.arrays import Array, row_squares
from postred.online.data import ModelData
from postred.working.metrics import Errors

SAFETY = 2.0  # Ξ is only about as large as what it stands for.


def with_prior_error(model: ModelData, engine: Engine, left_out: Array) -> ModelData:
    likelihood, update = model.likelihood, model.likelihood.update
    white = model.noise.whiten(engine.outputs(likelihood.times, left_out)).T
    B = left_out - (update.mean(white) @ model.state.images[:-1]).T
    varying = model.variance > 0
    share = SAFETY * float(np.max(row_squares(B[varying]) / model.variance[varying], initial=0))
    square = SAFETY * float(update.misfit(white).sum())
    extra = Errors((share * square) ** 0.5, share + square, square**2)
    errors = likelihood.errors + extra
    return replace(
        model,
        info=replace(model.info, errors=errors),
        estimator=replace(model.estimator, prior_error=extra),
        likelihood=replace(likelihood, errors=errors),
    )
