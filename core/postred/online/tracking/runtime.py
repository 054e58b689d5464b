"""A tracker with what it remembers between queries: its steps, and its free responses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array, Matrix, Sparse
from postred.lti.discretization import Discretization
from postred.online.query import Query
from postred.working.free import Flow, FreeResponse
from postred.working.tracker import Tracker

UNITS = 100  # A free response is asked for to about this many floors.


@dataclass(frozen=True)
class Target:
    """What a query reports on, in terms of the tracker."""

    key: bytes
    rows: Array  # Of the sensors, the sources and then the entries, on ξ.
    scale: Array  # The most that each entry takes of a state of 1 in natural units,
    shared: Array  # and of the shares of the error.
    free: FreeResponse | None
    feedthrough: Array | None = None


class Tracking:
    def __init__(self, tracker: Tracker, flow: Flow, noise: Noise) -> None:
        self.tracker, self.noise, self._flow = tracker, noise, flow
        self.steps = Discretization(tracker.system)
        self.sensors: FreeResponse | None = None
        if tracker.initial is None:
            self.sensors = flow.at_sensors(noise.std, tracker.sensors)
        self.white_sensors = noise.whiten(tracker.C)
        self.is_forced = bool(tracker.system.B.any() or tracker.D.any())
        self.sensors_alone = Target(b"sensors", tracker.C, np.empty(0), np.empty(0), None)
        self._target: Target | None = None

    def target(self, query: Query) -> Target:
        tracker = self.tracker
        if query.state_times is None:
            return self.sensors_alone
        if (known := self._known(key := _key(query))) is not None:
            return known
        assert tracker.basis is not None
        F: Matrix = sparse.eye_array(len(tracker.scale), format="csr")
        if query.indices is not None:
            F = Sparse(F[query.indices])
        F = F if query.quantities is None else query.quantities
        scale, head = abs(F) @ tracker.scale, np.vstack([tracker.C, tracker.source_rows])
        rows = np.zeros((len(head) + F.shape[0], tracker.shape[0]))
        rows[: len(head)], rows[len(head) :, : tracker.basis.shape[1]] = head, F @ tracker.basis
        sizes: Any = abs(F)
        shared = sizes @ (tracker.scale * tracker.profile.shares)
        units = UNITS * (tracker.profile.floors[0, -1] or 1) * np.where(scale > 0, scale, 1)
        self._target = Target(
            key,
            rows,
            scale,
            shared,
            self._flow.seen_by(F, units) if self.sensors else None,
            None if tracker.feedthrough is None else F @ tracker.feedthrough,
        )
        return self._target

    def is_ready(self, query: Query, times: Array) -> bool:
        """Whether the query needs no work on the full system."""
        if self.sensors is None:
            return True
        seen = [times] if query.predict_times is None else [times, query.predict_times]
        if not all(map(self.sensors.is_ready, seen)):
            return False
        if query.state_times is None:
            return True
        target = self._known(_key(query))
        return bool(target and target.free and target.free.is_ready(query.state_times))

    def _known(self, key: bytes) -> Target | None:
        target = self._target
        return target if target is not None and target.key == key else None


def _key(query: Query) -> bytes:
    if (Q := query.quantities) is None:
        return b"all" if query.indices is None else b"indices" + query.indices.tobytes()
    parts = [Q] if isinstance(Q, np.ndarray) else [Q.data, Q.indices, Q.indptr]
    return b"quantities".join(part.tobytes() for part in [np.array(Q.shape), *parts])
