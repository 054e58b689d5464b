"""The forced response of a small system: its outputs from rest, under known inputs.

    y(t) = ∫₀ᵗ C exp(A (t − s)) B u(s) ds

The observation times and the input's knots cut time into intervals, over which `propagators` steps
exactly. The recurrence x_i = exp(A h_i) x_(i−1) + g_i is solved by odd-even reduction (Blelloch,
Prefix Sums and Their Applications, 1990), which is linear work in few large array operations.
"""

from dataclasses import dataclass, replace

import numpy as np

from postred.linalg.arrays import Array, row_squares, slices
from postred.lti.dense import Dynamics
from postred.lti.inputs import Signal
from postred.lti.propagators import DensePropagator, DiagonalPropagator, Propagator

CHUNK_VALUES = 1 << 20
MODAL_CONDITION = 1e3  # Eigenvectors that are worse than this would cost too many digits.


@dataclass(frozen=True)
class StateSpace:
    """x′ = A x + B u, or x⁺ = A x + B u with steps of dt, and y = Re C x.

    A is k×k, or the vector of its diagonal, which may be complex.
    """

    A: Array
    B: Array
    C: Array
    dt: float | None = None

    @classmethod
    def of(cls, dynamics: Dynamics, B: Array, C: Array) -> "StateSpace":
        """Return the system in its modes, if those are well conditioned."""
        modes = dynamics.modes
        if modes is None or row_squares(np.abs(modes.inverse)).max() > MODAL_CONDITION**2:
            return cls(dynamics.A, B, C, dynamics.dt)
        kept = modes.values.imag >= 0  # One mode stands for each conjugate pair.
        outputs = (C @ modes.vectors[:, kept]) * np.where(modes.values[kept].imag > 0, 2, 1)
        return cls(modes.values[kept], modes.inverse[kept] @ B, outputs, dynamics.dt)

    @property
    def dual(self) -> "StateSpace":
        """The system whose impulse response is the transpose of this one's."""
        return replace(self, A=self.A.T, B=self.C.T, C=self.B.T)

    def flops(self, intervals: int, histories: int) -> float:
        """About what `response` takes, with an elementwise operation worth many in a product."""
        size, inputs, steps = len(self.A), len(self.B.T), intervals * histories
        products = 4.0 * steps * size * (inputs + len(self.C))
        if self.A.ndim == 1:
            return products + 400.0 * steps * size
        return products + 100.0 * (size + 2 * inputs) ** 2 * (size + 2 * inputs + steps)

    def response(self, signal: Signal, times: Array) -> tuple[Array, Array]:
        """Return the outputs, n×b×d_out, and the size of the terms that were summed for each."""
        if self.dt is not None:
            signal, times = signal.in_steps(self.dt), np.rint(times / self.dt)
        grid = np.union1d(np.r_[0.0, times], signal.knots[signal.knots < times[-1]])
        histories, size = signal.samples.shape[1], len(self.A)
        outputs = np.zeros((2, len(times), histories, len(self.C)))
        if len(grid) == 1:
            return outputs[0], outputs[1]
        places, state = np.searchsorted(grid, times) - 1, None
        with np.errstate(over="ignore", invalid="ignore"):
            propagator = self._propagator(np.diff(grid))
            for part in slices(len(grid) - 1, histories * (size + self.B.shape[1]), CHUNK_VALUES):
                edges = grid[part.start : part.stop + 1]
                inputs, lengths = signal.at(edges), np.diff(edges)
                change = np.diff(inputs, axis=0) * signal.linear
                gains = propagator.forced(inputs[:-1], change, lengths)
                if state is not None:
                    gains[:1] += propagator.free(state, lengths[:1])
                states = _scan(propagator, gains, edges[1:])
                state = states[-1:]
                seen = slice(*np.searchsorted(places, [part.start, part.stop]))
                rows = states[places[seen] - part.start].reshape(-1, size)
                shape = outputs[0, seen].shape
                outputs[0, seen] = (rows @ self.C.T).real.reshape(shape)
                outputs[1, seen] = (np.abs(rows) @ np.abs(self.C).T).reshape(shape)
        return outputs[0], outputs[1]

    def _propagator(self, lengths: Array) -> Propagator:
        if self.A.ndim == 1:
            return DiagonalPropagator(self.A, self.B, self.dt is not None)
        typical = np.sort(lengths)[len(lengths) // 2]
        step = float(lengths[np.abs(lengths - typical) <= 1e-8 * typical].mean())
        return DensePropagator(self.A, self.B, self.dt is not None, step, float(lengths.sum()))


def _scan(propagator: Propagator, gains: Array, ends: Array) -> Array:
    """Turn what each interval adds into the state at its end, in place."""
    if len(ends) > 1:
        pairs = len(ends) // 2 * 2
        gains[1::2] += propagator.free(gains[:pairs:2], ends[1::2] - ends[:pairs:2])
        _scan(propagator, gains[1::2], ends[1::2])
    if len(ends) > 2:
        gains[2::2] += propagator.free(gains[1:-1:2], ends[2::2] - ends[1:-1:2])
    return gains
