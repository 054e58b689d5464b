"""Choose the method's variant and the rank, and measure the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from postred.engines.base import Route
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.system import System
from postred.problem.spec import Problem
from postred.reductors.bt import Balanced
from postred.reductors.olr import Optimal
from postred.reductors.rank_search import smallest_rank
from postred.working.estimator import Gauge, Yardstick
from postred.working.metrics import Errors
from postred_contract.errors import InvalidInputError, UnstableSystemError

MOST_REFINEMENTS = 6
REFINED_COLUMNS = 300


@dataclass
class Choice:
    method: str
    horizon: float | None
    gauge: Gauge
    yardstick: Yardstick
    family: Optimal | Balanced
    rank: int
    truncation: Errors
    range_error: float  # The largest error found over an explicit time_range.
    warnings: list[str] = field(default_factory=list)

    @property
    def errors(self) -> Errors:
        return self.truncation + self.yardstick.own


def choose(problem: Problem, route: Route, noise: Noise, times: Array) -> Choice:
    """Return the first variant that meets the tolerance, or else the most accurate."""
    choices: list[Choice] = []
    for method, horizon in _variants(problem, route):
        try:
            with parallel(len(route.gauge.working.L) ** 3):
                choice = _settle(problem, route, noise, times, method, horizon)
        except OverflowError:
            if problem.method == "auto" and problem.horizon is None:
                continue
            raise InvalidInputError(
                "The Gramians overflow. Check the sign of A, or give a shorter horizon.",
                "A" if horizon is None else "horizon",
            ) from None
        choices.append(choice)
        own = choice.yardstick.own.worst
        limited = own > problem.tolerance and choice.truncation.worst <= own
        if problem.rank is not None or choice.errors.worst <= problem.tolerance or limited:
            break
    best = min(choices, key=lambda choice: choice.errors.worst)
    if problem.method == "auto" and best.method == "olr" and isinstance(problem.forward, System):
        best.warnings.append(
            "pd-bt missed the tolerance, so olr was used. It answers only at the build's times."
        )
    return best


def _variants(problem: Problem, route: Route) -> Iterator[tuple[str, float | None]]:
    system = problem.forward
    if not isinstance(system, System) or problem.method == "olr":
        yield "olr", None
        return
    method = "pd-bt" if problem.method == "auto" else problem.method
    if problem.horizon is not None:
        yield method, problem.horizon
    elif problem.method != "auto":
        if route.unstable_eigenvalue is not None:
            advice = f"{method} needs a stable system or a horizon. Give horizon, or method auto"
            raise unstable_error(route.unstable_eigenvalue, system.dt, advice)
        yield method, None
    else:
        if route.unstable_eigenvalue is None and not route.discount:
            yield method, None
        for last in dict.fromkeys([float(system.span[1]), float(system.times[-1])]):
            if system.dt is not None:
                yield method, (round(last / system.dt) + 1) * system.dt
            else:
                yield method, last or 1 / (route.gauge.working.dynamics.norm or 1)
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
    problem: Problem, route: Route, noise: Noise, times: Array, method: str, horizon: float | None
) -> Choice:
    """Reduce, and refine the route while the singular values that the model keeps still move."""

    def balanced(gauge: Gauge, *, witness: bool = False) -> Balanced:
        working = gauge.witness if witness and gauge.witness is not None else gauge.working
        discount = route.discount if horizon is None else 0
        return Balanced(working, noise, method, horizon, discount, 0 if witness else problem.rank)

    def reduced(family: Balanced | None) -> Choice:
        return _rank(problem, route.gauge_for(method), noise, times, method, horizon, family)

    if method == "olr":
        return reduced(None)
    family = balanced(route.gauge)
    if route.name == "dense":
        return reduced(family)
    choice = None if problem.rank else reduced(family)
    rank = problem.rank or (choice.rank if choice else 0)
    witness = route.gauge.witness
    if horizon is None and (route.discount or witness is None or not witness.dynamics.stable):
        movement = np.inf
    else:
        movement = _movement(family, balanced(route.gauge, witness=True), rank)
        most_columns = max(2 * len(family.singular_values), 4 * rank, 100)
        if not route.gauge.working.dynamics.symmetric:  # Oscillations can need any number.
            most_columns = min(most_columns, REFINED_COLUMNS)
        for _ in range(MOST_REFINEMENTS):
            if movement <= 1 or len(family.singular_values) > most_columns or not route.refine():
                break
            if horizon is None and route.unstable_eigenvalue is not None:
                route.discount = 0.0
                return choose(problem, route, noise, times)
            earlier, family, choice = family, balanced(route.gauge), None
            before, movement = movement, _movement(family, earlier, rank)
            if movement > before / 2 and len(family.singular_values) > 100:
                break
    choice = choice or reduced(family)
    if movement > 1:
        choice.warnings.append(
            "The singular values are those of the projected model and have not converged to the "
            "full system's. The accuracy is measured, and holds all the same."
        )
    return choice


def _movement(family: Balanced, earlier: Balanced, rank: int) -> float:
    """Return the change in the kept singular values, where 1 is the most that counts as none."""
    now = family.singular_values[: min(rank, family.max_rank)]
    if not now.size:
        return 0.0
    before = np.r_[earlier.singular_values, np.zeros(len(now))][: len(now)]
    allowed = np.minimum(0.05 * now, 1e-3 * now[0]) + 1e-10 * now[0]
    return float(np.max(np.abs(now - before) / allowed))


def _rank(
    problem: Problem,
    gauge: Gauge,
    noise: Noise,
    times: Array,
    method: str,
    horizon: float | None,
    balanced: Balanced | None,
) -> Choice:
    yardstick = gauge.at(times, noise).yardstick()
    optimal = Optimal(yardstick)
    family = balanced or optimal
    grids = [(times, yardstick)]
    system = problem.forward
    if balanced and isinstance(system, System) and system.time_range is not None:
        probes, counts = time_grids.probe(system.time_range, times, system.dt)
        grids.append((probes, gauge.at(probes, noise, "time_range").yardstick(counts=counts)))
    measured: dict[tuple[int, int], Errors] = {}

    def errors(rank: int, grid: int) -> Errors:
        if (rank, grid) not in measured:
            measured[rank, grid] = family.errors(rank, *grids[grid])
        return measured[rank, grid]

    def excess(rank: int) -> float:
        """The error as a multiple of what is allowed. Nothing is gained below the model's own."""
        worst = 0.0
        for grid, (_, stick) in enumerate(grids):
            truncation, own = errors(rank, grid), stick.own
            if own.worst >= problem.tolerance:
                allowed = np.full(2, min(own.worst / 10, max(problem.tolerance, 1e-3)))
            else:
                allowed = problem.tolerance - np.array([own.mean, own.covariance])
            worst = max(worst, truncation.mean / allowed[0], truncation.covariance / allowed[1])
            if worst > 1:
                break
        return worst

    if problem.rank is not None:
        rank = min(problem.rank, family.max_rank)
    else:
        floor = max(problem.tolerance, min(yardstick.own.worst / 10, 1e-3))
        least = sum(yardstick.reference.sigma > floor)
        values = family.singular_values[: family.max_rank].tolist()
        rank = smallest_rank(excess, 1.0, int(least), values)
    over_range = (errors(rank, 1) + grids[1][1].own).worst if len(grids) > 1 else 0.0
    return Choice(method, horizon, gauge, yardstick, family, rank, errors(rank, 0), over_range)
