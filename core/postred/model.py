"""A reduced model, ready for queries."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from postred.formats import v2
from postred.linalg.arrays import Array
from postred.offline.on_demand import OnDemand
from postred.offline.tracking import LazyTracking
from postred.online import forward, posterior
from postred.online.cost import SMALL_STATES, build_flops
from postred.online.data import ModelData
from postred.online.diagnostics import diagnose
from postred.online.likelihood import LikelihoodCache
from postred.online.placement import PlacementQuery, parse_placement, place
from postred.online.query import ForwardQuery, Query, parse_forward, parse_query
from postred.online.results import with_labels
from postred.online.tracking import answer as tracked
from postred.online.tracking.errors import forcing
from postred_contract import npz
from postred_contract.asked import Asked
from postred_contract.declarations import with_keywords
from postred_contract.fields import ForwardOptions, PlacementOptions, QueryOptions
from postred_contract.frames import plain_query
from postred_contract.monitor import Monitor
from postred_contract.results import Posterior, Record, answered, describe


class Model:
    """Made by `postred.reduce` or `postred.load`. Safe to share between threads.

    It has the methods and attributes of the SDK's model, so that code runs with either.
    """

    id: str | None = None
    status = "ready"

    def __init__(self, data: ModelData) -> None:
        self._data, self._likelihoods = data, LikelihoodCache(data)
        self._on_demand = OnDemand(self._likelihoods)
        self._tracking = LazyTracking(data)
        self._request: Mapping[str, Any] | None = None  # As given to `reduce`, for `base`.
        info = data.info
        self.method: str = info.method
        self.rank: int = info.rank
        self.state_dim: int = info.state_dim
        self.prior_rank: int = info.prior_rank
        self.singular_values: Array = np.array(info.singular_values)
        self.stable: bool | None = info.stable
        self.timings = Record(info.timings)
        self.accuracy = info.errors.record(info.tolerance)
        self.warnings: list[str] = list(info.warnings)

    def __repr__(self) -> str:
        return describe(self)

    def wait(self, timeout: float | None = None, *, progress: Any = None) -> None:
        """Return at once: a model in process is always ready."""

    def summary(self) -> dict[str, Any]:
        """Return the model's description as plain JSON values."""
        return self._data.summary()

    @with_keywords(QueryOptions)
    def posterior(self, measurements: ArrayLike, **options: Unpack[QueryOptions]) -> Posterior:
        """Return the posterior for one measurement set (times × sensors) or a batch of them.

        NaN marks a missing value. `include` names the results, by default mean and variance.
        A model with `B` or `D` needs `inputs`. `state_times` adds the state and the sources at
        those times, and `fit` first scales the noise, the prior or the sources to the data.
        """
        fields, notes = plain_query({"measurements": measurements, **options}, self.summary)
        reply = answer(self, parse_query(self._data, fields))
        return answered(reply, Asked.of(fields, options.get("start"), self), notes)

    @with_keywords(ForwardOptions)
    def forward(self, state: ArrayLike, **options: Unpack[ForwardOptions]) -> Array:
        """Return the reduced map's outputs for one state or a batch, in the sensors' units."""
        fields, notes = plain_query({"state": state, **options}, self.summary)
        reply = answer_forward(self, parse_forward(self._data, fields))
        for warning in (*reply.warnings[len(self._data.info.warnings) :], *notes):
            warnings.warn(warning, RuntimeWarning, stacklevel=2)
        return np.asarray(reply.outputs)

    @with_keywords(QueryOptions)
    def monitor(
        self, resume: str | PathLike[str] | None = None, **options: Unpack[QueryOptions]
    ) -> Monitor:
        """Return an object that takes readings as they come, or goes on from a saved one.

        The options, such as `indices`, hold for all its queries.
        """
        return Monitor(self, resume, options)

    @with_keywords(PlacementOptions)
    def placement(self, count: int, **options: Unpack[PlacementOptions]) -> Record:
        """Choose `count` of the model's sensors, each time the one that tells the most.

        Return `sensors` in that order, with the `information_gain` and the `variance` after each.
        """
        return answer_placement(self, parse_placement(self._data, {"count": count, **options}))

    def operators(self) -> Record:
        """Return V_r, G_r and offset and, where they exist, W_r, A_r, C_r and L_r.

        If `auto` chose OLR, they are those of a balanced model, which is built at the first call.
        """
        data = self._on_demand.balanced().model
        result = dict(zip(("G_r", "V_r", "offset"), forward.reduced_map(data), strict=False))
        if data.W_r is not None:
            result["W_r"] = data.W_r.T
        if data.W_directions is not None:
            result["W_r"] = (data.W_directions @ data.state.images[:-1]).T
        if data.reduced is not None:
            L_r = data.L_r @ data.state.directions
            result |= {"A_r": data.reduced.dynamics.A, "C_r": data.reduced.C, "L_r": L_r}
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
                file.writelines(npz.stream(v2.pack(self._data)))
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        return path

    download = save

    @cached_property
    def _diagnostics(self) -> dict[str, Any]:
        return dict(diagnose(self._data))


# The steps of a query, for the service, which checks the cost between them.


def data_of(model: Model) -> ModelData:
    return model._data


def answer(model: Model, query: Query) -> Posterior:
    return with_labels(_answer(model, query), model._data, query)


def _answer(model: Model, query: Query) -> Posterior:
    if query.is_tracked:
        return tracked.answer(model._data, model._tracking.get(), query)
    serving = model._on_demand.covering(query.times, query.predict_times)
    if serving is not model._likelihoods and query.times is None:
        each = model._data.noise_each
        std = each[None] if query.noise_std is None and each is not None else query.noise_std
        query = replace(query, times=model._data.times, noise_std=std)
    return posterior.answer(serving, query, model._data.names)


def answer_forward(model: Model, query: ForwardQuery) -> Record:
    serving = model._on_demand.with_adjoint(query.times)
    forced = None
    if model._data.source_count:
        times = model._data.times if query.times is None else query.times
        forced = forcing(model._tracking.get(), query.inputs, times)
    own = query if serving is model._likelihoods else replace(query, times=None)
    return forward.answer(serving, own, forced)


def answer_placement(model: Model, query: PlacementQuery) -> Record:
    return place(model._data, model._tracking.get() if model._data.source_count else None, query)


def pending_flops(model: Model, query: Query | ForwardQuery | PlacementQuery) -> float:
    """Return the work on the full system that the query needs, and later ones will not."""
    if not (isinstance(query, Query) and query.is_tracked):
        return 0.0
    data, times = model._data, model._data.times if query.times is None else query.times
    tracking = model._tracking.ready or (data.tracker and model._tracking.get())
    if tracking and tracking.is_ready(query, times):
        return 0.0
    return build_flops(data) if data.info.state_dim > SMALL_STATES else 1e8


def jacobian(model: Model) -> tuple[Array, Array]:
    """Return G_r and V_r of `forward`, uncopied: do not change them."""
    return forward.reduced_map(model._on_demand.with_adjoint(None).model)[:2]
