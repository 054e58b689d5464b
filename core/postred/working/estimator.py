"""Measure a reduced model against the working model, and add the working model's own error."""

from dataclasses import dataclass

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import EPS, Array, row_squares
from postred.working.metrics import NONE, UNKNOWN, Errors, Reference
from postred.working.model import Response, WorkingModel
from postred_contract.errors import InvalidInputError

ROUNDING = 8 * EPS


@dataclass(frozen=True)
class Gauge:
    """A working model with what is known of its distance from the true system.

    It cannot see that distance itself. The `witness` is a worse model of the same system, on an
    earlier basis or with perturbed entries, and `safety` times their difference is the estimate.
    `unresolved` is the norm of any part of M that is known to be left out.
    """

    working: WorkingModel
    witness: WorkingModel | None = None
    safety: float = 1.0
    unresolved: float = 0.0

    def at(self, times: Array, noise: Noise, field: str = "times") -> "Sighting":
        response = self.working.response(times, noise)
        if not response.finite or np.abs(noise.whiten(response.left)).max(initial=0) > 1e100:
            raise InvalidInputError(
                f"The outputs exceed 1e100 noise standard deviations by time {times[-1]:g}. Check "
                "the sign of A and the units of the times, the prior and the noise.",
                field,
            )
        witness = None if self.witness is None else self.witness.response(times, noise)
        return Sighting(self, noise, response, witness)


@dataclass(frozen=True)
class Sighting:
    """The responses of a gauge's models at some times."""

    gauge: Gauge
    noise: Noise
    response: Response
    witness: Response | None

    def yardstick(self, observed: Array | None = None, counts: Array | None = None) -> "Yardstick":
        return Yardstick(self, observed, counts)


class Yardstick:
    """Measures errors for the `observed` values, each time being seen `counts` times."""

    def __init__(self, sighting: Sighting, observed: Array | None, counts: Array | None) -> None:
        self._noise, self._observed = sighting.noise, observed
        self._weights = None
        if counts is not None:
            self._weights = np.repeat(np.sqrt(counts), len(self._noise.std))[:, None]
        gauge, response, witness = sighting.gauge, sighting.response, sighting.witness
        self.response = response
        self.reference = Reference(self.whiten(response.left), response.right)
        offset = self.whiten(response.offset[:, None])
        self.size = float(np.linalg.norm(self.reference.sigma) + np.linalg.norm(offset))
        self.rounding = Errors.bounded_by(ROUNDING * self.size)
        self.change = NONE
        if witness is not None and witness.finite:
            shift = self.whiten((witness.offset - response.offset)[:, None])
            self.change = self.reference.compare(self.whiten(witness.left), witness.right, shift)
        elif witness is not None:
            self.change = UNKNOWN
        self.own = self.rounding + self.change * gauge.safety + Errors.bounded_by(gauge.unresolved)

    def whiten(self, outputs: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            white = self._noise.whiten(outputs, self._observed)
            return white if self._weights is None else white * self._weights

    def measure(self, G_r: Array, L_r: Array) -> Errors:
        """Return the errors of truncation alone; add `own` for the whole."""
        return self.reference.compare(self.whiten(G_r), L_r)


def prediction_error(sighting: Sighting, variance: Array) -> Errors:
    """Return the working model's own error in predicted outputs, in their standard deviations.

    A standard deviation counts as at least 1% of the sensor's noise.
    """
    response, witness = sighting.response, sighting.witness
    if witness is None:
        return NONE
    if not witness.finite:
        return UNKNOWN
    gap = row_squares(response.left @ response.right - witness.left @ witness.right)
    gap += (response.offset - witness.offset) ** 2
    least = np.tile(0.01 * sighting.noise.std, len(gap) // len(sighting.noise.std)) ** 2
    error = sighting.gauge.safety * float(np.sqrt(np.max(gap / np.maximum(variance, least))))
    return Errors(error, 2 * error, 0.0)
