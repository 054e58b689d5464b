"""Everything that a built model holds."""

from dataclasses import dataclass
from typing import Any

from postred.gaussian.noise import Noise
from postred.gaussian.quantities import Target
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, Matrix
from postred.lti.system import ReducedSystem
from postred.working.estimator import Gauge
from postred.working.metrics import Errors


@dataclass(frozen=True)
class Schedule:
    """The reduced model at some observation times, with no value missing."""

    times: Array
    G_r: Array
    offset: Array
    update: Update
    errors: Errors


@dataclass(frozen=True)
class Parts:
    """Sizes: d states, s columns of the prior's factor, q of them seen, rank r, m = min(r, q)."""

    #: What `Model.summary` reports, and `prior_field` and `discount`; plain JSON values.
    facts: dict[str, Any]
    noise: Noise
    gauge: Gauge
    target: Target
    schedule: Schedule
    variance: Array  # The posterior's, at the build's times.
    directions: Array  # m×q: the target's directions in the working model's prior coordinates.
    L_r: Array  # r×m, in those directions.
    V_r: Array  # r×d
    W_r: Array | None  # r×d, for pd-bt on the dense route.
    W_directions: Array | None  # r×m, where W_r lies in the span of the target's images.
    reduced: ReducedSystem | None
    #: The full system's, for the compatibility check.
    A: Matrix | None
    E: Matrix | None

    @property
    def prior_mean(self) -> Array:
        return self.target.images[-1]  # type: ignore[no-any-return]
