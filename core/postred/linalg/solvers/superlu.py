"""SuperLU, with the settings that measured fastest (docs/performance.md)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from postred.linalg.arrays import Sparse

SuperLU = Any


def factor_transpose(matrix: Any, *, pivoting: bool) -> SuperLU | None:
    """Factor the transpose of a CSR matrix, which needs no copy; None if it is singular.

    Without pivoting the ordering is symmetric, which halves the fill. That is safe for
    definite and for diagonally dominant matrices.
    """
    options: dict[str, Any] = {}
    if not pivoting:
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 0.0,
            "options": {"SymmetricMode": True},
        }
    try:
        return splu(matrix.T, relax=1, panel_size=4, **options)
    except RuntimeError:
        return None


def proves_definite(lu: SuperLU | None, floor: float = 0.0) -> bool:
    """Tell from the pivots of an unpivoted factorisation whether a symmetric matrix is definite."""
    if lu is None or not np.array_equal(lu.perm_r, lu.perm_c):
        return False
    return bool(lu.U.diagonal().min() > floor)


def is_definite(matrix: Any) -> bool:
    return proves_definite(factor_transpose(Sparse(matrix), pivoting=False))


def definite_root(matrix: Sparse, floor: float) -> Sparse | None:
    """Return a sparse Cholesky factor, or None unless every pivot is above `floor`."""
    lu = factor_transpose(matrix, pivoting=False)
    if lu is None or not proves_definite(lu, floor):
        return None
    root = Sparse(lu.L @ sparse.diags_array(np.sqrt(lu.U.diagonal())))
    return Sparse(root[lu.perm_r])


def negative_pivots(lu: SuperLU) -> float:
    """Count a symmetric matrix's negative eigenvalues; NaN if rows had to be exchanged."""
    return float(np.sum(lu.U.diagonal() < 0)) if np.array_equal(lu.perm_r, lu.perm_c) else np.nan
