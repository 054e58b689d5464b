"""Optimal low-rank reduction."""

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.reductors.base import column_signs
from postred.working.estimator import Yardstick
from postred.working.metrics import Errors


class Optimal:
    """Optimal low-rank reduction: the truncated SVD of M, tied to the yardstick's times."""

    def __init__(self, yardstick: Yardstick) -> None:
        self._reference, self._response = yardstick.reference, yardstick.response
        self.singular_values = self._reference.spectrum
        self.max_rank = len(self._reference.sigma)

    def errors(self, rank: int, times: Array, yardstick: Yardstick) -> Errors:
        return self._reference.truncation(rank)

    def _root(self, rank: int) -> Array:
        return np.asarray(
            np.sqrt(self._reference.sigma[:rank]) * column_signs(self._reference.U[:, :rank])
        )

    def L(self, rank: int) -> Array:
        return np.asarray(self._root(rank)[:, None] * self._reference.Z[:rank])

    def coefficients(self, rank: int) -> Array:
        """Return the rows that combine the prior's columns to W_r."""
        return np.asarray(self._reference.Z[:rank] / self._root(rank)[:, None])

    def outputs(self, rank: int) -> Array:
        return np.asarray(self._response.left @ (self._response.right @ self.coefficients(rank).T))

    def data_weights(self, rank: int, noise: Noise) -> Array:
        """Return the weights with V_r = Gᵀ weights."""
        return noise.whiten_transposed(self._reference.U[:, :rank] / self._root(rank))
