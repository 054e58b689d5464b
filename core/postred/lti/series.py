"""Series for exp(A t) whose terms do not depend on t: exp(A t) ≈ Σ_k w_k(t) P_k(A).

Each kind gives the weights w(t), n×J, and a bound of what the series leaves out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft

from postred.linalg.arrays import Array, slices
from postred.lti.spectrum import Rectangle

SAME_TIME = 1e-12
_RADII = 1 + np.geomspace(1e-3, 1e4, 60)


class Series(Protocol):
    def weights(self, times: Array) -> list[tuple[slice, slice, Array]]:
        """Return runs of the times, each with the terms that it uses and their weights."""

    def covers(self, times: Array) -> bool:
        """Whether there are weights for these times, whatever their accuracy."""


@dataclass(frozen=True)
class ChebyshevWindow:
    """P_k = T_k(2 Z − I), with Z = (I − γ (A − shift))⁻¹, for the times up to `last`.

    A must be self-adjoint with no eigenvalue above `shift`, so that those of Z lie in (0, 1]. The
    number of terms does not depend on how stiff it is (Andersson, J. Approx. Theory 32, 1981).
    """

    last: float
    gamma: float
    shift: float
    count: int

    def coefficients(self, times: Array, count: int) -> Array:
        nodes = 2 * fft.next_fast_len(max(count, 16), real=True)
        half_angles = np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)
        rates = self.shift - np.tan(half_angles) ** 2 / self.gamma
        result = np.empty((len(times), count))
        for part in slices(len(times), nodes):
            values = np.exp(np.maximum(times[part, None] * rates, -300))
            result[part] = fft.dct(values)[:, :count] / nodes
        result[:, 0] /= 2
        return result

    def tails(self, times: Array, most: int) -> Array:
        """Return, for each time and each count up to `most`, the sum of the weights left out."""
        sizes = np.abs(self.coefficients(times, 2 * most))
        sizes[sizes < 1e-16 * np.exp(self.shift * times)[:, None]] = 0  # Rounding, not the tail.
        return np.asarray(np.cumsum(sizes[:, ::-1], axis=1)[:, ::-1][:, : most + 1])


@dataclass(frozen=True)
class RationalSeries:
    """Windows of time in a row, each with its own pole and its own run of terms."""

    windows: tuple[ChebyshevWindow, ...]

    def weights(self, times: Array) -> list[tuple[slice, slice, Array]]:
        runs, start, term = [], 0, 0
        for window in self.windows:
            final = window is self.windows[-1]
            stop = len(times) if final else int(np.searchsorted(times, window.last, "right"))
            weights = window.coefficients(times[start:stop], window.count)
            runs.append((slice(start, stop), slice(term, term + window.count), weights))
            start, term = stop, term + window.count
        return runs

    def covers(self, times: Array) -> bool:
        return True


@dataclass(frozen=True)
class Ellipse:
    """The curve centre + radius · (w + flatness / w) for |w| = 1, and its Faber polynomials.

    F₁ = (A − centre) / radius, F₂ = F₁² − 2 flatness and F_(k+1) = F₁ F_k − flatness · F_(k−1).
    If it holds the field of values of A, then ‖F_k(A)‖ ≤ 2 (Beckermann, C. R. Math. 340(11), 2005;
    Beckermann and Reichel, SIAM J. Numer. Anal. 47(5), 2009).
    """

    centre: float
    radius: float
    flatness: float

    @classmethod
    def around(cls, box: Rectangle, reach: float) -> "Ellipse":
        """The ellipse through the corners that reaches this far beyond the right side."""
        half = (box.right - box.left) / 2
        across = half + reach
        up = box.height * across / np.sqrt(reach * (across + half))
        return cls(box.left + half, (across + up) / 2, (across - up) / (across + up))

    @property
    def right(self) -> float:
        return self.centre + self.radius * (1 + self.flatness)

    def coefficients(self, lengths: Array, count: int) -> Array:
        """Return the weights of F₀ = 1, F₁, ... in exp(A h), for each length h."""
        nodes = fft.next_fast_len(2 * count + 16)
        w = np.exp(2j * np.pi * np.arange(nodes // 2 + 1) / nodes)
        curve = self.centre + self.radius * (w + self.flatness / w)
        result = np.empty((len(lengths), count))
        for part in slices(len(lengths), nodes):
            result[part] = fft.hfft(np.exp(lengths[part, None] * curve), nodes)[:, :count] / nodes
        return result

    def count(self, length: float, error: float) -> int:
        """Return how many terms bound the error of one step, by Cauchy's estimate on |w| = ρ."""
        largest = length * (self.centre + self.radius * (_RADII + self.flatness / _RADII))
        needed = (largest + np.log(3 / (error * (1 - 1 / _RADII)))) / np.log(_RADII)
        return max(2, int(np.ceil(min(needed.min(), 1e15))))


@dataclass(frozen=True)
class FaberSeries:
    """Steps of one length, each with `count` terms F_k(A) applied to the state at its start."""

    ellipse: Ellipse
    step: float
    count: int
    steps: int

    def weights(self, times: Array) -> list[tuple[slice, slice, Array]]:
        which = np.minimum(times // self.step, self.steps - 1).astype(int)
        weights = self.ellipse.coefficients(times - which * self.step, self.count)
        steps, starts = np.unique(which, return_index=True)
        return [
            (slice(a, b), slice(step * self.count, (step + 1) * self.count), weights[a:b])
            for step, a, b in zip(steps, starts, [*starts[1:], len(times)], strict=True)
        ]

    def covers(self, times: Array) -> bool:
        return bool(times[-1] <= self.steps * self.step * (1 + SAME_TIME))


@dataclass(frozen=True)
class Snapshots:
    """The terms are exp(A t) at these times, and serve no others."""

    times: Array

    def weights(self, times: Array) -> list[tuple[slice, slice, Array]]:
        one = np.ones((1, 1))
        return [(slice(i, i + 1), slice(j, j + 1), one) for i, j in enumerate(self._nearest(times))]

    def covers(self, times: Array) -> bool:
        nearest = self.times[self._nearest(times)]
        return bool((np.abs(nearest - times) <= SAME_TIME * times).all())

    def _nearest(self, times: Array) -> Array:
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
