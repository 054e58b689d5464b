"""The series as engines: each picks a side and a length, runs it, and bounds what is left out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from postred.engines.base import BasisCache, Engine, NotSuitedError, PriorAndNoise, Progress
from postred.engines.series import polynomial, rational
from postred.engines.series.sweep import Recurrence, Sweep, observed, prior_columns
from postred.linalg import panels
from postred.linalg.arrays import Array, row_squares
from postred.linalg.dense import compress
from postred.linalg.threads import parallel
from postred.lti.pencil import Pencil
from postred.lti.series import RationalSeries, Series, Snapshots
from postred.lti.spectrum import Rectangle
from postred.lti.system import System
from postred.working.bounds import ErrorBound, goal_per_time
from postred.working.estimator import ErrorEstimator
from postred.working.series import SeriesModel

KEPT_BYTES = 512 << 20  # Up to this size, the sensors' rows are kept, and cached for other priors.
SPARE_TERMS = 2  # In the cache, for a prior that needs a few more.
RANGE_BYTES = 1 << 30
CACHE_FORMAT = 1
GROWTH = 100  # The polynomial series is planned for states that grow this much.


def starts_from_sensors(sensors: int, columns: int) -> bool:
    """`columns` are those of the prior's factor and its mean."""
    return panels.padded_count(sensors) <= panels.padded_count(columns)


class SeriesEngine(Engine):
    route = "series"
    is_for_balancing = False
    slow_adjoint = True
    _model: SeriesModel
    _recurrence: Recurrence

    def __init__(
        self, system: System, pencil: Pencil, statistics: PriorAndNoise, progress: Progress
    ) -> None:
        self._system, self._pencil, self._statistics = system, pencil, statistics
        self._columns = statistics.prior.shape[1] + 1
        self._from_sensors = starts_from_sensors(pencil.sensors, self._columns)
        self._report: Callable[[float], None] = lambda share: progress(
            "summing the series", 0.15 + 0.55 * share
        )

    def adjoint(self, times: Array, weights: Array) -> Array:
        return self._sweep().combined(self._model.term_weights(times, weights))

    def outputs(self, times: Array, states: Array) -> Array:
        columns = states / self._pencil.scale[:, None]
        terms = self._sweep().from_states(lambda part: columns[:, part], states.shape[1])
        return SeriesModel(self._model.series, terms, self._system.dt).outputs(times)

    def _sweep(self) -> Sweep:
        return Sweep(self._pencil, self._recurrence, self._report)

    def _terms(self) -> Array:
        if self._from_sensors:
            return self._sweep().from_sensors(
                lambda x: observed(self._statistics, x), self._columns
            )
        columns = prior_columns(self._statistics, self._pencil.scale)
        return self._sweep().from_states(columns, self._columns)

    def _keep(self, series: Series, terms: Array) -> None:
        """Make the working model, in only those directions of the prior that the terms span."""
        flat = terms.reshape(-1, self._columns)
        if len(flat) < self._columns - 1 and np.isfinite(flat).all():
            with parallel(len(flat) * flat.size):
                narrow, self.prior_rows = compress(flat[:, :-1])
            terms = np.column_stack([narrow, flat[:, -1]]).reshape(*terms.shape[:2], -1)
        self._model = SeriesModel(series, terms, self._system.dt)

    def _bound(self, bound: ErrorBound) -> None:
        first, last = map(float, self._system.span)
        self.estimator = ErrorEstimator(self._model, time_range=(first, last), bound=bound)


