"""One term of a three-term recurrence, in one pass over its panels."""

from postred.linalg.arrays import Array
from postred.linalg.kernels.compiler import FLOAT, INDICES, OFFSETS, PANEL, VALUES, kernel
from postred.linalg.kernels.simd import add, get, load, scale, store


@kernel(OFFSETS, INDICES, VALUES, PANEL, FLOAT, PANEL, FLOAT, PANEL, FLOAT, PANEL, panels=True)
def three_term(
    starts: Array,
    columns: Array,
    values: Array,
    y: Array,
    alpha: float,
    x: Array,
    beta: float,
    out: Array,
    weight: float,
    total: Array,
    lanes: tuple[int, ...],
) -> None:
    """Set out ← A y + alpha x + beta out for the CSR matrix A, and add weight · out to total."""
    for i in range(len(starts) - 1):
        row = add(scale(alpha, load(x, i, lanes)), beta, load(out, i, lanes))
        for entry in range(get(starts, i), get(starts, i + 1)):
            row = add(row, get(values, entry), load(y, get(columns, entry), lanes))
        store(out, i, row)
        if weight != 0:
            store(total, i, add(load(total, i, lanes), weight, row))
