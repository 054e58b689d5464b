"""Condition the tracker on one group of data sets, in blocks of steps that fit in memory.

The prior's coordinates z stay out of the chain: their free response is carried along as further
columns of data, and they are solved for at the end (de Jong, Annals of Statistics 19(2), 1991). So
a vague prior costs no digits, and the initial state is known after any checkpoint.
"""

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from postred.gaussian.markov import Conditioned, Steps, bytes_per_step
from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array, row_squares
from postred.linalg.dense import eliminate
from postred.online.tracking.belief import Belief
from postred.online.tracking.drift import step_kinds
from postred.online.tracking.runtime import Tracking

BLOCK_BYTES = 24 << 20
KEPT_BYTES = 256 << 20  # Beyond this, the sweep forwards works each block out again.
REMEMBERED_STEPS = 50  # Fewer are worked out sooner than they are looked up.


@dataclass(frozen=True)
class Schedule:
    """The times at which steps end, and what was observed at those that are `seen`."""

    start: float
    times: Array
    seen: Array
    observed: Array | None  # n×p; None if nothing is missing.
    noise: Noise

    def edges(self, part: slice) -> Array:
        before = self.times[part.start - 1] if part.start else self.start
        return np.concatenate([[before], self.times[part]])


@dataclass
class Memory:
    """What does not depend on the values measured."""

    blocks: dict[int, Conditioned] = field(default_factory=dict)
    variances: dict[bytes, Any] = field(default_factory=dict)


class _Recent:
    """The last long schedule of this process, whichever model it was for."""

    def __init__(self) -> None:
        self._lock, self._key, self._memory = threading.Lock(), b"", Memory()

    def memory(self, key: bytes) -> Memory:
        with self._lock:
            if key != self._key:
                self._key, self._memory = key, Memory()
            return self._memory


_RECENT = _Recent()


class Block(NamedTuple):
    steps: slice
    conditioned: Conditioned
    forcing: Array  # For the columns of data, and then for those of z.


