"""A checked request for a model, and its canonical form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import Array, Matrix, dense
from postred.lti.sources import NO_SOURCES, Sources
from postred.lti.system import System
from postred_contract.fields import PROBLEM

ALGORITHM_VERSION = 1  # Part of every id, which released requests keep.


# These are part of an id even at their defaults.
_ALWAYS_HASHED = ("method", "tolerance", "make_compatible")


@dataclass(frozen=True)
class Problem:
    #: Every field by its name: checked, in one form, and None or its default if it was not given.
    fields: Mapping[str, Any]
    forward: System | Matrix
    prior_field: str
    noise_field: str
    sources: Sources = NO_SOURCES
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: System, factor: Any, noise_std: Array, **options: Any) -> "Problem":
        """Return a problem that the product poses for itself."""
        fields = {name: field.default for name, field in PROBLEM.items()} | options
        fields |= {"prior_factor": factor, "noise_std": noise_std}
        return cls(fields, system, "prior_factor", "noise_std")

    @property
    def prior(self) -> Matrix:
        return cast(Matrix, self.fields[self.prior_field])

    @property
    def noise(self) -> Matrix:
        return cast(Matrix, self.fields[self.noise_field])

    @property
    def method(self) -> str:
        return str(self.fields["method"])

    @property
    def rank(self) -> int | None:
        return cast(int | None, self.fields["rank"])

    @property
    def tolerance(self) -> float:
        return float(self.fields["tolerance"])

    @property
    def horizon(self) -> float | None:
        return cast(float | None, self.fields["horizon"])

    @property
    def make_compatible(self) -> bool:
        return bool(self.fields["make_compatible"])

    @property
    def state_dim(self) -> int:
        return int((self.forward.C if isinstance(self.forward, System) else self.forward).shape[1])

    def canonical(self) -> dict[str, Any]:
        """Return what the id is a hash of: equal for equal problems, however they were sent."""
        fields = {"algorithm_version": ALGORITHM_VERSION}
        for name, value in self.fields.items():
            is_default = np.isscalar(value) and value == PROBLEM[name].default
            if value is not None and (name in _ALWAYS_HASHED or not is_default):
                fields[name] = value
        if self.rank is not None:
            del fields["tolerance"]
        return fields

    def noise_model(self) -> Noise:
        """With a value for each observation, engines aim at each sensor's least."""
        if self.noise_field == "noise_std":
            std = dense(self.noise)
            return Noise(std) if std.ndim == 1 else Noise(std.min(axis=0), None, std)
        return Noise.from_covariance(self.noise)
