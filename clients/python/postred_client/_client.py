"""The blocking and the async client, which differ only in how they carry out the same steps."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Generic, Self, TypeVar, Unpack
from urllib.parse import quote

import httpx

from postred_client import _builds
from postred_client._model import AsyncModel, BaseModel, Model
from postred_client._progress import Progress, reporter
from postred_client._session import Session
from postred_client._steps import AsyncDriver, Awaitable, Blocking, BlockingDriver, Steps, operation
from postred_contract.declarations import with_keywords
from postred_contract.fields import BuildFields

M = TypeVar("M", bound=BaseModel)


class BaseClient(Generic[M]):
    _model_type: type[M]
    _driver_type: type[Any]
    _transport_type: type[Any]

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 600.0,
        retry_for: float | None = None,
        transport: httpx.BaseTransport | httpx.AsyncBaseTransport | None = None,
    ) -> None:
        """Set up a client, which connects on first use and keeps its connections.

        `url` and `api_key` default to POSTRED_URL and POSTRED_API_KEY. `timeout` is the seconds of
        silence after which a request is given up. A lost connection or a busy service is tried
        again for `retry_for` seconds: by default 30, or 1 if the service has never answered.
        `transport` replaces httpx's own, for instance to present a certificate.
        """
        self._session = Session(url, api_key, timeout, retry_for)
        # httpx's Client adds cookies, redirects and logging, which take longer than a query does.
        connect = partial(self._session.connect, self._transport_type)
        self._driver = self._driver_type((lambda: transport) if transport else connect)

    @property
    def url(self) -> str:
        return self._session.url

    @operation
    @with_keywords(BuildFields)
    def reduce(
        self,
        /,
        *,
        timeout: float | None = _builds.DEFAULT_WAIT_SECONDS,
        progress: bool | Progress | None = None,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        **fields: Unpack[BuildFields],
    ) -> Steps[M]:
        """Build a model, or find the one already built, and return it when it is ready.

        The other keywords are the fields of POST /v1/models, as numbers, lists, arrays or sparse
        matrices. Give `A`, `C` and `times` (or `G`), one `prior_*` field and one `noise_*` field;
        or `base`, a model or its id, and what differs from it. `name` and `labels` are as for
        `Model.tag`.

        Waits for `timeout` seconds, also through a restart of the service, then raises
        DeadlineError. Raises InvalidInputError for a fault of the input, whenever it is found, and
        BuildFailedError for any other failure. `progress` is True, False, or a function of the
        stage and the fraction done; by default a bar shows in terminals and notebooks.
        """
        deadline = _builds.deadline_in(timeout)
        with reporter(progress) as report:
            resource = yield from _builds.submit(self._session, fields, report, deadline)
            yield from _builds.tag(self._session, resource, name, labels)
            yield from _builds.wait(self._session, resource, report, deadline)
        return self._model(resource)

    @operation
    @with_keywords(BuildFields)
    def submit(
        self,
        /,
        *,
        progress: bool | Progress | None = None,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        **fields: Unpack[BuildFields],
    ) -> Steps[M]:
        """Start the build as `reduce` does, and return its model without waiting."""
        with reporter(progress) as report:
            resource = yield from _builds.submit(self._session, fields, report, None)
        yield from _builds.tag(self._session, resource, name, labels)
        return self._model(resource)

    @operation
    def get(self, model_id: str) -> Steps[M]:
        """Return the model with this id or name, whatever its status."""
        return self._model((yield from self._session.json("GET", _builds.model_path(model_id))))

    @operation
    def models(self) -> Steps[list[M]]:
        """Return all of the service's models."""
        resources, query = [], ""
        while query is not None:
            page = yield from self._session.json("GET", f"/v1/models{query}", key="models")
            resources += page["models"]
            query = page["next"] and f"?after={quote(page['next'])}"
        return [self._model(resource) for resource in resources]

    @operation
    def report(self, model: str | BaseModel) -> Steps[str]:
        """Return the diagnostics of a model, or of the one with this id, as a page of HTML."""
        path = f"{_builds.model_path(model)}/report"
        return (yield from self._session.send("GET", path, accept="text/html")).text

    @operation
    def delete(self, model: str | BaseModel) -> Steps[None]:
        """Stop the model's build if it is running, and remove the model from the service."""
        yield from self._session.send("DELETE", _builds.model_path(model))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _model(self, resource: _builds.Resource) -> M:
        return self._model_type(self._session, self._driver, resource)


class Client(BaseClient[Model], Blocking):
    """A client of one postred service. Threads and processes may share it."""

    _model_type, _driver_type, _transport_type = Model, BlockingDriver, httpx.HTTPTransport

    def close(self) -> None:
        self._driver.transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(BaseClient[AsyncModel], Awaitable):
    """A `Client` for asyncio: the same methods, awaited."""

    _model_type, _driver_type, _transport_type = AsyncModel, AsyncDriver, httpx.AsyncHTTPTransport

    async def aclose(self) -> None:
        await self._driver.transport.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
