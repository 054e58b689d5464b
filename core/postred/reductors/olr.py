"""Optimal low-rank reduction (OLR).

With M = Γ_obs^(-1/2) G L = U Σ Zᵀ, d_obs×q, the model of rank r has M_r = U_r Σ_r Z_rᵀ:

    W_r = L Z_r Σ_r^(-1/2)        V_r = Gᵀ Γ_obs^(-T/2) U_r Σ_r^(-1/2)        G_r = G W_r

No model of that rank has a smaller Förstner distance or Bayes risk (Spantini et al., SIAM J. Sci.
Comput. 37(6), 2015). It assumes nothing of G, and is tied to the times that G was formed at.
"""

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.reductors.base import column_signs
from postred.working.estimator import ErrorEvaluator
from postred.working.metrics import Errors


class OLRReductor:
    """Optimal low-rank reduction: the truncated SVD of M, tied to the evaluator's times."""

    def __init__(self, evaluator: ErrorEvaluator) -> None:
        self._svd, self._response = evaluator.forward_svd, evaluator.response
        self.singular_values = self._svd.spectrum
        self.max_rank = len(self._svd.sigma)

    def errors(self, rank: int, times: Array, evaluator: ErrorEvaluator) -> Errors:
        return self._svd.truncation(rank)

    def ample_rank(self, allowed: float) -> int:
        """The least rank within a quarter of the allowed error, so that predictions have room."""
        tails = np.cumsum(self._svd.sigma[::-1] ** 2)
        return int(np.sum(tails > (allowed / 4) ** 2))

    def _root(self, rank: int) -> Array:
        return np.asarray(np.sqrt(self._svd.sigma[:rank]) * column_signs(self._svd.U[:, :rank]))

    def L(self, rank: int) -> Array:
        return np.asarray(self._root(rank)[:, None] * self._svd.Z[:rank])

    def coefficients(self, rank: int) -> Array:
        """Return the rows that combine the prior's columns to W_r."""
        return np.asarray(self._svd.Z[:rank] / self._root(rank)[:, None])

    def outputs(self, rank: int) -> Array:
        return np.asarray(self._response.left @ (self._response.right @ self.coefficients(rank).T))

    def data_weights(self, rank: int, noise: Noise) -> Array:
        """Return the weights with V_r = Gᵀ weights."""
        return noise.whiten_transposed(self._svd.U[:, :rank] / self._root(rank))
