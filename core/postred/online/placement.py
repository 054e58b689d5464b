"""Choose sensors one by one, each time the one that tells the most, given those before it.

With the whitened outputs M_j of sensor j and a root S of the present covariance, it gains
½ ln det(I + M_j S Sᵀ M_jᵀ) nats about all the unknowns. About some quantities, it gains that less
the same with those quantities known. For all the unknowns and independent noise, this greedy choice
has at least 1 − 1/e of the best set's gain (Krause, Singh and Guestrin, JMLR 9, 2008).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from postred.gaussian.noise import Noise
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import EPS, Array, Matrix, row_squares, slices
from postred.linalg.dense import qr_r, svd
from postred.linalg.threads import one_thread, parallel
from postred.online.calibration import Scales
from postred.online.cost import Cost, placement_cost
from postred.online.data import ModelData
from postred.online.query import parse_target
from postred.online.tracking.belief import Belief
from postred.online.tracking.runtime import Tracking
from postred.online.tracking.smoother import Schedule, Smoother
from postred.problem import values
from postred_contract.errors import InvalidInputError
from postred_contract.fields import PLACEMENT
from postred_contract.results import Record

CHUNK_VALUES = 1 << 22


@dataclass(frozen=True)
class PlacementQuery:
    count: int
    keep: list[int]
    quantities: Matrix | None
    cost: Cost
    batch_size = 1


def parse_placement(model: ModelData, fields: Mapping[str, Any]) -> PlacementQuery:
    given, sensors = values.present(fields, PLACEMENT), model.info.sensor_count
    if "count" not in given:
        raise InvalidInputError("count is missing: say how many sensors to choose.", "count")
    count, keep = (
        values.as_count(given["count"], "count"),
        values.as_indices(given.get("keep", []), "keep", sensors).tolist(),
    )
    if len(set(keep)) < len(keep):
        raise InvalidInputError("keep names a sensor twice.", "keep")
    if not len(keep) <= count <= sensors:
        raise InvalidInputError(
            f"count is {count}. It includes the {len(keep)} sensors to keep, and the model has "
            f"{sensors}.",
            "count",
        )
    _, quantities, entries = parse_target(given, model.info.state_dim)
    return PlacementQuery(
        count, keep, quantities, placement_cost(model, count, 0 if quantities is None else entries)
    )


class _Design(Protocol):
    def gains(self, candidates: Array) -> Array:
        """Return what each would add."""

    def add(self, sensor: int) -> Array:
        """Take it, and return a root of the covariance of the prior's informed coordinates."""


def place(model: ModelData, tracking: Tracking | None, query: PlacementQuery) -> Record:
    """A model with sources has its `tracking`."""
    state = model.state if tracking is None else tracking.tracker.prior
    with one_thread():
        target = state if query.quantities is None else state.pushforward(query.quantities)
        known = None if query.quantities is None else _root_given(target)
        design: _Design = (
            _Static(model, known) if tracking is None else _Driven(model, tracking, known)
        )
        with parallel(target.images.size * len(target.images)):
            images = target.images[:-1]
            gram, rest = images @ images.T, float(target.uninformed_variance.sum())
        free, sensors, gains, variances = np.ones(model.info.sensor_count, bool), [], [], []
        for step in range(query.count):
            candidates = np.array(query.keep[step : step + 1] or np.flatnonzero(free))
            offered = design.gains(candidates)
            sensors.append(int(candidates[offered.argmax()]))
            gains.append(max(offered.max(), 0))
            root, free[sensors[-1]] = design.add(sensors[-1]), False
            variances.append(rest + np.vdot(root, gram @ root))
    names = model.names.sensor_names
    return Record(
        {"sensor_names": [names[sensor] for sensor in sensors]} if names else {},
        sensors=np.array(sensors),
        information_gain=np.cumsum(gains),
        variance=np.array(variances),
        prior_variance=float(target.prior.variance.sum()),
        accuracy=model.info.errors.record(model.info.tolerance),
        warnings=list(model.info.warnings),
    )


def _root_given(quantities: QuantitiesOfInterest) -> Array:
    """Return a root of the informed coordinates' covariance, once the quantities are known."""
    rows, directions = quantities.prior.rows(), quantities.directions
    _, values, span = svd(rows / (np.sqrt(row_squares(rows))[:, None] + 1e-300))
    span = span[values > 100 * EPS * values[0]]
    return qr_r((directions - (directions @ span.T) @ span).T).T


