"""Errors against rank, with the bounds, worked out on request."""

import numpy as np

from postred.linalg.threads import one_thread
from postred.online.bounds import bounds
from postred.online.data import Parts
from postred.reductors.bt import Balanced
from postred.reductors.olr import Optimal
from postred_contract.results import Record

CURVE_FLOPS = 5e10
EVERY_RANK_UP_TO = 100


def diagnose(parts: Parts) -> Record:
    facts, gauge, times = parts.facts, parts.gauge, parts.schedule.times
    with one_thread():
        yardstick = gauge.at(times, parts.noise).yardstick()
        family: Optimal | Balanced = Optimal(yardstick)
        if parts.reduced is not None:
            options = facts["method"], facts["horizon"], facts["discount"]
            family = Balanced(gauge.working, parts.noise, *options)
        ranks = _ranks(family, facts["rank"], len(parts.schedule.offset) + len(gauge.working.L))
        curve = [(family.errors(r, times, yardstick) + yardstick.own).record(0) for r in ranks]
        result = Record(singular_values=facts["singular_values"], tolerance=facts["tolerance"])
        result["ranks"] = ranks
        for name in ("mean_error", "covariance_error", "output_error"):
            result[name] = [errors[name] for errors in curve]
        result.update(bounds(parts))
    return result


def _ranks(family: Optimal | Balanced, own: int, size: int) -> list[int]:
    """Every low rank and some higher ones, or fewer where they would take long to measure."""
    most = min(family.max_rank, max(2 * own, EVERY_RANK_UP_TO))
    if most == 0:
        return []
    count = int(np.clip(CURVE_FLOPS / (20 * size * most**2), 12, EVERY_RANK_UP_TO))
    low = np.arange(1, min(most, count) + 1)
    spread = np.linspace(1, most, min(count, 20)).astype(int)
    return sorted({*low.tolist(), *spread.tolist(), min(max(own, 1), most)})
