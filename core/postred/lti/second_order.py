"""Recognise a vibrating structure, u′ = R v and M v′ = −K u − D v, among first-order systems.

Multiplying u′ = v by K gives E = diag(K, M) and A + Aᵀ = diag(0, −2 D) ⪯ 0, which every Galerkin
projection inherits (Salimbahrami and Lohmann, Linear Algebra Appl. 415, 2006). In any other norm
the projection of a lightly damped structure has modes that grow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from postred.linalg.arrays import EPS, Array, Sparse
from postred.linalg.scaling import is_symmetric, scaled, symmetrizer
from postred.linalg.solvers.superlu import definite_root

ROUNDING = 50 * EPS
LEAST_PIVOT = 1e-9  # Of the stiffness with a unit diagonal: below it, a structure counts as free.


@dataclass(frozen=True)
class Structure:
    """M q″ + D q′ + K q = 0, where the states `u` are R q and the states `v` are q′.

    The equations have been multiplied by `weights`, which make M and K symmetric.
    """

    u: Array
    v: Array
    R: Array
    weights: Array
    M: Sparse
    D: Sparse
    K: Sparse

    @classmethod
    def of(cls, A: Sparse, E: Sparse) -> "Structure | None":
        """The states may be in any order and any units."""
        if (pairs := _kinematic_pairs(A, E)) is None:
            return None
        u, v = pairs
        ones, R, forces = np.ones(len(u)), A[u].data / E.diagonal()[u], A[v]
        M, D, K = E[v][:, v], -forces[:, v], scaled(forces[:, u], ones, -R)
        if is_symmetric(M) and is_symmetric(K):
            return cls(u, v, R, ones, M, D, K)
        if (weights := symmetrizer(M, K)) is None:
            return None
        return cls(u, v, R, weights, *(scaled(each, weights, ones) for each in (M, D, K)))

    def rayleigh_damping(self) -> tuple[float, float] | None:
        """Return α, β ≥ 0 with D = α M + β K to rounding, if there are any."""
        masses, springs, dampers = (each.diagonal() for each in (self.M, self.K, self.D))
        if masses.min() <= 0 or springs.min() <= 0 or dampers.min() < 0:
            return None
        if not dampers.all():
            return None if self.D.nnz else (0.0, 0.0)
        # In these units every diagonal entry of D is 1, and rounding is alike for all entries.
        unit = dampers**-0.5
        M, K, rest = (scaled(each, unit, unit) for each in (self.M, self.K, self.D))
        cross = M.multiply(K).sum()
        gram = np.array([[M.data @ M.data, cross], [cross, K.data @ K.data]])
        size, factors = np.sqrt(gram.diagonal()), np.zeros(2)
        for _ in range(2):
            sides = np.array([M.multiply(rest).sum(), K.multiply(rest).sum()])
            step = np.linalg.lstsq(gram / size / size[:, None], sides / size)[0] / size
            factors, rest = factors + step, Sparse(rest - step[0] * M - step[1] * K)
        factors[np.abs(factors) * size <= ROUNDING * np.sqrt(len(unit))] = 0
        if factors.min() < 0 or np.abs(rest.data).max(initial=0) > ROUNDING:
            return None
        return float(factors[0]), float(factors[1])


def energy_weights(A: Sparse, E: Sparse, slow: float) -> Sparse | None:
    """Return the combinations of the equations that make xᵀ E x the energy, if there are any.

    A free structure gets a soft spring, whose frequency is well below the rate `slow`.
    """
    if (structure := Structure.of(A, E)) is None:
        return None
    R, own_mass = structure.R, E.diagonal()[structure.u]
    for stiffness in (structure.K, structure.K + (slow / 10) ** 2 * structure.M):
        if _is_definite(Sparse(stiffness)):
            blocks = (
                scaled(Sparse(stiffness), 1 / R, 1 / (R * own_mass)),
                sparse.diags_array(structure.weights),
            )
            order = np.argsort(np.r_[structure.u, structure.v])
            return Sparse(Sparse(sparse.block_diag(blocks))[order][:, order])
    return None


def _kinematic_pairs(A: Sparse, E: Sparse) -> tuple[Array, Array] | None:
    """Return the displacements and their velocities, if all states pair off in that way."""
    alone = (np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1) & (A.diagonal() == 0)
    u = np.flatnonzero(alone)
    v = A.indices[A.indptr[u]]
    once = ~alone[v] | (u < v)  # Both rows of an undamped, uncoupled oscillator look kinematic.
    u, v = u[once], v[once]
    if 2 * len(u) != len(alone) or len(np.union1d(u, v)) != len(alone) or E[v][:, u].nnz:
        return None
    return u, v


def _is_definite(stiffness: Sparse) -> bool:
    if (diagonal := stiffness.diagonal()).min() <= 0:
        return False
    unit = diagonal**-0.5
    return definite_root(scaled(stiffness, unit, unit), LEAST_PIVOT) is not None
