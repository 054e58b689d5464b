"""Bounds of a working model's error against the true system, time by time.

The error at a time is ‖F (exp(A t) − its model) [L, μ₀]‖_F, where F is the whitened C. Its root sum
of squares δ over the observations bounds the change of M and of the white data, and so every error
of `metrics`. Leaving out missing values can only lower it.
"""

from dataclasses import dataclass

import numpy as np

from postred.linalg.arrays import Array
from postred.working.metrics import OUTPUT_LIMIT


@dataclass(frozen=True)
class ErrorBound:
    times: Array
    values: Array
    between: float = 1.5  # The error between two times, over the larger of theirs.

    @classmethod
    def unknown(cls) -> "ErrorBound":
        return cls(np.zeros(1), np.full(1, np.inf))

    @classmethod
    def joined(cls, times: list[Array], values: list[Array]) -> "ErrorBound":
        distinct, first = np.unique(np.concatenate(times), return_index=True)
        return cls(
            distinct, np.nan_to_num(np.concatenate(values)[first], nan=np.inf, posinf=np.inf)
        )

    def at(self, times: Array) -> Array:
        after = np.searchsorted(self.times, times * (1 - 1e-12))
        right, left = np.minimum(after, len(self.times) - 1), np.maximum(after - 1, 0)
        between = self.between * (np.maximum(self.values[left], self.values[right]) + 1e-300)
        between[times < self.times[0]] = np.inf
        values = np.where(self.times[right] <= times * (1 + 1e-12), self.values[right], between)
        return np.where(after < len(self.times), values, np.inf)


def goal_per_time(tolerance: float, time_count: int) -> float:
    """Return the error at each time that uses up a fifth of the tolerance.

    It also suits predictions, whose standard deviations can be a hundredth of the noise.
    """
    return min(0.1 * min(tolerance, OUTPUT_LIMIT) / time_count**0.5, 2e-3 * tolerance)
