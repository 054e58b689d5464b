"""A linear time-invariant system as the user gave it, and a reduced one."""

from dataclasses import dataclass

import numpy as np

from postred.linalg.arrays import Array, Matrix
from postred.linalg.schur import Schur
from postred.lti.dense import Dynamics


@dataclass(frozen=True)
class System:
    """E x′ = A x + B u, or E x⁺ = A x + B u with steps of dt, seen as y = C x + D u at `times`."""

    A: Matrix | Schur
    C: Matrix
    times: Array
    E: Matrix | None = None
    dt: float | None = None
    time_range: Array | None = None
    B: Matrix | None = None
    D: Matrix | None = None
    #: The rows on x′ that some rows of C stand for, which lose digits on a fine mesh.
    accelerometers: Matrix | None = None

    @property
    def input_count(self) -> int:
        return max((int(each.shape[1]) for each in (self.B, self.D) if each is not None), default=0)

    @property
    def span(self) -> Array:
        """The time range, given or by default."""
        if self.time_range is not None:
            return self.time_range
        return np.array([self.times[0], 2 * self.times[-1]])


@dataclass(frozen=True)
class ReducedSystem:
    """A_r and C_r of a balancing method."""

    dynamics: Dynamics
    C: Array

    def outputs(self, times: Array) -> Array:
        """Return G_r at these times."""
        return self.dynamics.response(self.C, times)
