"""The `accuracy` and `warnings` of a reply."""

import math

from postred.linalg.arrays import Array
from postred.lti.inputs import Signal
from postred.online.data import ModelData
from postred.online.inputs import hold_warnings
from postred.working.metrics import Errors
from postred_contract.results import Record


def assess(
    model: ModelData,
    errors: Errors,
    times: Array | None,
    predict_times: Array | None,
    inputs: Signal | None,
    state_times: Array | None = None,
    *,
    tracked: bool = False,
) -> Record:
    """Return `accuracy` and `warnings`: the model's own, and then the query's."""
    info = model.info
    warnings = list(info.warnings)
    if inputs is not None:
        observed = model.times if times is None else times
        last = max(each[-1] for each in (observed, predict_times, state_times) if each is not None)
        warnings += hold_warnings(inputs, observed[0], last)
    outside = [
        field
        for field, value in (("times", times), ("predict_times", predict_times))
        if value is not None and not tracked and not model.covers(value)
    ]
    if outside:
        first, last = info.time_range or (0, 0)
        warnings.append(
            f"The accuracy is unknown: {' and '.join(outside)} go outside the model's time_range, "
            f"{first:g} to {last:g}. Build it with a wider time_range."
        )
    elif errors.excess(info.tolerance) > 1 and not _is_the_builds(
        errors, info.errors, info.tolerance
    ):
        size = "unknown, and may be" if errors.worst == math.inf else f"{errors.worst:.2g},"
        advice = "Build with a smaller tolerance, or give time_range."
        if state_times is not None:
            advice += " A full-rank prior on a large system may be too wide for early state_times."
        if inputs is not None:
            advice += " Inputs that are huge beside the noise can cause it too."
        miss = f"error is {size} above the tolerance {info.tolerance:g}"
        if errors.worst <= info.tolerance:
            miss = f"outputs are off by {errors.output**0.5:.2g} noise standard deviations in all"
        warnings.append(f"For this query the {miss}. {advice}")
    return Record(accuracy=errors.record(info.tolerance), warnings=warnings)


def _is_the_builds(errors: Errors, built: Errors, tolerance: float) -> bool:
    """Whether the query adds nothing to speak of, so that the model's own warnings say it all."""
    same = errors == built or abs(errors.worst - built.worst) < 1e-4 * built.worst
    return same and built.excess(tolerance) > 1
