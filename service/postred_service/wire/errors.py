"""Every error as an RFC 9457 problem object."""

import json
from collections.abc import Mapping
from typing import Any

import structlog
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Match

from postred_contract.errors import (
    InvalidInputError,
    MethodNotAllowedError,
    NotFoundError,
    PostredError,
)
from postred_service.wire import limits

MEDIA_TYPE = "application/problem+json"
METHODS = ("GET", "POST", "PATCH", "DELETE")
_HEADERS = {
    401: {"www-authenticate": "Bearer"},
    408: {"connection": "close"},
    429: {"retry-after": "5"},
    503: {"retry-after": "1"},
}

log = structlog.get_logger()


def response(error: PostredError, headers: Mapping[str, str] | None = None) -> Response:
    headers = {**_HEADERS.get(error.status, {}), **(headers or {})}
    return Response(json.dumps(error.to_problem()), error.status, headers, MEDIA_TYPE)


def refusal(error: PostredError | MemoryError) -> Response:
    """Return the response, and note the problem for the request's line in the log."""
    if isinstance(error, MemoryError):
        error = limits.out_of_memory()
    structlog.contextvars.bind_contextvars(problem=error.code)
    if error.status >= 500:
        structlog.contextvars.bind_contextvars(error=error.detail)
    return response(error)


async def _ours(_: Request, error: PostredError | MemoryError) -> Response:
    return refusal(error)


async def _parameter(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]  # Its input is not repeated: it may not be valid JSON or text.
    name = str(first["loc"][-1])
    return refusal(InvalidInputError(f"{name} is not valid: {first['msg']}.", name))


async def _routing(request: Request, error: HTTPException) -> Response:
    if error.status_code != 405:
        detail = "There is no such route. /docs lists them; models are under /v1/models."
        return refusal(NotFoundError(detail))
    allowed = ", ".join(method for method in METHODS if _has_route(request, method)) or "GET"
    wrong = MethodNotAllowedError(f"This route takes {allowed}, not {request.method}.")
    return response(wrong, {"allow": allowed})


def _has_route(request: Request, method: str) -> bool:
    scope = {"type": "http", "method": method, "headers": []}
    scope |= {name: request.scope[name] for name in ("path", "root_path")}
    return any(route.matches(dict(scope))[0] is Match.FULL for route in request.app.routes)


HANDLERS: dict[Any, Any] = {
    PostredError: _ours,
    MemoryError: _ours,
    RequestValidationError: _parameter,
    HTTPException: _routing,
}
