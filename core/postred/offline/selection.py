"""Choose the method's variant and the rank, and measure the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from postred.engines.base import Engine
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.system import System
from postred.problem.spec import Problem
from postred.reductors.bt import BTReductor
from postred.reductors.olr import OLRReductor
from postred.reductors.rank_search import smallest_rank
from postred.working.estimator import ErrorEstimator, ErrorEvaluator
from postred.working.metrics import OUTPUT_LIMIT, Errors
from postred.working.model import StateSpaceModel
from postred_contract.errors import InvalidInputError, UnstableSystemError

MOST_REFINEMENTS = 6
REFINED_COLUMNS = 300


@dataclass
class Choice:
    method: str
    horizon: float | None
    estimator: ErrorEstimator
    evaluator: ErrorEvaluator
    reductor: OLRReductor | BTReductor
    rank: int
    truncation: Errors
    range_error: float  # The largest error found over an explicit time_range.
    warnings: list[str] = field(default_factory=list)

    @property
    def errors(self) -> Errors:
        return self.truncation + self.evaluator.working_error


def choose(
    problem: Problem, engine: Engine, noise: Noise, times: Array, balancing: bool = True
) -> Choice:
    """Return the first variant that meets the tolerance, or else the most accurate."""
    choices: list[Choice] = []
    tolerance = problem.tolerance
    for method, horizon in _variants(problem, engine) if balancing else [("olr", None)]:
        try:
            with parallel(engine.estimator.working.shape[0] ** 3):
                choice = _settle(problem, engine, noise, times, method, horizon)
        except OverflowError:
            if problem.method == "auto" and problem.horizon is None:
                continue
            raise InvalidInputError(
                "The Gramians overflow. Check the sign of A, or give a shorter horizon.",
                "A" if horizon is None else "horizon",
            ) from None
        choices.append(choice)
        floor = choice.evaluator.working_error.excess(tolerance)
        limited = floor > 1 and choice.truncation.excess(tolerance) <= floor
        if problem.rank is not None or choice.errors.excess(tolerance) <= 1 or limited:
            break
    return min(choices, key=lambda choice: choice.errors.excess(tolerance))


def _variants(problem: Problem, engine: Engine) -> Iterator[tuple[str, float | None]]:
    system = problem.forward
    if not isinstance(system, System) or problem.method == "olr":
        yield "olr", None
        return
    method = "pd-bt" if problem.method == "auto" else problem.method
    if problem.horizon is not None:
        yield method, problem.horizon
    elif problem.method != "auto":
        if engine.unstable_eigenvalue is not None:
            advice = f"{method} needs a stable system or a horizon. Give horizon, or method auto"
            raise unstable_error(engine.unstable_eigenvalue, system.dt, advice)
        yield method, None
    else:
        if engine.unstable_eigenvalue is None and not engine.spectral_shift:
            yield method, None
        for last in dict.fromkeys([float(system.span[1]), float(system.times[-1])]):
            if system.dt is not None:
                yield method, (round(last / system.dt) + 1) * system.dt
            else:
                yield method, last or 1 / (engine.estimator.state_space.dynamics.norm or 1)
    if problem.method == "auto":
        yield "olr", None


def unstable_error(eigenvalue: complex, dt: float | None, advice: str) -> UnstableSystemError:
    found = f"real part {eigenvalue.real:.3g}" if dt is None else f"modulus {abs(eigenvalue):.6g}"
    return UnstableSystemError(
        f"A is unstable, or too nearly so to tell: it has an eigenvalue with {found}. {advice}; "
        "or check the sign of A.",
        "A",
    )


def _settle(
    problem: Problem, engine: Engine, noise: Noise, times: Array, method: str, horizon: float | None
) -> Choice:
    """Reduce, and refine the engine while the singular values that the model keeps still move."""

    def balanced(working: StateSpaceModel, most: int | None = problem.rank) -> BTReductor:
        shift = engine.spectral_shift if horizon is None else 0
        return BTReductor(working, noise.constant, method, horizon, shift, most)

    def reduced(reductor: BTReductor | None) -> Choice:
        return _rank(problem, engine.estimator_for(method), noise, times, method, horizon, reductor)

    if method == "olr":
        return reduced(None)
    reductor = balanced(engine.estimator.state_space)
    if not engine.refines:
        return reduced(reductor)
    choice = None if problem.rank else reduced(reductor)
    rank = problem.rank or (choice.rank if choice else 0)
    comparison = engine.estimator.comparison
    if horizon is None and (
        engine.spectral_shift or comparison is None or not comparison.dynamics.stable
    ):
        movement = np.inf
    else:
        movement = _movement(
            reductor, balanced(comparison or engine.estimator.state_space, 0), rank
        )
        most_columns = max(2 * len(reductor.singular_values), 4 * rank, 100)
        if not engine.estimator.state_space.dynamics.symmetric:  # Oscillations can need any number.
            most_columns = min(most_columns, REFINED_COLUMNS)
        for _ in range(MOST_REFINEMENTS):
            if movement <= 1 or len(reductor.singular_values) > most_columns or not engine.refine():
                break
            if horizon is None and engine.unstable_eigenvalue is not None:
                engine.spectral_shift = 0.0
                return choose(problem, engine, noise, times)
            earlier, reductor, choice = reductor, balanced(engine.estimator.state_space), None
            before, movement = movement, _movement(reductor, earlier, rank)
            if movement > before / 2 and len(reductor.singular_values) > 100:
                break
    choice = choice or reduced(reductor)
    if movement > 1:
        choice.warnings.append(
            "The singular values are those of the projected model and have not converged to the "
            "full system's. The accuracy is measured, and holds all the same."
        )
    return choice


def _movement(reductor: BTReductor, earlier: BTReductor, rank: int) -> float:
    """Return the change in the kept singular values, where 1 is the most that counts as none."""
    now = reductor.singular_values[: min(rank, reductor.max_rank)]
    if not now.size:
        return 0.0
    before = np.r_[earlier.singular_values, np.zeros(len(now))][: len(now)]
    allowed = np.minimum(0.05 * now, 1e-3 * now[0]) + 1e-10 * now[0]
    return float(np.max(np.abs(now - before) / allowed))


def _rank(
    problem: Problem,
    estimator: ErrorEstimator,
    noise: Noise,
    times: Array,
    method: str,
    horizon: float | None,
    balanced: BTReductor | None,
) -> Choice:
    evaluator = estimator.at(times, noise).evaluator()
    optimal = OLRReductor(evaluator)
    reductor = balanced or optimal
    grids = [(times, evaluator)]
    system = problem.forward
    if balanced and isinstance(system, System) and system.time_range is not None:
        probes, counts = time_grids.probe(system.time_range, times, system.dt)
        grids.append(
            (probes, estimator.at(probes, noise.constant, "time_range").evaluator(counts=counts))
        )
    measured: dict[tuple[int, int], Errors] = {}

    def errors(rank: int, grid: int) -> Errors:
        if (rank, grid) not in measured:
            measured[rank, grid] = reductor.errors(rank, *grids[grid])
        return measured[rank, grid]

    def excess(rank: int) -> float:
        """The error as a multiple of what is allowed. Nothing is gained below the floor."""
        worst = 0.0
        for grid, (_, there) in enumerate(grids):
            truncation, floor = errors(rank, grid), there.working_error
            if floor.excess(problem.tolerance) >= 1:
                allowed = np.full(3, min(floor.worst / 10, max(problem.tolerance, 1e-3)))
                allowed[2] = max(allowed[2], OUTPUT_LIMIT)
            else:
                limits = problem.tolerance, problem.tolerance, OUTPUT_LIMIT
                allowed = np.subtract(limits, (floor.mean, floor.covariance, floor.output**0.5))
            found = truncation.mean, truncation.covariance, truncation.output**0.5
            worst = max(worst, float(np.max(found / allowed)))
            if worst > 1:
                break
        return worst

    if problem.rank is not None:
        rank = min(problem.rank, reductor.max_rank)
    elif not balanced and problem.method == "auto" and isinstance(system, System):
        rank = optimal.ample_rank(min(problem.tolerance, OUTPUT_LIMIT))
    else:
        floor = max(problem.tolerance, min(evaluator.working_error.worst / 10, 1e-3))
        least = sum(evaluator.forward_svd.sigma > floor)
        values = reductor.singular_values[: reductor.max_rank].tolist()
        rank = smallest_rank(excess, 1.0, int(least), values)
    over_range = (errors(rank, 1) + grids[1][1].working_error).worst if len(grids) > 1 else 0.0
    return Choice(
        method, horizon, estimator, evaluator, reductor, rank, errors(rank, 0), over_range
    )
