"""A large sparse system, projected on a basis that grows until its error is shown to be small.

For basis rows X, k×d, the working state is T X E x, where Tᵀ T = (X E Xᵀ)⁻¹:

    A_k = T X A Xᵀ Tᵀ        C_k = C Xᵀ Tᵀ        L_k = T X E L

This is the Galerkin projection of the adjoint equation, so its cost does not depend on the prior's
width (Güttel, GAMM-Mitteilungen 36(1), 2013). It is stable if E is definite and A + Aᵀ ⪯ 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from postred.engines.base import BasisCache, PriorAndNoise, Progress, SystemEngine
from postred.engines.krylov.basis import Basis, Galerkin
from postred.engines.krylov.spurious_modes import SpuriousModeFilter
from postred.engines.krylov.verification import Referee, SpectralBound, choose_verifier
from postred.linalg.arrays import EPS, Array, largest_entry, row_squares
from postred.linalg.dense import compress
from postred.linalg.schur import entries_of
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.dense import Dynamics
from postred.lti.pencil import Pencil, better_units
from postred.lti.system import System
from postred.working.bounds import ErrorBound, goal_per_time
from postred.working.estimator import ErrorEstimator
from postred.working.metrics import UNKNOWN, Errors
from postred.working.model import StateSpaceModel
from postred_contract.errors import InvalidInputError

SHARE = 0.2  # Of the tolerance, which the projection may use up.
NOISE_LEVEL = 1e-9  # A change that stalls below this share of the signal is rounding.
MOST_SAFETY = 20.0
LONG_STAGE = 64
JITTER = 2 * EPS
MOST_GROWTH = 25.0  # The time range is checked only until a mode has grown by exp of this.


@dataclass(frozen=True)
class _Check:
    """How far one stage moved the answer at one set of times."""

    change: Errors
    signal: float  # ‖M‖
    size: float  # ‖M‖ and the whitened offset


class KrylovEngine(SystemEngine):
    route = "projected"
    refines = True

    def __init__(
        self,
        system: System,
        statistics: PriorAndNoise,
        goal: float,
        *,
        any_times: bool,
        cache: BasisCache | None,
        progress: Progress,
        referee: Referee,
        units: Array | None = None,
        most_columns: float = np.inf,
    ) -> None:
        self._statistics, self._goal, self._progress = statistics, SHARE * goal, progress
        self._time_range = float(system.span[0]), float(system.span[1])
        self._time_goal = goal_per_time(goal, len(system.times))
        window = _window(system)
        self._pencil = Pencil.prepare(system, statistics.prior.variance, window[0], units)
        self._basis = Basis(self._pencil, window, cache, most_columns)
        self._filter = SpuriousModeFilter(self._basis, window[0])
        if self._basis.growth * system.times[-1] > 600:
            raise InvalidInputError(
                f"A has a mode that grows at the rate {self._basis.growth:.3g}, which overflows "
                f"by time {system.times[-1]:g}. Check the sign of A and the units of time.",
                "times",
            )
        self._grids = [time_grids.sample(system.times)]
        span = system.span if any_times else system.times[[0, -1]]
        if any_times:
            if self._basis.growth > 0:
                span = np.minimum(span, max(MOST_GROWTH / self._basis.growth, system.times[-1]))
            self._grids.append(time_grids.probe(span, system.times, system.dt))
        verified = replace(system, time_range=span)
        self._verifier = choose_verifier(self._basis, verified, statistics, referee)
        self._watched = np.unique(np.concatenate([system.times, *(t for t, _ in self._grids)]))
        self._bounds: dict[int, tuple[ErrorBound, float]] = {}  # With its largest value.
        self._checked = 0
        self._stage = 1 if self._basis.symmetric else 2
        self._checks: list[list[_Check]] = [[] for _ in self._grids]
        self._seen = np.empty((0, statistics.prior.shape[1]))
        self._seen_mean = np.empty(0)
        self._models: dict[int, Galerkin] = {}
        if not self.refine():
            raise InvalidInputError(
                f"C has {system.C.shape[0]} rows, too many for a basis of at most "
                f"{self._basis.budget} vectors. Leave method at auto, which has no such limit.",
                "C",
            )

    @property
    def converged(self) -> bool:
        return all(map(self._settled, self._checks)) and self._is_bounded()

    @property
    def error(self) -> float:
        """The working model's own error at the observation times, rounding included."""
        times, counts = self._grids[0]
        try:
            return (
                self.estimator.at(times, self._statistics.noise)
                .evaluator(counts=counts)
                .working_error.worst
            )
        except InvalidInputError:
            return np.inf

    def better_units(self) -> Array | None:
        """Return the prior's standard deviations, if the states are in very different units."""
        if not (self.converged or self._exhausted):  # The budget is the limit, not rounding.
            return None
        return better_units(self._pencil, self._statistics.prior.variance)

    @property
    def _lag(self) -> int:
        """How many stages back to compare. An unsymmetric system can rest for a short one."""
        added = self._basis.columns(self._stage) - self._basis.columns(self._stage - 1)
        return 1 if self._basis.symmetric or added >= LONG_STAGE else 2

    @property
    def _exhausted(self) -> bool:
        return self._basis.columns(self._stage) == self._basis.columns(self._stage - self._lag - 2)

    def refine(self) -> bool:
        """Add a stage, and more until the answer has settled or the budget is spent."""
        first = self._stage
        while self._basis.reach(self._stage + 1):
            self._stage += 1
            # That bound costs far less than a comparison does, so it goes first.
            if isinstance(self._verifier, SpectralBound) and not self._is_bounded():
                self._report(self._bound()[1] / self._time_goal)
            else:
                self._check()
            if self._exhausted or (self._checked == self._stage and self.converged):
                break
        if self._stage == first:
            return False
        if self._checked != self._stage:
            self._check()
        safety = max(map(_safety, self._checks))
        self.estimator = replace(
            self.estimator, comparison=self._rounded(), safety=safety, bound=self._bound()[0]
        )
        last = self._checks[0][-1]
        if not self._settled(self._checks[0]) and last.change.worst <= self._goal / SHARE:
            # A small change is no evidence here, so the estimate must not promise anything.
            self.estimator = replace(self.estimator, unresolved=self._goal / SHARE)
        self.unstable_eigenvalue, self.spectral_shift = self._filter.stability(
            self._models[self._stage]
        )
        return True

    def finish(self) -> list[str]:
        self._basis.finish()
        if self._verifier is None:
            return [
                "The accuracy is unknown: the system is too stiff or too large for a second engine "
                "to check its projection, and is not dissipative, so no residual bounds the error."
            ]
        if self.converged:
            return []
        where = "the observation times" if self.error > self._goal / SHARE else "time_range"
        return [
            f"The basis did not converge over {where} within its budget of {self._basis.budget} "
            "vectors. Shorten the times or time_range, use fewer sensors, raise the tolerance, or "
            "leave method at auto."
        ]

    def lift(self, functionals: Array) -> Array:
        with parallel(2 * functionals.size * self._pencil.size):
            rows = self._basis.combine(functionals @ self._models[self._stage].transform)
        return self._on_states(rows)

    def _on_states(self, rows: Array) -> Array:
        """Turn combinations of basis vectors into functionals of the user's state."""
        pencil = self._pencil
        rows = rows if pencil.plain else rows @ pencil.E
        return rows if (pencil.scale == 1).all() else np.asarray(rows / pencil.scale)

    def _rounded(self) -> StateSpaceModel:
        """Return the comparison, moved as far as rounding in the basis may have moved both."""
        comparison, pencil, statistics = self.estimator.comparison, self._pencil, self._statistics
        assert comparison is not None
        # The transform amplifies, if E is ill-conditioned.
        T = self._models[self._stage - self._lag].transform
        rng, size = np.random.default_rng(0), T.shape[1]

        def jitter(norms: Array) -> Array:
            signs = rng.choice([-1, 1], (size, len(norms)))
            return np.asarray(T @ (JITTER / np.sqrt(size) * norms * signs))

        A = comparison.dynamics.A + JITTER * pencil.norm * np.diag(row_squares(T))
        if not self._basis.symmetric:
            A += jitter(np.full(size, pencil.norm)) @ T.T
        width = comparison.L.shape[1]
        spread = np.sqrt(statistics.prior.variance @ pencil.scale**-2 / width)
        mean = np.array([np.linalg.norm(statistics.mean / pencil.scale)])
        return StateSpaceModel(
            Dynamics(A, pencil.dt),
            comparison.C + jitter(np.sqrt(row_squares(pencil.C))).T,
            comparison.L + jitter(np.full(width, spread)),
            comparison.mean + jitter(mean)[:, 0],
        )

    def _observe_prior(self) -> None:
        """Apply the new basis vectors to the prior: all that are cached, in one pass over it."""
        basis, prior = self._basis, self._statistics.prior
        if len(self._seen) >= basis.columns(self._stage):
            return
        stages = range(len(basis.blocks))
        blocks = [basis.blocks[s] for s in stages if basis.columns(s) > len(self._seen)]
        rows = self._on_states(np.vstack(blocks) if len(blocks) > 1 else blocks[0])
        with parallel(2 * rows.size * prior.shape[1]):
            self._seen = np.vstack([self._seen, prior.pushforward(rows).rows()])
        self._seen_mean = np.r_[self._seen_mean, rows @ self._statistics.mean]

    def _check(self) -> None:
        self._observe_prior()
        size = self._basis.columns(self._stage)
        with parallel(size**3):
            L, self.prior_rows = compress(self._seen[:size])
            working, comparison = (self._working(self._stage - lag, L) for lag in (0, self._lag))
            self.estimator = ErrorEstimator(working, comparison, time_range=self._time_range)
            for (times, counts), checks in zip(self._grids, self._checks, strict=True):
                checks.append(self._compare(times, counts))
        self._checked = self._stage
        self._report(max(checks[-1].change.worst for checks in self._checks) / self._goal)

    def _report(self, excess: float) -> None:
        digits, size = np.log10(np.clip(excess, 1, 1e300)), self._basis.columns(self._stage)
        self._progress(f"projecting on {size} vectors", 0.1 + 0.6 / (1 + digits / 2))

    def _bound(self) -> tuple[ErrorBound, float]:
        if self._verifier is None:
            return ErrorBound.unknown(), np.inf
        if self._stage not in self._bounds:
            with parallel(self._basis.columns(self._stage) ** 3):
                bound = self._verifier.bound(self._galerkin(self._stage), self._seen_states)
            values = bound.at(self._watched)
            self._bounds[self._stage] = bound, float(values[values < np.inf].max(initial=0))
        return self._bounds[self._stage]

    def _is_bounded(self) -> bool:
        """Whether the verifier is content, or more stages would not content it."""
        if self._verifier is None or (largest := self._bound()[1]) <= self._time_goal:
            return True
        earlier = [value for stage, (_, value) in self._bounds.items() if stage < self._stage - 1]
        if (
            isinstance(self._verifier, SpectralBound)
            and len(earlier) > 2
            and largest >= earlier[-3] / 2
        ):
            return True  # Each stage cuts it tenfold, until rounding stops it.
        return largest <= self._verifier.level and largest >= min(earlier, default=np.inf) / 2

    def _seen_states(self) -> Array:
        self._observe_prior()
        return np.column_stack([self._seen, self._seen_mean])[: self._basis.columns(self._stage)]

    def _galerkin(self, stage: int) -> Galerkin:
        if stage not in self._models:
            self._models = {s: model for s, model in self._models.items() if s > stage - 3}
            self._models[stage] = self._filter.cleaned(self._basis.galerkin(stage))
        return self._models[stage]

    def _working(self, stage: int, L: Array) -> StateSpaceModel:
        model = self._galerkin(stage)
        size = model.transform.shape[1]
        return StateSpaceModel(
            Dynamics(model.A, self._pencil.dt),
            model.C,
            model.transform @ L[:size],
            model.transform @ self._seen_mean[:size],
        )

    def _compare(self, times: Array, counts: Array) -> _Check:
        try:
            evaluator = self.estimator.at(times, self._statistics.noise).evaluator(counts=counts)
        except InvalidInputError:
            return _Check(UNKNOWN, 0.0, 0.0)
        signal = float(np.linalg.norm(evaluator.forward_svd.sigma))
        return _Check(evaluator.change, signal, evaluator.size)

    def _settled(self, checks: list[_Check]) -> bool:
        last = checks[-1]
        if _at_rounding(checks):
            return True
        if last.change.worst * _safety(checks) > self._goal:
            return False
        # A basis that has hardly reached the prior sees a tiny signal, which changes little.
        resolved = last.change.output**0.5 <= 0.05 * last.signal
        lasting = len(checks) > 2 and all(c.change.worst <= self._goal for c in checks[-3:])
        return resolved or lasting


def _at_rounding(checks: list[_Check]) -> bool:
    changes = [check.change.worst for check in checks[-3:]]
    stalled = len(changes) == 3 and changes[2] >= changes[0] / 4
    level = NOISE_LEVEL if stalled else NOISE_LEVEL / 1e4
    return changes[-1] <= level * checks[-1].size and (stalled or checks[-1].size > 0)


def _safety(checks: list[_Check]) -> float:
    """If changes shrink by the ratio ρ, ρ / (1 − ρ) times the last is still to come: double it."""
    if len(checks) < 2 or _at_rounding(checks):
        return 2.0
    before, last = (check.change.worst for check in checks[-2:])
    if not last < before:
        return MOST_SAFETY
    return float(np.clip(2 * last / (before - last), 1, MOST_SAFETY))


def _window(system: System) -> tuple[float, float]:
    """Return the slowest and the fastest rate that the time range can resolve."""
    earliest, last = time_grids.resolved(system.span, system.times)
    if last == 0:
        earliest = last = system.dt or 1 / (largest_entry(entries_of(system.A)) or 1)
    slow, fast = 2 / last, 5 / earliest
    if system.dt is not None:
        slow, fast = min(slow, 1 / system.dt), min(fast, 3 / system.dt)
    return slow, fast
