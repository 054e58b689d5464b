"""Around each request: its id, its line in the log, its latency, and a reply if all else fails."""

import re
import secrets
import time

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from postred_contract.errors import PostredError
from postred_infra.store.identity import ID_PATTERN
from postred_service.runtime import metrics
from postred_service.wire import errors

_REQUEST_ID = re.compile(rb"[\w.-]{1,64}")
_PROBES = ("/healthz", "/readyz", "/metrics")

log = structlog.get_logger()


class RequestLog:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), 0
        request_id = scope["request_id"] = _request_id(scope)
        structlog.contextvars.clear_contextvars()
        structlog.contextvars.bind_contextvars(request_id=request_id)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception:
            log.exception("request raised")
            if not status:
                error = PostredError(f"An internal error; the log has it under {request_id}.")
                await errors.response(error)(scope, receive, send_with_id)
        _record(scope, status, time.perf_counter() - started)


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _REQUEST_ID.fullmatch(value):
            return str(value.decode())
    return secrets.token_hex(8)


def _record(scope: Scope, status: int, seconds: float) -> None:
    """Record the route's pattern and never the URL as sent, where a key may have been put."""
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in errors.METHODS else "other"
    metrics.latency(method, route, status).observe(seconds)
    model_id = scope.get("path_params", {}).get("id", "")
    ids = {"model_id": model_id} if ID_PATTERN.fullmatch(model_id) else {}
    write = (
        log.debug
        if route in _PROBES and status != 500
        else log.error
        if status >= 500
        else log.info
    )
    write("request", method=method, route=route, status=status, seconds=round(seconds, 6), **ids)
