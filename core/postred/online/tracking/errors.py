"""The tracker's errors at the sensors, which add up over all the data, checkpoints or not.

The sources only add to the noise's covariance, so whitening by the noise alone bounds their effect.
"""

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.lti import time_grids
from postred.lti.inputs import Signal
from postred.online.calibration import Scales
from postred.online.inputs import Forcing
from postred.online.tracking.belief import Belief
from postred.online.tracking.drift import drift
from postred.online.tracking.runtime import Tracking
from postred.working.estimator import ROUNDING
from postred.working.metrics import UNKNOWN, Errors

MOST = 1e100  # An error above this is not known.


def squared_errors(
    tracking: Tracking,
    scales: Scales,
    times: Array,
    sizes: Array,
    free_squares: float,
    residuals: Array,
    noise: Noise,
    observed: Array | None,
) -> tuple[float, float]:
    """Return what these data add to those of a `Belief`. `sizes` are the profile's columns'."""
    profile = tracking.tracker.profile
    weights = np.ones(len(times)) * noise.gains**2 * (observed is None or observed.any(axis=1))
    counts = np.bincount(profile.lags.searchsorted(times), weights, len(profile.lags))
    random, shift = profile.outputs[:, -2:] @ sizes[-2:], profile.outputs[:, :-2] @ sizes[:-2]
    white = residuals / noise.deviations[..., None]
    rounding = ROUNDING**2 * float(np.nansum(white * white, axis=(0, 1)).max())
    dropped = (
        weights
        @ weights
        * (tracking.tracker.dropped_noise * scales.sources) ** 4
        * 1e4
        / scales.noise**2
    )
    squares = (
        counts @ random**2 + sizes[-1] ** 2 * free_squares + dropped,
        counts @ shift**2 + rounding,
    )
    return min(float(squares[0]) / scales.noise**2, MOST), min(
        float(squares[1]) / scales.noise**2, MOST
    )


def total_errors(belief: Belief, prior_error: Errors) -> Errors:
    random, shift = belief.squared_errors
    if not random + shift < MOST:
        return UNKNOWN
    rounding = ROUNDING * belief.scales.prior * float(np.linalg.norm(belief.information))
    gain = max(1, belief.scales.prior / belief.scales.noise) ** 2
    return (
        Errors.bounded_by(random**0.5 + rounding)
        + Errors(shift**0.5, 0.0, shift)
        + prior_error * gain
    )


def errors_at_build(tracking: Tracking, prior_error: Errors) -> Errors:
    """Those of a query at the build's times, with inputs of 0."""
    tracker, noise, free = tracking.tracker, tracking.noise, 0.0
    if tracking.sensors is not None:
        times, counts = time_grids.sample(tracker.times)
        response = tracking.sensors.at(times, np.zeros((tracker.shape[1] + 1, 1)))
        free = float(counts @ noise.whitened_norms(response.error + np.sqrt(response.rest)) ** 2)
    sizes, nothing = (
        np.r_[np.zeros(tracker.D.shape[1] - 1), 1, 1, 1],
        np.zeros((1, len(noise.std), 1)),
    )
    with np.errstate(over="ignore", invalid="ignore"):
        random, shift = squared_errors(
            tracking, Scales(), tracker.times, sizes, free, nothing, noise, None
        )
    known = Errors.bounded_by(random**0.5) + Errors(shift**0.5, 0.0, shift) + prior_error
    return known if random + shift < MOST else UNKNOWN


def forcing(tracking: Tracking, signal: Signal | None, times: Array) -> Forcing:
    """Return the outputs of the inputs and of the sources' levels, for the forward map."""
    profile, std = tracking.tracker.profile, tracking.noise.std
    outputs = drift(tracking, signal, 0.0, times, np.zeros(len(times), bool)).outputs
    largest = np.empty(0) if signal is None else np.abs(signal.samples).max(axis=(0, 1))
    white = profile.outputs[profile.lags.searchsorted(times), :-2] @ np.r_[largest, 1]
    errors = np.outer(np.where(white < MOST**0.5, white, np.inf), std / len(std) ** 0.5).ravel()
    rows = outputs.reshape(len(errors), -1).T
    return Forcing(rows, errors + ROUNDING * np.abs(rows))
