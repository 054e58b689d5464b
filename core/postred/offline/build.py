"""Build a model from a problem: working model, reduction, and all that needs no data."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from postred.engines.base import BasisCache, Engine, PriorAndNoise, Progress, SystemEngine
from postred.engines.dense import StandardForm
from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.lti import time_grids
from postred.lti.pencil import SingularMassError
from postred.lti.system import System
from postred.offline.embedding import embedded
from postred.offline.engine_choice import EngineChoice, needs_balancing
from postred.offline.input_model import build_input_model
from postred.offline.prior_error import with_prior_error
from postred.offline.priors import REFINEMENT, Prior, prior_of
from postred.offline.realization import realize
from postred.offline.selection import Choice, choose, unstable_error
from postred.offline.tracking import with_tracker
from postred.offline.warnings import warnings_for
from postred.online.assembly import condition
from postred.online.data import ModelData, ModelInfo, Names, Origin, ReducedLikelihood
from postred.problem.spec import Problem
from postred.reductors.compatibility import made_compatible
from postred.reductors.olr import OLRReductor
from postred_contract.errors import InvalidInputError

KEPT_ROWS = 1 << 22  # Values. With the prior's coordinates, `fit` can raise the rank.
MOST_ROWS = 1 << 28  # Values, for the coordinates of a Matérn prior that is refined.
SAMPLED_FROM = 4000  # Observations.


def build(
    problem: Problem,
    *,
    progress: Progress | None = None,
    bases: BasisCache | None = None,
    engine: str | None = None,
) -> ModelData:
    """Return the model. `engine` forces one, as `EngineChoice` says."""
    report, start = progress or (lambda stage, fraction: None), perf_counter()
    refinement, rotate = 0, False
    with one_thread():
        while True:
            report("reading the prior", 0.0)
            prior = prior_of(problem, refinement)
            try:
                realized = realize(problem, prior, rotate)
                if realized.embedding is not None and problem.make_compatible:
                    raise InvalidInputError(
                        "make_compatible needs a system with no constraints.", "make_compatible"
                    )
                model = build_realized(
                    realized.problem, realized.prior, problem.noise_model(), report, bases, engine
                )
            except SingularMassError as error:
                if rotate:
                    raise InvalidInputError(
                        error.detail, "mass" if problem.fields["order"] else "E"
                    ) from None
                rotate = True
                continue
            is_coarse = model.estimator.prior_error.excess(problem.tolerance) > 0.5
            if not (
                prior.can_refine and is_coarse and model.info.errors.excess(problem.tolerance) > 1
            ):
                break
            if REFINEMENT * prior.factor.shape[1] * model.estimator.working.shape[2] > MOST_ROWS:
                break
            refinement += 1
        if realized.embedding is not None:
            model = embedded(
                model, realized.embedding, realized.reported.factor, realized.reported.mean
            )
    timings, total = dict(model.info.timings), perf_counter() - start
    timings |= {
        "working_model": timings["working_model"] + total - timings["total"],
        "total": total,
    }
    warnings = *problem.warnings, *realized.warnings, *model.info.warnings
    info = replace(model.info, warnings=warnings, timings=tuple(timings.items()))
    names = Names(*(problem.fields[name] for name in Names._fields))
    model = replace(model, repeated_inputs=realized.repeated)
    return replace(model, info=info, coordinates=problem.fields["coordinates"], names=names)


def build_realized(
    problem: Problem,
    prior: Prior,
    noise: Noise,
    report: Progress,
    bases: BasisCache | None = None,
    engine: str | None = None,
    adjoint: bool = False,
) -> ModelData:
    """Build with an invertible E. With `adjoint`, V_r is made even if that takes as long again."""
    start, reducing, whole, each = perf_counter(), 0.0, problem, noise.each
    if is_sampled := _is_long_and_driven(problem):
        assert isinstance(problem.forward, System)
        times = np.union1d(time_grids.sample(problem.forward.times)[0], problem.forward.times[-1:])
        problem, noise = (
            replace(problem, forward=replace(problem.forward, times=times)),
            noise.constant,
        )
    system = problem.forward
    times = system.times if isinstance(system, System) else np.zeros(1)
    statistics = PriorAndNoise(_compatible(problem, prior.factor), prior.mean, noise.constant)
    report("forming the working model", 0.05)
    engines, tries = EngineChoice(problem, statistics, bases, report, engine), []
    for tried in engines.engines():
        report("reducing", 0.75)
        reducing -= perf_counter()
        balancing = tried.is_for_balancing and not problem.sources.kinds
        balancing |= needs_balancing(problem) or engine == "balanced"
        choice = choose(problem, tried, noise, times, balancing)
        tries.append((tried, choice, tried.finish()))
        reducing += perf_counter()
        if choice.evaluator.working_error.excess(problem.tolerance) <= 1:
            break
    best, choice, warnings = min(tries, key=lambda t: t[1].errors.excess(problem.tolerance))
    del tries, tried
    report("preparing queries", 0.8)
    assembling = -perf_counter()
    model = replace(
        _assemble(problem, statistics, noise, best, choice, times, adjoint), noise_each=each
    )
    if not problem.make_compatible:
        model = with_prior_error(model, best, prior)
    warnings += choice.warnings
    assembling += perf_counter()
    del best
    if isinstance(system, System):
        model = replace(
            model, inputs=build_input_model(problem, engines.costs, statistics, bases, engine)
        )
    warnings += warnings_for(problem, model, choice)
    if isinstance(whole.forward, System):
        if is_sampled:
            count = len(whole.forward.times) * model.info.sensor_count
            model = replace(model, V_r=None, info=replace(model.info, observation_count=count))
        model, more = with_tracker(model, whole, engines.costs, statistics, bases, report)
        warnings += more
    total = perf_counter() - start
    timings = {"working_model": total - reducing - assembling, "reduction": reducing}
    timings |= {"posterior": assembling, "total": total}
    info = replace(model.info, warnings=tuple(warnings), timings=tuple(timings.items()))
    return replace(model, info=info)


def _is_long_and_driven(problem: Problem) -> bool:
    """With sources, only `forward` and `operators` need the reduced map, and build it on demand."""
    system = problem.forward
    if not (isinstance(system, System) and problem.sources.kinds and problem.method == "auto"):
        return False
    return not needs_balancing(problem) and len(system.times) * system.C.shape[0] > SAMPLED_FROM


def _compatible(problem: Problem, prior: Factor) -> Factor:
    if not (problem.make_compatible and isinstance(system := problem.forward, System)):
        return prior
    form = StandardForm(system)
    if form.unstable_eigenvalue is not None:
        advice = "make_compatible needs a stable system. Leave it out"
        raise unstable_error(form.unstable_eigenvalue, system.dt, advice)
    return made_compatible(form.dynamics, form.scale, prior)


def _assemble(
    problem: Problem,
    statistics: PriorAndNoise,
    noise: Noise,
    engine: Engine,
    choice: Choice,
    times: Array,
    adjoint: bool,
) -> ModelData:
    reductor, rank, prior = choice.reductor, choice.rank, statistics.prior
    if not np.isfinite(choice.truncation.worst):
        raise InvalidInputError(
            f"The {choice.method} model of rank {rank} is so unstable that its outputs overflow. "
            "Try another rank, or give tolerance and leave method at auto.",
            "rank" if problem.rank else "method",
        )
    system = problem.forward if isinstance(problem.forward, System) else None
    reduced = V_r = W_r = origin = None
    if isinstance(reductor, OLRReductor):
        G_r = reductor.outputs(rank)
        if adjoint or not engine.slow_adjoint:
            V_r = engine.adjoint(times, reductor.data_weights(rank, noise))
        if system is not None and (V_r is None or problem.method == "auto"):
            origin = Origin(
                rank=problem.rank,
                time_range=system.time_range,
                any_times=problem.method == "auto",
                balancing_failed=engine.is_for_balancing and not problem.sources.kinds,
            )
    else:
        assert isinstance(engine, SystemEngine)
        reduced = reductor.system(rank)
        G_r, V_r = reduced.outputs(times), engine.lift(reductor.V[:, :rank].T)
        W_r = engine.states(reductor.W[:, :rank].T) if choice.method == "pd-bt" else None
    state, update, directions, L_r = condition(
        prior, statistics.mean, engine.prior_rows, noise, G_r, reductor.L(rank)
    )

    prior_rank, rows = prior.rank(), engine.prior_rows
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
        working_dim=choice.estimator.working.shape[0],
        horizon=choice.horizon,
        prior_field="prior_factor" if problem.make_compatible else problem.prior_field,
        spectral_shift=engine.spectral_shift if choice.horizon is None else 0.0,
    )
    offset = choice.evaluator.response.offset
    W_directions = None if choice.method == "pd-bt" else reductor.coefficients(rank) @ directions.T
    return ModelData(
        info=info,
        noise=statistics.noise,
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
        C=None if system is None else system.C,
        B=None if system is None else system.B,
        prior_rows=rows if origin or (rows is not None and rows.size <= KEPT_ROWS) else None,
        origin=origin,
        track_state=problem.fields["track_state"] is not False,
    )
