"""The working model: a small model of the outputs, on which every method runs and is measured."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from postred.gaussian.noise import Noise
from postred.linalg.arrays import EPS, Array
from postred.linalg.dense import qr_r
from postred.lti.dense import Dynamics

PLAIN_VALUES = 1 << 22  # A larger response is kept in compressed form.


@dataclass(frozen=True)
class Response:
    """Outputs as a function of the prior's q white coordinates z: offset + left · right · z.

    Rows run over times and, within each, sensors. `right` has orthonormal rows.
    """

    left: Array
    right: Array
    offset: Array

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.left).all() and np.isfinite(self.offset).all())


class WorkingModel(ABC):
    """The outputs at any time, for a prior with q white coordinates."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """Its own size, the number of sensors, and q."""

    @property
    @abstractmethod
    def dt(self) -> float | None: ...

    @abstractmethod
    def chunks(self, times: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the outputs of the prior's q columns and then of its mean, with their rows."""

    def covers(self, times: Array) -> bool:
        return True

    def outputs(self, times: Array) -> Array:
        pieces = [piece for _, piece in self.chunks(times)]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def response(self, times: Array, noise: Noise) -> Response:
        _, sensors, width = self.shape
        count = len(times) * sensors
        if count * width <= PLAIN_VALUES or len(times) == 1:
            outputs = self.outputs(times)
            return Response(outputs[:, :-1], np.eye(width), outputs[:, -1].copy())
        # A long series spans few directions: collect them as they appear.
        right, offset, pieces, largest = np.empty((0, width)), np.empty(count), [], 0.0
        for rows, outputs in self.chunks(times):
            offset[rows] = outputs[:, -1]
            white = noise.whiten(outputs[:, :-1])
            largest = max(float(np.linalg.norm(white)), largest)
            if not np.isfinite(largest):
                return Response(np.full((count, 1), np.inf), np.eye(1, width), offset)
            right = _widen(right, white, 16 * EPS * largest)
            pieces.append((rows, outputs[:, :-1] @ right.T))
        left = np.zeros((count, len(right)))
        while pieces:
            rows, piece = pieces.pop()
            left[rows, : piece.shape[1]] = piece
        return Response(left, right, offset)


@dataclass(frozen=True)
class StateSpaceModel(WorkingModel):
    """Dynamics of k states with outputs C, and the prior N(mean, L Lᵀ), L being k×q.

    Balancing needs this kind. An explicit forward matrix is the case of one observation at time 0.
    """

    dynamics: Dynamics
    C: Array
    L: Array
    mean: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.L), len(self.C), int(self.L.shape[1])

    @property
    def dt(self) -> float | None:
        return self.dynamics.dt

    def chunks(self, times: Array) -> Iterator[tuple[slice, Array]]:
        return self.dynamics.chunks(self.C, times, np.column_stack([self.L, self.mean]))

    def adjoint(self, times: Array, weights: Array) -> Array:
        """Return Oᵀ `weights`, where O stacks the blocks C exp(A t)."""
        total = np.zeros((len(self.L), weights.shape[1]))
        for rows, outputs in self.dynamics.chunks(self.C, times):
            total += outputs.T @ weights[rows]
        return total


def _widen(right: Array, rows: Array, negligible: float) -> Array:
    """Extend the orthonormal rows `right` until they span `rows`."""
    outside = rows - (rows @ right.T) @ right
    if np.linalg.norm(outside) <= negligible:
        return right
    _, values, directions = linalg.svd(qr_r(outside), full_matrices=False)
    joined = np.vstack([right, directions[values > negligible / 4]])
    extended = np.linalg.qr(joined.T)[0].T
    return np.vstack([right, extended[len(right) :]])
