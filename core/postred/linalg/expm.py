"""The matrix exponential, by matrix products alone, so that no choice of units spoils it.

exp(A) = T(A / 2ˢ)^(2ˢ) for a real k×k matrix or a stack of them, where T is the Taylor polynomial
and ‖A / 2ˢ‖₁ ≤ 1: scaling and squaring (Moler and Van Loan, SIAM Review 45(1), 2003).
SciPy's `expm` loses every digit on a triangular matrix with nearly equal diagonal entries.
"""

from collections import deque
from collections.abc import Iterator
from math import factorial
from typing import Any

import numpy as np

from postred.linalg.arrays import Array

TAYLOR_TERMS = 18  # Reaches rounding for ‖A‖ ≤ 1.
# The series of (exp(A) − I) / A, in runs of four terms.
_RUNS = np.array([1 / factorial(order + 1) for order in range(20)]).reshape(5, 4)


def exponential(A: Array) -> Array:
    """Return exp(A), by the Taylor series of A / 2ˢ and s squarings; A may be a stack."""
    norm = np.abs(A).sum(axis=-2).max(initial=0)
    if not np.isfinite(norm):
        return np.full_like(A, np.nan)
    squarings = int(np.ceil(np.log2(max(norm, 1))))
    return deque(squares(np.ldexp(A, -squarings), squarings), maxlen=1)[0]


def squares(A: Array, squarings: int) -> Iterator[Array]:
    """Yield exp(A) for ‖A‖₁ ≤ 1, and then its repeated squares, each in place of the last."""
    result = _expm1(A)
    on_diagonal: Any = (..., *np.diag_indices(A.shape[-1]))
    # The diagonal is carried both as d and as d − 1, so slow and fast decay both keep their digits.
    excess = result[on_diagonal]
    diagonal = 1 + excess
    for _ in range(squarings):
        result[on_diagonal] = diagonal
        yield result
        result[on_diagonal] = 0
        square = result @ result
        loops = square[on_diagonal]
        result *= diagonal[..., None] + diagonal[..., None, :]
        result += square
        excess = excess * (1 + diagonal) + loops
        diagonal = np.where(np.abs(excess) < 0.5, 1 + excess, diagonal * diagonal + loops)
    result[on_diagonal] = diagonal
    yield result


def _expm1(A: Array) -> Array:
    """The scheme of Paterson and Stockmeyer: seven products for twenty terms."""
    powers = np.empty((4, *A.shape))
    powers[0] = A
    for order in range(1, 4):
        np.matmul(powers[order - 1], A, out=powers[order])
    runs = (_RUNS @ powers.reshape(4, -1)).reshape(len(_RUNS), *A.shape)
    total = runs[-1]
    for run in runs[-2::-1]:
        total = run + powers[3] @ total
    return np.asarray(total)
