"""The `accuracy` and `warnings` of a reply."""

from postred.linalg.arrays import Array
from postred.online.data import ModelData
from postred.working.metrics import Errors
from postred_contract.results import Record


def assess(
    model: ModelData, errors: Errors, times: Array | None, predict_times: Array | None
) -> Record:
    """Return `accuracy` and `warnings`: the model's own, and then the query's."""
    info = model.info
    warnings = list(info.warnings)
    outside = [
        field
        for field, value in (("times", times), ("predict_times", predict_times))
        if value is not None and not model.covers(value)
    ]
    if outside:
        first, last = info.time_range or (0, 0)
        warnings.append(
            f"The accuracy is unknown: {' and '.join(outside)} go outside the model's time_range, "
            f"{first:g} to {last:g}. Build it with a wider time_range."
        )
    elif errors.worst > info.tolerance and errors != model.likelihood.errors:
        warnings.append(
            f"For this query the error is {errors.worst:.2g}, above the tolerance "
            f"{info.tolerance:g}. Build with a smaller tolerance, or give time_range."
        )
    return Record(accuracy=errors.record(info.tolerance), warnings=warnings)
