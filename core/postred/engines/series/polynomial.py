"""The polynomial series, for transport and waves: products with A, and no factorisation of it.

Each step applies a Faber series p(A) with ‖p(A) − exp(A h)‖ ≤ ε. Both commute with A, so after n
steps the error is at most ((1 + ε)ⁿ − 1) times the largest norm of the states on the way, which is
measured. So A need not be dissipative. A discrete system is stepped exactly.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from postred.linalg import panels
from postred.linalg.arrays import EPS, Array, Sparse, norm_bound
from postred.lti import spectrum
from postred.lti.pencil import Pencil
from postred.lti.series import Ellipse, FaberSeries, Series, Snapshots
from postred.lti.spectrum import Rectangle

AMPLIFICATION = 5.0  # The terms of a step may exceed their sum by exp of this.
MOST_TERMS = 2000  # Of one step.
LEAST_ERROR = 1e-16
HARMLESS_GROWTH = 2.0  # An exponent.
REACHES = 5  # Ellipses that are tried for each step.


@dataclass(frozen=True)
class Plan:
    """`repeats[i]` steps of `lengths[i]`. With Snapshots, the state after each run is a term."""

    series: Series
    ellipse: Ellipse | None  # None for a discrete system.
    lengths: Array
    repeats: Array
    counts: Array  # Of the terms of each of those steps.
    error: float  # Of one step.

    @property
    def products(self) -> float:
        return float(self.repeats @ (self.counts - 1.0))

    @property
    def term_count(self) -> int:
        if isinstance(self.series, FaberSeries):
            return self.series.steps * self.series.count
        return len(self.lengths)


def plan_snapshots(box: Rectangle, times: Array, dt: float | None, error: float) -> Plan:
    """Step from each time to the next."""
    gaps = np.diff(times, prepend=0)
    if dt is not None:
        repeats = np.diff(np.rint(times / dt), prepend=0)
        return Plan(
            Snapshots(times), None, np.full(len(times), dt), repeats, np.full(len(times), 2), 0
        )
    typical = float(np.median(gaps[gaps > 0])) if times[-1] else 1.0
    ellipse, step, error = _best_step(box, typical, times[-1], error)
    repeats = np.ceil(gaps / step * (1 - 1e-9))
    lengths = gaps / np.maximum(repeats, 1)
    # Lengths within a tenth of one another share a count.
    rounded, which = np.unique(
        np.ceil(np.log(lengths / step + 1e-30) / 0.1 - 1e-6), return_inverse=True
    )
    counts = np.array([ellipse.count(step * np.exp(0.1 * each), error) for each in rounded])
    return Plan(Snapshots(times), ellipse, lengths, repeats, counts[which], error)


def plan_range(box: Rectangle, last: float, dt: float | None, error: float) -> Plan:
    """Keep every term up to this time, so that they serve any time before it."""
    if dt is not None:
        return plan_snapshots(box, dt * np.arange(np.ceil(last / dt) + 1), dt, error)
    ellipse, step, error = _best_step(box, last or 1.0, last, error)
    series = FaberSeries(ellipse, step, ellipse.count(step, error), max(1, round(last / step)))
    repeats, counts = np.array([series.steps]), np.array([series.count])
    return Plan(series, ellipse, np.array([step]), repeats, counts, error)


def _best_step(
    box: Rectangle, gap: float, last: float, error: float
) -> tuple[Ellipse, float, float]:
    """Return the ellipse and the whole fraction of `gap` with the fewest terms, and its error."""
    size = max(box.right - box.left, box.height, 1e-9 / gap)
    fewest = max(1.0, np.ceil(1.2 * gap * box.right / AMPLIFICATION))
    best: tuple[float, Ellipse, float, float] | None = None
    for pieces in np.unique(np.ceil(fewest * np.geomspace(1, 4 + gap * size / fewest, 16))):
        step = gap / pieces
        allowed = max(error * step / max(last, step), LEAST_ERROR)
        reaches = min(AMPLIFICATION / step - box.right, size) * 0.5 ** np.arange(REACHES)
        ellipses = [Ellipse.around(box, reach) for reach in reaches]
        counts = [ellipse.count(step, allowed) for ellipse in ellipses]
        terms = min(counts) * pieces * (1 if min(counts) <= MOST_TERMS else 1e6)
        if best is None or terms < best[0]:
            best = terms, ellipses[np.argmin(counts)], step, allowed
        elif terms > 1.1 * best[0] and min(counts) <= MOST_TERMS:
            break  # Shorter steps only cost more from here on.
    assert best is not None
    return best[1:]


def field_of_values(pencil: Pencil) -> Rectangle:
    """Return that of E⁻¹A: proved if E is the identity, else estimated and checked on the way."""
    if pencil.dt is not None:
        return Rectangle(0, 0, 0)
    if pencil.plain and not pencil.is_implicit:
        return spectrum.field_of_values(pencil.A)
    solve = mass_solver(pencil)
    return spectrum.estimated_field_of_values(
        lambda x: solve((pencil.A @ x)[:, None], False)[:, 0],
        lambda x: pencil.A.T @ solve(x[:, None], True)[:, 0],
        pencil.size,
    )


def mass_solver(pencil: Pencil) -> Callable[[Array, bool], Array]:
    """Return what replaces a panel by E⁻¹ or, with the flag, by E⁻ᵀ times it."""
    if (factor := pencil.mass_cholesky) is not None:
        return lambda panel, _: factor.solve_panel(panel.copy(), *np.empty((2, *panel.shape)))
    lu = pencil.mass_lu
    return lambda panel, adjoint: np.ascontiguousarray(lu.solve(panel, "N" if adjoint else "T"))


class PolynomialRecurrence:
    def __init__(self, pencil: Pencil, plan: Plan) -> None:
        self._pencil, self._plan = pencil, plan
        self._ellipse = plan.ellipse or Ellipse(0.0, 1.0, 0.0)
        self.count, self.flops = plan.term_count, 2 * plan.products * (pencil.A.nnz + pencil.size)
        whole_steps = pencil.plain and plan.ellipse is not None and self.count == len(plan.lengths)
        self.calls = plan.repeats.sum() if whole_steps else plan.products
        self._solve = None if pencil.plain and not pencil.is_implicit else mass_solver(pencil)
        self._identity = panels.Operator(sparse.eye_array(pencil.size, format="csr"))
        self._operators: dict[bool, panels.Operator] = {}
        #: For each panel that was run: its squared norm, and the largest on the way to each term.
        self.norms: list[tuple[float, Array]] = []

    def relative_error(self) -> Array:
        """Return the error after each run of steps, over the norm of the states at the start."""
        plan = self._plan
        first, largest = (sum(each) for each in zip(*self.norms, strict=True))
        if plan.ellipse is None:
            rounding = EPS * np.sqrt(np.cumsum(plan.repeats))
        else:  # The sum's own, and that of A's entries, which shifts every rate.
            sums = plan.counts * np.exp(2 * plan.lengths * max(plan.ellipse.right, 0))
            rounding = EPS * np.sqrt(np.cumsum(plan.repeats * sums))
            rounding += EPS * plan.ellipse.radius * np.cumsum(plan.repeats * plan.lengths)
        truncation = np.expm1(np.cumsum(plan.repeats) * plan.error)
        growth = np.sqrt(largest / (first or 1))
        return np.asarray(truncation * growth + rounding * np.maximum(growth, self._noise_growth()))

    def _noise_growth(self) -> Array | float:
        """Rounding grows along modes that the states may never excite. So does a random vector."""
        pencil, plan = self._pencil, self._plan
        if pencil.plain and not pencil.is_implicit:
            rate = (
                np.log(norm_bound(pencil.A) or 1) / pencil.dt
                if pencil.dt
                else spectrum.field_of_values(pencil.A).right
            )
            if rate * (plan.repeats @ plan.lengths) <= HARMLESS_GROWTH:
                return 1.0
        random = np.random.default_rng(0).standard_normal((pencil.size, 1))
        deque(self.terms(random, self._adjoint), maxlen=0)
        first, largest = self.norms.pop()
        return np.asarray(np.sqrt(largest / first))

    def terms(self, panel: Array, adjoint: bool) -> Iterator[Array]:
        plan, every_term = self._plan, isinstance(self._plan.series, FaberSeries)
        self._adjoint = adjoint
        state, before, now = panel, panels.zeros(*panel.shape), panels.zeros(*panel.shape)
        first = largest = _square(panel)
        history = np.empty(len(plan.lengths))
        weights_for = cache(lambda length, count: self._weights(length, count))
        for run, (length, count) in enumerate(zip(plan.lengths, plan.counts, strict=True)):
            for _ in range(int(plan.repeats[run])):
                if plan.ellipse is None:
                    state, now = self._multiply(adjoint, state, now, 0.0, 0.0, now), state
                    largest = max(_square(state), largest)
                    continue
                weights, size = weights_for(length, count), _square(state)
                if every_term or self._solve is not None:
                    for term in self._stepwise(adjoint, weights, state, now, before):
                        if every_term:
                            yield term
                else:
                    options = -plan.ellipse.centre / plan.ellipse.radius, plan.ellipse.flatness
                    self._operator(adjoint).faber_sum(*options, weights, state, term := now, before)
                # A term of over twice the state's norm shows that the ellipse was too small.
                largest = max(_square(state), largest) if _square(term) <= 5 * size else np.inf
            history[run] = largest
            if not every_term:
                yield state
        self.norms.append((first, history))

    def _weights(self, length: float, count: int) -> Array:
        return np.ascontiguousarray(self._ellipse.coefficients(np.array([length]), count)[0])

    def _stepwise(
        self, adjoint: bool, weights: Array, state: Array, now: Array, before: Array
    ) -> Iterator[Array]:
        """Advance `state` by one step, as `faber_sum` does, and yield each term on the way."""
        now[:] = state
        state *= weights[0]
        yield now
        for index, weight in enumerate(weights[1:].tolist()):
            beta = -self._ellipse.flatness * (0, 2, 1)[min(index, 2)]
            before, now = now, self._multiply(adjoint, now, before, beta, weight, state)
            yield now

    def _operator(self, adjoint: bool) -> panels.Operator:
        if adjoint not in self._operators:
            A = Sparse(self._pencil.A.T) if adjoint else self._pencil.A
            self._operators[adjoint] = panels.Operator(Sparse(A / self._ellipse.radius))
        return self._operators[adjoint]

    def _multiply(
        self, adjoint: bool, x: Array, out: Array, beta: float, weight: float, total: Array
    ) -> Array:
        """Set out ← F₁(A) x + beta out, and add weight · out to total."""
        ellipse, solve = self._ellipse, self._solve
        y = x if solve is None or not adjoint else solve(x, True)
        if self._pencil.is_implicit:
            A, operator = self._pencil.A, self._identity
            y = np.ascontiguousarray((y.T @ A).T if adjoint else A @ y) / ellipse.radius
        elif (operator := self._operator(adjoint)) and solve is not None and not adjoint:
            y, operator = operator.step(x, np.zeros(x.shape)), self._identity
        if solve is not None and not adjoint:
            y = solve(y, False)
        return operator.step(y, out, -ellipse.centre / ellipse.radius, x, beta, weight, total)


def _square(panel: Array) -> float:
    square = float(np.vdot(panel, panel))
    return square if square < np.inf else np.inf
