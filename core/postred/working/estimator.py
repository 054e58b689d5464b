"""Measure a reduced model against the working model, and add the working model's own error.

The reported error is e(M, M_r) + e(M_true, M), by the triangle inequality. The first term is
computed exactly. The second is a bound, or a check by another route, that the engine supplies; to
which a comparison model adds an estimate of rounding.
"""

from dataclasses import dataclass

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import EPS, Array, row_squares
from postred.lti.time_grids import covers
from postred.working.bounds import ErrorBound
from postred.working.metrics import NONE, UNKNOWN, Errors, ForwardSVD
from postred.working.model import Response, StateSpaceModel, WorkingModel
from postred_contract.errors import InvalidInputError

ROUNDING = 8 * EPS


@dataclass(frozen=True)
class ErrorEstimator:
    """A working model with what is known of its distance from the true system.

    `bound` holds over `time_range`, where None is all times. The `comparison` is a worse model of
    the same system, on an earlier basis or with perturbed entries, and `safety` times their
    difference is added. `unresolved` is the norm of any part of M that is known to be left out, and
    `prior_error` the effect of whatever the prior's factor leaves out.
    """

    working: WorkingModel
    comparison: StateSpaceModel | None = None
    safety: float = 1.0
    unresolved: float = 0.0
    time_range: tuple[float, float] | None = None
    bound: ErrorBound | None = None
    prior_error: Errors = NONE

    @property
    def state_space(self) -> StateSpaceModel:
        assert isinstance(self.working, StateSpaceModel)
        return self.working

    def covers(self, times: Array) -> bool:
        in_range = self.time_range is None or covers(self.time_range, times)
        return in_range and self.working.covers(times)

    def at(self, times: Array, noise: Noise, field: str = "times") -> "ResponsePair":
        response = self.working.response(times, noise.constant)
        if not response.finite or np.abs(noise.whiten(response.left)).max(initial=0) > 1e100:
            raise InvalidInputError(
                f"The outputs exceed 1e100 noise standard deviations by time {times[-1]:g}. Check "
                "the sign of A and the units of the times, the prior and the noise.",
                field,
            )
        comparison = (
            None if self.comparison is None else self.comparison.response(times, noise.constant)
        )
        bound = np.zeros(len(times)) if self.bound is None else self.bound.at(times)
        return ResponsePair(self, noise, response, comparison, bound)


@dataclass(frozen=True)
class ResponsePair:
    """The responses of an estimator's models at some times."""

    estimator: ErrorEstimator
    noise: Noise
    response: Response
    comparison: Response | None
    bound: Array  # At each time.

    def evaluator(
        self, observed: Array | None = None, counts: Array | None = None, gain: float = 1.0
    ) -> "ErrorEvaluator":
        return ErrorEvaluator(self, observed, counts, gain)


class ErrorEvaluator:
    """Measures errors for the `observed` values, each time being seen `counts` times.

    The noise counts as `gain` times smaller than it is.
    """

    def __init__(
        self, responses: ResponsePair, observed: Array | None, counts: Array | None, gain: float
    ) -> None:
        self._noise, self._observed = responses.noise, observed
        self._weights: Array | float | None = None if gain == 1 else gain
        if counts is not None:
            self._weights = gain * np.repeat(np.sqrt(counts), len(self._noise.std))[:, None]
        estimator, comparison = responses.estimator, responses.comparison
        self.response = response = responses.response
        self.forward_svd = ForwardSVD(self.whiten(response.left), response.right)
        offset = self.whiten(response.offset[:, None])
        self.size = float(np.linalg.norm(self.forward_svd.sigma) + np.linalg.norm(offset))
        self.rounding = Errors.bounded_by(ROUNDING * self.size)
        self.change = NONE
        if comparison is not None and comparison.finite:
            shift = self.whiten((comparison.offset - response.offset)[:, None])
            self.change = self.forward_svd.compare(
                self.whiten(comparison.left), comparison.right, shift
            )
        elif comparison is not None:
            self.change = UNKNOWN
        bound = responses.bound if counts is None else responses.bound * np.sqrt(counts)
        bound, most = bound * self._noise.gains, float(np.max(self._noise.gains))
        if observed is not None:
            bound = bound[observed.reshape(len(bound), -1).any(axis=1)]
        with np.errstate(over="ignore"):
            distance = gain * (most * estimator.unresolved + float(np.linalg.norm(bound)))
        estimated = self.rounding + self.change * estimator.safety
        estimated += estimator.prior_error * max(1, gain * most) ** 2
        self.working_error = estimated + Errors.bounded_by(distance)

    def whiten(self, outputs: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            white = self._noise.whiten(outputs, self._observed)
            return white if self._weights is None else white * self._weights

    def measure(self, G_r: Array, L_r: Array) -> Errors:
        """Return the errors of truncation alone; add `working_error` for the whole."""
        return self.forward_svd.compare(self.whiten(G_r), L_r)


def prediction_error(responses: ResponsePair, variance: Array, shift: Array | float) -> Errors:
    """Return the working model's own error in predicted outputs, in their standard deviations.

    `shift` is the error of the response to inputs. A standard deviation counts as at least 1% of
    the sensor's noise.
    """
    response, comparison, std = responses.response, responses.comparison, responses.noise.std
    spread = np.maximum(np.sqrt(variance), np.tile(0.01 * std, len(variance) // len(std)))
    error = float(np.max(np.outer(responses.bound, std).ravel() / spread))
    if comparison is not None:
        if not comparison.finite:
            return UNKNOWN
        gap = row_squares(response.left @ response.right - comparison.left @ comparison.right)
        gap += (response.offset - comparison.offset) ** 2
        error += responses.estimator.safety * float(np.max(np.sqrt(gap) / spread))
    return Errors(error + float(np.max(shift / spread)), 2 * error, 0.0)
