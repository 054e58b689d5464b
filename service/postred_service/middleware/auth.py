"""Who may call: holders of a key or, where there are no keys, anyone but a foreign web page."""

import hashlib
import hmac
import ipaddress
import re
from functools import lru_cache

from starlette.types import ASGIApp, Receive, Scope, Send

from postred_contract.errors import AuthenticationError, ForbiddenError, PostredError
from postred_infra.settings import Settings
from postred_service.middleware.proxied import own_path
from postred_service.wire import errors, page

OPEN_PATHS = ("/healthz", "/readyz")


class Auth:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._digests = [_digest(key.get_secret_value().encode()) for key in settings.api_keys]
        self._names = frozenset(
            map(str.lower, ("localhost", settings.host, *settings.allowed_hosts))
        )
        self._any_address = settings.allow_unauthenticated

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            headers = dict(scope["headers"])
            try:
                if not self._digests:
                    self._check_host(headers)
                    _check_origin(headers)
                elif own_path(scope) not in OPEN_PATHS:
                    self._check_key(headers)
            except PostredError as error:
                app = errors.refusal(error)
                is_browser = b"text/html" in headers.get(b"accept", b"")
                if error.status == 401 and is_browser and own_path(scope) == "/":
                    app = page.response(401, **{"www-authenticate": "Bearer"})  # It asks for one.
        await app(scope, receive, send)

    def _check_key(self, headers: dict[bytes, bytes]) -> None:
        """Compare digests, and all of them, so that the time taken tells nothing of any key."""
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise AuthenticationError("Send an API key, in the header Authorization: Bearer KEY.")
        given = _digest(key.strip())
        if not sum(hmac.compare_digest(given, digest) for digest in self._digests):
            raise AuthenticationError("The API key is not one of this service's.")

    def _check_host(self, headers: dict[bytes, bytes]) -> None:
        """A page can point a name of its own at this machine, and so pass for our origin."""
        name, address = _host(headers.get(b"host", b"localhost"))
        if name not in self._names and not (address and (self._any_address or address.is_loopback)):
            raise ForbiddenError(
                f"This service does not go by the name {name[:100]!r}. Use 127.0.0.1, add the "
                "name to POSTRED_ALLOWED_HOSTS, or set POSTRED_API_KEYS.",
                "Host",
            )


def _check_origin(headers: dict[bytes, bytes]) -> None:
    origin = headers.get(b"origin")
    foreign = origin is not None and origin.partition(b"://")[2] != headers.get(b"host")
    # An image or a frame comes with no Origin. A link that the user follows is let through.
    embedded = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
    if foreign or (embedded and headers.get(b"sec-fetch-dest") != b"document"):
        raise ForbiddenError("A web page from another origin may not use this service.", "Origin")


@lru_cache(maxsize=64)
def _host(header: bytes) -> tuple[str, ipaddress.IPv4Address | ipaddress.IPv6Address | None]:
    name = re.sub(r":\d*$", "", header.decode("latin-1").lower())
    try:
        return name, ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
    except ValueError:
        return name, None


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
