"""The part of the state that known inputs and the sources' levels bring about, from rest."""

from typing import NamedTuple

import numpy as np

from postred.gaussian.markov import Steps
from postred.linalg.arrays import EPS, Array, slices
from postred.lti.inputs import Signal
from postred.online.tracking.runtime import Tracking

TABLE_VALUES = 1 << 22
SAME_LENGTH = 1e-12


class Drift(NamedTuple):
    outputs: Array  # At every time: n×p×b
    states: Array  # At those that were picked: n×k×b
    inputs: Array  # At every time: n×b×m


def step_kinds(edges: Array, dt: float | None) -> tuple[Array, Array]:
    """Return the distinct lengths between these times, rounding aside, and each step's."""
    lengths = edges[1:] - edges[:-1] if dt is None else np.diff(np.rint(edges / dt)) * dt
    if len(lengths) == 1:
        return lengths, np.zeros(1, np.int32)
    ordered = np.sort(lengths)
    slack = np.minimum(8 * EPS * edges[-1], SAME_LENGTH * ordered)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > slack]
    kinds = (np.searchsorted(firsts, lengths, "right") - 1).astype(np.int32)
    return firsts if dt else np.bincount(kinds, lengths) / np.bincount(kinds), kinds


def drift(
    tracking: Tracking, signal: Signal | None, start: float, times: Array, picked: Array
) -> Drift:
    tracker, k = tracking.tracker, tracking.tracker.shape[0]
    signal = signal or Signal.constant(np.empty((1, 0)))
    histories = signal.samples.shape[1]
    read = signal.as_read(times)
    if not tracking.is_forced:
        return Drift(
            np.zeros((len(times), len(tracker.C), 1)),
            np.zeros((np.count_nonzero(picked), k, 1)),
            read,
        )
    outputs = tracker.D[:, :-1] @ read.swapaxes(1, 2) + tracker.D[:, -1:]
    knots = signal.knots[(signal.knots > start) & (signal.knots < times[-1])]
    ends = np.union1d(times, knots) if len(knots) else times
    wanted, edges = np.zeros(len(ends), np.int32), np.concatenate([[start], ends])
    wanted[ends.searchsorted(times)] = 1
    state, states, done, width = np.zeros((k, histories)), [], 0, tracker.D.shape[1]
    for part in slices(len(ends), (k + 2 * width) * (histories + k // 4 + 1), TABLE_VALUES):
        lengths, kinds = step_kinds(edges[part.start : part.stop + 1], tracker.system.dt)
        values = signal.at(edges[part.start : part.stop + 1]).swapaxes(1, 2)
        inputs = np.zeros((len(kinds), 2 * width, histories))
        inputs[:, : width - 1], inputs[:, width - 1] = values[:-1], 1
        if signal.linear:
            inputs[:, width:-1] = values[1:] - values[:-1]
        found = Steps(tracking.steps.forced(lengths), kinds, tracking.steps.own).driven(
            state, inputs, wanted[part]
        )
        places = slice(done, done + len(found))
        outputs[places] += tracker.C @ found
        states.append(found[picked[places]])
        done = places.stop
    return Drift(outputs, np.concatenate(states), read)
