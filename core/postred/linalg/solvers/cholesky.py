"""Supernodal Cholesky factors P S Pᵀ = L Lᵀ of sparse symmetric matrices.

One analysis of a pattern serves every matrix within it, such as σ E − A for all shifts σ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from postred.linalg import panels
from postred.linalg.arrays import Array, Sparse
from postred.linalg.kernels import inversion, numeric, symbolic, triangular
from postred.linalg.solvers.ordering import fill_reducing_order
from postred.linalg.threads import parallel


class Analysis:
    """The order and the supernodes for the patterns of these matrices and of their transposes.

    An `order` that `is_final`, as that of an earlier analysis is, is kept exactly.
    """

    def __init__(
        self, *matrices: Sparse, order: Array | None = None, is_final: bool = False
    ) -> None:
        pattern = _symmetric_pattern(matrices)
        size, graph = pattern.shape[0], panels.csr_arrays(pattern)[:2]
        order = (fill_reducing_order(pattern) if order is None else order).astype(np.int32)
        parent, number = _integers(size), _integers(size)
        symbolic.elimination_tree(*graph, order, _inverse(order), parent, number)
        symbolic.postorder(parent, number, _integers(size, 1))
        number = np.arange(size, dtype=np.int32) if is_final else number
        before = _inverse(number)
        self.order, self.place = order[before], _inverse(order[before])
        parent = np.where(parent < 0, parent, number[parent])[before]
        ordered = *graph, self.order, self.place

        counts, columns = np.zeros(size, np.int64), np.arange(size, dtype=np.int32)
        symbolic.row_subtrees(*ordered, columns, parent, _integers(size, -1), counts, _integers(0))
        self.node = _integers(size)
        symbolic.supernodes(parent, counts, self.node)
        self.first = np.flatnonzero(np.diff(self.node, prepend=-1, append=-1)).astype(np.int32)
        widths, last = np.diff(self.first), self.first[1:] - 1
        heights = counts[last] + widths - 1
        self.row_starts = np.r_[0, np.cumsum(heights)]
        self.value_starts = np.r_[0, np.cumsum(heights * widths)]
        self.rows, ends = _integers(self.row_starts[-1]), self.row_starts[:-1].copy()
        tree, marks = self.node[parent[last]], _integers(len(widths), -1)
        symbolic.row_subtrees(*ordered, self.node, tree, marks, ends, self.rows)
        self.entries = int(counts.sum())
        self.flops = float(np.sum(counts.astype(float) ** 2))
        self._buffer_size = int(heights.max() * min(widths.max(), numeric.UPDATE_COLUMNS))

    @property
    def layout(self) -> tuple[Array, Array, Array, Array]:
        return self.first, self.row_starts, self.rows, self.value_starts

    def factor(self, matrix: Sparse) -> "Cholesky | None":
        """Return None unless the matrix is positive definite."""
        values, count = np.zeros(self.value_starts[-1]), len(self.first) - 1
        lists = _integers(count, -1), _integers(count), _integers(count), _integers(1)
        work = np.empty(self._buffer_size), _integers(len(self.order)), *lists
        with parallel(self.flops / 10):
            ordered = *panels.csr_arrays(matrix), self.order, self.place
            definite = numeric.factorize(*ordered, self.node, *self.layout, values, *work)
        return Cholesky(self, values) if definite else None


@dataclass(frozen=True)
class Cholesky:
    analysis: Analysis
    values: Array

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def solve_panel(self, panel: Array, out: Array, scratch: Array) -> Array:
        """Return `out`, which may be the panel itself, holding S⁻¹ panel."""
        factor = self.analysis.order, *self.analysis.layout, self.values
        triangular.solve_lower(*factor, panel, scratch, panels.lanes(panel))
        triangular.solve_upper(*factor, scratch, out, panels.lanes(panel))
        return out

    def solve(self, columns: Array) -> Array:
        if columns.shape[1] == 1:  # It is a panel already.
            panel = np.array(columns, float, order="C")
            return self.solve_panel(panel, panel, np.empty(panel.shape))
        return self._by_panels(self.solve_panel, columns)

    def solve_half(self, columns: Array, transposed: bool) -> Array:
        """Return L⁻¹ P `columns`, or Pᵀ L⁻ᵀ `columns`."""
        factor = self.analysis.order, *self.analysis.layout, self.values
        kernel = triangular.solve_upper if transposed else triangular.solve_lower

        def half(panel: Array, _: Array, out: Array) -> Array:
            kernel(*factor, panel, out, panels.lanes(panel))
            return out

        return self._by_panels(half, columns)

    def inverse_diagonal(self) -> Array:
        analysis = self.analysis
        widths = np.diff(analysis.first)
        counts, diagonal = np.diff(analysis.row_starts) - widths, np.empty(len(analysis.order))
        below, Y, corner = (
            np.empty(int(each.max())) for each in (counts**2, counts * widths, widths**2)
        )
        work = (
            np.empty(len(self.values)),
            diagonal,
            below,
            Y,
            corner,
            _integers(int(counts.max())),
            _integers(1),
        )
        with parallel(analysis.flops / 10):
            inversion.selected_inverse(analysis.node, *analysis.layout, self.values, *work)
        return np.asarray(diagonal[analysis.place])

    def _by_panels(self, step: Callable[[Array, Array, Array], Array], columns: Array) -> Array:
        result = np.empty(columns.shape, order="F" if columns.flags.f_contiguous else "C")

        def work(part: slice) -> None:
            panel = panels.of(columns[:, part])
            result[:, part] = step(panel, panel, panels.zeros(*panel.shape))[
                :, : part.stop - part.start
            ]

        panels.each(work, panels.split(columns.shape[1]), 4 * len(self.values) * columns.shape[1])
        return result


def _symmetric_pattern(matrices: tuple[Sparse, ...]) -> Sparse:
    """Ones cannot cancel, so the sum keeps every entry, stored zeros too."""
    ones = [
        Sparse((np.ones(each.nnz, bool), each.indices, each.indptr), shape=each.shape)
        for each in matrices
    ]
    total = sum(ones[1:], ones[0])
    return Sparse(total + total.T)


def _integers(count: int, value: int = 0) -> Array:
    return np.full(count, value, np.int32)


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
