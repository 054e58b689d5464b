"""A model on the service, with the methods and attributes of one made in process."""

import copy
import warnings
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import httpx
import numpy as np
from numpy.typing import ArrayLike

from postred_client import _builds
from postred_client._errors import from_build
from postred_client._progress import Progress, reporter
from postred_client._session import Session
from postred_client._steps import Awaitable, Blocking, BlockingDriver, Steps, operation
from postred_contract import npz
from postred_contract.asked import Asked
from postred_contract.declarations import with_keywords
from postred_contract.drafts import replacing
from postred_contract.errors import NotReadyError
from postred_contract.fields import ForwardOptions, PlacementOptions, QueryOptions
from postred_contract.frames import plain_query
from postred_contract.monitor import AsyncMonitor, Monitor
from postred_contract.results import Array, Posterior, Record, answered, describe


class BaseModel:
    """The attributes are as of the last reply; `wait` brings them up to date."""

    def __init__(self, session: Session, driver: Any, resource: _builds.Resource) -> None:
        self._session, self._driver, self._resource = session, driver, resource
        self._path = _builds.model_path(self.id)

    @property
    def id(self) -> str:
        return str(self._resource["id"])

    @property
    def status(self) -> str:
        """One of queued, running, ready, failed and cancelled."""
        return str(self._resource["status"])

    @property
    def warnings(self) -> list[str]:
        return list(self._resource.get("warnings") or ())

    @property
    def name(self) -> str | None:
        return self._resource.get("name")

    @property
    def labels(self) -> dict[str, str]:
        return dict(self._resource.get("labels") or {})

    @property
    def method(self) -> str:
        return str(self._built("method"))

    @property
    def rank(self) -> int:
        return int(self._built("rank"))

    @property
    def state_dim(self) -> int:
        return int(self._built("state_dim"))

    @property
    def prior_rank(self) -> int:
        return int(self._built("prior_rank"))

    @property
    def singular_values(self) -> Array:
        return np.array(self._built("singular_values"), dtype=float)

    @property
    def stable(self) -> bool | None:
        """Whether A_r is stable; None for `olr`, which has none."""
        stable: bool | None = self._built("stable")
        return stable

    @property
    def timings(self) -> Record:
        """Seconds by stage of the build, and their `total`."""
        return Record(self._built("timings"))

    @property
    def accuracy(self) -> Record:
        """The measured `mean_error`, `covariance_error` and `output_error`, and `tolerance_met`."""
        return Record(self._built("accuracy"))

    def summary(self) -> dict[str, Any]:
        """Return the model resource, ready for JSON."""
        return copy.deepcopy(self._resource)

    @operation
    def wait(
        self,
        timeout: float | None = _builds.DEFAULT_WAIT_SECONDS,
        *,
        progress: bool | Progress | None = None,
    ) -> Steps[None]:
        """Wait until the model is ready. The options and the errors are those of `reduce`."""
        deadline = _builds.deadline_in(timeout)
        if self.status not in _builds.PENDING:  # It may be building again, after damage or a retry.
            self._resource = yield from self._session.json("GET", self._path, deadline=deadline)
        with reporter(progress) as report:
            yield from _builds.wait(self._session, self._resource, report, deadline)

    @operation
    @with_keywords(QueryOptions)
    def posterior(
        self, measurements: ArrayLike, **options: Unpack[QueryOptions]
    ) -> Steps[Posterior]:
        """Return the posterior of the state, by default its mean and variance.

        `measurements` is one set (times × sensors, or flat) or a batch of them; NaN is missing.
        `times` are other observation times than the build's. `include` names the results.
        `indices`, or the matrix `quantities`, choose what they are about, in place of all states.
        A model with `B` or `D` needs `inputs`, a row for each of `input_times` or of the times.
        `predict_times` adds the outputs' mean and variance at these times, and `state_times` the
        state's and the sources'. `fit` first scales the noise, the prior or the sources to the
        data.
        """
        fields, warnings = plain_query({"measurements": measurements, **options}, self.summary)
        reply = yield from self._session.arrays(f"{self._path}/posterior", fields)
        records = {name: Record(reply[name]) for name in ("accuracy", "fitted") if name in reply}
        asked = Asked.of(fields, options.get("start"), self._blocking())
        return answered(Posterior(reply, **records), asked, warnings)

    @operation
    @with_keywords(ForwardOptions)
    def forward(self, state: ArrayLike, **options: Unpack[ForwardOptions]) -> Steps[Array]:
        """Return the reduced model's outputs for a state (d) or a batch of them (B × d)."""
        fields, notes = plain_query({"state": state, **options}, self.summary)
        reply = yield from self._session.arrays(f"{self._path}/forward", fields)
        for warning in (*reply["warnings"], *notes):
            if warning not in self.warnings:  # An array has no place for the query's own.
                warnings.warn(warning, RuntimeWarning, stacklevel=4)
        outputs: Array = reply["outputs"]
        return outputs

    @operation
    @with_keywords(PlacementOptions)
    def placement(self, count: int, **options: Unpack[PlacementOptions]) -> Steps[Record]:
        """Choose `count` of the model's sensors, each time the one that tells the most.

        Return `sensors` in that order, with the `information_gain` and the `variance` after each.
        """
        reply = yield from self._session.arrays(
            f"{self._path}/placement", {"count": count, **options}
        )
        return Record(reply, accuracy=Record(reply["accuracy"]))

    @operation
    def tag(
        self, name: str | None = None, labels: Mapping[str, str | None] | None = None
    ) -> Steps[None]:
        """Give the model a name, which any other model then loses, or set some labels.

        An empty name removes its name, and a label of None removes that label.
        """
        yield from _builds.tag(self._session, self._resource, name, labels)

    @operation
    def operators(self) -> Steps[Record]:
        """Return `V_r`, `G_r` and `offset`; also `W_r`, `A_r`, `C_r` and `L_r` where they exist."""
        reply = yield from self._session.arrays(f"{self._path}/operators")
        return Record({name: a for name, a in reply.items() if isinstance(a, np.ndarray)})

    @operation
    def diagnostics(self) -> Steps[Record]:
        """Return the errors against rank, the prior's compatibility and the error bounds."""
        path = f"{self._path}/diagnostics"
        return Record((yield from self._session.json("GET", path, key="ranks")))

    @operation
    def download(self, path: str | PathLike[str] | None = None) -> Steps[Path]:
        """Write the model to one file for `postred.load`, and return its path.

        The default is a file named after the id, in the current folder.
        """
        target = Path(f"model-{self.id[:12]}.npz" if path is None else path)
        with replacing(target) as file:
            route = f"{self._path}/archive"
            yield from self._session.send("GET", route, accept=npz.MEDIA_TYPE, sink=file)
        return target

    save = download

    def __repr__(self) -> str:
        return describe(self)

    def _blocking(self) -> "BaseModel":
        """Return this model with methods that are not awaited, as a picture needs."""
        if isinstance(self, Blocking):
            return self
        driver = BlockingDriver(partial(self._session.connect, httpx.HTTPTransport), lazy=True)
        return Model(self._session, driver, self._resource)

    def _built(self, name: str) -> Any:
        if self.status in ("failed", "cancelled"):
            raise from_build(self._resource)
        if self.status != "ready":
            raise NotReadyError(f"Model {self.id} is {self.status}; call wait() to get its {name}.")
        return self._resource.get(name)


class Model(BaseModel, Blocking):
    """A model on the service, from a `Client`."""

    @with_keywords(QueryOptions)
    def monitor(
        self, resume: str | PathLike[str] | None = None, **options: Unpack[QueryOptions]
    ) -> Monitor:
        """Return an object that takes readings as they come, or goes on from a saved one.

        The options, such as `indices`, hold for all its queries.
        """
        return Monitor(self, resume, options)


class AsyncModel(BaseModel, Awaitable):
    """A model from an `AsyncClient`. All methods but `summary` and `monitor` are awaited."""

    @with_keywords(QueryOptions)
    def monitor(
        self, resume: str | PathLike[str] | None = None, **options: Unpack[QueryOptions]
    ) -> AsyncMonitor:
        return AsyncMonitor(self, resume, options)
