"""Queries go straight to their endpoints: FastAPI's routing takes as long as answering one."""

from collections.abc import Iterable

from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from postred_contract.errors import PostredError
from postred_service.middleware.proxied import own_path
from postred_service.wire import errors


class FastPath:
    """Serves the POST routes among `routes`, whose endpoints must take the request alone."""

    def __init__(self, app: ASGIApp, routes: Iterable[BaseRoute]) -> None:
        self._app = app
        self._routes = [r for r in routes if isinstance(r, APIRoute) and r.methods == {"POST"}]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        for route in self._routes if scope.get("method") == "POST" else ():
            if match := route.path_regex.match(own_path(scope)):
                scope["route"], scope["path_params"] = route, match.groupdict()
                try:
                    app = await route.endpoint(Request(scope, receive))
                except (PostredError, MemoryError) as error:
                    app = errors.refusal(error)
                break
        await app(scope, receive, send)
