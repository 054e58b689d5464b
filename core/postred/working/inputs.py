"""The working model of the response to known inputs, with its error for the inputs at hand.

By linearity y = G p + f(u) + ε, where f(u) is the output from rest. So f needs no prior, and has a
model of its own. Its error is estimated as that of `estimator` is, from a comparison model.
"""

from dataclasses import dataclass

import numpy as np

from postred.linalg.arrays import Array, Matrix
from postred.lti.forced import StateSpace
from postred.lti.inputs import Signal
from postred.lti.time_grids import covers
from postred.working.estimator import ROUNDING
from postred.working.impulse import ImpulseResponse


@dataclass(frozen=True)
class Transfer:
    """A model of C (s E − A)⁻¹ B. With no `comparison`, its error is unknown."""

    working: StateSpace
    comparison: StateSpace | None
    safety: float
    until: float = np.inf  # The last time at which the comparison tells the error.

    def response(self, signal: Signal, times: Array) -> tuple[Array, Array]:
        """Return the outputs, n×b×d_out, and an estimate of the error of each."""
        outputs, terms = self.working.response(signal, times)
        if self.comparison is None or not covers((0, self.until), times):
            return outputs, np.broadcast_to(_unknown_unless_zero(signal), outputs.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            change = np.abs(outputs - self.comparison.response(signal, times)[0])
        return outputs, self.safety * change + ROUNDING * terms

    def flops(self, time_count: int, knots: int, histories: int) -> float:
        return 2 * self.working.flops(time_count + knots, histories)


@dataclass(frozen=True)
class InputModel:
    count: int
    hold: str
    transfer: Transfer | ImpulseResponse | None  # None without B.
    D: Matrix | None

    @property
    def is_verified(self) -> bool:
        return not isinstance(self.transfer, Transfer) or self.transfer.comparison is not None

    def covers(self, times: Array) -> bool:
        return self.transfer is None or covers((0, self.transfer.until), times)

    def response(self, signal: Signal, times: Array) -> tuple[Array, Array]:
        """Return f(u) and the size of its error, a row of d_obs values for each history."""
        parts = [] if self.transfer is None else [self.transfer.response(signal, times)]
        if self.D is not None:
            inputs = signal.as_read(times).reshape(-1, self.count)
            shape = len(times), signal.samples.shape[1], -1
            terms = (np.abs(inputs) @ abs(self.D.T)).reshape(shape)
            parts.append(((inputs @ self.D.T).reshape(shape), ROUNDING * terms))
        outputs, error = np.sum(parts, axis=0).transpose(0, 2, 1, 3)
        return outputs.reshape(len(outputs), -1), error.reshape(len(error), -1)

    def flops(self, signal: Signal, time_count: int, sensors: int) -> float:
        knots, histories = map(int, signal.samples.shape[:2])
        flops = 4.0 * time_count * histories * sensors * (self.count + 10)
        if self.transfer is not None:  # Its many small steps are worth more than their arithmetic.
            flops += 2e6 + self.transfer.flops(time_count, knots, histories)
        return flops


def _unknown_unless_zero(signal: Signal) -> Array:
    return np.where(signal.samples.any(axis=(0, 2)), np.inf, 0.0)[:, None]
