"""Recognise a vibrating structure, so that it can be projected in its energy norm.

Multiplying u′ = v by K gives E = diag(K, M) and A + Aᵀ = diag(0, −2 D) ⪯ 0, which every Galerkin
projection inherits (Salimbahrami and Lohmann, Linear Algebra Appl. 415, 2006). In any other norm
the projection of a lightly damped structure has modes that grow.
"""

import numpy as np
from scipy import sparse

from postred.linalg.arrays import Array, Sparse
from postred.linalg.scaling import scaled, symmetrizer
from postred.linalg.solvers.superlu import definite_root

LEAST_PIVOT = 1e-9  # Of the stiffness with a unit diagonal: below it, a structure counts as free.


def energy_weights(A: Sparse, E: Sparse, slow: float) -> Sparse | None:
    """Return the combinations of the equations that make xᵀ E x the energy, if there are any.

    The system must be u′ = R v, M v′ = −K u − D v with R diagonal, its states in any order and any
    units. A free structure gets a soft spring, whose frequency is well below the rate `slow`.
    """
    if (pairs := _kinematic_pairs(A, E)) is None:
        return None
    u, v = pairs
    ones, own_mass = np.ones(len(u)), E.diagonal()[u]
    R = A[u].data / own_mass
    M, K = E[v][:, v], scaled(-A[v][:, u], ones, R)
    if (weights := symmetrizer(M, K)) is None:
        return None
    M, K = scaled(M, weights, ones), scaled(K, weights, ones)
    for stiffness in (K, K + (slow / 10) ** 2 * M):
        if _is_definite(Sparse(stiffness)):
            blocks = (
                scaled(Sparse(stiffness), 1 / R, 1 / (R * own_mass)),
                sparse.diags_array(weights),
            )
            order = np.argsort(np.r_[u, v])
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
