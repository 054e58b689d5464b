"""Each ready model's reduced forward map over UM-Bridge 1.0, for MCMC and UQ tools."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse

from postred import Model
from postred.linalg.arrays import Array
from postred.model import answer_forward, data_of, jacobian
from postred.online.cost import build_flops
from postred.online.query import ForwardQuery, parse_forward
from postred.problem.values import as_array, shape_text
from postred_contract.errors import InvalidInputError, NotFoundError, NotReadyError
from postred_service.runtime import work
from postred_service.runtime.state import service_of
from postred_service.schemas import document
from postred_service.wire import limits, responses
from postred_service.wire.request_body import read_json

SUPPORT = {"Evaluate": True, "Gradient": True, "ApplyJacobian": True, "ApplyHessian": False}
ENTRY_FLOPS = 500  # What turning one number of a JSON list into an array is worth.

Body = dict[str, Any]

router = APIRouter(tags=["UM-Bridge"])


class _UnsupportedError(Exception):
    pass


_ERROR_TYPES: dict[type[Exception], str] = {
    NotFoundError: "ModelNotFound",
    NotReadyError: "ModelNotFound",
    _UnsupportedError: "UnsupportedFeature",
    InvalidInputError: "InvalidInput",
}


def _schema(example: Any) -> dict[str, Any]:
    """Return the schema of which this is an example."""
    if isinstance(example, dict):
        members = {name: _schema(value) for name, value in example.items()}
        return {"type": "object", "properties": members, "required": list(members)}
    if isinstance(example, list):
        return {"type": "array", "items": _schema(example[0])}
    return {
        "type": {bool: "boolean", int: "integer", float: "number", str: "string"}[type(example)]
    }


def _documented(description: str, example: Body) -> dict[str, Any]:
    content = {responses.JSON_TYPE: {"schema": _schema(example), "example": example}}
    return {"description": description, "content": content}


@router.get(
    "/Info",
    response_class=Response,
    responses={
        200: _documented("The models.", {"protocolVersion": 1.0, "models": ["0" * 64]}),
        **document.problems(),
    },
)
async def umbridge_info(request: Request) -> Response:
    """The ids and the names of the ready models."""
    service = service_of(request)
    ids = await service.executors.io(service.builds.ready_names)
    return JSONResponse({"protocolVersion": 1.0, "models": list(ids)})


def _route(path: str, given: Body, result: Body | None) -> Callable[[Any], Any]:
    """Serve a function of a model and a body. `given` and `result` are examples for the docs."""

    def register(solve: Callable[[Model, Body], Body]) -> Callable[[Model, Body], Body]:
        async def endpoint(request: Request) -> Response:
            try:
                return await _answer(request, solve)
            except tuple(_ERROR_TYPES) as error:
                kind = next(name for k, name in _ERROR_TYPES.items() if isinstance(error, k))
                return JSONResponse({"error": {"type": kind, "message": str(error)}}, 400)

        refusal = {"error": {"type": "ModelNotFound", "message": "There is no such model."}}
        request = _documented("The model's id as its name.", {"name": "0" * 64, **given})
        router.post(
            path,
            name=f"umbridge{solve.__name__}",
            description=solve.__doc__,
            response_class=Response,
            status_code=200 if result else 400,
            responses={
                **({200: _documented("The answer.", result)} if result else {}),
                400: _documented("ModelNotFound, UnsupportedFeature or InvalidInput.", refusal),
                **document.problems(408),
            },
            openapi_extra={"requestBody": {"required": True, **request}},
        )(endpoint)
        return solve

    return register


async def _answer(request: Request, solve: Callable[[Model, Body], Body]) -> Response:
    service, body = service_of(request), await read_json(request)
    if not isinstance(body, dict):
        raise InvalidInputError("The body must be a JSON object.")
    if not isinstance(body.get("name"), str):
        raise NotFoundError(
            "name must be the id or the name of a ready model; /umbridge/Info lists them."
        )
    model = await service.models.get(model_id := await service.resolve(body["name"]))
    size = sum(_sizes(model))
    flops: float = size * (ENTRY_FLOPS + model.rank)
    is_lazy = data_of(model).V_r is None and solve in (_evaluate, _gradient, _apply_jacobian)
    if solve not in (_evaluate, _gradient, _apply_jacobian):
        flops = 0
    if solve is _evaluate and _inputs(body):  # Their work is known only once they are checked.
        flops += ENTRY_FLOPS * int(request.headers.get("content-length", 1 << 30))
        query = await service.executors.compute(flops, _forward_query, model, body)
        limits.check_query(service.settings, 1, query.cost.flops, "inputs")
        flops += query.cost.flops
    first = build_flops(data_of(model)) if is_lazy else 0
    result = await work.query(request, model_id, model, (flops, first), solve, body)
    return responses.reply(request, result)


@_route("/ModelInfo", {}, {"support": SUPPORT})
def _model_info(_: Model, __: Body) -> Body:
    """What the model supports."""
    return {"support": SUPPORT}


@_route("/InputSizes", {}, {"inputSizes": [2]})
def _input_sizes(model: Model, _: Body) -> Body:
    """The size of the one input: the state."""
    return {"inputSizes": [_sizes(model)[0]]}


@_route("/OutputSizes", {}, {"outputSizes": [3]})
def _output_sizes(model: Model, _: Body) -> Body:
    """The size of the one output: all sensors at the build's times, time first."""
    return {"outputSizes": [_sizes(model)[1]]}


