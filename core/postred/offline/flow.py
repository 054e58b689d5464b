"""The free response of the full system, for whatever functionals and times a query asks about.

Up to a few thousand states it comes from the modes. Beyond, an engine runs with the functionals as
its sensors, and its working model is remembered. Where they and the prior's columns are both too
many for that, the columns are carried to the times that are asked for.
"""

import threading
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from postred.engines.base import Engine, NotSuitedError, PriorAndNoise
from postred.engines.dense import StandardForm
from postred.engines.series.carry import carry
from postred.gaussian.implicit import mapped
from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.linalg.arrays import EPS, Array, Matrix, Sparse, dense, row_squares, slices
from postred.linalg.dense import compress
from postred.linalg.threads import parallel
from postred.lti import symmetric, time_grids
from postred.lti.constraints import Lift, composed
from postred.lti.dense import Dynamics
from postred.lti.pencil import Pencil
from postred.lti.system import System
from postred.offline.cost_model import CostModel
from postred.offline.engine_choice import FALLBACK_STATES, EngineChoice
from postred.problem.spec import Problem
from postred.working.bounds import ErrorBound
from postred.working.free import FreeValues, Window
from postred.working.model import StateSpaceModel
from postred_contract.errors import InvalidInputError, LimitExceededError

MODAL_STATES = 1200
WIDE = 400  # Columns of a prior.
TYPICAL_TERMS = 80
WINDOW_VALUES, CARRIED_VALUES = 1 << 26, 1 << 26
WINDOW_RATIO = 300
MARGIN = 30  # A window is this much more accurate than the build's times need.
SKETCH = 16
MOST_SECONDS = 900
REMEMBERED = 2


