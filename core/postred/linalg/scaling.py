"""Diagonal scalings D₁ A D₂ of a square sparse matrix, which undo an awkward choice of units.

`equilibrate` is Ruiz's iteration in the maximum norm (report RAL-TR-2001-034), rounded to powers of
two. `balance` is a damped form of Osborne's (J. ACM 7(4), 1960), with D₁ = D₂⁻¹.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import Array, Matrix, Sparse, nonzeros

SYMMETRY = 1e-12
MOST_SWEEPS = 300


def scaled(matrix: Sparse, rows: Array, columns: Array) -> Sparse:
    """Return diag(rows) · matrix · diag(columns)."""
    factors = np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return Sparse((matrix.data * factors, matrix.indices, matrix.indptr), shape=matrix.shape)


def is_symmetric(matrix: Sparse) -> bool:
    """But for the rounding of its assembly."""
    mirror = Sparse(matrix.T)
    if np.array_equal(mirror.indices, matrix.indices) and np.array_equal(mirror.data, matrix.data):
        return np.array_equal(mirror.indptr, matrix.indptr)
    gap = sparse.coo_array(matrix - mirror)
    root = np.sqrt(np.abs(matrix.diagonal()))
    if not (np.abs(gap.data) <= SYMMETRY * root[gap.row] * root[gap.col]).all():
        return False
    # Symmetric entries tie their states' units. Between parts that none join, no size is small.
    tied = Sparse(abs(matrix) > 1e6 * abs(Sparse(gap)))
    labels = csgraph.connected_components(tied, directed=False)[1]
    return bool((labels[gap.row] == labels[gap.col]).all())


def equilibrate(matrix: Matrix) -> tuple[Array, Array]:
    """Return row and column factors that bring the largest entry of every line near 1."""
    size = abs(Sparse(matrix))
    rows, columns = np.ones(size.shape[0]), np.ones(size.shape[1])
    for _ in range(40):
        current = scaled(size, rows, columns)
        across, down = current.max(axis=1).toarray(), current.max(axis=0).toarray()
        if min(across.min(), down.min()) > 0.5 and max(across.max(), down.max()) < 2:
            break
        rows, columns = rows / np.sqrt(across), columns / np.sqrt(down)
    return 2.0 ** np.rint(np.log2(rows)), 2.0 ** np.rint(np.log2(columns))


def symmetrizer(*matrices: Sparse) -> Array | None:
    """Return positive row weights that make all the matrices symmetric, if there are any."""
    size = matrices[0].shape[0]
    graph = Sparse(sum(map(abs, matrices[1:]), abs(matrices[0])))
    if nonzeros(graph.multiply(graph.T.sign())) != nonzeros(graph):
        return None
    # The weights follow along a spanning tree. An extra root joins the trees of a forest.
    labels = csgraph.connected_components(graph, directed=False)[1]
    roots = np.unique(labels, return_index=True)[1]
    ends, starts = np.r_[graph.indices, roots], np.r_[graph.indptr, graph.nnz + len(roots)]
    joined = Sparse((np.ones(len(ends)), ends, starts), shape=(size + 1, size + 1))
    parent = csgraph.breadth_first_order(joined, size)[1][:size]
    parent[roots] = roots
    child = np.flatnonzero(parent != np.arange(size))
    weights = np.ones(size)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if child.size:
            weights[child] = graph[parent[child], child] / graph[child, parent[child]]
        while (parent != parent[parent]).any():
            weights, parent = weights * weights[parent], parent[parent]
    if not 1e-100 < weights.min() <= weights.max() < 1e100:
        return None
    ones = np.ones(size)
    return weights if all(is_symmetric(scaled(m, weights, ones)) for m in matrices) else None


def balance(matrix: Sparse, groups: Array) -> Array:
    """Return s, constant on each group, so that diag(1/s) · matrix · diag(s) has like-sized lines.

    Rows and columns that are nearly alike are left alone. Balancing them exactly would turn the
    convection of a flow into an exponential scaling, which amplifies every error.
    """
    member = Sparse((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    size = Sparse(member.T @ abs(matrix) @ member)
    mirror = Sparse(size.T)
    scale = np.ones(size.shape[0])
    for _ in range(MOST_SWEEPS):
        across, down = size @ scale / scale, mirror @ (1 / scale) * scale
        ratio = np.divide(across, down, out=np.ones_like(scale), where=(across > 0) & (down > 0))
        uneven = (ratio > 2.5) | (ratio < 0.4)
        if not uneven.any():
            break
        scale[uneven] *= ratio[uneven] ** 0.25
    return np.asarray(scale[groups])
