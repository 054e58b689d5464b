"""What a ready model answers."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response

from postred import Model, archive
from postred.online.forward import answer_forward, reduced_map
from postred.online.posterior import answer
from postred.online.query import ForwardQuery, Query, parse_forward, parse_query
from postred_contract import npz
from postred_service import limits, replies, schemas
from postred_service.bodies import read_fields
from postred_service.context import service_of

PARSE_FLOPS = 100  # What checking one number is worth, and likewise making room for one.
COPY_FLOPS = 20

Q = TypeVar("Q", Query, ForwardQuery)

router = APIRouter(prefix="/v1/models/{id}", tags=["Queries"])


def _documented(result: type[schemas.Schema], body: type[schemas.Schema] | None = None) -> Any:
    refusals = (404, 409, 422, *((408, 413, 415, 507) if body else ()))
    return {
        "responses": {200: schemas.success(result, "The answer."), **schemas.problems(*refusals)},
        "openapi_extra": schemas.ID_PARAMETER | (schemas.body(body) if body else {}),
    }


@router.post("/posterior", **_documented(schemas.Posterior, schemas.PosteriorQuery))
async def posterior(request: Request) -> Response:
    """The posterior of the state, for one set of measurements or a batch."""
    return await _answer(request, parse_query, answer, "measurements")


@router.post("/forward", **_documented(schemas.Outputs, schemas.ForwardQuery))
async def forward(request: Request) -> Response:
    """The reduced forward map, at one state or a batch."""
    return await _answer(request, parse_forward, answer_forward, "state")


@router.get("/operators", **_documented(schemas.Operators))
async def operators(request: Request) -> Response:
    """The matrices of the reduced model."""
    service, model = service_of(request), await _model(request)
    G_r, V_r, offset, _ = reduced_map(model)
    values = G_r.size + 2 * V_r.size + offset.size
    limits.check_reply(service.settings, replies.size_of(request, values), None)
    return replies.reply(request, await service.offload.compute(100 * values, model.operators))


@router.get("/diagnostics", **_documented(schemas.Diagnostics))
async def diagnostics(request: Request) -> Response:
    """Errors against rank, prior compatibility and error bounds. Slow the first time."""
    result = await service_of(request).models.diagnostics(request.path_params["id"])
    return replies.reply(request, result)


@router.get(
    "/archive",
    response_class=Response,
    responses={
        200: {"description": "The file.", "content": {npz.MEDIA_TYPE: schemas.NPZ}},
        **schemas.problems(404, 409),
    },
    openapi_extra=schemas.ID_PARAMETER,
)
async def download_archive(request: Request) -> Response:
    """The model as one file, which `postred.load` reads."""
    arrays = archive.pack(await _model(request))
    name = f"model-{request.path_params['id'][:12]}.npz"
    return replies.stream_npz(arrays, {"content-disposition": f'attachment; filename="{name}"'})


async def _model(request: Request) -> Model:
    return await service_of(request).models.get(request.path_params["id"])


async def _answer(
    request: Request,
    parse: Callable[[Model, Mapping[str, Any]], Q],
    solve: Callable[[Model, Q], Mapping[str, Any]],
    subject: str,
) -> Response:
    service, model = service_of(request), await _model(request)
    compute = service.offload.compute
    async with read_fields(request) as body:
        query = await compute(PARSE_FLOPS * body.values, parse, model, body.fields)
        size = replies.size_of(request, query.reply_values)
        limits.check_reply(service.settings, size, _cause_of_size(body.fields, subject))
        limits.check_query(service.settings, query.batch_size, query.work, subject)
        result = await compute(query.work + COPY_FLOPS * query.reply_values, solve, model, query)
    return replies.reply(request, result)


def _cause_of_size(fields: Mapping[str, Any], otherwise: str) -> str:
    return next((name for name in ("sample_count", "include") if name in fields), otherwise)
