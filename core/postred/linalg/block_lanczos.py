"""The largest eigenvalues of S⁻¹ M, for definite S and M, by block Lanczos in the M-norm.

Every block is orthogonalised against all others, so H = Q M S⁻¹ M Qᵀ is kept whole, and a Ritz
vector's residual is its last block's share of the next one.
"""

import numpy as np
from scipy import linalg

from postred.linalg import panels
from postred.linalg.arrays import EPS, Array
from postred.linalg.solvers.cholesky import Cholesky
from postred.linalg.threads import parallel

BLOCK = 16  # One panel.
CONVERGED = 1e-6  # A residual's share of its Ritz value, whose own error is the square of this.


class BlockLanczos:
    def __init__(self, factor: Cholesky, M: panels.Operator, size: int, most: int) -> None:
        self._factor, self._M, self._most = factor, M, most
        self._Q = np.empty((most + 2 * BLOCK, size))  # Pages are taken as they fill.
        self._H = np.zeros((most + 2 * BLOCK,) * 2)
        self._weighted, self._new, self._scratch = (panels.zeros(size, BLOCK) for _ in range(3))
        self._count = 0
        self._new[:] = np.random.default_rng(0).standard_normal((size, BLOCK))
        self._append()

    def grow(self, columns: int) -> None:
        while self._count - BLOCK < min(columns, self._most):
            last = slice(self._count - BLOCK, self._count)
            self._factor.solve_panel(self._weighted, self._new, self._scratch)
            recent = slice(max(0, last.start - BLOCK), last.stop)
            self._H[recent, last] = self._subtract(recent)
            self._H[last.stop : last.stop + BLOCK, last] = self._append()

    def converged(self) -> tuple[Array, Array]:
        """Return the leading eigenvalues, the last of which bounds all others, and mixtures."""
        size = self._count - BLOCK
        values, vectors = linalg.eigh(self._H[:size, :size], driver="evd")
        values, vectors = values[::-1], vectors[:, ::-1]
        residuals = np.linalg.norm(self._H[size : self._count, :size] @ vectors, axis=0)
        good = residuals <= CONVERGED * values
        # A block cannot find more copies of an eigenvalue than it has vectors.
        good[: 1 - BLOCK] &= values[BLOCK - 1 :] < values[: 1 - BLOCK] * (1 - CONVERGED)
        count = int(np.argmin(np.r_[good[:-1], False]))
        return values[:count], np.ascontiguousarray(vectors[:, :count].T)

    def vectors(self, mixtures: Array) -> Array:
        """Return the eigenvectors, as columns."""
        with parallel(2 * mixtures.size * self._Q.shape[1]):
            return np.asarray(self._Q[: mixtures.shape[1]].T @ mixtures.T)

    def _subtract(self, known: slice) -> Array:
        self._M.step(self._new, self._weighted)
        with parallel(30 * self._new.size * (known.stop - known.start)):
            overlap = self._weighted.T @ self._Q[known].T  # BLAS is twice as fast this way round.
            self._new -= (overlap @ self._Q[known]).T
        return np.asarray(overlap.T)

    def _append(self) -> Array:
        """Orthonormalise the new block, and return its coefficients in the result.

        Where it has lost rank, its rounding serves as a new start.
        """
        coefficients = np.eye(BLOCK)
        for _ in range(4):
            overlap = self._subtract(slice(0, self._count))
            sizes, turn = linalg.eigh(self._new.T @ self._M.step(self._new, self._weighted))
            roots = np.sqrt(np.maximum(sizes, EPS * sizes[-1] + 1e-300))
            for panel in (self._new, self._weighted):
                panel[:] = np.matmul(panel, turn / roots, out=self._scratch)
            coefficients = (turn * roots).T @ coefficients
            if sizes[0] > 1e-4 * max(sizes[-1], np.sum(overlap**2)):
                break
        self._Q[self._count : self._count + BLOCK] = self._new.T
        self._count += BLOCK
        return coefficients
