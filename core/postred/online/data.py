"""Everything that a built model holds.

Sizes: d states, s columns of the prior's factor, q of them seen by the working model, rank r, and
m = min(r, q) directions of the prior that the data inform.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from postred.gaussian.noise import Noise
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, Matrix
from postred.lti.system import ReducedSystem
from postred.working.estimator import ErrorEstimator
from postred.working.inputs import InputModel
from postred.working.metrics import Errors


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
class Source:
    """What an OLR model of a system keeps, so that more can be built from it on demand."""

    C: Matrix
    B: Matrix | None
    prior_rows: Array | None  # q×s: the working model's prior coordinates. None is the identity.
    rank: int | None  # As requested, and likewise
    time_range: Array | None
    any_times: bool  # Whether `auto` chose OLR, so that other times and A_r are still owed.
    balancing_failed: bool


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
    #: The full system's, for the compatibility check.
    A: Matrix | None
    E: Matrix | None
    inputs: InputModel | None = None
    source: Source | None = None

    def summary(self) -> dict[str, Any]:
        count, hold = (self.inputs.count, self.inputs.hold) if self.inputs else (0, None)
        return self.info.summary() | {"input_count": count, "input_hold": hold}

    @property
    def prior_mean(self) -> Array:
        return self.state.images[-1]  # type: ignore[no-any-return]

    @property
    def dt(self) -> float | None:
        return self.estimator.working.dt

    @property
    def takes_other_times(self) -> bool:
        return self.reduced is not None or (self.source is not None and self.source.any_times)

    def needs_rebuild(self, *times: Array | None) -> bool:
        """Whether these times are owed, and lie beyond what the working models hold."""
        if self.source is None or not self.source.any_times:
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
