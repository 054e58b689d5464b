"""A prior given by its sparse precision Q = Pᵀ R Rᵀ P, whose factor is L = Pᵀ R⁻ᵀ."""

from functools import cached_property
from typing import Any

import numpy as np

from postred.gaussian.implicit import Root
from postred.linalg.arrays import Array, Sparse
from postred.linalg.solvers.cholesky import Analysis, Cholesky
from postred_contract.errors import InvalidInputError

FIELD = "prior_precision"


class Precision(Root):
    """A stored one is given its order, which fixes the white coordinates, and its variance."""

    def __init__(
        self, Q: Sparse, order: Array | None = None, variance: Array | None = None
    ) -> None:
        self.Q, self.shape, self._order = Q, (Q.shape[0], Q.shape[0]), order
        self.variance = self._factor.inverse_diagonal() if variance is None else variance

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.Q, self.order, self.variance)

    @property
    def order(self) -> Array:
        return self._factor.analysis.order if self._order is None else self._order

    @cached_property
    def _factor(self) -> Cholesky:
        analysis = Analysis(self.Q, order=self._order, is_final=self._order is not None)
        if (factor := analysis.factor(self.Q)) is None:
            raise not_definite()
        return factor

    @property
    def flops(self) -> float:
        return float(10 * self.Q.nnz * np.log2(self.shape[0] + 1))

    def apply(self, white: Array) -> Array:
        return self._factor.solve_half(white.T, transposed=True).T

    def transposed(self, functionals: Array) -> Array:
        return self._factor.solve_half(functionals.T, transposed=False).T

    def rounding(self) -> float:
        """Estimate the factor's relative error, from how far Lᵀ Q L is from I along soft modes."""
        white = np.random.default_rng(0).standard_normal((2, self.shape[0]))
        for _ in range(2):
            white = self.transposed(self.apply(white) / self.variance)
            white /= np.linalg.norm(white, axis=1, keepdims=True)
        error = float(
            np.linalg.norm(self.transposed(self.apply(white) @ self.Q) - white, axis=1).max()
        )
        if not error < 0.1:
            raise not_definite()
        return 2 * error


def not_definite() -> InvalidInputError:
    return InvalidInputError(
        f"{FIELD} is not positive definite, to working precision. An intrinsic prior, such as a "
        "bare Laplacian, needs a multiple of the identity or of the mass matrix added.",
        FIELD,
    )
