"""What every engine supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Sparse, norm_bound
from postred.working.estimator import ErrorEstimator

Progress = Callable[[str, float], None]
SKETCH_COLUMNS = 31  # With the mean, they fill their panels.
SKETCH_SAFETY = 1.5


@dataclass(frozen=True)
class PriorAndNoise:
    """The prior N(mean, L Lᵀ) and the noise."""

    prior: Factor
    mean: Array
    noise: Noise

    def sketched(self) -> tuple["PriorAndNoise", Array | None]:
        """Return a prior of few columns L Ω, and Ω, which is None if the prior is as narrow.

        `SKETCH_SAFETY` times ‖X Ω‖_F is below ‖X‖_F with a probability of at most 0.4%, and below
        two thirds of it with one of 1e-6.
        """
        if self.prior.shape[1] <= SKETCH_COLUMNS:
            return self, None
        mixture = np.random.default_rng(0).standard_normal((SKETCH_COLUMNS, self.prior.shape[1]))
        mixture /= np.sqrt(SKETCH_COLUMNS)
        columns = np.ascontiguousarray(self.prior.combine(mixture).T)
        return replace(self, prior=Factor(columns)), mixture.T

    def state_norms(self, scale: Array) -> tuple[float, float]:
        """Return the Frobenius norm of [L, μ₀] / `scale`, and a bound of its spectral norm."""
        mean = float(np.linalg.norm(self.mean / scale))
        whole = widest = float(np.sqrt(self.prior.variance @ scale**-2))
        if sparse.issparse(self.prior.matrix):
            widest = min(whole, norm_bound(sparse.diags_array(1 / scale) @ self.prior.matrix))
        return float(np.hypot(whole, mean)), float(np.hypot(widest, mean))

    def sensor_norms(self, C: Sparse) -> tuple[float, float]:
        """Return the same two norms of the whitened C."""
        white, gain = sparse.diags_array(1 / self.noise.std) @ C, self.noise.amplification
        whole = float(np.linalg.norm(white.data))
        return gain * whole, gain * min(whole, norm_bound(white))

    def signal_bound(self, C: Sparse, scale: Array) -> float:
        """Bound ‖F X [L, μ₀]‖_F for any X of norm 1, in the units in which C is given."""
        (sensors, widest_sensor), states = self.sensor_norms(C), self.state_norms(scale)
        return min(sensors * states[1], widest_sensor * states[0])


class Engine(ABC):
    #: What replies call this engine. No code branches on it.
    route: str
    #: Whether the working model is one of a sequence, which `refine` moves along.
    refines = False
    #: Whether `auto` balances its working model, where for any other it takes OLR.
    is_for_balancing = True
    #: Whether `adjoint` takes as long as the engine did, so that it is better left until needed.
    slow_adjoint = False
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

    @abstractmethod
    def outputs(self, times: Array, states: Array) -> Array:
        """Return G `states` roughly, for columns that need not lie in the prior's range."""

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
        return self.lift(self.estimator.state_space.adjoint(times, weights).T)

    def outputs(self, times: Array, states: Array) -> Array:
        working = self.estimator.state_space
        return working.dynamics.response(
            working.C, times, self.lift(np.eye(len(working.L))) @ states
        )

    def states(self, working_states: Array) -> Array | None:
        """Turn rows of working states into full states, if the engine can."""
        return None


class BasisCache(Protocol):
    def load(self, content: Mapping[str, Any]) -> Mapping[str, Array] | None: ...

    def save(self, content: Mapping[str, Any], arrays: Mapping[str, Array]) -> None: ...


class NotSuitedError(Exception):
    """The system turned out not to suit the engine, so another must be tried."""
