"""Build, read, list and delete models."""

import asyncio
import time
from contextlib import suppress
from typing import Annotated

import structlog
from fastapi import APIRouter, Query, Request, Response

from postred_contract.errors import InvalidInputError, NotFoundError
from postred_infra.store.store import Status
from postred_service.runtime.builds import Resource, bare_resource
from postred_service.runtime.state import model_id_of, service_of
from postred_service.schemas import bodies, document
from postred_service.wire.request_body import read_fields, read_json
from postred_service.wire.responses import reply

LONGEST_TAGS = 1 << 20
LOOK_SECONDS = 0.5  # How often a held reply looks at the store, in case news of the end is lost.

Wait = Annotated[
    float,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="Hold the reply until the build ends, for at most so many seconds.",
    ),
]

router = APIRouter(prefix="/v1/models", tags=["Models"])


@router.post(
    "",
    responses={
        200: document.success(bodies.ModelResource, "The model is ready."),
        202: document.success(bodies.ModelResource, "It is not ready; `Location` is its address."),
        **document.problems(408, 413, 415, 422, 429, 507),
    },
    openapi_extra=document.body(bodies.ModelRequest),
)
async def create_model(request: Request, wait: Wait = 0) -> Response:
    """Build a reduced model. The same problem always has the same id, and is built once."""
    service = service_of(request)
    async with read_fields(request) as body:
        request_id = request.scope["request_id"]
        model_id = await service.executors.intake(service.builds.submit, body.fields, request_id)
    del body  # Or its mapping would hold the upload's disk space for the whole wait.
    structlog.contextvars.bind_contextvars(model_id=model_id)
    resource = await _await_end(request, model_id, wait)
    status = 200 if resource["status"] == Status.READY else 202
    return reply(
        request,
        resource,
        status,
        {"location": f"{service.settings.path_prefix}{router.prefix}/{model_id}"},
    )


@router.get(
    "", responses={200: document.success(bodies.ModelPage, "A page."), **document.problems(422)}
)
async def list_models(
    request: Request,
    after: Annotated[
        str, Query(pattern="^([0-9a-f]{64})?$", description="The `next` of the page before.")
    ] = "",
    limit: Annotated[int, Query(ge=1, le=1000, description="The most models to give.")] = 100,
) -> Response:
    """List the models, in the order of their ids."""
    service = service_of(request)
    return reply(request, await service.executors.io(service.builds.page, after, limit))


@router.get(
    "/{id}",
    responses={
        200: document.success(bodies.ModelResource, "The model, whatever its status."),
        **document.problems(404, 422),
    },
    openapi_extra=document.ID_PARAMETER,
)
async def get_model(request: Request, wait: Wait = 0) -> Response:
    """Read a model's status and, once it is ready, its rank and accuracy."""
    service, model_id = service_of(request), await model_id_of(request)
    resource = await service.executors.io(service.builds.resource, model_id)
    if wait and not _has_ended(resource):
        resource = await _await_end(request, model_id, wait)
    return reply(request, resource)


@router.patch(
    "/{id}",
    responses={
        200: document.success(bodies.ModelResource, "The model."),
        **document.problems(404, 408, 413, 422, 507),
    },
    openapi_extra=document.ID_PARAMETER | document.json_body(bodies.Tags),
)
async def tag_model(request: Request) -> Response:
    """Give a model a name, which then serves as its id does, or change its labels."""
    service, model_id = service_of(request), await model_id_of(request)
    if not isinstance(change := await read_json(request, LONGEST_TAGS), dict):
        raise InvalidInputError('The body must be a JSON object, as in {"name": "rod"}.')
    await service.executors.io(service.builds.tag, model_id, change)
    if "name" in change:  # Other processes trust what they know of the name.
        await asyncio.sleep(service.store.backend.lease_seconds)
    return reply(request, await service.executors.io(service.builds.resource, model_id))


@router.delete(
    "/{id}", status_code=204, responses=document.problems(404), openapi_extra=document.ID_PARAMETER
)
async def delete_model(request: Request) -> Response:
    """Stop the build if it is running, and remove the model. Models made from it are kept."""
    service, model_id = service_of(request), await model_id_of(request)
    await service.executors.io(service.builds.delete, model_id)
    service.forget(model_id)
    await asyncio.sleep(service.store.backend.lease_seconds)  # Other processes trust their caches.
    return Response(status_code=204)


async def _await_end(request: Request, model_id: str, wait: float) -> Resource:
    """Return the resource of a model that was there a moment ago, at the end or after `wait`."""
    service = service_of(request)
    deadline = time.monotonic() + min(wait, service.settings.max_wait_seconds)
    with service.build_events.watching(model_id) as news:
        while True:
            news.clear()
            try:
                resource = await service.executors.io(service.builds.resource, model_id)
            except NotFoundError:
                return bare_resource(model_id, Status.CANCELLED)
            left = deadline - time.monotonic()
            if _has_ended(resource) or left <= 0 or service.build_events.closed:
                return resource
            if await request.is_disconnected():
                return resource
            with suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), min(left, LOOK_SECONDS))


def _has_ended(resource: Resource) -> bool:
    return resource["status"] not in (Status.QUEUED, Status.RUNNING)
