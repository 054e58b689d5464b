"""Errors against rank, with the bounds, worked out on request."""

import numpy as np

from postred.linalg.threads import one_thread
from postred.online.bounds import bounds
from postred.online.data import ModelData
from postred.reductors.bt import BTReductor
from postred.reductors.olr import OLRReductor
from postred_contract.results import Record

CURVE_FLOPS = 5e10
EVERY_RANK_UP_TO = 100


def diagnose(model: ModelData) -> Record:
    info, estimator, times = model.info, model.estimator, model.likelihood.times
    with one_thread():
        evaluator = estimator.at(times, model.built_noise).evaluator()
        reductor: OLRReductor | BTReductor = OLRReductor(evaluator)
        if model.reduced is not None:
            options = info.method, info.horizon, info.spectral_shift
            reductor = BTReductor(estimator.state_space, model.noise, *options)
        ranks = _ranks(reductor, info.rank, len(model.likelihood.offset) + info.working_dim)
        curve = [
            (reductor.errors(r, times, evaluator) + evaluator.working_error).record(info.tolerance)
            for r in ranks
        ]
        result = Record(singular_values=list(info.singular_values), tolerance=info.tolerance)
        result["ranks"] = ranks
        for name in ("mean_error", "covariance_error", "output_error"):
            result[name] = [errors[name] for errors in curve]
        result.update(bounds(model))
    return result


def _ranks(reductor: OLRReductor | BTReductor, own: int, size: int) -> list[int]:
    """Every low rank and some higher ones, or fewer where they would take long to measure."""
    most = min(reductor.max_rank, max(2 * own, EVERY_RANK_UP_TO))
    if most == 0:
        return []
    count = int(np.clip(CURVE_FLOPS / (20 * size * most**2), 12, EVERY_RANK_UP_TO))
    low = np.arange(1, min(most, count) + 1)
    spread = np.linspace(1, most, min(count, 20)).astype(int)
    return sorted({*low.tolist(), *spread.tolist(), min(max(own, 1), most)})
