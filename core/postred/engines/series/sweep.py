"""Run a recurrence from every sensor or every column of the prior, and keep what it shows.

The terms are C P_k(A) X. From the sensors, P_k(A)ᵀ is applied to the rows of C; from the prior,
P_k(A) to the columns of X. Either way the cost is linear in the columns that are carried.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from postred.engines.base import PriorAndNoise
from postred.linalg import panels
from postred.linalg.arrays import Array
from postred.linalg.threads import parallel
from postred.lti.pencil import Pencil

BATCH_VALUES = 1 << 22
LEAST_BATCH_ROWS = 16
THREADED_CALL = 5e5  # Flops. In shorter calls, threads lose more to the GIL than they gain.


class Recurrence(Protocol):
    count: int  # Of the terms that it yields.
    flops: float  # For one column,
    calls: float  # in this many calls of a kernel.

    def terms(self, panel: Array, adjoint: bool) -> Iterator[Array]:
        """Yield each term, in a panel that the next one may overwrite."""


class Sweep:
    """`report` is told the share that is done."""

    def __init__(
        self, pencil: Pencil, recurrence: Recurrence, report: Callable[[float], None]
    ) -> None:
        self._pencil, self._recurrence, self._report = pencil, recurrence, report

    def from_states(self, columns: Callable[[slice], Array], count: int) -> Array:
        """Return J×d_out×`count` terms, for states that are in the pencil's units."""
        C: Any = self._pencil.C
        C = C.toarray() if 8 * C.nnz > C.shape[0] * C.shape[1] else C
        terms = np.empty((self._recurrence.count, C.shape[0], count))

        def work(part: slice) -> None:
            for index, term in enumerate(self._terms(columns(part), False, part, count)):
                terms[index, :, part] = (C @ term)[:, : part.stop - part.start]

        self._each(work, count)
        return terms

    def from_sensors(self, observe: Callable[[Array], Array], count: int) -> Array:
        """Return J×d_out×`count` terms, which `observe` makes of functionals of the state."""
        terms = np.empty((self._recurrence.count, self._pencil.sensors, count))

        def work(part: slice) -> None:
            for run, rows in self._batches(part):
                terms[run, part] = observe(rows.reshape(-1, rows.shape[2])).reshape(
                    len(rows), -1, count
                )

        self._each(work, self._pencil.sensors)
        return terms

    def functionals(self) -> Array:
        """Return all the rows C P_k(A), J×d_out×d, in the user's units."""
        pencil = self._pencil
        rows = np.empty((self._recurrence.count, pencil.sensors, pencil.size))

        def work(part: slice) -> None:
            terms = self._terms(pencil.C[part].T, True, part, pencil.sensors)
            for index, term in enumerate(terms):
                np.divide(term.T[: part.stop - part.start], pencil.scale, out=rows[index, part])

        self._each(work, pencil.sensors)
        return rows

    def combined(self, weights: Array) -> Array:
        """Return r combinations of those rows, by J×d_out×r weights, without holding them all."""
        total, adding = np.zeros((weights.shape[2], self._pencil.size)), threading.Lock()

        def work(part: slice) -> None:
            for run, rows in self._batches(part):
                share = np.tensordot(weights[run, part], rows, ((0, 1), (0, 1)))
                with adding:
                    total[:] += share

        self._each(work, self._pencil.sensors)
        return total

    def _batches(self, part: slice) -> Iterator[tuple[slice, Array]]:
        """Gather several terms' rows, since each use of them is a pass over a large matrix."""
        pencil, count, width = self._pencil, self._recurrence.count, part.stop - part.start
        size = max(BATCH_VALUES // (width * pencil.size), LEAST_BATCH_ROWS // width, 1)
        rows = np.empty((min(size, count), width, pencil.size))
        for index, term in enumerate(self._terms(pencil.C[part].T, True, part, pencil.sensors)):
            place = index % size
            np.divide(term.T[:width], pencil.scale, out=rows[place])
            if place == size - 1 or index == count - 1:
                yield slice(index - place, index + 1), rows[: place + 1]

    def _terms(self, columns: Any, adjoint: bool, part: slice, count: int) -> Iterator[Array]:
        total = self._recurrence.count
        for index, term in enumerate(self._recurrence.terms(panels.of(columns), adjoint)):
            if index % max(total // 8, 1) == 0 and self._recurrence.flops * count > 1e9:
                self._report((part.start + (part.stop - part.start) * index / total) / count)
            yield term

    def _each(self, work: Callable[[slice], None], count: int) -> None:
        flops = self._recurrence.flops * count
        brief = self._recurrence.flops * min(count, 16) < THREADED_CALL * self._recurrence.calls
        panels.each(work, panels.split(count), 0 if brief else flops)


def observed(statistics: PriorAndNoise, rows: Array) -> Array:
    """Return rows · [L, μ₀]."""
    with parallel(2 * rows.size * statistics.prior.shape[1]):
        return np.column_stack([statistics.prior.pushforward(rows).rows(), rows @ statistics.mean])


def prior_columns(statistics: PriorAndNoise, scale: Array) -> Callable[[slice], Array]:
    """Return what gives a run of the columns of [L, μ₀] / `scale`."""
    prior, width = statistics.prior, statistics.prior.shape[1]

    def columns(part: slice) -> Array:
        own = [prior.columns(slice(part.start, min(part.stop, width)))]
        mean = [statistics.mean[:, None]] if part.stop > width else []
        return np.asarray(np.hstack(own + mean) / scale[:, None])

    return columns
