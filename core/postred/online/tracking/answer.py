"""Answer a posterior query through the tracker."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from postred.gaussian.noise import group_rows
from postred.gaussian.update import Update
from postred.linalg.arrays import Array
from postred.linalg.threads import one_thread
from postred.lti.inputs import Signal
from postred.online.assessment import assess
from postred.online.calibration import Scales, fit_scales
from postred.online.data import ModelData
from postred.online.plausibility import Misfits, excess, standardised
from postred.online.query import Query
from postred.online.results import Conditional, Group, fitted, gathered, initial_state, narrowed
from postred.online.tracking.belief import Belief, check_checkpoint, shared_part, time_of
from postred.online.tracking.drift import drift
from postred.online.tracking.errors import squared_errors, total_errors
from postred.online.tracking.reports import Reports
from postred.online.tracking.runtime import Tracking
from postred.online.tracking.smoother import Schedule, Smoother
from postred.working.metrics import NONE
from postred_contract.errors import InvalidInputError
from postred_contract.results import Posterior


def answer(model: ModelData, tracking: Tracking, query: Query) -> Posterior:
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        work = _Answer(model, tracking, query)
        results = gathered(query, work.groups())
    assessment = assess(
        model,
        work.errors,
        query.times,
        query.predict_times,
        query.inputs,
        query.state_times,
        tracked=True,
    )
    results.update(assessment)
    results["warnings"] += (*dict.fromkeys(work.warnings), *work.misfits.warnings())
    return results


class _Answer:
    def __init__(self, model: ModelData, tracking: Tracking, query: Query) -> None:
        self._model, self._tracking, self._query = model, tracking, query
        self._times = times = model.times if query.times is None else query.times
        self._start = 0.0
        if query.checkpoint is not None:
            check_checkpoint(tracking.tracker, query.checkpoint)
            self._start = _continued(query, times, time_of(query.checkpoint))
        asked = [each for each in (query.state_times, query.predict_times) if each is not None]
        self._grid = times
        if not all(np.array_equal(each, times) for each in asked):
            self._grid = np.unique(np.concatenate([times, *asked]))
        self._seen, self._at_states, self._at_outputs = map(
            self._marked, (times, query.state_times, query.predict_times)
        )
        self._target = tracking.target(query)
        if tracking.sensors is not None:
            tracking.sensors.prepare(self._grid[self._seen | self._at_outputs])
        if self._target.free is not None and query.state_times is not None:
            self._target.free.prepare(query.state_times)
        self._initial = query.include - {"checkpoint", "residuals", "coordinates"}
        self._quantities = narrowed(tracking.tracker.prior, query) if self._initial else None
        self._rng = np.random.default_rng(query.seed) if "samples" in query.include else None
        self.errors, self.warnings = NONE, list[str]()
        self.misfits = Misfits(model.names, times, query.batch_size)

    def _marked(self, times: Array | None) -> Array:
        marks = np.zeros(len(self._grid), bool)
        if times is not None:
            marks[self._grid.searchsorted(times)] = True
        return marks

    def groups(self) -> Iterator[tuple[slice | Array, Group]]:
        """Sets share their work if they have the same gaps, now and before the checkpoint."""
        query, count = self._query, self._query.batch_size
        if query.is_set_by_set:
            groups = [np.array([index]) for index in range(count)]
        elif count == 1:
            groups = [np.zeros(1, int)]
        else:
            marks = np.isnan(query.measurements)
            if query.checkpoint is not None and len(query.checkpoint) > 1:
                shared = np.ascontiguousarray(shared_part(self._tracking.tracker, query.checkpoint))
                kinds = np.unique(shared.view(f"V{8 * shared.shape[1]}"), return_inverse=True)[1]
                marks = np.hstack([marks, kinds.reshape(-1, 1) >> np.arange(32) & 1 > 0])
            groups = [sets for sets, _ in group_rows(marks)]
        for sets in groups:
            yield slice(None) if len(groups) == 1 else sets, self._group(sets)

    def _group(self, sets: Array) -> Group:
        tracking, query, tracker = self._tracking, self._query, self._tracking.tracker
        before = Belief.at_start(tracker, len(sets), Scales())
        if query.checkpoint is not None:
            rows = query.checkpoint[sets] if len(query.checkpoint) > 1 else query.checkpoint
            before = Belief.unpacked(tracker, rows).repeated(len(sets))
        signal = self._signal(sets, before)
        data = query.measurements[sets].T.reshape(len(self._times), -1, len(sets))
        observed = None if query.complete else ~np.isnan(data[:, :, 0])
        schedule, picked = (
            Schedule(
                self._start, self._grid, self._seen, observed, query.noise(tracking.noise, sets)
            ),
            self._at_states.copy(),
        )
        picked[np.flatnonzero(self._seen)[-1]] = True
        forced = drift(tracking, signal, self._start, self._grid, picked)
        residuals, group = data - forced.outputs[self._seen], Group()
        if query.fit:
            before = Belief.at_start(tracker, 1, self._fit(schedule, residuals))
            group |= fitted({name: getattr(before.scales, name) for name in query.fit})

        keeps = "checkpoint" in query.include
        goes_forwards = keeps or query.state_times is not None or query.predict_times is not None
        smoother = Smoother(tracking, before, schedule, residuals, goes_forwards)
        belief, largest = _finite(smoother.belief, self._grid), before.largest_inputs
        if signal is not None:
            largest = np.maximum(largest, np.abs(signal.samples).max(axis=0).T)
        sizes = np.concatenate(
            [largest.max(axis=1), [1, belief.scales.sources, max(1, belief.scales.prior)]]
        )
        added = squared_errors(
            tracking,
            belief.scales,
            self._times,
            sizes,
            smoother.free_squares,
            residuals,
            schedule.noise,
            observed,
        )
        squares = before.squared_errors[0] + added[0], before.squared_errors[1] + added[1]
        errors = total_errors(
            replace(belief, squared_errors=squares), self._model.estimator.prior_error
        )
        if self._quantities is not None:
            group |= initial_state(query, self._quantities, _conditional(belief), self._rng)
        misfit, count = belief.solved[2] - before.misfit, belief.count - before.count
        misfit -= 1e-9 * before.misfit  # A wild value before the checkpoint leaves its rounding.
        excesses = excess(misfit, smoother.largest, count, query.batch_size, errors)
        is_off = count > 0 and excesses.max() > 0
        if goes_forwards:
            reports = Reports(
                tracking, self._target, schedule, self._at_states, self._at_outputs, sizes
            )
            group |= reports.sweep(smoother, forced, keeps)
            errors += reports.errors
            if reports.last is not None:
                held = before.last_inputs + 0
                if signal is not None:
                    held[:] = signal.as_read(self._times[-1:])[0].T
                last = replace(
                    reports.last,
                    squared_errors=squares,
                    misfit=belief.solved[2],
                    last_inputs=held,
                    largest_inputs=largest,
                )
                group["checkpoint"] = _finite(last, self._grid).packed(tracker)
            if not all(np.isfinite(value).all() for value in group.values()):
                raise _overflow(
                    self._grid, "state_times" if query.state_times is not None else "predict_times"
                )
        if is_off or "residuals" in query.include:
            marks = np.zeros(len(self._grid), bool), self._seen
            fit = Reports(tracking, tracking.sensors_alone, schedule, *marks, sizes)
            mean, variance = fit.sweep(smoother, forced, False).values()
            data = np.moveaxis(data, 2, 0)
            found = standardised(
                data, mean, variance, belief.scales.noise * schedule.noise.deviations
            )
            if is_off:
                self.misfits.add(excesses, sets, data, found, np.maximum(misfit, 0) / count)
            if "residuals" in query.include:
                group |= {"output_mean": mean, "output_variance": variance, "residuals": found}
                errors |= fit.errors
        self.errors |= errors
        return group

    def _signal(self, sets: Array, before: Belief) -> Signal | None:
        """After a checkpoint, the inputs go on from its own."""
        signal = self._query.inputs
        if signal is not None and signal.samples.shape[1] > 1:
            signal = replace(signal, samples=signal.samples[:, sets])
        if signal is None or self._query.checkpoint is None:
            return signal
        if self._model.repeated_inputs:
            own, shape = self._model.input_count, (len(signal.knots), *before.last_inputs.T.shape)
            signal = replace(signal, samples=np.array(np.broadcast_to(signal.samples, shape)))
            signal.samples[:, :, own:] = before.last_inputs.T[:, own:]
        if signal.knots[0] <= self._start:
            return signal
        samples = np.empty((len(signal.knots) + 1, *before.last_inputs.T.shape))
        samples[0], samples[1:] = before.last_inputs.T, signal.samples
        return Signal(np.concatenate([[self._start], signal.knots]), samples, signal.linear)

    def _fit(self, schedule: Schedule, residuals: Array) -> Scales:
        tracker = self._tracking.tracker
        schedule = replace(schedule, times=self._times, seen=np.ones(len(self._times), bool))

        def given(ratio: float) -> Conditional:
            before = Belief.at_start(tracker, 1, Scales(sources=ratio))
            smoother = Smoother(self._tracking, before, schedule, residuals, goes_forwards=False)
            return _conditional(_finite(smoother.belief, self._times))

        scales, warnings = fit_scales(self._query.fit, given, bool(len(tracker.source_level)))
        self.warnings += warnings
        return scales


def _conditional(belief: Belief) -> Conditional:
    spread, (count, q) = belief.scales.prior, belief.information.shape
    information, sides = (
        np.pad(each, ((0, q - count), (0, 0))) for each in (belief.information, belief.sides)
    )
    update = Update.of(spread * information)
    return Conditional(
        update, sides.T, belief.count, belief.log_determinant, belief.unexplained, spread
    )


def _continued(query: Query, times: Array, time: float) -> float:
    """Return the checkpoint's time, having checked the query's against it."""
    slack, sensors = 1e-13 * time, query.measurements.shape[1] // len(times)
    is_empty = np.isnan(query.measurements[:, :sensors]).all()
    if times[0] < time - slack or (times[0] <= time + slack and not is_empty):
        raise InvalidInputError(
            f"times starts at {times[0]:g}, and the checkpoint holds the data up to {time:g}. "
            "Give the later readings alone, and count their times from the same start.",
            "times",
        )
    firsts = [time, times[0]]
    for name, asked in (("state_times", query.state_times), ("predict_times", query.predict_times)):
        if asked is not None:
            if asked[0] < time - slack:
                raise InvalidInputError(
                    f"{name} starts at {asked[0]:g}, before the checkpoint's time, {time:g}. For "
                    "earlier times, send all the data in one query.",
                    name,
                )
            firsts.append(asked[0])
    return float(min(firsts))


def _finite(belief: Belief, times: Array) -> Belief:
    parts = belief.information, belief.sides, belief.mean, belief.slope, belief.unexplained
    if not sum(float(np.abs(each).max(initial=0)) for each in parts) < 1e140:
        raise _overflow(times, "times")
    return belief


def _overflow(times: Array, field: str) -> InvalidInputError:
    return InvalidInputError(
        f"The model's state overflows by time {times[-1]:g}. Check the sign of A and the units of "
        "the times, the inputs, the sources and the noise.",
        field,
    )