class SystemFlow:
    """`directions` are those of z, and must be set before anything is asked."""

    directions: Array
    lift: Any = None  # To the user's states, under constraints.
    survival = 1.0  # As in `ModelData`.

    def __init__(self, system: System, prior: Factor, mean: Array, tolerance: float) -> None:
        self.system, self.prior, self.mean = (
            replace(system, B=None, D=None, accelerometers=None),
            prior,
            mean,
        )
        self._tolerance, self.lock = tolerance / MARGIN, threading.RLock()
        self.costs = CostModel(self.system, prior.variance, prior.shape[1])

    def seen_by(self, functionals: Matrix, units: Array) -> "Seen":
        F = functionals if self.lift is None else composed(Sparse(functionals), self.lift)
        is_few = isinstance(F, Lift) and F.shape[0] * F.shape[1] <= WINDOW_VALUES // 4
        return Seen(self, dense(F) if is_few else F, units, [])

    def at_sensors(self, units: Array, first: Window | None) -> "Seen":
        return Seen(self, self.system.C, units, [first] if first else [])

    def is_dense(self, count: int) -> bool:
        """Whether the full matrices are the best way to so many functionals."""
        size, costs = len(self.mean), self.costs
        if size > FALLBACK_STATES and not isinstance(self.system.A, np.ndarray):
            return False
        if size <= MODAL_STATES and costs.symmetric:
            return True
        narrow = min(count, self.prior.shape[1]) <= WIDE and count * size <= WINDOW_VALUES / 64
        return not (narrow and (costs.symmetric or costs.polynomial() < costs.dense(False)))

    def fits_a_window(self, count: int) -> bool:
        modal = self.costs.damping is not None and self.costs.modal() < self.costs.polynomial()
        return (
            modal
            or self.is_dense(count)
            or TYPICAL_TERMS * count * self.prior.shape[1] <= WINDOW_VALUES
        )

    def window(self, F: Matrix, units: Array, times: Array) -> tuple[Window, Array | None]:
        """Return one for these times and some later ones, with its coordinates of the prior."""
        if self.is_dense(F.shape[0]):
            return self._dense_window(F)
        diffuses = self.costs.symmetric and self.system.dt is None
        last = max(2 * times[-1], WINDOW_RATIO * times[0] * diffuses)
        system = replace(
            self.system, C=Sparse(F), times=times, time_range=np.array([times[0], last])
        )
        statistics = PriorAndNoise(self.prior, self.mean, Noise(units))
        problem = Problem.of(system, self.prior.matrix, units, tolerance=self._tolerance)
        found = []
        with suppress(NotSuitedError, InvalidInputError):
            for engine in EngineChoice(problem, statistics, None, lambda *_: None).engines(
                series_first=True
            ):
                engine.finish()
                window = _window_of(engine, system, statistics.noise)
                found.append(
                    (float(np.linalg.norm(window.bound.at(times))), window, engine.prior_rows)
                )
                if found[-1][0] <= MARGIN * self._tolerance:
                    break
        if not found:
            raise _too_large()
        return min(found, key=lambda each: each[0])[1:]

    def carried(self, F: Any, times: Array, mixture: Array) -> FreeValues:
        """A wide prior's rest is only sketched, so all of it counts as error."""
        directions, (count, width) = self.directions, mixture.shape
        system = replace(self.system, times=times, time_range=None)
        if (
            not self.costs.symmetric
            and CostModel(system, self.prior.variance, width).polynomial() > MOST_SECONDS
        ):
            raise _too_large()
        if exact := directions.shape[1] - len(directions) <= WIDE:
            others = np.linalg.qr(directions.T, "complete")[0].T[len(directions) :]
        else:
            others = np.random.default_rng(0).standard_normal((SKETCH, directions.shape[1])) / 4
            others -= (others @ directions.T) @ directions
        # Unmixed, so that the error is that of a draw from the prior.
        rows = np.vstack([self.prior.combine(np.vstack([directions, others])), self.mean])
        values = np.empty((len(times), F.shape[0], width))
        rest, error = np.empty((2, len(times), F.shape[0]))
        for part in slices(len(times), len(self.mean) * len(rows), CARRIED_VALUES):
            try:
                states, error[part] = self._carry(F, rows.T, times[part])
            except NotSuitedError:
                raise _too_large() from None
            for place, each in enumerate(states, part.start):
                values[place] = each[:, : count - 1] @ mixture[:-1] + each[:, -1:] * mixture[-1]
                rest[place] = row_squares(each[:, count - 1 : -1])
        return FreeValues(values, rest, error, 0.0 if exact else 1.0)

    def _carry(self, F: Any, columns: Array, times: Array) -> tuple[Array, Array]:
        if not isinstance(F, Lift):
            return carry(self.costs.pencil, F, columns, times)
        states, errors = carry(self.costs.pencil, Pencil.identity(len(columns)), columns, times)
        lifted = np.array([F @ each for each in states])
        return lifted, np.maximum(np.abs(F @ errors.T).T, np.median(errors, axis=1, keepdims=True))

    def _dense_window(self, F: Matrix) -> tuple[Window, Array | None]:
        working, rows, rounding = self._dense
        C = np.asarray(F @ working.C)
        size = np.hypot(np.linalg.norm(working.L), np.linalg.norm(working.mean))
        bound = ErrorBound(np.array([0, np.inf]), np.full(2, 8 * EPS * size), 1.0)
        return Window(
            replace(working, C=C), (0, np.inf), bound, np.sqrt(row_squares(C)), rounding
        ), rows

    @cached_property
    def _dense(self) -> tuple[StateSpaceModel, Array | None, tuple[float, float]]:
        """The whole state as outputs, the prior's coordinates, and the rounding."""
        dt, size = self.system.dt, len(self.mean)
        with parallel(size**3):
            L, rows = compress(self.prior.rows())
            if not (self.costs.symmetric and self.costs.pencil.lowest_mass):
                form = StandardForm(self.system)
                working = StateSpaceModel(
                    form.dynamics,
                    np.diag(form.scale),
                    L / form.scale[:, None],
                    self.mean / form.scale,
                )
                return working, rows, (EPS * form.dynamics.norm / (dt or 1), 0.0)
            pencil = self.costs.pencil
            rates, modes, rounding = symmetric.modes(
                dense(pencil.A), dense(pencil.E), dt, float(self.system.span[1])
            )
            inverse = (pencil.E @ modes).T / pencil.scale
            dynamics = Dynamics(np.diag(rates), dt)
            return (
                StateSpaceModel(
                    dynamics, pencil.scale[:, None] * modes, inverse @ L, inverse @ self.mean
                ),
                rows,
                rounding,
            )