def _narrowed(root: Array, block: Array) -> Array:
    """Return the root after the white data `block` · z."""
    R = qr_r(np.vstack([block @ root, np.eye(root.shape[1])]))
    return np.asarray(linalg.solve_triangular(R, root.T, trans="T").T)


def _information(blocks: Array, root: Array) -> Array:
    """For each block, from the QR factorisation of [I; B] on its shorter side."""
    gains = np.empty(len(blocks))
    for part in slices(len(blocks), blocks[0].size + root.size // 8, CHUNK_VALUES):
        with parallel(2 * blocks[part].size * root.shape[1]):
            seen = np.tensordot(blocks[part], root, 1)
        seen = seen.swapaxes(1, 2) if seen.shape[1] < seen.shape[2] else seen
        one = np.broadcast_to(np.eye(seen.shape[2]), (len(seen), *[seen.shape[2]] * 2))
        R = np.linalg.qr(np.concatenate([seen, one], axis=1), mode="r")
        gains[part] = np.log(np.abs(np.diagonal(R, axis1=1, axis2=2))).sum(axis=1)
    return gains


class _Static:
    def __init__(self, model: ModelData, known: Array | None) -> None:
        noise, M = model.built_noise, model.likelihood.G_r @ model.L_r
        blocks = (
            M.reshape(len(M) // len(noise.std), len(noise.std), -1) / noise.deviations[..., None]
        )
        self._blocks = np.ascontiguousarray(blocks.swapaxes(0, 1))
        self._correlation = None if noise.correlation is None else noise.correlation.copy()
        if self._correlation is None and len(blocks) > M.shape[1] > 0:
            self._blocks = np.asarray(np.linalg.qr(self._blocks, mode="r"))
        self._roots = [np.eye(M.shape[1]), *([] if known is None else [known])]

    def gains(self, candidates: Array) -> Array:
        gains = [_information(self._white(candidates), root) for root in self._roots]
        return np.asarray(gains[0] - sum(gains[1:]))

    def add(self, sensor: int) -> Array:
        block = self._white(np.array([sensor]))[0]
        self._roots = [_narrowed(root, block) for root in self._roots]
        if (R := self._correlation) is not None:  # The others' noise, given this one's.
            shares = R[sensor] / R[sensor, sensor]
            self._blocks -= shares[:, None, None] * self._blocks[sensor]
            R -= np.outer(shares, R[sensor])
        return self._roots[0]

    def _white(self, sensors: Array) -> Array:
        if self._correlation is None:
            return np.asarray(self._blocks[sensors])
        return np.asarray(
            self._blocks[sensors] / np.sqrt(self._correlation.diagonal()[sensors, None, None])
        )


class _Driven:
    """The unknowns include the sources, so each candidate takes a pass of the smoother."""

    def __init__(self, model: ModelData, tracking: Tracking, known: Array | None) -> None:
        self._tracking, self._known, self._times = tracking, known, model.times
        self._noise = Noise(model.noise.std, model.noise.correlation, model.noise_each)
        self._chosen, self._gain = np.zeros(len(model.noise.std), bool), 0.0

    def gains(self, candidates: Array) -> Array:
        return np.array([self._with(sensor)[0] - self._gain for sensor in candidates])

    def add(self, sensor: int) -> Array:
        self._gain, information = self._with(sensor)
        self._chosen[sensor] = True
        return _narrowed(np.eye(information.shape[1]), information)

    def _with(self, sensor: int) -> tuple[float, Array]:
        count, tracker = len(self._times), self._tracking.tracker
        observed = np.tile(self._chosen | (np.arange(len(self._chosen)) == sensor), (count, 1))
        schedule = Schedule(0.0, self._times, np.ones(count, bool), observed, self._noise)
        before, data = Belief.at_start(tracker, 1, Scales()), np.zeros((*observed.shape, 1))
        belief = Smoother(self._tracking, before, schedule, data, goes_forwards=False).belief
        gain = _information(belief.information[None], np.eye(tracker.shape[1]))[0]
        if self._known is not None:
            return gain - _information(belief.information[None], self._known)[0], belief.information
        own = belief.log_determinant - self._noise.log_determinant(count, observed.ravel())
        return gain + own / 2, belief.information
