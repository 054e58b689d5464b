"""Find a small rank that meets the tolerance, although the error is not monotone in the rank."""

from collections.abc import Callable
from functools import cache

import numpy as np

PATIENCE = 3  # Misses in a row after which no lower rank is tried.
SHORT_SCAN = 8


def smallest_rank(
    error: Callable[[int], float], goal: float, least: int, singular_values: list[float]
) -> int:
    """Return the smallest rank found with error within `goal`, else the most accurate one tried.

    No rank below `least` can meet the goal. The error falls roughly as the first singular value
    left out does, which guides the search; there is one singular value per possible rank.
    """
    most = len(singular_values)
    least = min(max(least, 1), most)
    tried: dict[int, float] = {}

    @cache
    def meets(rank: int) -> bool:
        tried[rank] = error(rank)
        return tried[rank] <= goal

    low, high = least - 1, least
    while not meets(high):
        if high == most:
            return _best_effort(meets, tried, least, most)
        low = high
        aim = singular_values[high] * goal / tried[high] if np.isfinite(tried[high]) else np.inf
        guess = sum(value > aim for value in singular_values)
        high = min(most, max(min(guess, 2 * high + 8), high + 1 + (high - least) // 4))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    rank = high - 1
    while rank >= least and (high - rank <= PATIENCE or high - least <= SHORT_SCAN):
        if meets(rank):
            high = rank
        rank -= 1
    return high


def _best_effort(
    meets: Callable[[int], bool], tried: dict[int, float], least: int, most: int
) -> int:
    """Rounding can spoil the highest ranks, so look between them before giving up."""
    for rank in np.unique(np.linspace(least, most, 12).astype(int)).tolist():
        if meets(rank):
            return int(rank)
    return min(tried, key=lambda rank: (tried[rank], -rank))
