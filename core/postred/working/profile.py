"""The errors of a driven model over time, from those of its impulse response h.

An input of size at most |u|, or a source of deviation σ, makes an error of at most that size times
∫ |Δh|, by Minkowski's inequality; white noise makes one of σ (∫ |Δh|²)^(1/2). So the build, which
knows no inputs, can say what any query's will do.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import integrate

from postred.linalg.arrays import Array
from postred.lti.dense import Dynamics
from postred.lti.sources import Sources

UNKNOWN_SIZE = 1e140  # Not infinite, so that an input of 0 makes no error.
HORIZON = 1e6  # In time ranges.
#: A standard deviation counts as at least these shares of the largest response to inputs and
#: sources, and of the largest initial value.
DRIVEN_FLOOR, FREE_FLOOR = 1e-6, 1e-8


class Norms(NamedTuple):
    """At each lag and for each column: of the whitened outputs, and of the largest state."""

    outputs: Array
    states: Array


@dataclass(frozen=True)
class ErrorProfile:
    """A row for each lag. The columns are the inputs, the levels, the sources and the prior."""

    lags: Array
    outputs: Array
    states: Array  # In the units of `Tracker.scale`, as are the
    floors: Array  # least standard deviations that count.
    last: float  # The end of the time range. By then, no entry has
    shares: Array | float = 1.0  # more than its share of the largest error.

    @classmethod
    def of(
        cls,
        lags: Array,
        errors: Norms,
        sizes: Array,
        sources: Sources,
        dt: float | None,
        last: float,
    ) -> "ErrorProfile":
        """The last column of `errors` and `sizes` is the free response, not an impulse's."""

        def columns(norms: Array) -> Array:
            norms = np.nan_to_num(np.minimum(norms, UNKNOWN_SIZE), nan=UNKNOWN_SIZE)
            whole, squared = (accumulated(lags, norms[:, :-1], dt, power) for power in (1, 2))
            count = whole.shape[1] - len(sources.kinds)
            each = np.where(sources.white, squared[:, count:], whole[:, count:]) * sources.std
            unknown = [whole[:, count:] @ np.abs(sources.level), np.linalg.norm(each, axis=1)]
            table: Array = np.minimum(
                np.column_stack([whole[:, :count], *unknown, norms[:, -1]]), UNKNOWN_SIZE
            )
            return table

        with np.errstate(over="ignore", invalid="ignore"):
            outputs, states = (columns(_widened(each)) for each in errors)
            floors = (
                DRIVEN_FLOOR
                * columns(sizes)[np.minimum(np.arange(len(lags)), lags.searchsorted(last))]
            )
            floors[:, -1] = FREE_FLOOR * sizes[0, -1]
            decayed = (sizes[-1] <= 1e-20 * sizes[0]).all()
        ends = [
            each[-1] if decayed else np.where(each[-1], UNKNOWN_SIZE, 0)
            for each in (outputs, states)
        ]
        outputs, states, floors = [
            np.vstack(pair)
            for pair in zip((outputs, states, floors), (*ends, floors[-1]), strict=True)
        ]
        return cls(np.r_[lags, np.inf], outputs, states, floors, last)

    def state_errors(self, times: Array, sizes: Array, scale: Array, shared: Array) -> Array:
        """For entries of this `scale`, which is `shared` with the shares in it."""
        now, later = (
            self.states[self.lags.searchsorted(each)] @ sizes for each in (times, self.last)
        )
        since = np.maximum(now - later, 0)  # Whose shape is not known.
        return np.asarray(np.minimum(np.outer(now, scale), later * shared + np.outer(since, scale)))


def lag_grid(norm: float, last: float, dt: float | None) -> Array:
    """Return 0 and four lags to an octave, from below the fastest rate's on."""
    first = dt or min(0.05 / (norm or 1), last / 100)
    lags = first * 2 ** (np.arange(4 * np.log2(HORIZON * max(last, first) / first)) / 4)
    return np.append(0, lags if dt is None else np.unique(np.rint(lags / dt)) * dt)


def impulse_states(A: Array, B: Array, dt: float | None, lags: Array) -> Array:
    """Return exp(A s) B, as lags × columns × states."""
    return Dynamics(A.T, dt).response(B.T, lags).reshape(len(lags), *B.T.shape)


def accumulated(lags: Array, norms: Array, dt: float | None, power: int = 1) -> Array:
    """Return the L^power norm up to each lag; with `dt`, that of the sum over the steps."""
    total = integrate.cumulative_trapezoid(norms**power, lags / (dt or 1), axis=0, initial=0)
    return np.asarray((total + (norms[0] ** power if dt else 0)) ** (1 / power))


def _widened(norms: Array) -> Array:
    """An error that oscillates may be near 0 at one lag, but hardly at three in a row."""
    padded = np.pad(norms, ((1, 1), (0, 0)), "edge")
    return np.asarray(np.maximum(np.maximum(padded[:-2], padded[2:]), norms))
