"""Choose the poles of the next stage of the basis.

A solve with pole σ damps the error at a test point z by the Blaschke factor |z − σ| / |z + σ̄|.
The error estimate compares successive stages, so a stage must make progress everywhere: it damps
all the rates of the time window tenfold, and also wherever the residual is largest. A
factorisation costs some 40 solves, so a pole in use serves if it is near enough. With many sensors
the solves cost more than the factorisations, and it must be nearer. The choice by
residual follows Druskin and Simoncini (Systems Control Lett. 60(8), 2011).
"""

from collections import Counter
from functools import cache

import numpy as np

from postred.linalg.arrays import Array

STAGE_GAIN = np.log(0.1)
# The weakest damping at which an old pole is still used, for few and for many sensors.
LONG_REACH, SHORT_REACH = 0.85, 0.6
MANY_SENSORS = 4
# Over a finite time, poles near the imaginary axis only waste columns.
MARGIN = 8  # Oscillations are tested this many slow rates to the right of it,
DAMPING = 0.3  # and a complex pole's real part is at least this share of its frequency.
SETTLED = np.log(1e-7)  # Where the residual is this far below its largest, it is left alone.
GROWTH = 0.25  # A stage adds at least this share of columns to an unsymmetric system's basis.


class PoleSelector:
    def __init__(
        self, window: tuple[float, float], dt: float | None, sensors: int, symmetric: bool
    ) -> None:
        """`window` holds the slowest and the fastest rate that the time range can resolve."""
        self._window, self._dt, self._symmetric = window, dt, symmetric
        self._reach = SHORT_REACH if sensors >= MANY_SENSORS else LONG_REACH

    def first_poles(self) -> list[complex]:
        slow, fast = self._window
        ratio = (1 + self._reach) / (1 - self._reach)
        count = int(np.ceil(np.log(fast / slow) / np.log(ratio**2)))
        return np.geomspace(slow, fast, 2 * count + 1)[1::2].tolist()  # type: ignore[no-any-return]

    def plan(self, ritz: Array, history: list[tuple[complex, int]], block: int) -> list[complex]:
        """Return one pole per solve, given the Ritz rates and each past solve's pole and width."""
        poles = list(dict.fromkeys([*self.first_poles(), *(pole for pole, _ in history)]))
        window = np.geomspace(*self._window, 4 * len(self.first_poles()) + 1)
        points = np.r_[window, self._mirrored(ritz)]
        residual = self._log_residual(points, ritz, history) / block
        energy = residual - np.log(points.real) / 2
        inside = np.where(np.arange(len(points)) < len(window), 0.0, -np.inf)
        columns = len(ritz)
        allowance = max(8 * block, int(GROWTH * columns))
        aims = [(inside, np.inf), (energy, allowance)]
        if not self._symmetric:
            smooth = energy - 2 * np.log(np.abs(points) + MARGIN * self._window[0])
            aims.append((smooth, allowance // 2))  # Smooth priors weigh the low frequencies.
            inside[(energy < energy.max() + SETTLED) & (smooth < smooth.max() + SETTLED)] = -np.inf

        steps: list[complex] = []
        damping = np.zeros(len(points))

        damping_by = cache(lambda pole: self._log_damping(points, pole))

        def step(priority: Array) -> None:
            steps.append(self._pole_for(points[np.argmax(priority + damping)], poles))
            damping[:] += damping_by(steps[-1])

        def width() -> int:
            return block * sum(2 if pole.imag else 1 for pole in steps)

        for priority, most in aims:
            limit = width() + most
            while (priority + damping).max() > priority.max() + STAGE_GAIN and width() < limit:
                step(priority)
        while not self._symmetric and width() < GROWTH * columns:
            step(energy)
        # Each pole's solves run together, the last stage's last pole first: it is still in memory.
        recent = {pole: -index for index, (pole, _) in enumerate(history)}
        return sorted(steps, key=lambda pole: (recent.get(pole, 1), pole.real, pole.imag))

    def _mirrored(self, ritz: Array) -> Array:
        """Test points opposite the Ritz values, and between them."""
        slow = self._window[0]
        ritz = ritz[ritz.imag >= 0]
        decay = np.abs(ritz.real) + np.clip(ritz.imag, slow / 100, MARGIN * slow)
        points = decay + 1j * ritz.imag
        if self._dt is not None:
            points = np.minimum(decay, 5 / self._dt) + 1j * ritz.imag
        points = points[np.argsort(np.abs(points))]
        return np.asarray(np.r_[points, np.sqrt(points[1:] * points[:-1])])

    def _plane(self, rates: Array | complex) -> Array:
        """Map rates so that the stable ones fill the left half plane, in discrete time too."""
        return np.asarray(rates if self._dt is None else np.tanh(np.asarray(rates) * self._dt / 2))

    def _log_distance(self, points: Array, rate: Array | complex) -> Array:
        return np.asarray(np.log(np.abs(self._plane(points) - self._plane(rate)) + 1e-300))

    def _log_damping(self, points: Array, pole: complex) -> Array:
        total = np.zeros(len(points))
        for each in {pole, pole.conjugate()}:
            total += self._log_distance(points, each) - self._log_distance(points, -each)
        return np.asarray(np.maximum(total, 2 * STAGE_GAIN))

    def _log_residual(
        self, points: Array, ritz: Array, history: list[tuple[complex, int]]
    ) -> Array:
        """The Galerkin residual has zeros at the poles used and poles at the Ritz values."""
        stable = -np.abs(ritz.real) + 1j * ritz.imag
        total = -self._log_distance(points[:, None], stable).sum(axis=1)
        for (pole, width), repeats in Counter(history).items():
            pair = self._log_distance(points, pole) + self._log_distance(points, pole.conjugate())
            total += pair * (repeats * width / 2)
        if self._dt is not None:  # The starting block is a zero at the image of infinity.
            start = len(ritz) - sum(width for _, width in history)
            total += start * self._log_distance(points, 50 / self._dt)
        return np.asarray(total)

    def _pole_for(self, point: complex, poles: list[complex]) -> complex:
        ideal: complex = abs(point)
        if abs(point.imag) > 2 * point.real:
            ideal = complex(max(point.real, DAMPING * point.imag), point.imag)
        elif self._dt is not None and point.imag * self._dt > 1:
            ideal = complex(point)
        known = np.array(poles)
        nearness = self._log_distance(known, ideal) - self._log_distance(known, -ideal.conjugate())
        if nearness.min() <= np.log(self._reach):
            return poles[int(nearness.argmin())]
        poles.append(ideal)
        return ideal
