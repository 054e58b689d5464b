"""Build a model from a problem: working model, reduction, and all that needs no data."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from postred.arrays import Array, nonzeros
from postred.compatibility import is_compatible, made_compatible
from postred.methods import Optimal
from postred.model import Model
from postred.parts import Parts, Schedule
from postred.prior import compress
from postred.problem import Problem, System
from postred.projection.basis import COLUMNS_PER_SENSOR, BasisCache
from postred.routes.dense import DenseRoute, StandardForm
from postred.routes.explicit import DENSE_VALUES, SKETCH_VALUES, ExplicitRoute
from postred.routes.projected import ProjectedRoute
from postred.routes.route import Progress, Route, Statistics, SystemRoute
from postred.selection import Choice, choose, unstable_error
from postred.target import Target
from postred.threads import one_thread, parallel
from postred.update import Update
from postred_contract.errors import InvalidInputError

SMALL_STATES = 400
FALLBACK_STATES = 3000  # Up to this size, a projection that fails gives way to the dense route.
STATES_PER_SENSOR = 40


def build(
    problem: Problem,
    *,
    progress: Progress | None = None,
    bases: BasisCache | None = None,
    route: str | None = None,
) -> Model:
    """Return the model. `route` forces "dense" or "projected", which is otherwise chosen."""
    report = progress or (lambda stage, fraction: None)
    marks = [perf_counter()]
    with one_thread():
        report("reading the prior", 0.0)
        prior = problem.prior_factor()
        mean = prior.centre if problem.prior_mean is None else problem.prior_mean
        statistics = Statistics(prior, mean, problem.noise_model())
        report("forming the working model", 0.05)
        way, statistics = _route(problem, statistics, route, bases, report)
        marks.append(perf_counter())
        report("reducing", 0.75)
        system = problem.forward
        times = system.times if isinstance(system, System) else np.zeros(1)
        choice = choose(problem, way, statistics.noise, times)
        warnings = way.finish()
        marks.append(perf_counter())
        report("preparing queries", 0.9)
        parts = _assemble(problem, statistics, way, choice, times)
        parts.facts["warnings"] = warnings + choice.warnings + _warnings(problem, parts, choice)
    marks.append(perf_counter())
    stages = dict(zip(("working_model", "reduction", "posterior"), np.diff(marks), strict=True))
    timings = {**stages, "total": marks[-1] - marks[0]}
    parts.facts["timings"] = {stage: float(seconds) for stage, seconds in timings.items()}
    return Model(parts)


def memory_needed(problem: Problem) -> int:
    """Return a rough estimate, in bytes, of the least memory in which the build can succeed."""
    states, forward = problem.state_dim, problem.forward
    width = states if problem.prior.ndim == 1 else problem.prior.shape[1]
    dense_prior = isinstance(problem.prior, np.ndarray) and problem.prior.ndim == 2
    values = 5 * states**2 if dense_prior and problem.prior_field == "prior_covariance" else 0
    if problem.noise.ndim == 2 and nonzeros(problem.noise) > problem.noise.shape[0]:
        values += 3 * problem.noise.shape[0] ** 2
    if not isinstance(forward, System):
        outputs = forward.shape[0] * width
        if sparse.issparse(forward) and not dense_prior and outputs > DENSE_VALUES:
            outputs = min(outputs, SKETCH_VALUES)
        return 8 * int(values + 6 * outputs + 3 * states * min(forward.shape[0], width, 20))
    sensors = forward.C.shape[0]
    if _prefers_dense(problem, forward):
        size = states
        values += 30 * states**2
    else:
        size = min(COLUMNS_PER_SENSOR * sensors, states)
        values += 40 * nonzeros(forward.A) + states * size * (2 if dense_prior else 5)
    return 8 * int(values + 8 * len(forward.times) * sensors * min(size, width, 20 * sensors))


def _prefers_dense(problem: Problem, system: System) -> bool:
    states, sensors = problem.state_dim, system.C.shape[0]
    return (
        problem.make_compatible
        or states <= SMALL_STATES
        or isinstance(system.A, np.ndarray)
        or states <= min(STATES_PER_SENSOR * sensors, 2 * FALLBACK_STATES)
    )


def _route(
    problem: Problem,
    statistics: Statistics,
    forced: str | None,
    bases: BasisCache | None,
    progress: Progress,
) -> tuple[Route, Statistics]:
    """Return the route, and the statistics as `make_compatible` leaves them."""
    system = problem.forward
    if not isinstance(system, System):
        return ExplicitRoute(system, statistics, problem.tolerance, problem.rank), statistics
    form = None
    if problem.make_compatible:
        form = StandardForm(system)
        if form.unstable_eigenvalue is not None:
            advice = "make_compatible needs a stable system. Leave it out"
            raise unstable_error(form.unstable_eigenvalue, system.dt, advice)
        prior = made_compatible(form.dynamics, form.scale, statistics.prior)
        statistics = replace(statistics, prior=prior)
    if forced == "projected" or not (forced or _prefers_dense(problem, system)):
        projected = _project(problem, system, statistics, bases, progress)
        fallback = forced is None and problem.state_dim <= FALLBACK_STATES
        if not fallback or (projected.converged and projected.error <= problem.tolerance):
            return projected, statistics
    return DenseRoute(system, form or StandardForm(system), statistics), statistics


def _project(
    problem: Problem,
    system: System,
    statistics: Statistics,
    bases: BasisCache | None,
    progress: Progress,
) -> ProjectedRoute:
    """Project; and if rounding spoils the result, try again in the units that the prior implies."""
    options = system, statistics, problem.tolerance
    any_times = problem.method != "olr"
    first = ProjectedRoute(*options, any_times=any_times, cache=bases, progress=progress)
    if (units := first.better_units()) is None or first.error <= problem.tolerance / 2:
        return first
    first.finish()
    try:
        second = ProjectedRoute(
            *options, any_times=any_times, cache=None, progress=progress, units=units
        )
    except InvalidInputError:
        return first
    return min(first, second, key=lambda route: route.error)


def _assemble(
    problem: Problem, statistics: Statistics, route: Route, choice: Choice, times: Array
) -> Parts:
    family, rank, noise, prior = choice.family, choice.rank, statistics.noise, statistics.prior
    if not np.isfinite(choice.truncation.worst):
        raise InvalidInputError(
            f"The {choice.method} model of rank {rank} is so unstable that its outputs overflow. "
            "Try another rank, or give tolerance and leave method at auto.",
            "rank" if problem.rank else "method",
        )
    reduced = W_r = None
    if isinstance(family, Optimal):
        G_r, V_r = family.outputs(rank), route.adjoint(times, family.data_weights(rank, noise))
    else:
        assert isinstance(route, SystemRoute)
        reduced = family.system(rank)
        G_r, V_r = reduced.outputs(times), route.lift(family.V[:, :rank].T)
        W_r = route.states(family.W[:, :rank].T) if choice.method == "pd-bt" else None

    # Turn the directions so that the build's own update needs no rotation.
    L_r, rows = compress(family.L(rank))
    update = Update.of(noise.whiten(G_r) @ L_r)
    assert update.rotation is not None
    directions = update.rotation if rows is None else update.rotation @ rows
    L_r, update = L_r @ update.rotation.T, replace(update, rotation=None)
    whole = directions if route.prior_rows is None else directions @ route.prior_rows
    with parallel(2 * whole.size * problem.state_dim):
        target = Target.of(prior, statistics.mean, whole)

    system = problem.forward if isinstance(problem.forward, System) else None
    prior_rank = prior.rank()
    count = prior_rank if choice.method != "pd-bt" else None
    facts: dict[str, Any] = {
        "method": choice.method,
        "rank": int(rank),
        "state_dim": problem.state_dim,
        "prior_rank": prior_rank,
        "singular_values": family.singular_values[:count].tolist(),
        "stable": None if reduced is None else rank == 0 or reduced.dynamics.stable,
        "accuracy": dict(choice.errors.record(problem.tolerance)),
        "tolerance": problem.tolerance,
        "sensor_count": len(noise.std),
        "observation_count": len(G_r),
        "time_range": None if system is None else system.span.tolist(),
        "route": route.name,
        "working_dim": len(choice.gauge.working.L),
        "horizon": choice.horizon,
        "prior_field": "prior_factor" if problem.make_compatible else problem.prior_field,
        "discount": route.discount if choice.horizon is None else 0.0,
    }
    return Parts(
        facts=facts,
        noise=noise,
        gauge=choice.gauge,
        target=target,
        schedule=Schedule(times, G_r, choice.yardstick.response.offset, update, choice.errors),
        variance=target.variance(update),
        directions=directions,
        L_r=L_r,
        V_r=V_r,
        W_r=W_r,
        W_directions=None if choice.method == "pd-bt" else family.coefficients(rank) @ directions.T,
        reduced=reduced,
        A=None if system is None else system.A,
        E=None if system is None else system.E,
    )


def _warnings(problem: Problem, parts: Parts, choice: Choice) -> list[str]:
    warnings = []
    tolerance, errors, own = problem.tolerance, choice.errors, choice.yardstick.own
    if problem.rank is not None and choice.rank < problem.rank:
        warnings.append(
            f"rank {problem.rank} was capped at {choice.rank}, the numerical rank of this problem."
        )
    if problem.rank is None and errors.worst > tolerance:
        cause = (
            "the error of the working model, from rounding or projection, is larger"
            if own.worst > tolerance
            else f"{choice.method} reaches it at no rank; method olr may"
        )
        warnings.append(
            f"The tolerance {tolerance:g} is out of reach: {cause}. This is the best model "
            f"found, with an error of {errors.worst:.2g}."
        )
    elif problem.rank is None and choice.range_error > tolerance:
        warnings.append(
            f"The tolerance is met at the observation times, but the error reaches "
            f"{choice.range_error:.2g} elsewhere in time_range."
        )
    if parts.facts["stable"] is False:
        warnings.append(
            "The reduced model is not stable: A_r has a mode that does not decay. Its accuracy "
            "is measured, but may be far worse at later times."
        )
    if choice.method == "lis-bt" and parts.A is not None:
        dt = choice.gauge.working.dynamics.dt
        if not is_compatible(parts.A, parts.E, dt, parts.target.prior):
            warnings.append(
                "The prior is not compatible with the dynamics, so lis-bt has no error bound and "
                "may be unstable or inaccurate. Prefer pd-bt, or set make_compatible."
            )
    return warnings
