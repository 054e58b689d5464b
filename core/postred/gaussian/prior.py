"""The factor L of a prior covariance L Lᵀ, used through products so that it is never copied."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import EPS, Array, Matrix, dense, row_squares, slices
from postred.linalg.dense import qr_r
from postred.linalg.threads import parallel

BLOCK_VALUES = 1 << 20
CANCELLATION = 1e-4  # A difference below this share of its terms is worked out another way.
DENSE_RANK_COLUMNS = 2000
SPARSE_WEIGHT = 5  # A sparse flop takes as long as so many dense ones.


@dataclass(frozen=True)
class Factor:
    """L, d×s. With `ensemble`, `matrix` holds members and L is their anomalies over √(N − 1)."""

    matrix: Matrix
    ensemble: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    @property
    def flops(self) -> float:
        """What one row of `combine` is worth."""
        is_dense = isinstance(self.matrix, np.ndarray)
        return float(
            2 * self.matrix.size * (1 if is_dense else SPARSE_WEIGHT) + 4 * sum(self.shape)
        )

    @property
    def variance(self) -> Array:
        return self._moments[1]

    @property
    def centre(self) -> Array:
        """The mean of an ensemble; zero for any other factor."""
        return self._moments[0]

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        states, width = self.shape
        if not self.ensemble:
            return np.zeros(states), row_squares(self.matrix)
        mean, variance = np.empty(states), np.empty(states)
        weights = np.full(width, 1 / width)
        for part in slices(states, width):
            members = dense(self.matrix[part])
            mean[part], squares = members @ weights, np.vecdot(members, members)
            variance[part] = squares - width * mean[part] ** 2
            if (variance[part] < squares / 100).any():
                shifted = members - members[:, :1]  # Exactly zero where all members agree.
                offset = shifted @ weights
                mean[part] = members[:, 0] + offset
                variance[part] = np.vecdot(shifted, shifted) - width * offset**2
        return mean, variance / (width - 1)

    def _centred(self, rows: Array) -> Array:
        if not self.ensemble:
            return rows
        shifted = rows - rows[:, :1]
        shifted -= shifted.mean(axis=1, keepdims=True)
        shifted /= np.sqrt(self.shape[1] - 1)
        return np.asarray(shifted)

    def rows(self, which: slice | Array = slice(None)) -> Array:
        """Return rows of L, dense."""
        return self._centred(dense(self.matrix[which]))

    def columns(self, which: slice) -> Array:
        """Return columns of L, dense."""
        columns = dense(self.matrix[:, which])
        if not self.ensemble:
            return columns
        return np.asarray((columns - self.centre[:, None]) / np.sqrt(self.shape[1] - 1))

    def combine(self, coefficients: Array) -> Array:
        """Return `coefficients` Lᵀ: one state-sized row for each row of s coefficients."""
        states = np.asarray(self._centred(coefficients) @ self.matrix.T)
        if self.ensemble:
            states[:, self.variance == 0] = 0
        return states

    @property
    def remainder(self) -> Array | None:
        """Any part of `variance` that L lacks."""
        return None

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array | float:
        return 0.0

    def gram(self) -> Array:
        """Return L Lᵀ, for a factor too wide to be made dense."""
        return dense(self.matrix @ self.matrix.T)

    def pushforward(self, functionals: Any) -> "Factor":
        """Return the factor of the prior of `functionals` @ state."""
        return Factor(functionals @ self.matrix, self.ensemble)

    def select(self, indices: Array) -> "Factor":
        return Factor(self.matrix[indices], self.ensemble)

    def variance_outside(self, directions: Array, images: Array) -> Array:
        """Return diag L (I − Z Zᵀ) Lᵀ, given the orthonormal rows Zᵀ and their images Zᵀ Lᵀ."""
        if len(directions) == self.shape[1]:
            return np.zeros(self.shape[0])
        rest = self.variance - row_squares(images.T)
        cancelled = np.flatnonzero(rest < CANCELLATION * self.variance)
        for part in slices(len(cancelled), self.shape[1], BLOCK_VALUES):
            which = cancelled[part]
            rest[which] = row_squares(self.rows(which) - images[:, which].T @ directions)
        return np.asarray(rest)

    def rank(self) -> int:
        """Return the numerical rank, with rows scaled to length 1 so that units do not count.

        A sparse factor too wide for that gets its structural rank, an upper bound.
        """
        width = self.shape[1]
        varying = np.flatnonzero(self.variance > 0)
        if not isinstance(self.matrix, np.ndarray) and (
            width > DENSE_RANK_COLUMNS or self.matrix.nnz == len(varying)
        ):
            return int(csgraph.structural_rank(sparse.csr_array(self.matrix)))
        most = min(len(varying), width - self.ensemble)
        if most == 0:
            return 0
        # A few rows usually prove the rank full, which saves a pass over all of them.
        picks = np.linspace(0, len(varying) - 1, min(len(varying), width + 50)).astype(int)
        some = self._unit_rows(varying[picks])
        with parallel(some.size * most):
            gram = some.T @ some if len(some) > width else some @ some.T
            least = 1e-10 * gram.diagonal().max()
            if linalg.lapack.dpstrf(gram.T, tol=least, overwrite_a=True)[2] >= most:
                return most
        R = np.empty((0, width))
        for part in slices(len(varying), 1, 16 * width):
            R = qr_r(np.vstack([R, self._unit_rows(varying[part])]))
        values = linalg.svdvals(R)
        rounding = np.sqrt(np.mean(1 + self.centre[varying] ** 2 / self.variance[varying]))
        return min(most, max(1, int(np.sum(values > width * EPS * rounding * values[0]))))

    def _unit_rows(self, which: Array) -> Array:
        return np.asarray(self.rows(which) / np.sqrt(self.variance[which])[:, None])
