"""The largest eigenvalues of S⁻¹ M, for definite S and M, by block Lanczos in the M-norm.

Every block is orthogonalised against all others, so H = Q M S⁻¹ M Qᵀ is kept whole, and a Ritz
vector's residual is its last block's share of the next one.
"""

import numpy as np
from scipy import linalg

from postred.linalg.arrays import EPS, Array
from postred.linalg.panels import Operator
from postred.linalg.solvers.cholesky import Cholesky
from postred.linalg.threads import parallel

BLOCK = 16
CONVERGED = 1e-6  # A residual's share of its Ritz value, whose own error is the square of this.


class BlockLanczos:
    def __init__(self, factor: Cholesky, M: Operator, size: int, most: int) -> None:
        self._factor, self._M, self._most = factor, M, most
        self._Q, self._MQ = np.empty((2, most + 2 * BLOCK, size))  # Pages are taken as they fill.
        self._H = np.zeros((most + 2 * BLOCK,) * 2)
        self._count = 0
        self._append(np.random.default_rng(0).standard_normal((BLOCK, size)))

    def grow(self, columns: int) -> None:
        while self._count - BLOCK < min(columns, self._most):
            last = slice(self._count - BLOCK, self._count)
            new = np.ascontiguousarray(self._factor.solve(self._MQ[last].T).T)
            recent = slice(max(0, last.start - BLOCK), last.stop)
            self._H[recent, last] = self._subtract(new, recent)
            rest = new.copy()
            self._append(new)
            self._H[last.stop : self._count, last] = self._MQ[last.stop : self._count] @ rest.T

    def converged(self) -> tuple[Array, float, Array, Array]:
        """Return the leading eigenvalues, a bound of all others, their rows φ, and φ M."""
        size = self._count - BLOCK
        with parallel(size**3):
            values, vectors = linalg.eigh(self._H[:size, :size], driver="evd")
        values, vectors = values[::-1], vectors[:, ::-1]
        residuals = np.linalg.norm(self._H[size : self._count, :size] @ vectors, axis=0)
        good = residuals <= CONVERGED * values
        # A block cannot find more copies of an eigenvalue than it has vectors.
        good[: 1 - BLOCK] &= values[BLOCK - 1 :] < values[: 1 - BLOCK] * (1 - CONVERGED)
        count = int(np.argmin(np.r_[good[:-1], False]))
        # With none converged, nothing is known of the rest; else the last one bounds them.
        cut = float(values[count - 1]) if count else np.inf
        mixture = np.ascontiguousarray(vectors[:, :count].T)
        with parallel(2 * mixture.size * self._Q.shape[1]):
            return values[:count], cut, mixture @ self._Q[:size], mixture @ self._MQ[:size]

    def _subtract(self, rows: Array, known: slice) -> Array:
        with parallel(50 * rows.size * (known.stop - known.start)):
            overlap = self._MQ[known] @ rows.T
            rows -= overlap.T @ self._Q[known]
        return np.asarray(overlap)

    def _append(self, rows: Array) -> None:
        """Orthonormalise a block. Where it has lost rank, its rounding serves as a new start."""
        for _ in range(4):
            overlap = self._subtract(rows, slice(0, self._count))
            weighted = self._M.times(rows.T).T
            sizes, turn = linalg.eigh(rows @ weighted.T)
            turn /= np.sqrt(np.maximum(sizes, EPS * sizes[-1] + 1e-300))
            rows, weighted = turn.T @ rows, turn.T @ weighted
            if sizes[0] > 1e-4 * max(sizes[-1], np.sum(overlap**2)):
                break
        place = slice(self._count, self._count + BLOCK)
        self._Q[place], self._MQ[place], self._count = rows, weighted, place.stop
