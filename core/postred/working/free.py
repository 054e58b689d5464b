"""The free response F exp(A t) [L, μ₀] of some functionals F, at any times.

It is split into the q directions of the prior that data can inform, and the variance of the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from postred.linalg.arrays import EPS, Array, Matrix, row_squares, slices
from postred.linalg.dense import qr_r
from postred.lti.dense import CHUNK_VALUES
from postred.lti.propagators import DensePropagator
from postred.lti.time_grids import covers
from postred.working.bounds import ErrorBound
from postred.working.model import StateSpaceModel, WorkingModel
from postred.working.series import SeriesModel

DEAD = 1e-18  # A mode that has decayed this far is left out.


class FreeValues(NamedTuple):
    values: Array  # n×e×c
    rest: Array  # n×e, as is the
    error: Array  # root mean square of the error over the prior.
    doubt: float = 0.0  # The relative error of `rest`.


class FreeResponse(Protocol):
    def at(self, times: Array, mixture: Array) -> FreeValues:
        """Return the responses of the q directions and the mean, times the (q + 1)×c `mixture`."""

    def missing(self, times: Array) -> Array | float:
        """Return about how much variance the prior's remainder adds, which `rest` lacks."""

    def prepare(self, times: Array) -> None:
        """Do at once whatever all these times need."""

    def is_ready(self, times: Array) -> bool:
        """Whether these times need no work on the full system."""


class Flow(Protocol):
    def at_sensors(self, units: Array, first: "Window | None") -> FreeResponse:
        """`first` is a window that is at hand."""

    def seen_by(self, functionals: Matrix, units: Array) -> FreeResponse:
        """Errors are to be far below `units`."""


@dataclass(frozen=True)
class Window:
    """A working model for the times in `time_range`, which are above 0."""

    working: WorkingModel
    time_range: tuple[float, float]
    bound: ErrorBound
    units: Array  # Of the bound, for each functional.
    rounding: tuple[float, float] = (0.0, 0.0)  # A relative error of a t + b / t.

    def covers(self, times: Array) -> bool:
        return covers(self.time_range, times) and self.working.covers(times)

    def turned(self, rows: Array | None, directions: Array) -> "Window":
        """Change the prior's coordinates from `rows` to `directions` and then the rest."""
        rows = np.eye(directions.shape[1]) if rows is None else rows
        inside = rows @ directions.T
        rest = (
            rows[:, :0]
            if len(directions) == rows.shape[1]
            else qr_r((rows - inside @ directions).T).T
        )
        working = self.working
        if isinstance(working, SeriesModel):
            turned = working.terms[:, :, :-1] @ np.hstack([inside, rest])
            terms = np.concatenate([turned, working.terms[:, :, -1:]], axis=2)
            return replace(self, working=replace(working, terms=terms))
        assert isinstance(working, StateSpaceModel)
        # Triangular, so that the first m modes need only m columns of the rest.
        L = np.hstack([working.L @ inside, qr_r((working.L @ rest).T).T])
        return replace(self, working=replace(working, L=L))

    def at(self, times: Array, mixture: Array) -> FreeValues:
        count, informed = len(self.units), len(mixture) - 1
        values = np.empty((len(times), count, mixture.shape[1]))
        rest, squares = np.empty((2, len(times), count))
        for part, outputs in self._chunks(times, informed):
            flat, mixed = (
                outputs.reshape(-1, outputs.shape[2]),
                values[part].reshape(-1, mixture.shape[1]),
            )
            np.matmul(flat[:, :informed], mixture[:-1], out=mixed)
            mixed += flat[:, -1:] * mixture[-1]
            rest[part] = row_squares(flat[:, informed:-1]).reshape(-1, count)
            squares[part] = row_squares(flat).reshape(-1, count)
        share = self.rounding[0] * times + self.rounding[1] / times + 8 * EPS
        error = self.bound.at(times)[:, None] * self.units + share[:, None] * np.sqrt(squares)
        return FreeValues(values, rest, error)

    def _chunks(self, times: Array, informed: int) -> Iterator[tuple[slice, Array]]:
        working, (size, count, width) = self.working, self.working.shape
        if not isinstance(working, StateSpaceModel):
            for rows, outputs in working.chunks(times):
                yield (
                    slice(rows.start // count, rows.stop // count),
                    outputs.reshape(-1, count, width + 1),
                )
        elif working.dynamics.diagonal:
            yield from _by_modes(working, times, informed)
        else:
            columns, step = np.column_stack([working.L, working.mean]), working.dt
            for part in slices(len(times), count * width + size * min(count, width), CHUNK_VALUES):
                lengths = times[part] if step is None else np.rint(times[part] / step)
                start = np.tile(working.C if count <= width else columns.T, (len(lengths), 1, 1))
                moved = self._propagator.free(start, lengths)
                yield part, moved @ columns if count <= width else working.C @ moved.swapaxes(1, 2)

    @cached_property
    def _propagator(self) -> DensePropagator:
        """It carries the functionals or the columns, whichever are fewer, and keeps its powers."""
        assert isinstance(self.working, StateSpaceModel)
        dynamics, (size, count, width) = self.working.dynamics, self.working.shape
        A, short = (
            dynamics.A.T if count <= width else dynamics.A,
            2.0 ** np.floor(-np.log2(dynamics.norm)),
        )
        return DensePropagator(A, np.empty((size, 0)), dynamics.dt is not None, short, short)


def _by_modes(
    working: StateSpaceModel, times: Array, informed: int
) -> Iterator[tuple[slice, Array]]:
    """With the slowest modes first, later times need few."""
    rates, dt, start = working.dynamics.eigenvalues, working.dt, 0

    def decay(times: Array, count: int) -> Array:
        if dt is None:
            return np.asarray(np.exp(np.maximum(times[:, None] * rates[:count], -100)))
        return np.asarray(rates[:count] ** np.rint(times / dt)[:, None])

    while start < len(times):
        alive = np.flatnonzero(np.abs(decay(times[start : start + 1], len(rates))) > DEAD)
        count = int(alive.max(initial=0)) + 1
        columns = np.column_stack([working.L[:count, : informed + count], working.mean[:count]])
        part = slice(start, start + max(1, CHUNK_VALUES // (len(working.C) * (informed + count))))
        rows = decay(times[part], count)[:, None] * working.C[:, :count]
        yield part, (rows.reshape(-1, count) @ columns).reshape(*rows.shape[:2], -1)
        start = part.stop
