"""An order of elimination that keeps a Cholesky factor sparse.

Minimum degree is quick to find, and serves on a surface. In a volume, nested dissection (METIS:
Karypis and Kumar, SIAM J. Sci. Comput. 20(1), 1998) saves far more than it costs. The widest level
of a breadth-first search tells which a mesh is: its square grows like d on a surface.
"""

import numpy as np
import pymetis
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from postred.linalg.arrays import Array, Sparse

VOLUME = 8  # The squared separator over d, from which a mesh counts as a volume.
SMALL_SIZE = 3000
LONG_ROWS = 40  # As in 3-D elasticity, where METIS merges each node's unknowns and is as quick.


def fill_reducing_order(pattern: Sparse) -> Array:
    """Return the rows in their order of elimination. The pattern must be symmetric."""
    size = pattern.shape[0]
    if size > SMALL_SIZE and (
        pattern.nnz > LONG_ROWS * size or separator_size(pattern) ** 2 > VOLUME * size
    ):
        return nested_dissection(pattern)
    return minimum_degree(pattern)


def separator_size(pattern: Sparse) -> int:
    """Return the width of a middle level of a breadth-first search from a best-connected row."""
    graph = Sparse((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    start = int(np.diff(pattern.indptr).argmax())
    start = int(csgraph.breadth_first_order(graph, start, return_predecessors=False)[-1])
    visited, parents = csgraph.breadth_first_order(graph, start)
    middle = len(visited) // 2
    # A level's width is how far a row comes after its parent.
    return middle - int(np.flatnonzero(visited == parents[visited[middle]]).max(initial=0))


def minimum_degree(pattern: Sparse) -> Array:
    """SuperLU's multiple minimum degree, from an incomplete factorisation that drops everything."""
    size = pattern.shape[0]
    values = np.full(pattern.nnz, 1e-30)
    matrix = sparse.csc_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)
    matrix = sparse.csc_array(sparse.tril(matrix, -1, format="csc") + sparse.eye_array(size))
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    lu = spilu(matrix, 1.0, 1, "basic", diag_pivot_thresh=0, relax=1, panel_size=1, **options)  # type: ignore[call-overload]
    return np.argsort(lu.perm_c)


def nested_dissection(pattern: Sparse) -> Array:
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    edges = rows != pattern.indices
    kind = pymetis.zero_copy_dtype()
    starts = np.r_[0, np.cumsum(np.bincount(rows[edges], minlength=pattern.shape[0]))]
    graph = pymetis.CSRAdjacency(starts.astype(kind), pattern.indices[edges].astype(kind))
    return np.asarray(pymetis.nested_dissection(graph)[0])
