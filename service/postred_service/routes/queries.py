"""What a ready model answers."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response

from postred import Model, archive
from postred.model import answer, answer_forward, answer_placement, data_of, pending_flops
from postred.online.cost import build_flops
from postred.online.data import ModelData
from postred.online.placement import PlacementQuery, parse_placement
from postred.online.query import ForwardQuery, Query, parse_forward, parse_query
from postred_contract import npz
from postred_service.runtime import work
from postred_service.runtime.state import model_id_of, service_of
from postred_service.schemas import bodies, document
from postred_service.wire import limits, responses
from postred_service.wire.request_body import read_fields

PARSE_FLOPS = 100  # What checking one number is worth.

Q = TypeVar("Q", Query, ForwardQuery, PlacementQuery)

router = APIRouter(prefix="/v1/models/{id}", tags=["Queries"])


def _documented(result: type[bodies.Schema], body: type[bodies.Schema] | None = None) -> Any:
    refusals = (404, 409, 422, *((408, 413, 415, 507) if body else ()))
    return {
        "responses": {200: document.success(result, "The answer."), **document.problems(*refusals)},
        "openapi_extra": document.ID_PARAMETER | (document.body(body) if body else {}),
    }


@router.post("/posterior", **_documented(bodies.Posterior, bodies.PosteriorQuery))
async def posterior(request: Request) -> Response:
    """The posterior of the state, for one set of measurements or a batch."""
    return await _answer(request, parse_query, answer, "measurements")


@router.post("/forward", **_documented(bodies.Outputs, bodies.ForwardQuery))
async def forward(request: Request) -> Response:
    """The reduced forward map, at one state or a batch."""
    return await _answer(request, parse_forward, answer_forward, "state")


@router.post("/placement", **_documented(bodies.Placement, bodies.PlacementQuery))
async def placement(request: Request) -> Response:
    """Which of the model's sensors to install. It needs no measurements."""
    return await _answer(request, parse_placement, answer_placement, "count")


@router.get("/operators", **_documented(bodies.Operators))
async def operators(request: Request) -> Response:
    """The matrices of the reduced model."""
    service, (model_id, model) = service_of(request), await _model(request)
    data = data_of(model)
    values = data.info.rank * (data.info.observation_count + 2 * data.info.state_dim)
    values += data.info.observation_count
    limits.check_reply(service.settings, responses.size_of(request, values), None)
    flops = 100.0 * values, build_flops(data) if data.origin else 0
    result = await work.query(request, model_id, model, flops, Model.operators)
    values = sum(each.size for each in result.values())  # A model built on demand has its own rank.
    limits.check_reply(service.settings, responses.size_of(request, values), None)
    return responses.reply(request, result)


@router.get("/diagnostics", **_documented(bodies.Diagnostics))
async def diagnostics(request: Request) -> Response:
    """Errors against rank, prior compatibility and error bounds. Slow the first time."""
    return responses.reply(request, await work.diagnostics(request, await model_id_of(request)))


@router.get(
    "/archive",
    response_class=Response,
    responses={
        200: {"description": "The file.", "content": {npz.MEDIA_TYPE: document.NPZ}},
        **document.problems(404, 409),
    },
    openapi_extra=document.ID_PARAMETER,
)
async def download_archive(request: Request) -> Response:
    """The model as one file, which `postred.load` reads."""
    arrays = archive.pack((await _model(request))[1])
    name = f"model-{request.path_params['id'][:12]}.npz"
    return responses.stream_npz(arrays, {"content-disposition": f'attachment; filename="{name}"'})


async def _model(request: Request) -> tuple[str, Model]:
    model_id = await model_id_of(request)
    return model_id, await service_of(request).models.get(model_id)


async def _answer(
    request: Request,
    parse: Callable[[ModelData, Mapping[str, Any]], Q],
    solve: Callable[[Model, Q], Mapping[str, Any]],
    subject: str,
) -> Response:
    service, (model_id, model) = service_of(request), await _model(request)
    compute = service.executors.compute
    async with read_fields(request) as body:
        query = await compute(PARSE_FLOPS * body.values, parse, data_of(model), body.fields)
        size = responses.size_of(request, query.cost.reply_values)
        limits.check_reply(service.settings, size, _cause_of_size(body.fields, subject))
        limits.check_query(service.settings, query.batch_size, query.cost.flops, subject)
        flops = query.cost.flops, pending_flops(model, query)
        result = await work.query(request, model_id, model, flops, solve, query)
    return responses.reply(request, result)


def _cause_of_size(fields: Mapping[str, Any], otherwise: str) -> str:
    return next((name for name in ("sample_count", "include") if name in fields), otherwise)
