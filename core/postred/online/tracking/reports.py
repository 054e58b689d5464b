"""Sweep forwards: the states, sources and outputs that are asked for, with their errors."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from postred.linalg.arrays import Array, slices
from postred.online.results import Group
from postred.online.tracking.belief import Belief
from postred.online.tracking.drift import Drift
from postred.online.tracking.runtime import Target, Tracking
from postred.online.tracking.smoother import Block, Schedule, Smoother
from postred.working.free import FreeResponse
from postred.working.metrics import NONE, UNKNOWN, Errors

CHUNK_VALUES = 1 << 25


class Reports:
    """`at_states` and `at_outputs` mark steps.

    The drift holds the states at the first, and at the last observation.
    """

    def __init__(
        self,
        tracking: Tracking,
        target: Target,
        schedule: Schedule,
        at_states: Array,
        at_outputs: Array,
        sizes: Array,
    ) -> None:
        self._tracking, self._target, self._schedule, self._sizes = (
            tracking,
            target,
            schedule,
            sizes,
        )
        self._at_states, self._at_outputs = at_states, at_outputs
        self._sensors, self._sources = len(tracking.tracker.C), len(tracking.tracker.source_level)
        self._wanted = np.where(at_states, len(target.rows), at_outputs * self._sensors).astype(
            np.int32
        )
        self.errors = NONE
        self.last: Belief | None = None  # At the last observation.

    def sweep(self, smoother: Smoother, drift: Drift, checkpoint: bool) -> Group:
        belief, tracking = smoother.belief, self._tracking
        self._scales, sets = belief.scales, len(belief.unexplained)
        self._mixture = mixture = _posterior_of_z(belief) if self._wanted.any() else np.empty(0)
        # Where nothing needs z itself later on, it joins the rest of the uncertainty.
        is_folded = not (checkpoint or tracking.sensors)
        states, root = np.hstack([belief.mean, belief.slope]), belief.root
        if is_folded:
            moved = belief.slope @ mixture[:-1]
            states, root = belief.mean + moved[:, :sets], np.vstack([root, moved[:, sets:].T])
        self._make_room(sets, drift)
        end = int(np.flatnonzero(self._schedule.seen)[-1]) + 1
        key = b"".join([self._target.key, self._wanted.tobytes(), root.tobytes()])
        remembered, variances = smoother.memory.variances.get(key), []
        for index, block in enumerate(smoother.blocks()):
            wanted = self._wanted[block.steps]
            found = block.conditioned.means(states, _forcing(block, sets, states.shape[1]), wanted)
            variances.append(
                remembered[index]
                if remembered
                else block.conditioned.variances(root, self._target.rows, wanted)
            )
            root = variances[-1][0]
            if len(found):
                self._report(block.steps, found, variances[-1][1], sets)
            if checkpoint and block.steps.stop == end:
                mean = states[:, :sets] + drift.states[np.count_nonzero(self._at_states[: end - 1])]
                time = float(self._schedule.times[end - 1])
                self.last = replace(
                    belief, time=time, root=root, mean=mean, slope=states[:, sets:].copy()
                )
            if not smoother.memory.blocks or self._wanted.sum() > CHUNK_VALUES // 8:
                variances.clear()
        if len(variances) == index + 1:
            smoother.memory.variances = {key: variances}
        return self._results

    def _make_room(self, sets: int, drift: Drift) -> None:
        tracker, rows, self._results = self._tracking.tracker, self._target.rows, Group()
        self._done = dict.fromkeys(("state", "predicted"), 0)
        if self._at_outputs.any():
            outputs = np.moveaxis(drift.outputs[self._at_outputs], 2, 0)
            self._results["predicted_mean"] = np.array(
                np.broadcast_to(outputs, (sets, *outputs.shape[1:]))
            )
            self._results["predicted_variance"] = np.empty(outputs.shape[1:])
        if count := np.count_nonzero(self._at_states):
            picked = self._at_states.copy()
            picked[np.flatnonzero(self._schedule.seen)[-1]] = True
            self._drift = drift.states[self._at_states[picked]]
            sizes = {"state": len(rows) - self._sensors - self._sources, "source": self._sources}
            for name, size in sizes.items():
                if size or name == "state":
                    self._results[f"{name}_mean"] = np.zeros((sets, count, size))
                    self._results[f"{name}_variance"] = np.empty((count, size))
            if self._sources:
                self._results["source_mean"] += tracker.source_level
            if (direct := self._target.feedthrough) is not None:
                inputs = drift.inputs[self._at_states].swapaxes(0, 1)
                self._results["state_mean"] += inputs @ direct[:, :-1].T + direct[:, -1]

    def _report(self, steps: slice, found: Array, variances: Array, sets: int) -> None:
        tracking, target, wanted = self._tracking, self._target, self._wanted[steps]
        times, starts = (
            self._schedule.times[steps][wanted > 0],
            (np.cumsum(wanted) - wanted)[wanted > 0],
        )
        if found.shape[2] > sets:
            mixed = found[:, :, sets:] @ self._mixture[:-1]
            mixed[:, :, :sets] += found[:, :, :sets]
            found = mixed
        sensors, head = self._sensors, self._sensors + self._sources
        profile, std = tracking.tracker.profile, tracking.noise.std
        if (picked := self._at_outputs[steps][wanted > 0]).any():
            lags, place = profile.lags.searchsorted(times[picked]), self._next("predicted", picked)
            rows = variances[starts[picked, None] + np.arange(sensors)]
            errors = (
                np.outer(profile.outputs[lags] @ self._sizes, std) * tracking.noise.amplification
            )
            errors += self._add(
                "predicted",
                place,
                target.rows[:sensors],
                found[picked],
                rows,
                tracking.sensors,
                times[picked],
                sets,
            )
            self._assess(
                errors, self._results["predicted_variance"][place], 0.01 * self._scales.noise * std
            )
        if (picked := self._at_states[steps][wanted > 0]).any():
            lags, place = profile.lags.searchsorted(times[picked]), self._next("state", picked)
            rows = variances if picked.all() else variances[np.repeat(picked, wanted[wanted > 0])]
            rows, found = rows.reshape(-1, len(target.rows)), found[picked]
            found[:, :, :sets] += self._drift[place]
            if self._sources:
                self._add(
                    "source",
                    place,
                    target.rows[sensors:head],
                    found,
                    rows[:, sensors:head],
                    None,
                    times[picked],
                    sets,
                )
            errors = profile.state_errors(times[picked], self._sizes, target.scale, target.shared)
            errors += self._add(
                "state",
                place,
                target.rows[head:],
                found,
                rows[:, head:],
                target.free,
                times[picked],
                sets,
            )
            if target.free is not None:  # A variance that is missing, as an error of the deviation.
                variance = self._results["state_variance"][place]
                missing = self._scales.prior**2 * target.free.missing(times[picked])
                errors += np.sqrt(variance + missing) - np.sqrt(variance)
            floors = np.outer(profile.floors[lags] @ self._sizes, target.scale)
            self._assess(errors, self._results["state_variance"][place], floors)

    def _next(self, name: str, picked: Array) -> slice:
        self._done[name] += (count := int(np.count_nonzero(picked)))
        return slice(self._done[name] - count, self._done[name])

    def _add(
        self,
        name: str,
        place: slice,
        rows: Array,
        states: Array,
        noisy: Array,
        free: FreeResponse | None,
        times: Array,
        sets: int,
    ) -> Array:
        """Fill in a result at some times, and return the error that the free response brings."""
        mean, variance = (
            self._results[f"{name}_mean"][:, place],
            self._results[f"{name}_variance"][place],
        )
        errors, spread = np.zeros(noisy.shape if free else (1, 1)), self._scales.prior
        for part in slices(len(times), len(rows) * states.shape[2], CHUNK_VALUES):
            values = (
                rows @ states[part]
                if states.shape[2] > 1
                else (states[part, :, 0] @ rows.T)[:, :, None]
            )
            variance[part] = noisy[part]
            if free is not None:
                response = free.at(times[part], self._mixture)
                values += response.values
                variance[part] += spread**2 * response.rest
                errors[part] = max(1, spread) * response.error + response.doubt * spread * np.sqrt(
                    response.rest
                )
            mean[:, part] += values[:, :, :sets].transpose(2, 0, 1)
            if values.shape[2] > sets:
                variance[part] += np.vecdot(values[:, :, sets:], values[:, :, sets:])
        return errors

    def _assess(self, errors: Array, variance: Array, floors: Array) -> None:
        with np.errstate(all="ignore"):
            error = float(np.max(errors / (np.maximum(np.sqrt(variance), floors) + 1e-300)))
        self.errors |= Errors(error, 2 * error, 0.0) if error < 0.5 else UNKNOWN


def _posterior_of_z(belief: Belief) -> Array:
    """Return the mixture that takes [z, 1] to the means of all sets, and then to a root."""
    (R, sides, _), q, sets = belief.solved, belief.slope.shape[1], len(belief.unexplained)
    mixture = np.zeros((q + 1, sets + q))
    mixture[:q, sets:] = linalg.lapack.dtrtri(R)[0]
    mixture[:q, :sets], mixture[q, :sets] = mixture[:q, sets:] @ sides, 1
    return mixture


def _forcing(block: Block, sets: int, width: int) -> Array:
    """The data are less B z, so z forces with the other sign."""
    if width == sets:
        return block.forcing
    forcing = np.zeros((*block.forcing.shape[:2], width))
    forcing[:, :, :sets], forcing[:, :, sets : block.forcing.shape[2]] = (
        block.forcing[:, :, :sets],
        -block.forcing[:, :, sets:],
    )
    return forcing
