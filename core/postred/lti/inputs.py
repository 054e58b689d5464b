"""Known inputs u(t): samples, and the hold that joins them."""

from dataclasses import dataclass, replace

import numpy as np

from postred.linalg.arrays import Array

SAME_TIME = 1e-9  # Relative. Two ways to work out or to print one time differ by less.


@dataclass(frozen=True)
class Signal:
    """The first sample holds back to time 0, and the last holds on."""

    knots: Array  # n increasing times.
    samples: Array  # n×b×m: b histories of m inputs.
    linear: bool  # Else a sample holds from its own time until the next one's.

    @classmethod
    def constant(cls, samples: Array) -> "Signal":
        """The b×m values from time 0 on."""
        return cls(np.zeros(1), samples[None], linear=False)

    def in_steps(self, dt: float) -> "Signal":
        return replace(self, knots=np.rint(self.knots / dt))

    def at(self, times: Array) -> Array:
        knots, samples = self.knots, self.samples
        left = np.maximum(np.searchsorted(knots, times, "right") - 1, 0)
        if not self.linear:
            return np.asarray(samples[left])
        right = np.minimum(left + 1, len(knots) - 1)
        width = knots[right] - knots[left]
        share = np.maximum(times - knots[left], 0) / np.where(width > 0, width, np.inf)
        return np.asarray(samples[left] + share[:, None, None] * (samples[right] - samples[left]))

    def as_read(self, times: Array) -> Array:
        """Return `at`, but take a step that only rounding puts after a time as made by then."""
        return self.at(times if self.linear else times + self.slack(times))

    def slack(self, times: Array) -> Array:
        """How far from each of these times a knot still counts as at it."""
        spacing = np.diff(self.knots).min(initial=np.inf)
        return np.asarray(np.minimum(SAME_TIME * times, spacing / 100))