_AT = {"input": [[1.0, 0.5]]}
_PART = {"inWrt": 0, "outWrt": 0}


@_route("/Evaluate", _AT, {"output": [[0.9, 0.6, 0.4]]})
def _evaluate(model: Model, body: Body) -> Body:
    """The reduced forward map at a state. `config` holds any `inputs` and `input_times`."""
    reply = answer_forward(model, _forward_query(model, body))
    warnings = reply.warnings[len(model.warnings) :]
    return {"output": reply.outputs.reshape(1, -1)} | ({"warnings": warnings} if warnings else {})


@_route("/Gradient", {**_AT, **_PART, "sens": [1.0, 0.0, 0.0]}, {"output": [0.6, 0.4]})
def _gradient(model: Model, body: Body) -> Body:
    """The transposed Jacobian times `sens`."""
    G_r, V_r = _jacobian(model, body)
    return {"output": V_r @ (_vector(body.get("sens"), "sens", len(G_r)) @ G_r)}


@_route("/ApplyJacobian", {**_AT, **_PART, "vec": [1.0, 0.0]}, {"output": [0.6, 0.4, 0.2]})
def _apply_jacobian(model: Model, body: Body) -> Body:
    """The Jacobian times `vec`."""
    G_r, V_r = _jacobian(model, body)
    return {"output": G_r @ (_vector(body.get("vec"), "vec", len(V_r)) @ V_r)}


@_route("/ApplyHessian", {}, None)
def _apply_hessian(_: Model, __: Body) -> Body:
    """Always UnsupportedFeature."""
    raise _UnsupportedError("ApplyHessian is not served: the map is affine, so its Hessian is 0.")


def _sizes(model: Model) -> tuple[int, int]:
    return model.state_dim, data_of(model).info.observation_count


def _inputs(body: Body) -> Body:
    config = body.get("config")
    given = config if isinstance(config, dict) else {}
    return {name: given[name] for name in ("inputs", "input_times") if name in given}


def _forward_query(model: Model, body: Body) -> ForwardQuery:
    inputs = _inputs(body)
    for name, value in inputs.items():
        if isinstance(value, dict):
            raise InvalidInputError(f"{name} in config must be a list of numbers or of rows.")
    return parse_forward(data_of(model), {"state": _state(model, body), **inputs})


def _state(model: Model, body: Body) -> Array:
    config, inputs = body.get("config"), body.get("input")
    if isinstance(config, dict) and "times" in config:
        raise InvalidInputError("config cannot set times; the forward route of /v1/models can.")
    if not isinstance(inputs, list) or len(inputs) != 1:
        raise InvalidInputError(f"input must be a list of one list of {model.state_dim} numbers.")
    return _vector(inputs[0], "input[0]", model.state_dim)


def _jacobian(model: Model, body: Body) -> tuple[Array, Array]:
    """Return the factors of the Jacobian G_r V_rᵀ, which is the same at every state."""
    _state(model, body)
    for name in _PART:
        if body.get(name) != 0 or body[name] is False:
            raise InvalidInputError(f"{name} must be 0: the model has one input and one output.")
    return jacobian(model)


def _vector(value: Any, name: str, size: int) -> Array:
    if not isinstance(value, list):
        raise InvalidInputError(f"{name} must be a list of {size} numbers.")
    vector = as_array(value, name)
    if vector.shape != (size,):
        raise InvalidInputError(f"{name} is {shape_text(vector.shape)}; give {size} numbers.")
    return vector
