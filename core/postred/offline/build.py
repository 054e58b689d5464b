"""Build a model from a problem: working model, reduction, and all that needs no data."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from postred.engines.base import Progress, Route, Statistics, SystemRoute
from postred.engines.krylov.basis import BasisCache
from postred.gaussian.quantities import Target
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.dense import compress
from postred.linalg.threads import one_thread, parallel
from postred.lti.system import System
from postred.model import Model
from postred.offline.engine_choice import choose_engine
from postred.offline.selection import Choice, choose
from postred.online.data import Parts, Schedule
from postred.problem.spec import Problem
from postred.reductors.compatibility import is_compatible
from postred.reductors.olr import Optimal
from postred_contract.errors import InvalidInputError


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
        way, statistics = choose_engine(problem, statistics, route, bases, report)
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
