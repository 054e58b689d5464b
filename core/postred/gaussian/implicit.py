"""Factors of a prior that are known only by their products, since no machine could hold them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Sparse, dense, row_squares, slices

CHUNK_VALUES = 1 << 25
DRAWS = 32


class Root(ABC):
    """L, d×s. The prior may also have a faint, rough remainder that no white coordinate holds."""

    shape: tuple[int, int]
    variance: Array  # The prior's, with its `remainder`.
    remainder: Array | None = None

    @property
    @abstractmethod
    def flops(self) -> float:
        """What one row of `apply` is worth."""

    @abstractmethod
    def apply(self, white: Array) -> Array:
        """Return the rows `white` Lᵀ."""

    @abstractmethod
    def transposed(self, functionals: Array) -> Array:
        """Return the rows `functionals` L."""

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array:
        return np.zeros((count, self.shape[0]))


class Held(Root):
    """A factor that is at hand, so that it can be mapped."""

    def __init__(self, factor: Factor) -> None:
        self.factor, self.shape, self.variance = factor, factor.shape, factor.variance

    @property
    def flops(self) -> float:
        return self.factor.flops

    def apply(self, white: Array) -> Array:
        return self.factor.combine(white)

    def transposed(self, functionals: Array) -> Array:
        return self.factor.pushforward(functionals).rows()


class Mapped(Root):
    """F L, for any F that multiplies from either side."""

    def __init__(self, F: Any, root: Root, variance: Array | None = None) -> None:
        self.F, self.root, self.shape = F, root, (F.shape[0], root.shape[1])
        if variance is not None:
            self.variance = variance

    @property
    def flops(self) -> float:
        return self.root.flops + 100.0 * self.shape[0]

    def apply(self, white: Array) -> Array:
        return np.asarray(self.F @ self.root.apply(white).T).T

    def transposed(self, functionals: Array) -> Array:
        return self.root.transposed(np.asarray(functionals @ self.F))

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.F @ self.root.draw_remainder(count, rng).T).T

    @cached_property
    def _picks(self) -> tuple[Array, Sparse]:
        """Mark the rows that take at most one state, and return their squares."""
        F, size = Sparse(getattr(self.F, "order", self.F)), self.root.shape[0]
        single = (np.diff(F.indptr) <= 1) & (np.diff(F[:, size:].indptr) == 0)
        return single, Sparse(F[:, :size].power(2))

    @cached_property
    def remainder(self) -> Array | None:  # type: ignore[override]
        if self.root.remainder is None:
            return None
        single, squares = self._picks
        if single.all():
            return np.asarray(squares @ self.root.remainder)
        drawn = row_squares(self.draw_remainder(DRAWS, np.random.default_rng(0)).T) / DRAWS
        return np.where(single, squares @ self.root.remainder, drawn)

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        single, squares = self._picks
        variance, others = squares @ self.root.variance, np.flatnonzero(~single)
        for part in slices(len(others), max(self.root.shape), CHUNK_VALUES):
            variance[others[part]] = row_squares(
                self.transposed(_picked(self.shape[0], others[part]))
            )
        if self.remainder is not None:
            variance[others] += self.remainder[others]
        return np.asarray(variance)


@dataclass(frozen=True)
class ImplicitFactor(Factor):
    matrix: Root  # type: ignore[assignment]

    @property
    def variance(self) -> Array:
        return self.matrix.variance

    @property
    def flops(self) -> float:
        return self.matrix.flops

    @property
    def centre(self) -> Array:
        return np.zeros(self.shape[0])

    @property
    def remainder(self) -> Array | None:
        return self.matrix.remainder

    def rows(self, which: slice | Array = slice(None)) -> Array:
        root, indices = self.matrix, np.arange(self.shape[0])[which]
        if isinstance(root, Mapped) and isinstance(root.F, np.ndarray | Sparse):
            functionals, root = root.F[which], root.root
        else:
            functionals = sparse.eye_array(self.shape[0], format="csr")[indices]
        rows = np.empty((len(indices), self.shape[1]))
        for part in slices(len(rows), max(root.shape), CHUNK_VALUES):
            rows[part] = root.transposed(dense(functionals[part]))
        return rows

    def columns(self, which: slice) -> Array:
        return self.combine(_picked(self.shape[1], np.arange(self.shape[1])[which])).T

    def combine(self, coefficients: Array) -> Array:
        states = np.empty((len(coefficients), self.shape[0]))
        for part in slices(len(states), max(self.shape), CHUNK_VALUES):
            states[part] = self.matrix.apply(coefficients[part])
        return states

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array | float:
        return 0.0 if self.remainder is None else self.matrix.draw_remainder(count, rng)

    def pushforward(self, functionals: Any) -> "ImplicitFactor":
        return ImplicitFactor(Mapped(functionals, self.matrix))

    def select(self, indices: Array) -> "ImplicitFactor":
        return self.pushforward(sparse.eye_array(self.shape[0], format="csr")[indices])

    def gram(self) -> Array:
        size = self.shape[0]
        gram = np.vstack(
            [self.combine(self.rows(part)) for part in slices(size, max(self.shape), CHUNK_VALUES)]
        )
        np.fill_diagonal(gram, self.variance)
        return np.asarray((gram + gram.T) / 2)

    def variance_outside(self, directions: Array, images: Array) -> Array:
        return np.asarray(np.maximum(self.variance - row_squares(images.T), 0))

    def rank(self) -> int:
        """It is taken as full."""
        varying = int(np.count_nonzero(self.variance))
        return varying if self.remainder is not None else min(varying, self.shape[1])


def mapped(F: Any, factor: Factor) -> Factor:
    """Return the factor of F times the state, which is formed only if that is small or sparse."""
    if isinstance(factor, ImplicitFactor):
        return factor.pushforward(F)
    if sparse.issparse(F) or factor.shape[1] * F.shape[0] <= 4 * CHUNK_VALUES:
        return Factor(F @ factor.matrix, factor.ensemble)
    return ImplicitFactor(Mapped(F, Held(factor)))


def _picked(size: int, indices: Array) -> Array:
    rows = np.zeros((len(indices), size))
    rows[np.arange(len(indices)), indices] = 1
    return rows
