"""The parts of the OpenAPI document that FastAPI cannot derive from the routes."""

from collections.abc import Callable
from typing import Any

from pydantic.json_schema import models_json_schema

from postred_contract import errors, npz
from postred_service.schemas import examples
from postred_service.schemas.bodies import (
    Diagnostics,
    ForwardQuery,
    Health,
    ModelPage,
    ModelRequest,
    ModelResource,
    Operators,
    Outputs,
    Placement,
    PlacementQuery,
    Posterior,
    PosteriorQuery,
    Problem,
    Schema,
    Tags,
)
from postred_service.wire.errors import MEDIA_TYPE as PROBLEM_TYPE
from postred_service.wire.responses import JSON_TYPE

DESCRIPTION = """\
Posterior reduction for linear Gaussian inverse problems. Post a system, a prior and the noise to
`/v1/models`, wait for the model, and query posteriors for any measurements.

Bodies are JSON or npz, with the same field names. In npz a sparse `A` is `A_shape`, `A_row`,
`A_col` and `A_data`, and options are 0-d arrays. Replies are npz with `Accept: application/x-npz`;
what is neither a number, an array nor a name is then in the text member `json`.
"""
NPZ = {"schema": {"type": "string", "format": "binary"}}
ID_PARAMETER = {
    "parameters": [
        {
            "name": "id",
            "in": "path",
            "required": True,
            "description": "The model's id, or its name.",
            "schema": {"type": "string"},
        }
    ]
}
_REFERENCE = "#/components/schemas/{model}"
_BODIES = (
    *(ModelRequest, PosteriorQuery, ForwardQuery, Problem, ModelResource, ModelPage),
    *(Posterior, Outputs, Operators, Diagnostics, Health, PlacementQuery, Placement, Tags),
)
_REFUSALS: dict[int, errors.PostredError] = {
    error.status: error
    for error in (
        errors.AuthenticationError("The API key is not one of this service's."),
        errors.ForbiddenError("A web page from another origin may not use this service.", "Origin"),
        errors.NotFoundError(f"There is no model {examples.ID}; it may have been deleted.", "id"),
        errors.IncompleteBodyError("No more of the body came for 60 s (body_timeout_seconds)."),
        errors.NotReadyError("The model is running.", "id"),
        errors.BodyTooLargeError("The body has at least 5,000,000,000 bytes."),
        errors.UnsupportedMediaTypeError("The Content-Type is 'text/csv'."),
        errors.InvalidInputError("'noise' is not a field. Did you mean 'noise_std'?", "noise"),
        errors.QueueFullError("1,000 builds are queued or running, which is the limit."),
        errors.UnavailableError("The server cannot use its disk: Input/output error."),
        errors.StorageFullError("The server cannot write to its disk: No space left on device."),
    )
}


def body(schema: type[Schema]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": _content(schema)}}


def json_body(schema: type[Schema]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {JSON_TYPE: {"schema": _refer(schema)}}}}


def success(schema: type[Schema], description: str) -> dict[str, Any]:
    return {"description": description, "content": _content(schema)}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the responses for these errors, and for those that any route can give."""
    return {
        status: {
            "description": f"{error.title}.",
            "content": {PROBLEM_TYPE: {"schema": _refer(Problem), "example": error.to_problem()}},
        }
        for status, error in _REFUSALS.items()
        if status in (*statuses, 401, 403, 503)
    }


def complete(generate: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return FastAPI's document, with the schemas that the routes refer to."""
    document = generate()
    components = document.setdefault("components", {})
    if "securitySchemes" not in components:
        wanted: list[Any] = [(schema, "validation") for schema in _BODIES]
        definitions = models_json_schema(wanted, ref_template=_REFERENCE)[1]["$defs"]
        components["schemas"] = components.get("schemas", {}) | definitions
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{}, {"key": []}]  # A key is needed only if the service has any.
        _restore_examples(document)
    return document


def _restore_examples(node: Any) -> None:
    """Put in the examples, which FastAPI would have stripped of their nulls."""
    if isinstance(node, dict):
        name = node.get("schema", {}).get("$ref", "").rpartition("/")[2]
        if name in examples.BY_SCHEMA:
            node["examples"] = {n: {"value": v} for n, v in examples.BY_SCHEMA[name].items()}
        elif name == Problem.__name__:
            node["example"].setdefault("field", None)
        else:
            for child in node.values():
                _restore_examples(child)


def _content(schema: type[Schema]) -> dict[str, Any]:
    return {JSON_TYPE: {"schema": _refer(schema)}, npz.MEDIA_TYPE: NPZ}


def _refer(schema: type[Schema]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=schema.__name__)}
