"""Solve L Lᵀ x = b for a panel of right-hand sides, with a supernodal factor.

Supernode s holds the columns `first[s]` to `first[s + 1]`. Its rows are
`rows[row_starts[s] : row_starts[s + 1]]`, its own columns first, and its block is dense, row by
row, from `values[value_starts[s]]` on. Four rows go together, which hides the latency of each sum.
"""

from postred.linalg.arrays import Array
from postred.linalg.kernels.compiler import INDICES, OFFSETS, PANEL, VALUES, kernel
from postred.linalg.kernels.simd import add, get, load, prefetch, scale, store

_FACTOR = INDICES, OFFSETS, INDICES, OFFSETS, VALUES
AHEAD = 1024  # Entries. Processors do not see four short rows as the one stream that they are.


@kernel(INDICES, *_FACTOR, PANEL, PANEL, panels=True)
def solve_lower(
    order: Array,
    first: Array,
    row_starts: Array,
    rows: Array,
    value_starts: Array,
    L: Array,
    b: Array,
    x: Array,
    lanes: tuple[int, ...],
) -> None:
    """Set x ← L⁻¹ b[order]."""
    for i in range(len(order)):
        store(x, i, load(b, get(order, i), lanes))
    for s in range(len(first) - 1):
        f, at = get(first, s), get(value_starts, s)
        width, end = get(first, s + 1) - f, get(row_starts, s + 1)
        for i in range(width):
            total = load(x, f + i, lanes)
            for j in range(i):
                prefetch(L, at + j + AHEAD)
                total = add(total, -get(L, at + j), load(x, f + j, lanes))
            store(x, f + i, scale(1 / get(L, at + i), total))
            at += width
        k = get(row_starts, s) + width
        while k + 4 <= end:
            i0, i1, i2, i3 = get(rows, k), get(rows, k + 1), get(rows, k + 2), get(rows, k + 3)
            x0, x1 = load(x, i0, lanes), load(x, i1, lanes)
            x2, x3 = load(x, i2, lanes), load(x, i3, lanes)
            for j in range(width):
                prefetch(L, at + 4 * j + AHEAD)
                known = load(x, f + j, lanes)
                x0 = add(x0, -get(L, at + j), known)
                x1 = add(x1, -get(L, at + width + j), known)
                x2 = add(x2, -get(L, at + 2 * width + j), known)
                x3 = add(x3, -get(L, at + 3 * width + j), known)
            store(x, i0, x0)
            store(x, i1, x1)
            store(x, i2, x2)
            store(x, i3, x3)
            k, at = k + 4, at + 4 * width
        while k < end:
            total = load(x, get(rows, k), lanes)
            for j in range(width):
                total = add(total, -get(L, at + j), load(x, f + j, lanes))
            store(x, get(rows, k), total)
            k, at = k + 1, at + width


@kernel(INDICES, *_FACTOR, PANEL, PANEL, panels=True)
def solve_upper(
    order: Array,
    first: Array,
    row_starts: Array,
    rows: Array,
    value_starts: Array,
    L: Array,
    x: Array,
    out: Array,
    lanes: tuple[int, ...],
) -> None:
    """Set out[order] ← L⁻ᵀ x, overwriting x."""
    for s in range(len(first) - 2, -1, -1):
        f = get(first, s)
        width, k, at = get(first, s + 1) - f, get(row_starts, s + 1), get(value_starts, s + 1)
        below = get(row_starts, s) + width
        while k - 4 >= below:
            k, at = k - 4, at - 4 * width
            x0, x1 = load(x, get(rows, k), lanes), load(x, get(rows, k + 1), lanes)
            x2, x3 = load(x, get(rows, k + 2), lanes), load(x, get(rows, k + 3), lanes)
            for j in range(width):
                prefetch(L, at - 4 * j - AHEAD)
                total = add(load(x, f + j, lanes), -get(L, at + j), x0)
                total = add(total, -get(L, at + width + j), x1)
                total = add(total, -get(L, at + 2 * width + j), x2)
                store(x, f + j, add(total, -get(L, at + 3 * width + j), x3))
        while k > below:
            k, at = k - 1, at - width
            known = load(x, get(rows, k), lanes)
            for j in range(width):
                store(x, f + j, add(load(x, f + j, lanes), -get(L, at + j), known))
        for i in range(width - 1, -1, -1):
            at = get(value_starts, s) + i * width
            known = scale(1 / get(L, at + i), load(x, f + i, lanes))
            store(x, f + i, known)
            store(out, get(order, f + i), known)
            for j in range(i):
                prefetch(L, at + j - AHEAD)
                store(x, f + j, add(load(x, f + j, lanes), -get(L, at + j), known))
