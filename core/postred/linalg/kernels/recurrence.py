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


@kernel(OFFSETS, INDICES, VALUES, FLOAT, FLOAT, VALUES, PANEL, PANEL, PANEL, panels=True)
def faber_sum(
    starts: Array,
    columns: Array,
    values: Array,
    shift: float,
    flatness: float,
    weights: Array,
    state: Array,
    now: Array,
    before: Array,
    lanes: tuple[int, ...],
) -> None:
    """Set state ← Σ_k weights[k] F_k state, for F₁ = A + shift. The last term is left in `now`."""
    if len(weights) % 2 == 0:
        now, before = before, now
    for i in range(len(starts) - 1):
        store(now, i, load(state, i, lanes))
        store(state, i, scale(get(weights, 0), load(state, i, lanes)))
    for k in range(1, len(weights)):
        beta, weight = -flatness * (0 if k == 1 else 2 if k == 2 else 1), get(weights, k)
        three_term(starts, columns, values, now, shift, now, beta, before, weight, state, lanes)
        now, before = before, now
