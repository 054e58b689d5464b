"""Shifted solves, by Cholesky's method or else SuperLU, with factors kept within a budget."""

import numpy as np

from postred.linalg.arrays import Array, Sparse
from postred.linalg.schur import Leading
from postred.linalg.solvers.superlu import SuperLU, factor_transpose
from postred.lti.pencil import Pencil

POOL_BYTES = 3 << 30
POOL_COUNT = 32


class ShiftedSolver:
    """A pole is a growth rate μ: the shift is μ itself, or exp(μ dt) in discrete time."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self._pool: dict[complex, SuperLU] = {}  # Least recently used first.
        self._is_definite: dict[complex, bool] = {}

    def shift(self, pole: complex) -> complex:
        value = pole if self.pencil.dt is None else complex(np.exp(pole * self.pencil.dt))
        return value.real if abs(value.imag) <= 1e-12 * abs(value) else value

    def apply(self, pole: complex, rows: Array) -> Array:
        """Return `rows` · E · (shift E − A)⁻¹; in discrete time A stands for the first E.

        Either extends the same Krylov space, but a far discrete shift with E would add nothing.
        """
        pencil = self.pencil
        if pencil.dt is not None:
            rows = rows @ pencil.A
        elif not pencil.plain:
            rows = rows @ pencil.E
        solve = self._factor(pole).solve
        if np.iscomplexobj(rows) and not isinstance(self.shift(pole), complex):
            return np.asarray((solve(rows.real.T) + 1j * solve(rows.imag.T)).T)
        return np.asarray(solve(rows.T).T)

    def is_above_spectrum(self, pole: float) -> bool:
        """For a symmetric pencil with definite E: whether every eigenvalue is below the shift."""
        self._factor(pole)
        return self._is_definite[pole]

    def _factor(self, pole: complex) -> SuperLU:
        if (lu := self._pool.pop(pole, None)) is None:
            self._make_room()
            shift, nudge = self.shift(pole), 1e-10 * (self.pencil.norm or 1)
            # A shift that is exactly an eigenvalue has no factorisation; its neighbours do.
            while (lu := self._try(pole, shift)) is None:
                shift, nudge = shift + nudge, 10 * nudge
        self._pool[pole] = lu
        return lu

    def _try(self, pole: complex, shift: complex) -> SuperLU | None:
        pencil, (A, E) = self.pencil, self.pencil.whole
        is_real = pencil.symmetric and not isinstance(shift, complex)
        factor = pencil.definite_factor(shift.real, -1) if is_real else None
        self._is_definite[pole] = factor is not None
        if factor is not None:
            return factor
        matrix = Sparse(shift * E - A)
        safe = (pencil.symmetric and not pencil.is_implicit) or _dominant(matrix)
        lu = factor_transpose(matrix, pivoting=not safe)
        return Leading(lu, A.shape[0]) if lu and pencil.is_implicit else lu

    def _make_room(self) -> None:
        sizes = [
            getattr(lu, "nbytes", 0)
            or lu.nnz * (20 if isinstance(self.shift(pole), complex) else 12)
            for pole, lu in self._pool.items()
        ]
        while sizes and (sum(sizes) + max(sizes) > POOL_BYTES or len(sizes) >= POOL_COUNT):
            del self._pool[next(iter(self._pool))], sizes[0]


def _dominant(matrix: Sparse) -> bool:
    size = abs(matrix)
    return any((size.sum(axis=axis) <= 2.001 * size.diagonal()).all() for axis in (0, 1))
