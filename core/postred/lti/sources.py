"""Unknown sources, as the outputs of small systems that are driven by white noise.

    v′ = F v + N ẇ        source = level + σ · (H v + white noise)

Each is stationary from time 0, where v is white (Särkkä and Solin, Applied Stochastic Differential
Equations, 2019). With `dt`, v is sampled at the steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from postred.linalg.arrays import Array, Matrix


class ShapingFilter(NamedTuple):
    F: Array
    N: Array
    H: Array  # A row for each source, with its σ. That of a white source is 0.


@dataclass(frozen=True)
class Sources:
    """q independent sources w, in E x′ = A x + S w and y = C x + T w."""

    S: Matrix | None
    T: Matrix | None
    kinds: tuple[str, ...]
    std: Array
    time: Array  # 0 for a kind that has none.
    level: Array

    @property
    def white(self) -> Array:
        return np.array([kind == "white" for kind in self.kinds], bool)

    def shaping_filter(self) -> ShapingFilter:
        parts = [_filter(kind, time) for kind, time in zip(self.kinds, self.time, strict=True)]
        F, N, H = (_diagonal([part[index] for part in parts]) for index in range(3))
        return ShapingFilter(F, N, self.std[:, None] * H)


NO_SOURCES = Sources(None, None, (), np.empty(0), np.empty(0), np.empty(0))


def _filter(kind: str, time: float) -> ShapingFilter:
    if kind == "white":
        return ShapingFilter(np.empty((0, 0)), np.empty((0, 0)), np.empty((1, 0)))
    if kind == "constant":
        return ShapingFilter(np.zeros((1, 1)), np.empty((1, 0)), np.eye(1))
    if kind == "exponential":
        return ShapingFilter(-np.eye(1) / time, np.sqrt(2 / time) * np.eye(1), np.eye(1))
    rate = np.sqrt(3) / time  # The second state is the slope over this rate.
    F, N = rate * np.array([[0, 1], [-1, -2]]), np.array([[0], [2 * np.sqrt(rate)]])
    return ShapingFilter(F, N, np.eye(1, 2))


def _diagonal(blocks: list[Array]) -> Array:
    return np.asarray(linalg.block_diag(*blocks)) if blocks else np.empty((0, 0))
