"""LAPACK's `dgeqrt` and `dgemqrt`, which on a small matrix spend most of their time on calls.

The reflectors are I − τ v vᵀ. For a block V of them, T⁻¹ is the upper triangle of VᵀV with 1/τ on
its diagonal (Puglisi, SIAM J. Sci. Stat. Comput. 13(3), 1992).
"""

import math

from postred.linalg.arrays import Array
from postred.linalg.kernels.blas import gemqrt, geqrt, trtri
from postred.linalg.kernels.compiler import FLOAT, INT, OUT_INDICES, OUT_VALUES, VALUES, kernel
from postred.linalg.kernels.simd import add, get, load, put, scale, store, summed, zeros

LANES = 8
SMALL_VALUES = 8000  # Beyond this, LAPACK's blocks are faster.
TINY = 1e-145  # A column this short counts as zero, as its squares would lose digits.
LEFT, NO, TRANSPOSE, UPPER = map(ord, "LNTU")
_EIGHT = (0,) * LANES


@kernel(INT)
def padded(rows: int) -> int:
    return (rows + LANES - 1) // LANES * LANES


@kernel(INT, INT, INT, OUT_VALUES, INT, OUT_VALUES, INT, OUT_VALUES, OUT_INDICES)
def qr(
    rows: int,
    columns: int,
    block: int,
    A: Array,
    ld: int,
    T: Array,
    at: int,
    work: Array,
    info: Array,
) -> None:
    """Factorise a tall A in place. `ld` is a multiple of LANES, and all of its rows are finite.

    The factors of the blocks go to T[at:]. `work` has room for ld + `block` · `columns` values.
    """
    if rows * columns > SMALL_VALUES:
        geqrt((rows, columns, block, (A, 0), ld, (T, at), block, (work, 0), (info, 0)))
        return
    last, stride = (rows + LANES - 1) // LANES, ld // LANES
    for j in range(columns):
        first, own, opening = j // LANES, j * stride, j - j % block
        for i in range(first, last):
            store(work, i, load(A, own + i, _EIGHT))
        for i in range(first * LANES, j + 1):
            put(work, i, 0.0)
        for i in range(rows, last * LANES):
            put(work, i, 0.0)
        squares, pivot = zeros(_EIGHT), get(A, j * ld + j)
        for i in range(first, last):
            squares = add(squares, load(work, i, _EIGHT), load(work, i, _EIGHT))
        norm, factor = math.sqrt(pivot * pivot + summed(squares)), 0.0
        diagonal, tau = -pivot, 2.0
        if not norm < TINY:
            diagonal = -math.copysign(norm, pivot)
            factor, tau = 1 / (pivot - diagonal), 1 - pivot / diagonal
        for i in range(first, last):
            store(work, i, scale(factor, load(work, i, _EIGHT)))
        put(work, j, 1.0)
        for c in range(opening, columns, 2):  # Two at once, so that neither sum waits for itself.
            left, right = c * stride, min(c + 1, columns - 1) * stride
            one = two = zeros(_EIGHT)
            for i in range(first, last):
                v = load(work, i, _EIGHT)
                one = add(one, v, load(A, left + i, _EIGHT))
                two = add(two, v, load(A, right + i, _EIGHT))
            put(work, ld + min(c + 1, columns - 1), summed(two))
            put(work, ld + c, summed(one))
        for c in range(j + 1, columns):
            weight, other = -tau * get(work, ld + c), c * stride
            for i in range(first, last):
                store(A, other + i, add(load(A, other + i, _EIGHT), weight, load(work, i, _EIGHT)))
        for i in range(j + 1, rows):
            put(A, j * ld + i, get(work, i))
        put(A, j * ld + j, diagonal)
        for c in range(opening, j):
            put(T, at + j * block + c - opening, get(work, ld + c))
        put(T, at + j * block + j - opening, 1 / tau)
    for opening in range(0, columns, block):
        trtri(
            (UPPER, NO, min(block, columns - opening), (T, at + opening * block), block, (info, 0))
        )


@kernel(VALUES, INT, INT, FLOAT, FLOAT, OUT_VALUES, INT)
def reflect(V: Array, at: int, length: int, tau: float, head: float, x: Array, start: int) -> float:
    """Apply v = [1, V[at:]] to [`head`, x[start:]]. Return what is to be taken from `head`."""
    v, rest, total, whole = V[at:], x[start:], zeros(_EIGHT), length // LANES
    for i in range(whole):
        total = add(total, load(v, i, _EIGHT), load(rest, i, _EIGHT))
    for i in range(whole * LANES, length):
        head += get(v, i) * get(rest, i)
    weight: float = tau * (head + summed(total))
    for i in range(whole):
        store(rest, i, add(load(rest, i, _EIGHT), -weight, load(v, i, _EIGHT)))
    for i in range(whole * LANES, length):
        put(rest, i, get(rest, i) - weight * get(v, i))
    return weight


@kernel(INT, INT, INT, VALUES, INT, INT, INT, OUT_VALUES, OUT_VALUES, OUT_INDICES)
def apply_qr(
    rows: int,
    k: int,
    block: int,
    Q: Array,
    at: int,
    ld: int,
    count: int,
    B: Array,
    work: Array,
    info: Array,
) -> None:
    """Set B ← Qᵀ B for `count` columns. Q[at:] holds k reflectors, and then their factors."""
    if count > 1:
        V, T, b = (Q, at), (Q, at + ld * k), (B, 0)
        gemqrt(
            (LEFT, TRANSPOSE, rows, count, k, block, V, ld, T, block, b, ld, (work, 0), (info, 0))
        )
        return
    for j in range(k):
        tau, head = get(Q, at + ld * k + j * block + j % block), get(B, j)
        put(B, j, head - reflect(Q, at + j * ld + j + 1, rows - j - 1, tau, head, B, j + 1))
