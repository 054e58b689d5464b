"""What a user must be told about a model that has just been built."""

import math

from postred.offline.selection import Choice
from postred.online.data import ModelData
from postred.problem.spec import Problem
from postred.reductors.compatibility import is_compatible
from postred.working.metrics import OUTPUT_LIMIT


def warnings_for(problem: Problem, model: ModelData, choice: Choice) -> list[str]:
    warnings = []
    if problem.rank is not None and choice.rank < problem.rank:
        warnings.append(
            f"rank {problem.rank} was capped at {choice.rank}, the numerical rank of this problem."
        )
    if problem.rank is None and model.info.errors.excess(problem.tolerance) > 1:
        warnings.append(_out_of_reach(problem, model, choice))
    elif problem.rank is None and choice.range_error > problem.tolerance:
        warnings.append(
            f"The tolerance is met at the observation times, but the error reaches "
            f"{choice.range_error:.2g} elsewhere in time_range."
        )
    if model.inputs and not model.inputs.is_verified:
        warnings.append(
            "The response to the inputs did not converge within the basis's budget, so the "
            "accuracy of a query with inputs is unknown. Shorten the times or time_range."
        )
    if model.info.stable is False:
        warnings.append(
            "The reduced model is not stable: A_r has a mode that does not decay. Its accuracy "
            "is measured, but may be far worse at later times."
        )
    if (
        choice.method == "lis-bt"
        and model.A is not None
        and not is_compatible(model.A, model.E, model.dt, model.system_prior[0])
    ):
        warnings.append(
            "The prior is not compatible with the dynamics, so lis-bt has no error bound and "
            "may be unstable or inaccurate. Prefer pd-bt, or set make_compatible."
        )
    return warnings


def _out_of_reach(problem: Problem, model: ModelData, choice: Choice) -> str:
    errors, tolerance = model.info.errors, model.info.tolerance
    cause = f"{choice.method} reaches it at no rank; method olr may"
    if choice.errors.excess(tolerance) <= 1 or model.estimator.prior_error.excess(tolerance) > 1:
        cause = (
            "rounding in prior_covariance leaves variance that counts undetermined; send "
            "prior_factor, with any vague offset as a column of its own"
        )
        if problem.fields["prior_length"] is not None:
            cause = "the Matérn prior is too rough or too smooth for the precision of these sensors"
        elif problem.prior_field == "prior_precision":
            cause = "prior_precision is too ill-conditioned"
    elif choice.evaluator.working_error.excess(tolerance) > 1:
        cause = "the error of the working model, from rounding or projection, is larger"
    size = "an unknown error" if errors.worst == math.inf else f"an error of {errors.worst:.2g}"
    if errors.worst <= tolerance:
        size = f"outputs that are off by {errors.output**0.5:.2g} noise standard deviations in all"
        size += f", where the evidence allows {OUTPUT_LIMIT:g}"
    return (
        f"The tolerance {tolerance:g} is out of reach: {cause}. This is the best model found, "
        f"with {size}."
    )
