"""The `accuracy` and `warnings` of a reply."""

from postred.linalg.arrays import Array
from postred.online.data import Parts
from postred.online.likelihood import is_known
from postred.working.metrics import Errors
from postred_contract.results import Record


def assess(
    parts: Parts, errors: Errors, times: Array | None, predict_times: Array | None
) -> Record:
    """Return `accuracy` and `warnings`: the model's own, and then the query's."""
    facts = parts.facts
    warnings = list(facts["warnings"])
    outside = [
        field
        for field, value in (("times", times), ("predict_times", predict_times))
        if value is not None and not is_known(parts, value)
    ]
    if outside:
        first, last = facts["time_range"]
        warnings.append(
            f"The accuracy is unknown: {' and '.join(outside)} go outside the model's time_range, "
            f"{first:g} to {last:g}. Build it with a wider time_range."
        )
    elif errors.worst > facts["tolerance"] and errors != parts.schedule.errors:
        warnings.append(
            f"For this query the error is {errors.worst:.2g}, above the tolerance "
            f"{facts['tolerance']:g}. Build with a smaller tolerance, or give time_range."
        )
    return Record(accuracy=errors.record(facts["tolerance"]), warnings=warnings)
