"""A few times that stand for a long series, or for a whole range."""

import numpy as np

from postred.linalg.arrays import Array

SAMPLED_TIMES = 200
PROBE_TIMES = 24


def covers(time_range: Array | tuple[float, float], times: Array) -> bool:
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
