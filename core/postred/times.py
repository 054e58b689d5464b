"""Observation times: their checks, and a few that stand for many."""

from typing import Any

import numpy as np

from postred.arrays import Array, as_vector
from postred_contract.errors import InvalidInputError

STEP_TOLERANCE = 1e-9
SAMPLED_TIMES = 200
PROBE_TIMES = 24


def as_times(value: Any, field: str, dt: float | None, *, steps: bool = True) -> Array:
    """Return increasing times from 0 on; in discrete time, with `steps`, multiples of dt."""
    times = as_vector(value, field)
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        i = backward[0]
        raise InvalidInputError(
            f"{field} must be increasing, but {times[i]:g} at index {i} is followed by "
            f"{times[i + 1]:g}.",
            field,
        )
    if times[0] < 0:
        raise InvalidInputError(f"{field} starts at {times[0]:g}; no time may be below 0.", field)
    if dt is not None and steps:
        check_steps(times, field, dt)
    return times


def check_steps(times: Array, field: str, dt: float) -> None:
    if times[-1] > 2**52 * dt:
        raise InvalidInputError(f"{field} spans over 2^52 steps of dt = {dt:g}.", field)
    counts = times / dt
    off = np.abs(counts - np.rint(counts)) > STEP_TOLERANCE * np.maximum(counts, 1)
    if off.any():
        raise InvalidInputError(
            f"{field} holds {times[off][0]:.12g}, which is not a multiple of dt = {dt:g}.", field
        )


def covers(time_range: Array, times: Array) -> bool:
    first, last = time_range
    return bool(first * (1 - 1e-12) <= times[0] and times[-1] <= last * (1 + 1e-12))


def sample(times: Array) -> tuple[Array, Array]:
    """Return a bounded number of the times, and how many of the whole series each stands for."""
    if len(times) <= 2 * SAMPLED_TIMES:
        return times, np.ones(len(times))
    rng = np.random.default_rng(0)  # An even stride could alias an oscillation.
    early = np.geomspace(1, len(times), SAMPLED_TIMES).astype(int) - 1
    picked = np.union1d(early, rng.integers(len(times), size=SAMPLED_TIMES))
    edges = np.r_[-0.5, (picked[1:] + picked[:-1]) / 2, len(times) - 0.5]
    return times[picked], np.diff(edges)


def resolved(time_range: Array, times: Array) -> tuple[float, float]:
    """Return the range, with a start at 0 moved to well before the first later observation."""
    first, last = map(float, time_range)
    return first or float(times[times > 0].min(initial=last)) / 100, last


def probe(time_range: Array, times: Array, dt: float | None) -> tuple[Array, Array]:
    """Return times all over the range, weighted to hold as many observations as `times`."""
    first, (earliest, last) = time_range[0], resolved(time_range, times)
    if last == 0:
        return times, np.ones(len(times))
    even = (np.arange(PROBE_TIMES) + np.random.default_rng(0).random(PROBE_TIMES)) / PROBE_TIMES
    picked = np.r_[first, np.geomspace(earliest, last, PROBE_TIMES), first + (last - first) * even]
    picked = np.unique(picked if dt is None else np.rint(picked / dt) * dt)
    return picked, np.full(len(picked), len(times) / len(picked))
