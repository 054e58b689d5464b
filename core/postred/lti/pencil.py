"""A sparse system in the scaling in which its Galerkin projection behaves best."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import Array, Sparse, dense, row_sums
from postred.linalg.scaling import balance, equilibrate, is_symmetric, scaled, symmetrizer
from postred.linalg.solvers.superlu import SuperLU, factor_transpose, proves_definite
from postred.lti.second_order import energy_weights
from postred.lti.system import System
from postred_contract.errors import InvalidInputError

SINGULAR_CONDITION = 1e14

SPREAD_ALLOWANCE = 100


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
        cls, system: System, prior_variance: Array, slow: float, units: Array | None = None
    ) -> "Pencil":
        """The scaling follows from A and E; `units` settles whatever they leave open."""
        size = system.A.shape[0]
        E = sparse.eye_array(size) if system.E is None else system.E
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
        if system.dt is None and (mix := energy_weights(pencil.A, pencil.E, slow)) is not None:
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

    def start(self) -> tuple[Array, bool]:
        """Return the rows of C E⁻¹, and whether E is symmetric positive definite."""
        C = dense(self.C)
        if self.plain:
            return C, True
        lu = factor_transpose(self.E, pivoting=False) if is_symmetric(self.E) else None
        if not (definite := proves_definite(lu)):
            lu = factor_transpose(self.E, pivoting=True)
        if lu is None or not _inverse_norm(lu) < SINGULAR_CONDITION:
            raise singular_mass()
        return lu.solve(C.T).T, definite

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
