"""What proxies and probes expect: a path prefix, HEAD, and redirects with no scheme or host."""

from urllib.parse import urlsplit

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Proxied:
    """A proxy may pass the prefix on or strip it. Either way `path` has it, as ASGI says."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        prefix, path = self._prefix, scope["path"]
        if prefix and path == prefix:  # The page's own addresses are relative to a folder.
            await RedirectResponse(f"{prefix}/")(scope, receive, send)
            return
        if prefix:
            scope["root_path"] = prefix
            scope["path"] = path if path.startswith(f"{prefix}/") else prefix + path
        inner = {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope

        async def with_own_location(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 307:
                message["headers"] = [
                    (name, _from_root(value) if name == b"location" else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        try:  # To HEAD, the server sends no body.
            await self._app(inner, receive, with_own_location)
        finally:
            scope.update({name: inner[name] for name in ("route", "path_params") if name in inner})


def own_path(scope: Scope) -> str:
    return str(scope["path"][len(scope.get("root_path", "")) :])


def _from_root(address: bytes) -> bytes:
    parts = urlsplit(address)
    return b"/" + parts.path.lstrip(b"/\\") + (b"?" + parts.query if parts.query else b"")
