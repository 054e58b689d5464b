"""A checked request for a model, and its canonical form."""

from dataclasses import dataclass
from typing import Any

from scipy import sparse

from postred.gaussian.covariance import semidefinite_factor
from postred.gaussian.noise import Noise
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Matrix, Sparse, dense
from postred.lti.system import System

ALGORITHM_VERSION = 1  # Part of every id: raise it when a request would get a different model.


@dataclass(frozen=True)
class Problem:
    forward: System | Matrix
    prior_field: str
    prior: Matrix
    prior_mean: Array | None
    noise_field: str
    noise: Matrix
    method: str
    rank: int | None
    tolerance: float
    horizon: float | None
    make_compatible: bool

    @property
    def state_dim(self) -> int:
        return int(self.prior.shape[0])

    def canonical(self) -> dict[str, Any]:
        """Return fields that are equal for equal problems, however they were sent."""
        system = self.forward
        forward: dict[str, Any] = {"G": system}
        if isinstance(system, System):
            forward = {"A": system.A, "C": system.C, "times": system.times, "E": system.E}
            forward |= {"dt": system.dt, "time_range": system.time_range}
        fields = {
            "algorithm_version": ALGORITHM_VERSION,
            **forward,
            self.prior_field: self.prior,
            "prior_mean": self.prior_mean,
            self.noise_field: self.noise,
            "method": self.method,
            "rank": self.rank,
            "tolerance": self.tolerance if self.rank is None else None,
            "horizon": self.horizon,
            "make_compatible": self.make_compatible,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def prior_factor(self) -> Factor:
        if self.prior_field == "prior_std":
            return Factor(Sparse(sparse.diags_array(dense(self.prior))))
        if self.prior_field == "prior_covariance":
            return Factor(semidefinite_factor(self.prior))
        return Factor(self.prior, ensemble=self.prior_field == "prior_ensemble")

    def noise_model(self) -> Noise:
        if self.noise_field == "noise_std":
            return Noise(dense(self.noise))
        return Noise.from_covariance(self.noise)
