"""Condition a Gauss-Markov chain on data, in square roots and in time linear in its steps.

    x_i = Φ_i x_(i−1) + G_i ω_i        b_i = H_i x_i + ε_i        ω, ε white

Going backwards, orthogonal transformations sum up all later data as R x ≈ b, and eliminate each ω
(the square-root information filter of Dyer and McReynolds, J. Optim. Theory Appl. 3(6), 1969). That
leaves ω_i = K_i x_(i−1) − f_i + T_i⁻¹ η_i with a white η, so the posterior is again a chain, and
one sweep forwards gives its means and variances. Φ and G may be singular. Only b and f depend on
data.
"""

from dataclasses import dataclass

import numpy as np

from postred.linalg.arrays import Array, aligned_zeros
from postred.linalg.kernels import markov as kernels
from postred.linalg.kernels.householder import padded

_NO_RECORDS = np.empty(0)


@dataclass(frozen=True)
class Steps:
    """A run of steps, each of one of a few kinds."""

    table: Array  # kinds × (r + k) × k: the transpose of [G, Φ].
    kinds: Array
    own: int  # So many leading states feed only themselves, as modes do.

    @property
    def sizes(self) -> tuple[int, int]:
        """k and r."""
        _, both, states = self.table.shape
        return states, both - states

    @property
    def arguments(self) -> tuple[Array, Array, int]:
        return self.table.ravel(), self.kinds, self.own

    def driven(self, states: Array, inputs: Array, wanted: Array) -> Array:
        """Step the k×c states in place, with ω = `inputs`; return them where they are wanted."""
        return _sweep(self, _NO_RECORDS, states, -inputs, wanted)


class Conditioned:
    """Steps, given the data after each of them and what later data say: R x ≈ b at their end."""

    def __init__(self, steps: Steps, sensors: Array, patterns: Array, later: Array) -> None:
        """After step i come the p×k `sensors[patterns[i]]`, or none if that is negative."""
        (k, r), p = steps.sizes, sensors.shape[1]
        self._steps, self._patterns, limit = steps, patterns, _row_limit(k)
        self._sizes = k, r, p, limit, len(later)
        seen = np.count_nonzero(patterns >= 0)
        self._residual_rows = seen * p + len(later)
        folds = min(seen, 1 + seen * p // (limit - k + 1))
        self._records = np.zeros(len(patterns) * r * (limit + 2 * r + k))
        self._folds = np.empty(folds * (padded(limit + p) + kernels.BLOCK) * k)
        R = _with_room(later, limit + p)
        work = aligned_zeros((padded(limit + p) + 2 * padded(r) + kernels.BLOCK) * (r + k + 1))
        chain = *steps.arguments, sensors.ravel(), patterns
        stores = R.ravel("F"), self._records, self._folds, work, _status()
        #: R at the start of the steps.
        self.information = R[: kernels.factor_backwards(*chain, *self._sizes, *stores)]
        inverses = self._records.reshape(len(patterns), -1)[:, (limit + r) * r :]
        #: What the noises add to ln det of the covariance of the data.
        self.log_determinant = -2 * float(np.log(np.abs(inverses[:, : r * r : r + 1])).sum())

    @property
    def nbytes(self) -> int:
        return self._records.nbytes + self._folds.nbytes + self._steps.table.nbytes

    def backwards(self, data: Array, later: Array) -> tuple[Array, Array, Array]:
        """From data, n×p×c, and b at the end: b at the start, f, and rows that x leaves over."""
        (_, r, p, limit, _), count = self._sizes, later.shape[1]
        sides, forcing = _with_room(later, limit + p), np.zeros((len(self._patterns), r, count))
        residuals, work = (
            np.empty((self._residual_rows, count)),
            np.empty((2 * r + kernels.BLOCK) * count),
        )
        found = kernels.apply_backwards(
            *(self._records, self._folds, self._patterns, data.ravel(), *self._sizes, count),
            *(sides.ravel("F"), forcing.ravel(), residuals.ravel(), work, _status()),
        )
        return sides[: len(self.information)], forcing, residuals[:found]

    def means(self, states: Array, forcing: Array, wanted: Array) -> Array:
        """Step the k×c states in place, and return them after each step that is wanted."""
        return _sweep(self._steps, self._records, states, forcing, wanted)

    def variances(self, root: Array, functionals: Array, wanted: Array) -> tuple[Array, Array]:
        """Carry Sᵀ, whose Gram matrix is the covariance, over the steps.

        Return it, and in one flat array the variances of each step's first `wanted` functionals.
        """
        steps, (k, r, _, limit, _) = self._steps, self._sizes
        room = padded(max(limit + 2 * r, len(root)))
        root, rows, out = _with_room(root, room), len(root), np.zeros(wanted.sum())
        work = aligned_zeros(room * (r + k + kernels.ENTRIES) + 2 * kernels.BLOCK * k)
        chain = *steps.arguments, self._records, functionals.ravel(), wanted
        rows = kernels.sweep_variances(
            *chain, k, r, limit, room, rows, root.ravel("F"), out, work, _status()
        )
        return root[:rows], out


def bytes_per_step(k: int, r: int, p: int) -> int:
    limit = _row_limit(k)
    return 8 * int(r * (limit + 2 * r + k) + (limit + p) * k * min(1, p / (limit - k)))


def _sweep(steps: Steps, records: Array, states: Array, forcing: Array, wanted: Array) -> Array:
    (k, r), count = steps.sizes, states.shape[1]
    out, work = np.empty((np.count_nonzero(wanted), k, count)), np.empty((r + k) * count)
    chain, flat = (
        (*steps.arguments, records, forcing.ravel(), wanted),
        states.reshape(-1, copy=False),
    )
    kernels.sweep_means(*chain, k, r, _row_limit(k), count, flat, out.ravel(), work)
    return out


def _row_limit(k: int) -> int:
    """Rows may pile up for some steps, since a QR factorisation costs more than a step does."""
    return k + max(k // 2, 8)


def _with_room(rows: Array, height: int) -> Array:
    matrix = aligned_zeros(padded(height) * rows.shape[1]).reshape(-1, padded(height)).T
    matrix[: len(rows)] = rows
    return matrix


def _status() -> Array:
    return np.zeros(1, np.int32)
