"""What every engine supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array
from postred.working.estimator import ErrorEstimator
from postred.working.inputs import Transfer

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class PriorAndNoise:
    """The prior N(mean, L Lᵀ) and the noise."""

    prior: Factor
    mean: Array
    noise: Noise


class Engine(ABC):
    #: What replies call this engine. No code branches on it.
    route: str
    #: Whether the working model is one of a sequence, which `refine` moves along.
    refines = False
    estimator: ErrorEstimator
    #: Orthonormal rows Q, q×s: the working model's prior is the image of L Qᵀ. None means Q = I.
    prior_rows: Array | None = None
    #: An eigenvalue of the full system that does not decay, if it has one.
    unstable_eigenvalue: complex | None = None
    #: The decay rate that must be added to the working model of a stable system to make it stable.
    spectral_shift: float = 0.0

    @abstractmethod
    def adjoint(self, times: Array, weights: Array) -> Array:
        """Return the rows of `weights`ᵀ G."""

    def transfer(self) -> Transfer | None:
        """Return the model of the response to known inputs, if the system has a B."""
        return None

    def estimator_for(self, method: str) -> ErrorEstimator:
        return self.estimator

    def refine(self) -> bool:
        """Improve the working model, if that is possible."""
        return False

    def finish(self) -> list[str]:
        """Release what only refinement needs, and return the warnings."""
        return []


class SystemEngine(Engine):
    """An engine whose working states stand for the states of a system."""

    @abstractmethod
    def lift(self, functionals: Array) -> Array:
        """Turn rows of functionals of the working state into functionals of the full state."""

    def adjoint(self, times: Array, weights: Array) -> Array:
        return self.lift(self.estimator.working.adjoint(times, weights).T)

    def states(self, working_states: Array) -> Array | None:
        """Turn rows of working states into full states, if the engine can."""
        return None


class BasisCache(Protocol):
    def load(self, content: Mapping[str, Any]) -> Mapping[str, Array] | None: ...

    def save(self, content: Mapping[str, Any], arrays: Mapping[str, Array]) -> None: ...
