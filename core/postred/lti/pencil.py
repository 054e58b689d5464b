"""A sparse system in the scaling in which projections and series behave best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import Array, Sparse, dense, row_sums
from postred.linalg.scaling import balance, equilibrate, is_symmetric, scaled, symmetrizer
from postred.linalg.solvers.cholesky import Analysis, Cholesky
from postred.linalg.solvers.superlu import SuperLU, factor_transpose
from postred.lti import spectrum
from postred.lti.second_order import energy_weights
from postred.lti.system import System
from postred_contract.errors import InvalidInputError

SINGULAR_CONDITION = 1e14
SPREAD_ALLOWANCE = 100
UNEVEN = 100


@dataclass(frozen=True)
class Pencil:
    """E x′ = A x + B u, y = C x, where the user's state is `scale` · x."""

    A: Sparse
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
        pencil = cls(Sparse(system.A), Sparse(E), Sparse(system.C), np.ones(size), system.dt, B)
        if units is not None:
            pencil = pencil._rescaled(1 / units, units)
        mass = pencil.E.diagonal()
        if not mass.all():
            return pencil._rescaled(*equilibrate(pencil.E))
        if (mass < 0).any():
            pencil = pencil._rescaled(np.sign(mass), np.ones(size))
        if pencil.symmetric:
            return pencil if system.E is None else pencil._with_unit_mass(np.ones(size))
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
            A=scaled(self.A, rows, columns),
            E=scaled(self.E, rows, columns),
            C=scaled(self.C, np.ones(self.C.shape[0]), columns),
            scale=self.scale * columns,
            B=scaled(self.B, rows, np.ones(self.B.shape[1])),
        )

    @property
    def dual(self) -> "Pencil":
        """The transposed system, whose sensors are this one's inputs."""
        A, E, B, C = (_sorted(Sparse(each.T)) for each in (self.A, self.E, self.C, self.B))
        return replace(self, A=A, E=E, B=B, C=C)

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
        return is_symmetric(self.A) and (self.plain or is_symmetric(self.E))

    @cached_property
    def norm(self) -> float:
        return float(row_sums(self.A).max())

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
        return Analysis(self.A, self.E)

    def logarithmic_norm(self, last: float) -> float | None:
        """Return a rate that no state's E-norm outgrows, or None if that is of no use by `last`."""
        if not self.lowest_mass:
            return None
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
        return (self.analysis if self.symmetric else Analysis(self.E)).factor(self.E)

    @cached_property
    def mass_lu(self) -> SuperLU:
        """The LU factors of Eᵀ, for any other E."""
        lu = factor_transpose(self.E, pivoting=True)
        if lu is None or not _inverse_norm(lu) < SINGULAR_CONDITION:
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


def _inverse_norm(lu: SuperLU) -> float:
    vector = lu.solve(np.random.default_rng(0).standard_normal(lu.shape[0]))
    with np.errstate(all="ignore"):
        return float(np.linalg.norm(lu.solve(vector / np.linalg.norm(vector), "T")))


def singular_mass() -> InvalidInputError:
    return InvalidInputError(
        "E is singular to working precision. The mass matrix must be invertible, so eliminate "
        "algebraic constraints first.",
        "E",
    )


def better_units(pencil: Pencil, prior_variance: Array) -> Array | None:
    """Return the prior's standard deviations, if in the pencil's units they are very uneven."""
    std = np.sqrt(prior_variance)
    ratios = (std / pencil.scale)[std > 0]
    if not ratios.size or ratios.max() < UNEVEN * ratios.min():
        return None
    return np.where(std > 0, std, np.median(ratios) * pencil.scale)
