"""A sparse system in the scaling in which projections and series behave best."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import Array, Sparse, dense, row_sums
from postred.linalg.scaling import balance, equilibrate, is_symmetric, scaled, symmetrizer
from postred.linalg.schur import SINGULAR_CONDITION, Leading, Schur, inverse_norm
from postred.linalg.solvers.cholesky import Analysis, Cholesky
from postred.linalg.solvers.superlu import SuperLU, factor_transpose, negative_pivots
from postred.lti import spectrum
from postred.lti.second_order import energy_weights
from postred.lti.system import System
from postred_contract.errors import InvalidInputError

SPREAD_ALLOWANCE = 100
UNEVEN = 100


@dataclass(frozen=True)
class Pencil:
    """E x′ = A x + B u, y = C x, where the user's state is `scale` · x."""

    A: Any  # Sparse, or a Schur complement.
    E: Sparse
    C: Sparse
    scale: Array
    dt: float | None
    B: Sparse  # With no columns if there are no inputs.

    @classmethod
    def prepare(
        cls, system: System, prior_variance: Array, slow: float | None, units: Array | None = None
    ) -> "Pencil":
        """The scaling follows from A and E; `units` settles whatever they leave open.

        Given `slow`, the slowest rate of interest, a structure is put in its energy norm.
        """
        size = system.A.shape[0]
        E = cls.identity(size) if system.E is None else system.E
        B = Sparse((size, 0)) if system.B is None else Sparse(system.B)
        A = system.A if isinstance(system.A, Schur) else Sparse(system.A)
        pencil = cls(A, Sparse(E), Sparse(system.C), np.ones(size), system.dt, B)
        if units is not None:
            pencil = pencil._rescaled(1 / units, units)
        mass = pencil.E.diagonal()
        if not mass.all():
            return pencil._rescaled(*equilibrate(pencil.E))
        if (mass < 0).any():
            pencil = pencil._rescaled(np.sign(mass), np.ones(size))
        if pencil.symmetric:
            return pencil if system.E is None else pencil._with_unit_mass(np.ones(size))
        if pencil.is_implicit:
            return pencil._with_unit_mass(np.ones(size))
        mix = energy_weights(pencil.A, pencil.E, slow) if slow and system.dt is None else None
        if mix is not None:
            A, E, B = (_sorted(mix @ each) for each in (pencil.A, pencil.E, pencil.B))
            pencil = replace(pencil, A=A, E=E, B=B)
            return pencil._with_unit_mass(np.ones(size))
        if (weights := symmetrizer(pencil.E)) is None:
            return pencil._rescaled(*equilibrate(pencil.E))
        pencil = pencil._with_unit_mass(weights)
        scale = balance(pencil.A, csgraph.connected_components(pencil.E, directed=False)[1])
        pencil = pencil._rescaled(1 / scale, scale)
        if (weights := symmetrizer(pencil.A, pencil.E)) is not None:
            # A flow can be made symmetric too, but only in units that are absurd for its prior.
            variance = prior_variance / pencil.scale**2
            if _spread(variance * weights) <= SPREAD_ALLOWANCE * _spread(variance):
                return pencil._with_unit_mass(weights)
        return pencil

    @staticmethod
    def identity(size: int) -> Sparse:
        return sparse.eye_array(size, format="csr")

    def _with_unit_mass(self, weights: Array) -> "Pencil":
        scale = 1 / np.sqrt(weights * self.E.diagonal())
        return self._rescaled(weights * scale, scale)

    def _rescaled(self, rows: Array, columns: Array) -> "Pencil":
        return replace(
            self,
            A=self.A.scaled(rows, columns) if self.is_implicit else scaled(self.A, rows, columns),
            E=scaled(self.E, rows, columns),
            C=scaled(self.C, np.ones(self.C.shape[0]), columns),
            scale=self.scale * columns,
            B=scaled(self.B, rows, np.ones(self.B.shape[1])),
        )

    @property
    def dual(self) -> "Pencil":
        """The transposed system, whose sensors are this one's inputs."""
        A = self.A.T if self.is_implicit else _sorted(Sparse(self.A.T))
        E, B, C = (_sorted(Sparse(each.T)) for each in (self.E, self.C, self.B))
        return replace(self, A=A, E=E, B=B, C=C)

    @property
    def is_implicit(self) -> bool:
        return isinstance(self.A, Schur)

    @cached_property
    def whole(self) -> tuple[Sparse, Sparse]:
        """A and E, with any algebraic states."""
        return (self.A.whole, self.A.padded(self.E)) if self.is_implicit else (self.A, self.E)

    @property
    def size(self) -> int:
        return len(self.scale)

    @property
    def sensors(self) -> int:
        return int(self.C.shape[0])

    @cached_property
    def plain(self) -> bool:
        """Whether E is the identity."""
        return self.E.nnz == self.size and np.allclose(self.E.diagonal(), 1, rtol=0, atol=1e-15)

    @cached_property
    def symmetric(self) -> bool:
        return is_symmetric(self.whole[0]) and (self.plain or is_symmetric(self.E))

    @cached_property
    def norm(self) -> float:
        return float(self.A.norm if self.is_implicit else row_sums(self.A).max())

    @cached_property
    def mass_norm(self) -> float:
        return 1.0 if self.plain else float(row_sums(self.E).max())

    @cached_property
    def lowest_mass(self) -> float:
        """A lower bound of E's spectrum; 0 unless E is symmetric positive definite."""
        if self.plain:
            return 1.0
        return spectrum.lowest_mass(self.E) if is_symmetric(self.E) else 0.0

    @cached_property
    def analysis(self) -> Analysis:
        """For the Cholesky factor of any symmetric combination of A and E."""
        return Analysis(*self.whole)

    def definite_factor(self, mass: float, stiffness: float) -> Cholesky | Leading | None:
        """Return the factor of this combination of a symmetric E and A, if that is definite."""
        A, E = self.whole
        factor = self.analysis.factor(matrix := Sparse(mass * E + stiffness * A))
        if not self.is_implicit:
            return factor
        if factor is None:  # A saddle point: its algebraic block must have all the negative pivots.
            factor = factor_transpose(matrix, pivoting=False)
            rest = factor_transpose(matrix[self.size :, self.size :], pivoting=False)
            if factor is None or rest is None or negative_pivots(factor) != negative_pivots(rest):
                return None
        return Leading(factor, A.shape[0])

    def logarithmic_norm(self, last: float) -> float | None:
        """Return a rate that no state's E-norm outgrows, or None if that is of no use by `last`."""
        if not self.lowest_mass:
            return None
        if self.is_implicit:
            rate, dt = spectrum.HARMLESS_GROWTH / last, self.dt
            pairs = [(rate, -1)] if dt is None else [(1 + rate * dt, sign) for sign in (1, -1)]
            return rate if self.symmetric and all(self.definite_factor(*p) for p in pairs) else None
        if self.dt is not None:  # For a symmetric A: neither A nor −A may exceed exp(μ dt) E.
            parts = [Sparse((sign * self.A - self.E) / self.dt) for sign in (1, -1)]
        else:
            parts = [self.A if self.symmetric else Sparse((self.A + self.A.T) / 2)]
        options = self.E, self.lowest_mass, last, lambda: self.analysis
        rates = [spectrum.logarithmic_norm(part, *options) for part in parts]
        return None if None in rates else max(rate or 0.0 for rate in rates)

    @cached_property
    def mass_cholesky(self) -> Cholesky | None:
        """The factor of E, if it is symmetric positive definite."""
        if not self.lowest_mass > 1 / SINGULAR_CONDITION:
            return None
        return (
            self.analysis if self.symmetric and not self.is_implicit else Analysis(self.E)
        ).factor(self.E)

    @cached_property
    def mass_lu(self) -> SuperLU:
        """The LU factors of Eᵀ, for any other E."""
        lu = factor_transpose(self.E, pivoting=True)
        if lu is None or not inverse_norm(lu) < SINGULAR_CONDITION:
            raise singular_mass()
        return lu

    def start(self) -> tuple[Array, bool]:
        """Return the rows of C E⁻¹, and whether E is symmetric positive definite."""
        C = dense(self.C)
        if self.plain:
            return C, True
        factor = self.mass_cholesky
        return (factor or self.mass_lu).solve(C.T).T, factor is not None

    def rates(self, eigenvalues: Array) -> Array:
        """Return the eigenvalues as growth rates in continuous time."""
        if self.dt is None:
            return eigenvalues
        return np.asarray(np.log(eigenvalues + (1e-30 + 0j)) / self.dt)


def _sorted(matrix: Sparse) -> Sparse:
    matrix.sum_duplicates()
    return matrix


def _spread(variance: Array) -> float:
    """The ratio of a large to a small variance, a few outliers aside."""
    if not (positive := variance[variance > 0]).size:
        return 1.0
    low, high = np.quantile(positive, [0.02, 0.98], method="nearest")
    return float(high / low)


class SingularMassError(InvalidInputError):
    """The build catches it, and looks for the constraints that E hides."""


def singular_mass() -> SingularMassError:
    return SingularMassError(
        "E is singular to working precision, and its constraints cannot be told from its other "
        "equations. In a system this large, give each a zero row of E.",
        "E",
    )


def better_units(pencil: Pencil, prior_variance: Array) -> Array | None:
    """Return the prior's standard deviations, if in the pencil's units they are very uneven."""
    std = np.sqrt(prior_variance)
    ratios = (std / pencil.scale)[std > 0]
    if not ratios.size or ratios.max() < UNEVEN * ratios.min():
        return None
    return np.where(std > 0, std, np.median(ratios) * pencil.scale)
