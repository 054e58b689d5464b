"""Do a request's work on a model where its size suits, for as long as anyone wants it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from starlette.requests import Request

from postred import Model
from postred_contract.errors import DamagedFileError, IncompleteBodyError, UnavailableError
from postred_infra.store.layout import no_such_model
from postred_service.runtime.executors import LIGHT_FLOPS
from postred_service.runtime.runners import first_of, lane_for
from postred_service.runtime.state import Service, service_of

LOOK_SECONDS = 0.25  # How often long work looks whether its model is still there.

T = TypeVar("T")


async def query(
    request: Request,
    model_id: str,
    model: Model,
    flops: tuple[float, float],
    function: Callable[..., T],
    *arguments: Any,
) -> T:
    """`flops` are those of every such query, and those that only the first one takes."""
    service = service_of(request)
    if sum(flops) < LIGHT_FLOPS:
        return await service.executors.compute(sum(flops), function, model, *arguments)
    lane = lane_for(flops[0] if service.runners.is_warm(model_id) else sum(flops))
    return await apart(request, model_id, lane, function, *arguments)


async def apart(
    request: Request, model_id: str, lane: str, function: Callable[..., T], *arguments: Any
) -> T:
    """Run `function(model, *arguments)` in a process. The request's body must have been read."""
    service = service_of(request)
    setting = "max_build_seconds" if lane == "report" else "max_query_seconds"
    work = service.runners.run(
        lane, (setting, getattr(service.settings, setting)), model_id, function, *arguments
    )
    try:
        return cast(T, await first_of(work, _client_gone(request), _deleted(service, model_id)))
    except DamagedFileError as damage:
        raise await service.models.damaged(model_id, damage) from None


async def _client_gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    raise IncompleteBodyError("The connection closed before the answer was ready.")


async def _deleted(service: Service, model_id: str) -> None:
    while True:
        await asyncio.sleep(max(LOOK_SECONDS, service.store.backend.lease_seconds))
        with suppress(UnavailableError):
            if not await service.executors.io(service.store.exists, model_id):
                raise no_such_model(model_id)


async def diagnostics(request: Request, model_id: str) -> dict[str, Any]:
    return await service_of(request).models.diagnostics(
        model_id, lambda: apart(request, model_id, "report", Model.diagnostics)
    )
