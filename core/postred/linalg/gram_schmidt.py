"""Block classical Gram-Schmidt for long rows, in as few passes over the known ones as is safe.

X ← X − (X Qᵀ) Q, for new rows X, b×d, and orthonormal rows Q, k×d. The pass is repeated if a row
loses over half its length (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30, 1976).
"""

import numpy as np

from postred.linalg.arrays import Array, row_squares

DEFLATION = 1e-12
SAFE_LENGTH = 0.5  # A pass that leaves this much of a row has left it orthogonal to rounding.


def orthonormalize(
    rows: Array, known: list[Array], scale: Array | None = None, recent: int = 0
) -> Array:
    """Return orthonormal rows for what `rows` add to the known ones, beyond DEFLATION · scale.

    A Krylov vector lies mostly along the last `recent` known rows. With those taken out first,
    one pass over all of them is often enough.
    """
    scale = np.sqrt(row_squares(rows)) if scale is None else scale
    rows = np.ascontiguousarray(rows[scale > 0] / scale[scale > 0, None])
    for block in reversed(known) if sum(map(len, known)) > 4 * recent else ():
        if recent > 0:
            _subtract(rows, block[-recent:])
        recent -= len(block)
    rows, safe = _sweep(rows, known, DEFLATION)
    return rows if safe else _sweep(rows, known, 0.1)[0]


def _sweep(rows: Array, known: list[Array], least: float) -> tuple[Array, bool]:
    before = np.sqrt(row_squares(rows))
    for block in known:
        _subtract(rows, block)
    count, safe = 0, True
    for row, start in zip(rows, before, strict=True):
        for _ in range(2 if count else 0):
            _subtract(row, rows[:count])
        if (length := np.linalg.norm(row)) > least:
            rows[count] = row / length
            count, safe = count + 1, safe and length > SAFE_LENGTH * start
    return rows[:count], safe


def _subtract(rows: Array, block: Array) -> None:
    rows -= (rows @ block.T) @ block
