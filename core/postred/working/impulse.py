"""The response to known inputs from a table of the step and ramp responses S and R.

A held signal is a sum of steps and ramps, so y(t) = Σ_j S(t − τ_j) jump_j + R(t − τ_j) bend_j. S
and R are exact integrals of the tabled impulse response h, so the error is at most ∫ |Δh| |u|. It
suits waves and transport, which no small system can follow. Its cost is times × knots.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from postred.linalg.arrays import EPS, Array, slices
from postred.lti.inputs import Signal
from postred.lti.time_grids import covers
from postred.working.estimator import ROUNDING

CHUNK_VALUES = 1 << 22
SHARP = 1e-9  # Of the last time.


@dataclass(frozen=True)
class ImpulseResponse:
    """On each panel of lags, S and R are Chebyshev series; with dt, a panel is one step."""

    panel: float
    steps: Array  # Panels × degrees × d_out × m
    ramps: Array
    error: Array  # d_out×m: the most by which h is off.
    until: float
    dt: float | None

    def response(self, signal: Signal, times: Array) -> tuple[Array, Array]:
        """Return the outputs, n×b×d_out, and a bound of the error of each."""
        known = covers((0, self.until), times)
        if self.dt is not None:
            signal, times = signal.in_steps(self.dt), np.rint(times / self.dt)
        knots, samples = signal.knots, signal.samples
        changes = np.diff(samples, axis=0)
        parts = [(self.steps, np.zeros(1), samples[:1])]
        blur = 0.0
        if signal.linear:
            # The two bends of a sharp ramp would cancel, so it is a step at its middle.
            widths = np.diff(knots)
            sharp = widths < (0 if self.dt else SHARP * times[-1])
            slopes = np.where(sharp[:, None, None], 0, changes / widths[:, None, None])
            bends = np.diff(slopes, axis=0, prepend=0, append=0)
            parts += [(self.ramps, knots, bends)]
            parts += [(self.steps, (knots[1:] - widths / 2)[sharp], changes[sharp])] * bool(
                sharp.any()
            )
            # A lag is known to one grain, and an output may fall within a sharp ramp.
            largest = np.abs(self.steps).sum(axis=1).max(axis=0)
            blur = (
                self._grain(times)
                * (self.dt is None)
                * np.sqrt(np.sum(bends**2, axis=0))
                @ largest.T
            )
            within = np.abs(
                self._evaluated(self.steps, widths[sharp].max(initial=0, keepdims=True))
            )
            blur += np.abs(changes[sharp]).max(axis=0, initial=0) @ within[0].T
        else:
            parts.append((self.steps, knots[1:], changes))
        outputs, terms = np.sum([self._convolved(*part, times) for part in parts], axis=0)
        drift = times[:, None, None] * (np.abs(samples).max(axis=0) @ self.error.T)
        return outputs, drift + blur + ROUNDING * terms if known else np.full(outputs.shape, np.inf)

    def flops(self, time_count: int, knots: int, histories: int) -> float:
        _, degrees, sensors, inputs = map(int, self.steps.shape)
        return time_count * knots * (300.0 + sensors * inputs * (degrees + 10 * histories))

    def _grain(self, times: Array) -> float:
        return 1.0 if self.dt else float(4 * EPS * (times[-1] or 1))

    def _convolved(self, table: Array, knots: Array, sizes: Array, times: Array) -> Array:
        """Return the sum over the knots, and the root sum of squares of its terms."""
        result = np.zeros((2, len(times), sizes.shape[1], table.shape[2]))
        grain = self._grain(times)
        width = len(knots) * (table[0, 0].size + table.shape[1])
        for part in slices(len(times), width, CHUNK_VALUES):
            past = np.searchsorted(knots, times[part][-1])
            if not past:
                continue
            lags = np.maximum(times[part, None] - knots[:past], 0)
            # Regular sampling has few distinct lags, but for rounding.
            distinct, which = np.unique(np.rint(lags / grain), return_inverse=True)
            values = self._evaluated(table, distinct * grain)[which.reshape(lags.shape)]
            for total, power in zip(result, (1, 2), strict=True):
                product = np.tensordot(values**power, sizes[:past] ** power, ((1, 3), (0, 2)))
                total[part] = product.swapaxes(1, 2) ** (1 / power)
        return result

    def _evaluated(self, table: Array, lags: Array) -> Array:
        which = np.minimum(lags // self.panel, len(table) - 1).astype(int)
        if self.dt is not None:
            return np.asarray(table[which, 0])
        places = np.clip(2 * (lags / self.panel - which) - 1, -1, 1)
        basis = chebyshev.chebvander(places, table.shape[1] - 1)
        values = np.empty((len(lags), *table.shape[2:]))
        panels, starts = np.unique(which, return_index=True)
        for panel, start, stop in zip(panels, starts, [*starts[1:], len(lags)], strict=True):
            values[start:stop] = np.tensordot(basis[start:stop], table[panel], 1)
        values[lags == 0] = 0
        return values
