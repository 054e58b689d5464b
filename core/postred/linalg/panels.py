"""Panels: a few columns stored row by row, so that each matrix entry works on all of them at once.

Panels are independent, so each thread takes whole ones.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np

from postred.linalg.arrays import Array, Sparse, aligned_zeros, dense
from postred.linalg.kernels.compiler import WIDTHS
from postred.linalg.kernels.recurrence import faber_sum, three_term
from postred.linalg.threads import serial, thread_count

T = TypeVar("T")
THREADED_FLOPS = 4e6  # Less work than this is done before a thread has started.


def split(count: int) -> list[slice]:
    """Cut columns into panels, whatever the number of threads, so that it changes no rounding."""
    width = WIDTHS[-1] if count > 3 * WIDTHS[-1] else WIDTHS[-2] if count > 2 else 1
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def padded_count(count: int) -> int:
    """How many columns the panels for `count` hold."""
    return sum(_width(part.stop - part.start) for part in split(count))


def zeros(rows: int, count: int) -> Array:
    """Return a panel that holds `count` columns, with its rows aligned to cache lines."""
    width = _width(count)
    return aligned_zeros(rows * width).reshape(rows, width)


def of(columns: Any) -> Array:
    panel = zeros(*columns.shape)
    panel[:, : columns.shape[1]] = dense(columns)
    return panel


def lanes(panel: Array) -> tuple[int, ...]:
    return (0,) * int(panel.shape[1])


def each(work: Callable[[slice], T], parts: Sequence[slice], flops: float) -> list[T]:
    """Return `work` for each part, on as many threads as are allowed and worth starting."""
    threads = min(thread_count(), len(parts))
    if threads <= 1 or flops < THREADED_FLOPS:
        return [work(part) for part in parts]
    with serial(), ThreadPoolExecutor(threads) as pool:
        jobs = [pool.submit(copy_context().run, work, part) for part in parts]
        try:
            return [job.result() for job in jobs]
        finally:
            pool.shutdown(cancel_futures=True)


class Operator:
    """A square sparse matrix, ready to multiply panels."""

    def __init__(self, matrix: Sparse) -> None:
        self.arrays = csr_arrays(matrix)

    def step(
        self,
        y: Array,
        out: Array,
        alpha: float = 0.0,
        x: Array | None = None,
        beta: float = 0.0,
        weight: float = 0.0,
        total: Array | None = None,
    ) -> Array:
        """Set out ← A y + alpha x + beta out, add weight · out to total, and return out."""
        x, total = y if x is None else x, out if total is None else total
        three_term(*self.arrays, y, alpha, x, beta, out, weight, total, lanes(y))
        return out

    def faber_sum(
        self, shift: float, flatness: float, weights: Array, state: Array, now: Array, spare: Array
    ) -> None:
        faber_sum(*self.arrays, shift, flatness, weights, state, now, spare, lanes(state))

    def times(self, columns: Array) -> Array:
        result = np.empty(columns.shape)

        def work(part: slice) -> None:
            panel = of(columns[:, part])
            result[:, part] = self.step(panel, zeros(*panel.shape))[:, : part.stop - part.start]

        each(work, split(columns.shape[1]), 2 * len(self.arrays[1]) * columns.shape[1])
        return result


def csr_arrays(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Return the row starts, the columns and the values, in the types that kernels take."""
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    plain: Any = ("C_CONTIGUOUS", "ALIGNED")
    return starts, np.require(columns, None, plain), np.require(matrix.data, float, plain)


def _width(count: int) -> int:
    return next(width for width in WIDTHS if width >= count)
