"""The Schur complement A₁₁ − A₁₂ A₂₂⁻¹ A₂₁ of a sparse matrix, which is dense, and never formed.

A product takes a solve with A₂₂. A solve with σ E − it is one with the whole shifted matrix.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from postred.linalg.arrays import Array, Matrix, Sparse, dense, row_sums
from postred.linalg.lanczos import spectrum_ends
from postred.linalg.scaling import equilibrate, scaled
from postred.linalg.solvers.superlu import SuperLU, factor_transpose

SINGULAR_CONDITION = 1e14


class Solver:
    """Solves with a sparse matrix or its transpose, whatever the units of its lines."""

    def __init__(self, lu: SuperLU, rows: Array, columns: Array) -> None:
        self._lu, self._rows, self._columns = lu, rows[:, None], columns[:, None]

    @classmethod
    def of(cls, matrix: Sparse) -> "Solver | None":
        """Return None if it is singular to working precision."""
        if not (row_sums(matrix).all() and row_sums(matrix.T).all()):
            return None
        rows, columns = equilibrate(matrix)
        lu = factor_transpose(scaled(matrix, rows, columns), pivoting=True)
        return cls(lu, rows, columns) if lu and inverse_norm(lu) < SINGULAR_CONDITION else None

    def solve(self, columns: Any, transposed: bool = False) -> Array:
        first, second = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        sides = dense(columns)
        if np.iscomplexobj(sides):
            return self.solve(sides.real, transposed) + 1j * self.solve(sides.imag, transposed)
        solved = self._lu.solve(first * sides.reshape(len(sides), -1), "N" if transposed else "T")
        return np.asarray((second * solved).reshape(sides.shape))


def inverse_norm(lu: SuperLU) -> float:
    vector = lu.solve(np.random.default_rng(0).standard_normal(lu.shape[0]))
    with np.errstate(all="ignore"):
        return float(np.linalg.norm(lu.solve(vector / np.linalg.norm(vector), "T")))


class Schur:
    """Of the leading `size` rows and columns of `whole`."""

    __array_ufunc__ = None  # So that NumPy leaves `rows @ self` to us.

    def __init__(self, whole: Sparse, size: int) -> None:
        self.whole, self.shape, self.nnz = whole, (size, size), whole.nnz

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.whole, self.shape[0])

    @cached_property
    def _blocks(self) -> tuple[Sparse, Sparse, Sparse, Solver]:
        size = self.shape[0]
        top, bottom = self.whole[:size], self.whole[size:]
        solver = Solver.of(bottom[:, size:])
        assert solver is not None
        return top[:, :size], top[:, size:], bottom[:, :size], solver

    @cached_property
    def T(self) -> "Schur":
        return Schur(Sparse(self.whole.T), self.shape[0])

    def eliminated(self, columns: Any) -> Array:
        """Return −A₂₂⁻¹ A₂₁ `columns`."""
        return -self._blocks[3].solve(self._blocks[2] @ columns)

    def through_eliminated(self, rows: Any) -> Array:
        """Return −`rows` A₂₂⁻¹ A₂₁."""
        return np.asarray(-self._blocks[3].solve(rows.T, transposed=True).T @ self._blocks[2])

    def __matmul__(self, columns: Any) -> Array:
        return np.asarray(
            dense(self._blocks[0] @ columns) + self._blocks[1] @ self.eliminated(columns)
        )

    def __rmatmul__(self, rows: Array) -> Array:
        return np.asarray(rows @ self._blocks[0] + self.through_eliminated(rows @ self._blocks[1]))

    def toarray(self) -> Array:
        return self @ np.eye(self.shape[0])

    def scaled(self, rows: Array, columns: Array) -> "Schur":
        rest = np.ones(self.whole.shape[0] - len(rows))
        return Schur(scaled(self.whole, np.r_[rows, rest], np.r_[columns, rest]), len(rows))

    def padded(self, matrix: Sparse) -> Sparse:
        return Sparse(
            sparse.block_diag([matrix, Sparse((self.whole.shape[0] - self.shape[0],) * 2)])
        )

    @cached_property
    def norm(self) -> float:
        """Of itself, or of the terms that cancel in it."""
        square = spectrum_ends(lambda x: (self @ x) @ self, self.shape[0])[1]
        return float(max(square**0.5, row_sums(self._blocks[0]).max()))


def entries_of(A: Matrix | Schur) -> Matrix:
    return A.whole if isinstance(A, Schur) else A


class Leading:
    """Solves with a Schur complement, given a factor of the whole matrix."""

    def __init__(self, factor: Any, whole: int) -> None:
        self._factor, self._whole = factor, whole
        self.nbytes = getattr(factor, "nbytes", None) or 20 * factor.nnz

    def solve(self, columns: Array) -> Array:
        padded = np.zeros((self._whole, *columns.shape[1:]), columns.dtype)
        padded[: len(columns)] = columns
        return np.asarray(self._factor.solve(padded)[: len(columns)])

    def solve_panel(self, panel: Array, out: Array, scratch: Array) -> Array:
        out[:] = self.solve(panel)
        return out