class Smoother:
    def __init__(
        self,
        tracking: Tracking,
        before: Belief,
        schedule: Schedule,
        residuals: Array,
        goes_forwards: bool,
    ) -> None:
        """`residuals`, n×p×c, are the data less the outputs of the drift."""
        self._tracking, self._schedule, self._residuals = tracking, schedule, residuals
        self._scales, (k, q), sets = before.scales, tracking.tracker.shape, residuals.shape[2]
        self._width = sets + (q if tracking.sensors else 0)
        self._place = np.concatenate([[0], np.cumsum(schedule.seen)])  # In the data, of each step.
        self._parts, step_bytes = self._cut()
        fits = step_bytes * len(schedule.times) <= KEPT_BYTES
        self.memory = (
            _RECENT.memory(self._key())
            if fits and len(schedule.times) > REMEMBERED_STEPS
            else Memory()
        )
        self._remembers, self._later, self._blocks = (
            fits,
            dict[int, tuple[Array, Array]](),
            dict[int, Block](),
        )
        self.free_squares = 0.0  # Of the whitened error of the free response.

        self.largest = np.zeros(sets)  # The square of a white residual, where z is in none.
        R, sides = np.empty((0, k)), np.empty((0, self._width))
        information, known, unexplained, volume = (
            before.information,
            before.sides,
            before.unexplained,
            0.0,
        )
        for index in reversed(range(len(self._parts))):
            self._later[index] = R, sides
            block, sides, rows, squares = self._backwards(index)
            R, volume = block.conditioned.information, volume + block.conditioned.log_determinant
            if goes_forwards and (fits or index == 0):
                self._blocks[index] = block
            self.free_squares += squares
            left = row_squares(rows.T[:sets])
            if tracking.sensors and len(rows):
                stacked = (
                    np.vstack([information, rows[:, sets:]]),
                    np.vstack([known, rows[:, :sets]]),
                )
                information, known, left = eliminate(*stacked)
            elif len(rows):
                self.largest = np.maximum(self.largest, np.abs(rows[:, :sets]).max(axis=0) ** 2)
            unexplained = unexplained + left
        count = (
            residuals[:, :, 0].size
            if schedule.observed is None
            else np.count_nonzero(schedule.observed)
        )
        volume += schedule.noise.log_determinant(
            len(residuals), None if schedule.observed is None else schedule.observed.ravel()
        )
        volume += before.log_determinant + 2 * count * np.log(self._scales.noise)
        summed = replace(
            before,
            count=before.count + int(count),
            log_determinant=volume,
            information=information,
            sides=known,
            unexplained=unexplained,
        )
        #: The belief about the start, given all the data.
        self.belief = _joined(summed, R, sides)

    def blocks(self) -> Iterator[Block]:
        for index in range(len(self._parts)):
            yield self._blocks.pop(index) if index in self._blocks else self._backwards(index)[0]

    def _cut(self) -> tuple[list[slice], int]:
        """The last observation ends a block, as a checkpoint is taken there."""
        schedule, tracker = self._schedule, self._tracking.tracker
        (k, _), p, count = tracker.shape, len(tracker.C), len(schedule.times)
        r = min(k, 12 * tracker.system.N.shape[1])
        each = bytes_per_step(k, r, p) + 8 * (r + 3 * p) * self._width + 64
        if (
            count > 1
            and len(step_kinds(schedule.edges(slice(0, min(count, 2000))), tracker.system.dt)[0])
            > 30
        ):
            each += 16 * k * (k + r)
        size, end = (
            max(16, BLOCK_BYTES // (each + 8 * p * k)),
            int(np.flatnonzero(schedule.seen)[-1]) + 1,
        )
        starts = [*range(0, end, size), *range(end, count, size), count]
        return [slice(a, b) for a, b in pairwise(starts)], each

    def _key(self) -> bytes:
        schedule = self._schedule
        facts = (
            self._tracking.tracker.fingerprint,
            self._scales,
            schedule.start,
            self._parts[0].stop,
        )
        digest = hashlib.sha256(repr(facts).encode())
        for part in (schedule.times, schedule.seen, schedule.observed, schedule.noise.each):
            digest.update(b"" if part is None else part.tobytes())
        return digest.digest()

    def _backwards(self, index: int) -> tuple[Block, Array, Array, float]:
        tracking, schedule, part = self._tracking, self._schedule, self._parts[index]
        rows = slice(self._place[part.start], self._place[part.stop])
        observed = (
            None
            if schedule.observed is None or schedule.observed[rows].all()
            else schedule.observed[rows]
        )
        (R, sides), noise = self._later[index], schedule.noise.at(rows)
        if (conditioned := self.memory.blocks.get(index)) is None:
            conditioned = self._conditioned(part, observed, noise, R)
            if self._remembers:
                self.memory.blocks[index] = conditioned
        data, squares = self._residuals[rows], 0.0
        if tracking.sensors and len(data):
            times, q = schedule.times[part][schedule.seen[part]], tracking.tracker.shape[1]
            free = tracking.sensors.at(times, np.eye(q + 1))
            data = np.concatenate([data - free.values[:, :, -1:], free.values[:, :, :-1]], axis=2)
            errors = (free.error + np.sqrt(free.rest)).reshape(1, -1)
            squares = float(
                noise.whitened_norms(errors, None if observed is None else observed.ravel())[0] ** 2
            )
        white = noise.whiten_blocks(data, observed) / self._scales.noise
        sides, forcing, residuals = conditioned.backwards(white, sides)
        return Block(part, conditioned, forcing), sides, residuals, squares

    def _conditioned(
        self, part: slice, observed: Array | None, noise: Noise, later: Array
    ) -> Conditioned:
        tracking, seen = self._tracking, self._schedule.seen[part]
        lengths, kinds = step_kinds(self._schedule.edges(part), tracking.tracker.system.dt)
        table, sensors = tracking.steps.noisy(lengths), tracking.white_sensors[None]
        if self._scales.sources != 1:
            table = table.copy()
            table[:, : table.shape[1] - table.shape[2]] *= self._scales.sources
        patterns = seen.astype(np.int32) - 1
        if (observed is not None or noise.each is not None) and (count := np.count_nonzero(seen)):
            sensors = np.broadcast_to(tracking.tracker.C, (int(count), *sensors.shape[1:]))
            sensors = noise.whiten_blocks(sensors, observed)
            patterns[seen] = np.arange(count)
        return Conditioned(
            Steps(table, kinds, tracking.steps.own), sensors / self._scales.noise, patterns, later
        )


def _joined(belief: Belief, R: Array, sides: Array) -> Belief:
    """Condition the start on R ξ ≈ b − B z, where `sides` holds b and then any B."""
    q, own, sets = belief.slope.shape[1], len(belief.root), len(belief.unexplained)
    known = len(belief.information)
    matrix, right = (
        np.zeros((len(R) + own + known, own + q)),
        np.zeros((len(R) + own + known, sets)),
    )
    matrix[: len(R), :own], matrix[: len(R), own:] = R @ belief.root.T, R @ belief.slope
    if sides.shape[1] > sets:
        matrix[: len(R), own:] += sides[:, sets:]
    right[: len(R)], right[len(R) + own :] = sides[:, :sets] - R @ belief.mean, belief.sides
    np.fill_diagonal(matrix[len(R) :, :own], 1)
    matrix[len(R) + own :, own:] = belief.information
    T, right, left = eliminate(matrix, right)
    root = belief.root
    if own:
        root = linalg.lapack.dtrtrs(T[:own, :own], root, trans=1)[0]
    return replace(
        belief,
        log_determinant=belief.log_determinant + 2 * np.log(np.abs(T.diagonal()[:own])).sum(),
        root=root,
        slope=belief.slope - root.T @ T[:own, own:],
        mean=belief.mean + root.T @ right[:own],
        information=T[own:, own:],
        sides=right[own:],
        unexplained=belief.unexplained + left,
    )
