"""All that the data up to some time say, and that as a checkpoint: one flat array for each set.

A checkpoint starts with a mark, its format, its model's fingerprint and a checksum. The checksum is
a sum of logarithms, so it sees a change in any number, however small that number is, and yet
survives being printed with 15 digits.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from postred.linalg.arrays import Array
from postred.linalg.dense import eliminate
from postred.online.calibration import Scales
from postred.working.tracker import Tracker
from postred_contract.errors import InvalidInputError

MARK, FORMAT = 7076115.0, 1
HEADER = 6
SCALARS = 8
FIELD = "checkpoint"


@dataclass(frozen=True)
class Belief:
    """For c sets with the same gaps. Given z, ξ = `mean` + `slope` z + `root`ᵀ η, with η white.

    Of z, the data say that `information` z ≈ `sides`.
    """

    time: float
    scales: Scales
    count: int  # Of the values seen.
    log_determinant: float  # Of their covariance, given z.
    squared_errors: tuple[float, float]  # Of the whitened model: its random part, and its shift.
    root: Array
    slope: Array  # k×q
    information: Array
    mean: Array  # k×c
    sides: Array
    unexplained: Array  # c: the rest of the chi-square.
    misfit: Array  # c: all of it, as of the last checkpoint.
    last_inputs: Array  # m×c
    largest_inputs: Array  # m×c

    @classmethod
    def at_start(cls, tracker: Tracker, sets: int, scales: Scales) -> "Belief":
        (k, q), inputs = tracker.shape, np.zeros((tracker.D.shape[1] - 1, sets))
        initial = np.zeros((k, q + 1)) if tracker.initial is None else tracker.initial
        shared = scales.sources * tracker.start, initial[:, :-1], np.empty((0, q))
        own = (
            np.repeat(initial[:, -1:], sets, axis=1),
            np.empty((0, sets)),
            np.zeros(sets),
            np.zeros(sets),
        )
        return cls(0.0, scales, 0, 0.0, (0.0, 0.0), *shared, *own, inputs, inputs)

    def packed(self, tracker: Tracker) -> Array:
        (k, q), sets = tracker.shape, len(self.unexplained)
        root = eliminate(self.root, np.zeros((len(self.root), 1)))[0]
        scalars = self.time, *self.scales, self.count, self.log_determinant, *self.squared_errors
        triangles = _triangle(root, k), _triangle(self.information, q)
        shared = np.concatenate(
            [(MARK, FORMAT, *tracker.fingerprint, 0, *scalars), *triangles, self.slope.ravel()]
        )
        sides = np.zeros((q, sets))
        sides[: len(self.sides)] = self.sides
        own = np.vstack(
            [self.mean, sides, self.unexplained, self.misfit, self.last_inputs, self.largest_inputs]
        )
        rows = np.empty((sets, len(shared) + len(own)))
        rows[:, : len(shared)], rows[:, len(shared) :] = shared, own.T
        rows[np.abs(rows) < 1e-150] = 0  # Not every reader of JSON takes numbers so small.
        rows[:, HEADER - 1] = _checksum(rows[:, HEADER:])
        return rows

    @classmethod
    def unpacked(cls, tracker: Tracker, rows: Array) -> "Belief":
        """The rows have been checked, and agree in their `shared_part`."""
        (k, q), first = tracker.shape, rows[0]
        time, *scales, count, log_determinant, random, shift = first[
            HEADER : HEADER + SCALARS
        ].tolist()
        middle = HEADER + SCALARS + k * (k + 1) // 2
        end = middle + q * (q + 1) // 2
        root, information = np.zeros((k, k)), np.zeros((q, q))
        root[_upper(k)], information[_upper(q)] = (
            first[HEADER + SCALARS : middle],
            first[middle:end],
        )
        own, m = rows[:, end + k * q :].T.copy(), tracker.D.shape[1] - 1
        shared = root, first[end : end + k * q].reshape(k, q), information
        parts = (
            own[:k],
            own[k : k + q],
            *own[k + q :][:2],
            own[k + q + 2 :][:m],
            own[k + q + 2 + m :],
        )
        return cls(
            time, Scales(*scales), int(count), log_determinant, (random, shift), *shared, *parts
        )

    @cached_property
    def solved(self) -> tuple[Array, Array, Array]:
        """With the prior of z: R and b of R z ≈ b, and the whole chi-square."""
        (count, q), sets = self.information.shape, len(self.unexplained)
        matrix, sides = np.zeros((count + q, q)), np.zeros((count + q, sets))
        matrix[:count], sides[:count] = self.information, self.sides
        np.fill_diagonal(matrix[count:], 1 / self.scales.prior)
        R, sides, left = eliminate(matrix, sides)
        return R, sides, self.unexplained + left

    def repeated(self, sets: int) -> "Belief":
        names = "mean", "sides", "unexplained", "misfit", "last_inputs", "largest_inputs"
        if sets == len(self.unexplained):
            return self
        own: Any = {name: np.repeat(getattr(self, name), sets, axis=-1) for name in names}
        return replace(self, **own)


def shared_part(tracker: Tracker, rows: Array) -> Array:
    """The numbers that depend on the gaps, and not on the values."""
    k, q = tracker.shape
    return rows[:, HEADER : HEADER + SCALARS + k * (k + 1) // 2 + q * (q + 1) // 2 + k * q]


def checkpoint_size(k: int, q: int, inputs: int) -> int:
    return HEADER + SCALARS + (k + q) * (k + q + 3) // 2 + 2 + 2 * inputs


def check_checkpoint(tracker: Tracker, rows: Array) -> None:
    if rows.shape[1] < HEADER or (rows[:, 0] != MARK).any():
        raise _refused("is not one that postred gave, or is damaged at its start")
    if (version := rows[:, 1].max()) > FORMAT and version == int(version):
        raise _refused(f"has format {version:g}, which a later release wrote")
    whole = (
        np.abs(_checksum(rows[:, HEADER:]) - rows[:, HEADER - 1])
        <= 1e-9 + 1e-14 * rows.shape[1] * 30
    )
    if not whole.all() or (rows[:, 1] != FORMAT).any():
        raise _refused(
            "is damaged: its checksum is wrong. Keep all of it, as float64 or with every digit"
        )
    size = checkpoint_size(*tracker.shape, tracker.D.shape[1] - 1)
    if (rows[:, 2 : HEADER - 1] != tracker.fingerprint).any() or rows.shape[1] != size:
        raise _refused("belongs to another model, or its mark of the model is damaged")


def time_of(rows: Array) -> float:
    times = rows[:, HEADER]
    if np.ptp(times) > 1e-14 * times.max():
        raise _refused(f"has rows of different times, from {times.min():g} to {times.max():g}")
    return float(times[0])


def _refused(cause: str) -> InvalidInputError:
    return InvalidInputError(f"{FIELD} {cause}.", FIELD)


def _checksum(rows: Array) -> Array:
    logarithms = np.copysign(1, rows + 0.0) * (np.log(np.abs(rows) + 1e-200) + 461)
    return np.asarray(logarithms @ _weights(rows.shape[1]))


@cache
def _upper(size: int) -> Array:
    return np.triu(np.ones((size, size), bool))


@lru_cache(8)
def _weights(count: int) -> Array:
    return np.asarray((1 + np.arange(count) / count) / 16)


def _triangle(R: Array, size: int) -> Array:
    square = np.zeros((size, size))
    square[: min(len(R), size)] = R[:size]
    return square[_upper(size)]
