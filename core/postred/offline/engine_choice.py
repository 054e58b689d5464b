"""The engines that suit a problem, in the order in which to try them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from postred.engines.base import BasisCache, Engine, NotSuitedError, PriorAndNoise, Progress
from postred.engines.dense import DenseEngine, StandardForm, StiffEngine
from postred.engines.explicit import ExplicitEngine
from postred.engines.krylov.engine import KrylovEngine
from postred.engines.krylov.verification import Reference
from postred.engines.modal.engine import ModalEngine
from postred.engines.series.engine import PolynomialEngine, RationalEngine
from postred.linalg.arrays import Array
from postred.lti.pencil import Pencil, SingularMassError, better_units
from postred.lti.symmetric import definite_pencil, is_stiff
from postred.lti.system import System
from postred.offline.cost_model import CostModel
from postred.problem.spec import Problem
from postred.working.estimator import ErrorEstimator
from postred.working.model import StateSpaceModel
from postred_contract.errors import InvalidInputError

SMALL_STATES = 400
FALLBACK_STATES = 3000  # Up to this size, the dense engine takes over from any that fails.
STATES_PER_SENSOR = 40
NEGLIGIBLE_SECONDS = 0.1  # A balanced model this cheap is built, though a series is quicker.
QUICK_SECONDS = 2.0
SECOND_TRY_SECONDS = 30.0
REFEREE_SECONDS = 120.0
MODAL_FROM_COLUMNS = 600


class Candidate(NamedTuple):
    seconds: float
    make: Callable[[], Engine]
    last_resort: bool = False  # It is tried whatever it costs.


def prefers_dense(problem: Problem, system: System) -> bool:
    """Among the engines whose working model can be balanced."""
    few_states = min(STATES_PER_SENSOR * system.C.shape[0], 2 * FALLBACK_STATES)
    return needs_dense(problem, system) or problem.state_dim <= few_states


def needs_dense(problem: Problem, system: System) -> bool:
    small = problem.state_dim <= SMALL_STATES
    return problem.make_compatible or small or isinstance(system.A, np.ndarray)


def needs_balancing(problem: Problem) -> bool:
    return problem.method in ("pd-bt", "lis-bt") or problem.horizon is not None


class EngineChoice:
    """`forced` is "dense", "projected", "series", "modal", or "balanced" for any but a series."""

    def __init__(
        self,
        problem: Problem,
        statistics: PriorAndNoise,
        bases: BasisCache | None,
        progress: Progress,
        forced: str | None = None,
    ) -> None:
        self._problem, self._statistics, self._forced = problem, statistics, forced
        self._bases, self._progress = bases, progress
        self._negligible, self._most_columns = NEGLIGIBLE_SECONDS, np.inf
        if isinstance(system := problem.forward, System):
            self.costs = CostModel(system, statistics.prior.variance, statistics.prior.shape[1])

    def engines(self, *, series_first: bool = False) -> Iterator[Engine]:
        """Yield one engine after another, for as long as the caller is not content."""
        spent, refusal = None, None
        self._negligible = 0 if series_first else NEGLIGIBLE_SECONDS
        for candidate in self._candidates():
            affordable = spent is None or candidate.seconds <= max(SECOND_TRY_SECONDS, 3 * spent)
            if not (affordable or candidate.last_resort):
                continue
            try:
                engine = candidate.make()
            except NotSuitedError:
                continue
            except InvalidInputError as error:
                if isinstance(error, SingularMassError) or (error.field != "C" and spent is None):
                    raise  # No other engine would mend it.
                refusal = error
                continue
            spent = (spent or 0) + candidate.seconds
            yield engine
        if spent is None:
            raise refusal or NotSuitedError

    def _candidates(self) -> Iterator[Candidate]:
        problem, statistics = self._problem, self._statistics
        system = problem.forward
        if not isinstance(system, System):
            goal = problem.tolerance, problem.rank
            yield Candidate(0, lambda: ExplicitEngine(system, statistics, *goal))
            return
        dense = Candidate(0, lambda: DenseEngine(StandardForm(system), statistics))
        if self._forced == "projected":
            yield Candidate(0, self._project)
        elif self._forced in ("series", "modal"):
            options = self.costs, statistics, problem.tolerance, self._bases, self._progress
            yield from (_series if self._forced == "series" else _modal)(*options)
        elif self._forced == "dense" or (self._negligible and needs_dense(problem, system)):
            yield dense
        else:
            yield from self._by_cost(system, dense)
        is_small = problem.state_dim <= FALLBACK_STATES or isinstance(system.A, np.ndarray)
        if is_small and self._forced in (None, "balanced") and not problem.make_compatible:
            yield Candidate(0, lambda: self._stiff(system))

    def _stiff(self, system: System) -> Engine:
        pencil = definite_pencil(system, self._statistics.prior.variance)
        if pencil is None or not is_stiff(pencil, last := float(system.span[1])):
            raise NotSuitedError
        return StiffEngine(pencil, last, self._statistics)

    def _by_cost(self, system: System, dense: Candidate) -> list[Candidate]:
        problem, costs = self._problem, self.costs
        options = costs, self._statistics, problem.tolerance, self._bases, self._progress
        balanced = [Candidate(costs.dense(), dense.make, problem.state_dim <= FALLBACK_STATES)]
        if not prefers_dense(problem, system):
            fallback = balanced if problem.state_dim <= FALLBACK_STATES else []
            balanced = [Candidate(costs.krylov(), self._project), *fallback]
        if needs_balancing(problem) or self._forced == "balanced":
            many = costs.structure is not None and costs.krylov_columns() > MODAL_FROM_COLUMNS
            return [
                *(_modal(*options) if many and not prefers_dense(problem, system) else ()),
                *balanced,
            ]
        others = sorted([*_series(*options), *_modal(*options)], key=lambda each: each.seconds)
        limit = balanced[0].seconds if balanced[0].seconds > self._negligible else 0
        # With a quick engine to fall back on, a projection that outgrows its estimate is given up.
        if min((each.seconds for each in others), default=np.inf) < QUICK_SECONDS:
            self._most_columns = max(4 * costs.krylov_columns(), 200)
        cheaper = [each for each in others if each.seconds < limit]
        return [*cheaper, balanced[0], *others[len(cheaper) :], *balanced[1:]]

    def _project(self) -> KrylovEngine:
        """Project; and if rounding spoils the result, try again in the units of the prior."""
        problem = self._problem

        def project(cache: BasisCache | None, units: Array | None) -> KrylovEngine:
            return KrylovEngine(
                self.costs.system,
                self._statistics,
                problem.tolerance,
                any_times=problem.method != "olr",
                cache=cache,
                progress=self._progress,
                referee=self._referee,
                units=units,
                most_columns=self._most_columns,
            )

        first = project(self._bases, None)
        if (units := first.better_units()) is None or first.error <= problem.tolerance / 2:
            return first
        first.finish()
        try:
            return min(first, project(None, units), key=lambda engine: engine.error)
        except InvalidInputError:
            return first

    def _referee(self, system: System, narrow: PriorAndNoise) -> Reference | None:
        """Run the cheapest engine that does not project."""
        if self._problem.state_dim <= SMALL_STATES:
            return _dense_reference(system, narrow)
        costs = CostModel(system, self._statistics.prior.variance, narrow.prior.shape[1])
        options = costs, narrow, self._problem.tolerance / 5, None, lambda stage, share: None
        dense_seconds = costs.dense(False) if self._problem.state_dim <= FALLBACK_STATES else np.inf
        for candidate in sorted([*_series(*options), *_modal(*options)], key=lambda c: c.seconds):
            if candidate.seconds <= min(REFEREE_SECONDS, dense_seconds):
                with suppress(NotSuitedError):
                    estimator = candidate.make().estimator
                    assert estimator.bound is not None
                    if (
                        np.linalg.norm(estimator.bound.at(system.times))
                        <= self._problem.tolerance / 5
                    ):
                        return Reference(
                            estimator, costs.box.height if system.dt is None else 1 / system.dt
                        )
        return _dense_reference(system, narrow) if dense_seconds < np.inf else None


def _dense_reference(system: System, narrow: PriorAndNoise) -> Reference:
    form = StandardForm(system)
    working = StateSpaceModel(
        form.dynamics, form.C, narrow.prior.rows() / form.scale[:, None], narrow.mean / form.scale
    )
    frequency = 1 / system.dt if system.dt else np.abs(form.dynamics.eigenvalues.imag).max()
    return Reference(ErrorEstimator(working), float(frequency))


def _series(
    costs: CostModel,
    statistics: PriorAndNoise,
    tolerance: float,
    bases: BasisCache | None,
    progress: Progress,
) -> Iterator[Candidate]:
    system = costs.system
    if costs.symmetric and system.dt is None and system.span[1] > 0:
        yield Candidate(
            costs.rational(),
            lambda: RationalEngine(system, costs.pencil, statistics, tolerance, bases, progress),
        )
        return

    def in_the_priors_units() -> Engine:
        variance = statistics.prior.variance
        if (units := better_units(costs.pencil, variance)) is None:
            raise NotSuitedError
        pencil = Pencil.prepare(system, variance, None, units)
        again = CostModel(system, variance, statistics.prior.shape[1])
        again.pencil = pencil
        if again.polynomial() > 3 * seconds:
            raise NotSuitedError
        return PolynomialEngine(system, pencil, statistics, tolerance, progress)

    seconds = costs.polynomial()
    yield Candidate(
        seconds, lambda: PolynomialEngine(system, costs.pencil, statistics, tolerance, progress)
    )
    yield Candidate(1.01 * seconds, in_the_priors_units)


def _modal(
    costs: CostModel,
    statistics: PriorAndNoise,
    tolerance: float,
    bases: BasisCache | None,
    progress: Progress,
) -> Iterator[Candidate]:
    system, structure, damping = costs.system, costs.structure, costs.damping
    if structure is not None and damping is not None and system.span[1] > 0:
        # Only damping that grows with the frequency rids the outputs of the higher modes soon.
        seconds = costs.modal() * (1 if damping[1] else 20)
        yield Candidate(
            seconds,
            lambda: ModalEngine(system, structure, damping, statistics, tolerance, progress),
        )