class Seen:
    def __init__(self, flow: SystemFlow, F: Any, units: Array, windows: list[Window]) -> None:
        self._flow, self._F, self._units, self._windows = flow, F, units, windows

    def is_ready(self, times: Array) -> bool:
        times = times[int(times[0] == 0) :]
        return not len(times) or any(window.covers(times) for window in self._windows)

    def at(self, times: Array, mixture: Array) -> FreeValues:
        if times[0] == 0:
            parts = [
                self._at_start(mixture),
                *([self.at(times[1:], mixture)] if len(times) > 1 else []),
            ]
            values, rest, error = (np.concatenate([part[at] for part in parts]) for at in range(3))
            return FreeValues(values, rest, error, parts[-1].doubt)
        with self._flow.lock, np.errstate(over="ignore", invalid="ignore"):
            self.prepare(times)
            window = next((each for each in self._windows if each.covers(times)), None)
            return (
                window.at(times, mixture) if window else self._flow.carried(self._F, times, mixture)
            )

    def missing(self, times: Array) -> Array | float:
        flow = self._flow
        if flow.prior.remainder is None:
            return 0.0
        lasting = np.where(times < flow.system.times[0], times > 0, flow.survival)
        return np.outer(lasting, np.asarray(flow.prior.pushforward(self._F).remainder))

    def prepare(self, times: Array) -> None:
        flow, times = self._flow, times[times > 0]
        with flow.lock:
            fits = not isinstance(self._F, Lift) and flow.fits_a_window(len(self._units))
            if len(times) and fits and not self.is_ready(times):
                window, rows = flow.window(self._F, self._units, times)
                self._windows = [window.turned(rows, flow.directions), *self._windows[:REMEMBERED]]

    def _at_start(self, mixture: Array) -> FreeValues:
        flow = self._flow
        seen = mapped(self._F, flow.prior)
        images = seen.combine(flow.directions)
        values = np.vstack([images, self._F @ flow.mean]).T @ mixture
        rest = seen.variance_outside(flow.directions, images)
        return FreeValues(values[None], rest[None], np.zeros((1, len(rest))))


def _window_of(engine: Engine, system: System, noise: Noise) -> Window:
    """Add what a comparison model shows to the bound."""
    estimator, (first, last) = engine.estimator_for("olr"), map(float, system.span)
    bound = estimator.bound or ErrorBound(np.array([0, np.inf]), np.zeros(2))
    if estimator.comparison is not None:
        times = np.union1d(time_grids.probe(system.span, system.times, system.dt)[0], system.span)
        gap = noise.whiten(estimator.working.outputs(times) - estimator.comparison.outputs(times))
        added = (
            estimator.safety * np.sqrt(row_squares(gap.reshape(len(times), -1)))
            + estimator.unresolved
        )
        grid = np.union1d(times, bound.times[(bound.times > first) & (bound.times < last)])
        values = bound.at(grid) + ErrorBound(times, added).at(grid)
        bound = replace(ErrorBound.joined([grid], [values]), between=bound.between)
    return Window(estimator.working, (first, last), bound, noise.std)


def _too_large() -> LimitExceededError:
    return LimitExceededError(
        "The system is too stiff or too large to carry its whole initial state to these times. "
        "Pick fewer entries with indices or quantities, or earlier times.",
        "state_times",
    )
