"""A reduced model, ready for queries."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from postred.formats import v1
from postred.linalg.arrays import Array
from postred.online.bare import BareModel
from postred.online.data import Parts
from postred.online.diagnostics import diagnose
from postred.online.forward import answer_forward
from postred.online.posterior import answer
from postred.online.query import parse_forward, parse_query
from postred_contract import npz
from postred_contract.results import Posterior, Record, describe


class Model(BareModel):
    """Made by `postred.reduce` or `postred.load`. Safe to share between threads.

    It has the methods and attributes of the SDK's model, so that code runs with either.
    """

    id: str | None = None
    status = "ready"

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._request: Mapping[str, Any] | None = None  # As given to `reduce`, for `base`.
        facts = parts.facts
        self.method: str = facts["method"]
        self.rank: int = facts["rank"]
        self.state_dim: int = facts["state_dim"]
        self.prior_rank: int = facts["prior_rank"]
        self.singular_values: Array = np.array(facts["singular_values"])
        self.stable: bool | None = facts["stable"]
        self.timings = Record(facts["timings"])
        self.accuracy = Record(facts["accuracy"])
        self.warnings: list[str] = list(facts["warnings"])

    def __repr__(self) -> str:
        return describe(self)

    def wait(self, timeout: float | None = None, *, progress: Any = None) -> None:
        """Return at once: a model in process is always ready."""

    def summary(self) -> dict[str, Any]:
        """Return the model's description as plain JSON values."""
        facts = self._parts.facts
        return copy.deepcopy({k: facts[k] for k in facts if k not in ("prior_field", "discount")})

    def posterior(
        self,
        measurements: ArrayLike,
        *,
        times: ArrayLike | None = None,
        include: str | Sequence[str] | None = None,
        indices: ArrayLike | None = None,
        quantities: Any = None,
        predict_times: ArrayLike | None = None,
        sample_count: int | None = None,
        seed: int | None = None,
    ) -> Posterior:
        """Return the posterior for one measurement set (times × sensors) or a batch of them.

        NaN marks a missing value. `include` names the results, by default mean and variance.
        """
        fields = {
            "measurements": measurements,
            "times": times,
            "include": include,
            "indices": indices,
            "quantities": quantities,
            "predict_times": predict_times,
            "sample_count": sample_count,
            "seed": seed,
        }
        return answer(self, parse_query(self, fields))

    def forward(self, state: ArrayLike, *, times: ArrayLike | None = None) -> Array:
        """Return the reduced map's outputs for one state or a batch, in the sensors' units."""
        reply = answer_forward(self, parse_forward(self, {"state": state, "times": times}))
        for warning in reply.warnings[len(self._parts.facts["warnings"]) :]:
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        return np.asarray(reply.outputs)

    def operators(self) -> Record:
        """Return V_r, G_r and offset and, where they exist, W_r, A_r, C_r and L_r."""
        parts = self._parts
        result = {"V_r": parts.V_r.T, "G_r": parts.schedule.G_r, "offset": parts.schedule.offset}
        if parts.W_r is not None:
            result["W_r"] = parts.W_r.T
        if parts.W_directions is not None:
            result["W_r"] = (parts.W_directions @ parts.target.images[:-1]).T
        if parts.reduced is not None:
            L_r = parts.L_r @ parts.target.directions
            result |= {"A_r": parts.reduced.dynamics.A, "C_r": parts.reduced.C, "L_r": L_r}
        return Record({name: np.array(value, order="C") for name, value in result.items()})

    def diagnostics(self) -> Record:
        """Return errors against rank, prior compatibility and the bounds; slow the first time."""
        return Record(copy.deepcopy(self._diagnostics))

    def save(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the model as one file, by default model.npz, which `postred.load` reads."""
        path = Path(path or "model.npz")
        partial = Path(f"{path}.partial")  # The target may be the file that this model maps.
        try:
            with partial.open("wb") as file:
                file.writelines(npz.stream(v1.pack(self._parts)))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        return path

    download = save

    @cached_property
    def _diagnostics(self) -> dict[str, Any]:
        return dict(diagnose(self._parts))
