"""Everything that a built model holds.

Sizes: d states, s columns of the prior's factor, q of them seen by the working model, rank r, and
m = min(r, q) directions of the prior that the data inform.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, Matrix
from postred.linalg.schur import Schur
from postred.lti.constraints import Embedding
from postred.lti.system import ReducedSystem
from postred.working.estimator import ErrorEstimator
from postred.working.inputs import InputModel
from postred.working.metrics import Errors
from postred.working.tracker import Tracker


@dataclass(frozen=True)
class ModelInfo:
    """The description of a model. docs/api.md gives the meaning of what `summary` reports."""

    method: str
    rank: int
    state_dim: int
    prior_rank: int
    singular_values: tuple[float, ...]
    stable: bool | None
    errors: Errors
    tolerance: float
    sensor_count: int
    observation_count: int
    time_range: tuple[float, float] | None
    route: str
    working_dim: int
    horizon: float | None
    prior_field: str
    spectral_shift: float  # The decay rate that was added in the Gramians.
    warnings: tuple[str, ...] = ()
    timings: tuple[tuple[str, float], ...] = ()

    def summary(self) -> dict[str, Any]:
        """Return the members of the model resource. Stored outcomes hold these names."""
        return {
            "method": self.method,
            "rank": self.rank,
            "state_dim": self.state_dim,
            "prior_rank": self.prior_rank,
            "singular_values": list(self.singular_values),
            "stable": self.stable,
            "accuracy": dict(self.errors.record(self.tolerance)),
            "tolerance": self.tolerance,
            "sensor_count": self.sensor_count,
            "observation_count": self.observation_count,
            "time_range": self.time_range and list(self.time_range),
            "route": self.route,
            "working_dim": self.working_dim,
            "horizon": self.horizon,
            "warnings": list(self.warnings),
            "timings": dict(self.timings),
        }


@dataclass(frozen=True)
class ReducedLikelihood:
    """The data at `times` as offset + G_r V_rᵀ (p − μ₀) + ε, and the update that they bring."""

    times: Array
    G_r: Array  # d_obs×r
    offset: Array  # G μ₀, from the working model.
    update: Update
    errors: Errors


@dataclass(frozen=True)
class Origin:
    """How an OLR model of a system was asked for, so that more can be built from it on demand."""

    rank: int | None  # As requested, and likewise
    time_range: Array | None
    any_times: bool  # Whether `auto` chose OLR, so that other times and A_r are still owed.
    balancing_failed: bool


@dataclass(frozen=True)
class Constrained:
    """A, E, B and C are without the constraints. All else is in the user's states."""

    embedding: Embedding
    prior: Factor
    mean: Array


class Names(NamedTuple):
    """Fields of the request that say what the numbers stand for."""

    sensor_names: list[str] | None = None
    input_names: list[str] | None = None
    time_unit: str | None = None
    order: int | None = None  # Of a finite-element model.


@dataclass(frozen=True)
class ModelData:
    info: ModelInfo
    noise: Noise
    estimator: ErrorEstimator
    state: QuantitiesOfInterest  # The whole initial state.
    likelihood: ReducedLikelihood  # At the build's times, with no value missing.
    variance: Array  # The posterior's, for that likelihood.
    directions: Array  # m×q: the informed directions in the working model's prior coordinates.
    L_r: Array  # r×m, in those directions.
    V_r: Array | None  # r×d. None where it is built on demand.
    W_r: Array | None  # r×d, for pd-bt with the dense engine.
    W_directions: Array | None  # r×m, where W_r lies in the span of the state's images.
    reduced: ReducedSystem | None
    #: The full system's. Format 1 has only the first two.
    A: Matrix | Schur | None
    E: Matrix | None
    C: Matrix | None = None
    B: Matrix | None = None
    prior_rows: Array | None = None  # q×s: the working model's prior coordinates, if they are kept.
    inputs: InputModel | None = None
    origin: Origin | None = None
    tracker: Tracker | None = None  # If it is not left until a query needs it.
    track_state: bool = True
    noise_each: Array | None = None  # n×d_out, at the build's times.
    constrained: Constrained | None = None
    coordinates: Array | None = None
    names: Names = field(default_factory=Names)
    #: The system has further inputs, which stay at the first values of these of the user's.
    repeated_inputs: tuple[int, ...] = ()
    survival: float = 1.0  # The share of the prior's remainder that lasts until the first time.

    @cached_property
    def last_cost(self) -> dict[Any, Any]:
        """A stream of like queries has one cost, which takes a fifth of their time to work out."""
        return {}

    @cached_property
    def built_noise(self) -> Noise:
        each = self.noise_each  # With sources, the likelihood may have fewer times.
        is_own = each is not None and len(each) == len(self.likelihood.times)
        return replace(self.noise, each=each) if is_own else self.noise

    @property
    def system_prior(self) -> tuple[Factor, Array]:
        """The prior's factor and mean in the states of A."""
        own = self.constrained
        return (self.state.prior, self.prior_mean) if own is None else (own.prior, own.mean)

    def summary(self) -> dict[str, Any]:
        count, hold = (self.input_count, self.inputs.hold) if self.inputs else (0, None)
        driven: dict[str, Any] = {
            "input_count": count,
            "input_hold": hold,
            "source_count": self.source_count,
        }
        driven |= {"track_state": self.track_state and self.C is not None}
        return self.info.summary() | driven | self.names._asdict()

    @property
    def input_count(self) -> int:
        return self.inputs.count - len(self.repeated_inputs) if self.inputs else 0

    @property
    def source_count(self) -> int:
        return 0 if self.tracker is None else len(self.tracker.source_level)

    @property
    def times(self) -> Array:
        """The build's. With sources, the reduced likelihood may have only some of them."""
        return self.likelihood.times if self.tracker is None else self.tracker.times

    @property
    def can_reduce_again(self) -> bool:
        return (
            self.prior_rows is not None
            or self.estimator.working.shape[2] == self.state.prior.shape[1]
        )

    @property
    def prior_mean(self) -> Array:
        return self.state.images[-1]  # type: ignore[no-any-return]

    @property
    def dt(self) -> float | None:
        return self.estimator.working.dt

    @property
    def takes_other_times(self) -> bool:
        return self.reduced is not None or (self.origin is not None and self.origin.any_times)

    def needs_rebuild(self, *times: Array | None) -> bool:
        """Whether these times are owed, and lie beyond what the working models hold."""
        if self.origin is None or not self.origin.any_times:
            return False
        bound = self.estimator.bound
        for each in (each for each in times if each is not None):
            if not self.covers(each) or (self.inputs and not self.inputs.covers(each)):
                return True
            if bound and self.info.errors.worst < np.inf and np.isinf(bound.at(each)).any():
                return True
        return False

    def covers(self, times: Array) -> bool:
        """Whether the error can be measured at these times."""
        return self.estimator.covers(times)
