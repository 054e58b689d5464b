"""Build a model from a problem: working model, reduction, and all that needs no data."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from postred.engines.base import BasisCache, Engine, PriorAndNoise, Progress, SystemEngine
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.dense import compress
from postred.linalg.threads import one_thread, parallel
from postred.lti.system import System
from postred.offline.engine_choice import choose_engine, choose_input_model
from postred.offline.selection import Choice, choose
from postred.online.data import ModelData, ModelInfo, ReducedLikelihood
from postred.problem.spec import Problem
from postred.reductors.compatibility import is_compatible
from postred.reductors.olr import OLRReductor
from postred_contract.errors import InvalidInputError


def build(
    problem: Problem,
    *,
    progress: Progress | None = None,
    bases: BasisCache | None = None,
    engine: str | None = None,
) -> ModelData:
    """Return the model. `engine` forces "dense" or "projected", which is otherwise chosen."""
    report = progress or (lambda stage, fraction: None)
    marks = [perf_counter()]
    with one_thread():
        report("reading the prior", 0.0)
        prior = problem.prior_factor()
        if (mean := problem.fields["prior_mean"]) is None:
            mean = prior.centre
        statistics = PriorAndNoise(prior, mean, problem.noise_model())
        report("forming the working model", 0.05)
        way, statistics = choose_engine(problem, statistics, engine, bases, report)
        marks.append(perf_counter())
        report("reducing", 0.75)
        system = problem.forward
        times = system.times if isinstance(system, System) else np.zeros(1)
        choice = choose(problem, way, statistics.noise, times)
        warnings = way.finish()
        inputs = choose_input_model(problem, way)
        marks.append(perf_counter())
        report("preparing queries", 0.9)
        model = replace(_assemble(problem, statistics, way, choice, times), inputs=inputs)
        warnings += choice.warnings + _warnings(problem, model, choice)
    marks.append(perf_counter())
    stages = zip(("working_model", "reduction", "posterior"), np.diff(marks).tolist(), strict=True)
    timings = (*stages, ("total", marks[-1] - marks[0]))
    return replace(model, info=replace(model.info, warnings=tuple(warnings), timings=timings))


def _assemble(
    problem: Problem, statistics: PriorAndNoise, engine: Engine, choice: Choice, times: Array
) -> ModelData:
    reductor, rank, noise, prior = choice.reductor, choice.rank, statistics.noise, statistics.prior
    if not np.isfinite(choice.truncation.worst):
        raise InvalidInputError(
            f"The {choice.method} model of rank {rank} is so unstable that its outputs overflow. "
            "Try another rank, or give tolerance and leave method at auto.",
            "rank" if problem.rank else "method",
        )
    reduced = W_r = None
    if isinstance(reductor, OLRReductor):
        G_r, V_r = reductor.outputs(rank), engine.adjoint(times, reductor.data_weights(rank, noise))
    else:
        assert isinstance(engine, SystemEngine)
        reduced = reductor.system(rank)
        G_r, V_r = reduced.outputs(times), engine.lift(reductor.V[:, :rank].T)
        W_r = engine.states(reductor.W[:, :rank].T) if choice.method == "pd-bt" else None

    # Turn the directions so that the build's own update needs no rotation.
    L_r, rows = compress(reductor.L(rank))
    update = Update.of(noise.whiten(G_r) @ L_r)
    assert update.rotation is not None
    directions = update.rotation if rows is None else update.rotation @ rows
    L_r, update = L_r @ update.rotation.T, replace(update, rotation=None)
    whole = directions if engine.prior_rows is None else directions @ engine.prior_rows
    with parallel(2 * whole.size * problem.state_dim):
        state = QuantitiesOfInterest.of(prior, statistics.mean, whole)

    system = problem.forward if isinstance(problem.forward, System) else None
    prior_rank = prior.rank()
    count = prior_rank if choice.method != "pd-bt" else None
    info = ModelInfo(
        method=choice.method,
        rank=int(rank),
        state_dim=problem.state_dim,
        prior_rank=prior_rank,
        singular_values=tuple(reductor.singular_values[:count].tolist()),
        stable=None if reduced is None else rank == 0 or reduced.dynamics.stable,
        errors=choice.errors,
        tolerance=problem.tolerance,
        sensor_count=len(noise.std),
        observation_count=len(G_r),
        time_range=None if system is None else (float(system.span[0]), float(system.span[1])),
        route=engine.route,
        working_dim=len(choice.estimator.working.L),
        horizon=choice.horizon,
        prior_field="prior_factor" if problem.make_compatible else problem.prior_field,
        spectral_shift=engine.spectral_shift if choice.horizon is None else 0.0,
    )
    offset = choice.evaluator.response.offset
    W_directions = None if choice.method == "pd-bt" else reductor.coefficients(rank) @ directions.T
    return ModelData(
        info=info,
        noise=noise,
        estimator=choice.estimator,
        state=state,
        likelihood=ReducedLikelihood(times, G_r, offset, update, choice.errors),
        variance=state.variance(update),
        directions=directions,
        L_r=L_r,
        V_r=V_r,
        W_r=W_r,
        W_directions=W_directions,
        reduced=reduced,
        A=None if system is None else system.A,
        E=None if system is None else system.E,
    )


def _warnings(problem: Problem, model: ModelData, choice: Choice) -> list[str]:
    warnings = []
    tolerance, errors, own = problem.tolerance, choice.errors, choice.evaluator.working_error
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
    if model.inputs and model.inputs.transfer and model.inputs.transfer.comparison is None:
        warnings.append(
            "The response to the inputs did not converge within the basis's budget, so the "
            "accuracy of a query with inputs is unknown. Shorten the times or time_range."
        )
    if model.info.stable is False:
        warnings.append(
            "The reduced model is not stable: A_r has a mode that does not decay. Its accuracy "
            "is measured, but may be far worse at later times."
        )
    if choice.method == "lis-bt" and model.A is not None:
        dt = choice.estimator.working.dynamics.dt
        if not is_compatible(model.A, model.E, dt, model.state.prior):
            warnings.append(
                "The prior is not compatible with the dynamics, so lis-bt has no error bound and "
                "may be unstable or inaccurate. Prefer pd-bt, or set make_compatible."
            )
    return warnings
