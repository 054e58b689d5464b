"""The array types, and sums over their rows that work on dense and sparse ones alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Sparse = sparse.csr_array
Matrix = Array | Sparse

EPS = float(np.finfo(float).eps)
CACHE_VALUES = 1 << 16  # This many floats stay in a core's cache.


def slices(count: int, width: int, values: int = CACHE_VALUES) -> Iterator[slice]:
    """Cut `count` rows of `width` entries into runs of about `values` entries."""
    step = max(1, values // max(width, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def row_squares(matrix: Any) -> Array:
    """Return the sum of squares of each row."""
    if not isinstance(matrix, np.ndarray):
        return np.asarray(matrix.multiply(matrix).sum(axis=1))
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix))


def nonzeros(matrix: Any, axis: int | None = None) -> Any:
    """Count the entries that are not zero, in all or along an axis."""
    return (matrix != 0).sum(axis=axis)


def row_sums(matrix: Any) -> Array:
    """Return the sum of absolute values of each row."""
    return np.asarray(abs(matrix).sum(axis=1))


def largest_entry(matrix: Any) -> float:
    return float(abs(matrix).max())


def norm_bound(matrix: Any) -> float:
    """Return √(‖X‖₁ ‖X‖_∞), which the spectral norm cannot exceed."""
    size = abs(matrix)
    return float(np.sqrt(size.sum(axis=0).max()) * np.sqrt(size.sum(axis=1).max()))


def aligned_zeros(count: int) -> Array:
    """Return zeros that start on a cache line."""
    memory = np.zeros(count + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + count]
