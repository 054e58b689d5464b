"""Choose the engine that forms the working model."""

from dataclasses import replace

import numpy as np

from postred.engines.base import BasisCache, Engine, PriorAndNoise, Progress
from postred.engines.dense import DenseEngine, StandardForm
from postred.engines.explicit import ExplicitEngine
from postred.engines.krylov.engine import KrylovEngine
from postred.lti.system import System
from postred.offline.selection import unstable_error
from postred.problem.spec import Problem
from postred.reductors.compatibility import made_compatible
from postred.working.inputs import InputModel
from postred_contract.errors import InvalidInputError

SMALL_STATES = 400
FALLBACK_STATES = 3000  # Up to this size, a projection that fails gives way to the dense engine.
STATES_PER_SENSOR = 40


def prefers_dense(problem: Problem, system: System) -> bool:
    states, sensors = problem.state_dim, system.C.shape[0]
    return (
        problem.make_compatible
        or states <= SMALL_STATES
        or isinstance(system.A, np.ndarray)
        or states <= min(STATES_PER_SENSOR * sensors, 2 * FALLBACK_STATES)
    )


def choose_engine(
    problem: Problem,
    statistics: PriorAndNoise,
    forced: str | None,
    bases: BasisCache | None,
    progress: Progress,
) -> tuple[Engine, PriorAndNoise]:
    """Return the engine, and the statistics as `make_compatible` leaves them."""
    system = problem.forward
    if not isinstance(system, System):
        return ExplicitEngine(system, statistics, problem.tolerance, problem.rank), statistics
    form = None
    if problem.make_compatible:
        form = StandardForm(system)
        if form.unstable_eigenvalue is not None:
            advice = "make_compatible needs a stable system. Leave it out"
            raise unstable_error(form.unstable_eigenvalue, system.dt, advice)
        prior = made_compatible(form.dynamics, form.scale, statistics.prior)
        statistics = replace(statistics, prior=prior)
    if forced == "projected" or not (forced or prefers_dense(problem, system)):
        projected = _project(problem, system, statistics, bases, progress)
        fallback = forced is None and problem.state_dim <= FALLBACK_STATES
        if not fallback or (projected.converged and projected.error <= problem.tolerance):
            return projected, statistics
    return DenseEngine(form or StandardForm(system), statistics), statistics


def _project(
    problem: Problem,
    system: System,
    statistics: PriorAndNoise,
    bases: BasisCache | None,
    progress: Progress,
) -> KrylovEngine:
    """Project; and if rounding spoils the result, try again in the units that the prior implies."""
    options = system, statistics, problem.tolerance
    any_times = problem.method != "olr"
    first = KrylovEngine(*options, any_times=any_times, cache=bases, progress=progress)
    if (units := first.better_units()) is None or first.error <= problem.tolerance / 2:
        return first
    first.finish()
    try:
        second = KrylovEngine(
            *options, any_times=any_times, cache=None, progress=progress, units=units
        )
    except InvalidInputError:
        return first
    return min(first, second, key=lambda engine: engine.error)


def choose_input_model(problem: Problem, engine: Engine) -> InputModel | None:
    system = problem.forward
    if not isinstance(system, System) or not system.input_count:
        return None
    transfer = engine.transfer()
    if transfer and transfer.comparison is None and problem.state_dim <= FALLBACK_STATES:
        transfer = StandardForm(system).transfer()
    return InputModel(system.input_count, problem.fields["input_hold"], transfer, system.D)