class RationalEngine(SeriesEngine):
    def __init__(
        self,
        system: System,
        pencil: Pencil,
        statistics: PriorAndNoise,
        tolerance: float,
        cache: BasisCache | None,
        progress: Progress,
    ) -> None:
        super().__init__(system, pencil, statistics, progress)
        first, last = rational.covered(system)
        content = {"series_format": CACHE_FORMAT, "range": np.array([first, last])}
        key = {**content, "A": pencil.whole[0], "E": pencil.E, "C": pencil.C, "scale": pencil.scale}
        size = 8 * pencil.sensors * pencil.size * rational.term_count(first, last)
        keeps = self._from_sensors and size <= KEPT_BYTES
        stored = cache.load(key) if cache and keeps else None
        if stored is not None:
            shift, mass = stored["constants"][:2].tolist()
        elif (shift := pencil.logarithmic_norm(last)) is None:
            raise NotSuitedError
        else:
            mass = pencil.lowest_mass

        # In the E-norm, a sensor is at most 1 / √mass longer, and a state √‖E‖.
        signal = statistics.signal_bound(pencil.C, pencil.scale) * (pencil.mass_norm / mass) ** 0.5
        goal = goal_per_time(tolerance, len(system.times))
        self._series, times, tails = rational.plan(first, last, shift, goal / (signal or 1))
        self._rows: list[Array] = []
        if not keeps:
            rate_errors, terms = self._rational.rate_errors(), self._terms()
        else:
            if stored is None or not self._take(stored):
                stored = self._all_rows(shift, mass)
                self._take(stored)
                if cache:
                    cache.save(key, stored)
            rate_errors, self.slow_adjoint = stored["constants"][2:], False
            rows = [observed(statistics, each.reshape(-1, pencil.size)) for each in self._rows]
            terms = np.vstack(rows).reshape(-1, pencil.sensors, self._columns)
        self._keep(self._series, terms)

        white = statistics.noise.whiten(self._model.outputs(times)).reshape(len(times), -1)
        drift = np.repeat(rate_errors, rational.GRID) * times
        values = signal * tails + drift * np.sqrt(row_squares(white))
        # Between 0, which is exact, and the first time that it was planned for, nothing is known.
        start = [np.array([0, first * (1 - 1e-9)])], [np.array([0, np.inf])]
        self._bound(ErrorBound.joined([times, *start[0]], [values, *start[1]]))

    @cached_property
    def _rational(self) -> rational.RationalRecurrence:
        return rational.RationalRecurrence(self._pencil, self._series)

    def _sweep(self) -> Sweep:
        return Sweep(self._pencil, self._rational, self._report)

    def _all_rows(self, shift: float, mass: float) -> dict[str, Array]:
        windows = [replace(each, count=each.count + SPARE_TERMS) for each in self._series.windows]
        recurrence = rational.RationalRecurrence(self._pencil, RationalSeries(tuple(windows)))
        rows = Sweep(self._pencil, recurrence, self._report).functionals()
        parts = np.split(rows, np.cumsum([each.count for each in windows])[:-1])
        constants = np.r_[shift, mass, recurrence.rate_errors()]
        return {"constants": constants, **{f"rows_{i}": part for i, part in enumerate(parts)}}

    def _take(self, stored: Mapping[str, Array]) -> bool:
        """Take the stored rows that this prior needs, and tell whether there are enough."""
        counts = [window.count for window in self._series.windows]
        self._rows = [stored[f"rows_{index}"][:count] for index, count in enumerate(counts)]
        return list(map(len, self._rows)) == counts

    def adjoint(self, times: Array, weights: Array) -> Array:
        if not self._rows:
            return super().adjoint(times, weights)
        ends = np.cumsum([len(each) for each in self._rows])[:-1]
        shares = np.split(self._model.term_weights(times, weights), ends)
        with parallel(2 * sum(each.size for each in self._rows) * weights.shape[1]):
            pairs = zip(shares, self._rows, strict=True)
            first, *others = (np.tensordot(*pair, ((0, 1), (0, 1))) for pair in pairs)
        return sum(others, first)


def plan_polynomial(
    system: System, box: Rectangle, sensors: int, columns: int, error: float
) -> polynomial.Plan:
    """Keep every term if `time_range` is given or the times are as many; else only the times."""
    snapshots = polynomial.plan_snapshots(box, system.times, system.dt, error)
    last = float(system.times[-1] if system.time_range is None else system.time_range[1])
    most = RANGE_BYTES // (8 * sensors * columns)
    if system.dt is not None and (system.time_range is None or last / system.dt > most):
        return snapshots
    if system.time_range is None and len(system.times) < 16:  # No series has so few terms.
        return snapshots
    whole = polynomial.plan_range(box, last, system.dt, error)
    wanted = system.time_range is not None or whole.term_count <= snapshots.term_count
    return whole if wanted and whole.term_count <= most else snapshots


class PolynomialEngine(SeriesEngine):
    def __init__(
        self,
        system: System,
        pencil: Pencil,
        statistics: PriorAndNoise,
        tolerance: float,
        progress: Progress,
    ) -> None:
        super().__init__(system, pencil, statistics, progress)
        sensors, states = statistics.sensor_norms(pencil.C), statistics.state_norms(pencil.scale)
        # The side that is carried counts with its Frobenius norm, which is what is measured.
        signal = sensors[0] * states[1] if self._from_sensors else sensors[1] * states[0]
        error = goal_per_time(tolerance, len(system.times)) / (GROWTH * signal or 1)
        self.box = polynomial.field_of_values(pencil)
        plan = plan_polynomial(system, self.box, pencil.sensors, self._columns, min(error, 1e-6))
        self._recurrence = recurrence = polynomial.PolynomialRecurrence(pencil, plan)
        with np.errstate(over="ignore", invalid="ignore"):
            self._keep(plan.series, self._terms())
            values = signal * recurrence.relative_error()
        if not np.isfinite(values).all():
            raise NotSuitedError
        if isinstance(plan.series, Snapshots):
            self._bound(ErrorBound.joined([plan.series.times], [values]))
        else:
            times = np.array([0, plan.lengths[0] * plan.repeats[0]])
            self._bound(ErrorBound.joined([times], [np.repeat(values, 2)]))
