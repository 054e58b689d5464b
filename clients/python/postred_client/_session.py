"""Requests to one service: its address, its key, and what is tried again.

Every route is safe to repeat: a model's id is a hash of its content, and queries change nothing.
"""

import functools
import itertools
import json
import math
import os
import random
import ssl
import time
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO

import httpx

from postred_client._errors import BUSY, ConnectionFailedError, from_response
from postred_client._steps import Pause, Send, Steps
from postred_client._upload import Upload
from postred_contract import npz
from postred_contract.errors import InvalidInputError, PostredError

DEFAULT_URL = "http://127.0.0.1:8000"
RETRY_SECONDS = 30.0
FIRST_CONTACT_SECONDS = 1.0  # An address that has never answered is probably wrong.
CONNECT_SECONDS = 10.0
LONGEST_PAUSE_SECONDS = 1.0

_parse_url = functools.lru_cache(maxsize=256)(httpx.URL)


class Session:
    def __init__(
        self, url: str | None, api_key: str | None, timeout: float, retry_for: float | None
    ) -> None:
        url = url or os.environ.get("POSTRED_URL") or DEFAULT_URL
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._address = _address(self.url)
        self._timeout, self._retry_for = timeout, retry_for
        self._reached = False
        self._headers = [(b"host", self._address.netloc)]
        if key := (api_key or os.environ.get("POSTRED_API_KEY", "")).strip():
            if not (key.isascii() and key.isprintable()):
                raise InvalidInputError("The API key holds characters outside ASCII.", "api_key")
            self._headers.append((b"authorization", f"Bearer {key}".encode()))

    def connect(self, kind: type[httpx.HTTPTransport | httpx.AsyncHTTPTransport]) -> Any:
        """Return a new transport, with the environment's proxy, if any."""
        scheme, host = self._address.scheme, self._address.host
        direct = host in ("127.0.0.1", "localhost", "::1") or urllib.request.proxy_bypass(host)
        return kind(
            proxy=None if direct else urllib.request.getproxies().get(scheme),
            # Loading the certificates takes 30 ms, and plain HTTP needs none.
            verify=True if scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
        )

    def send(
        self,
        method: str,
        path: str,
        body: Upload | bytes | None = None,
        *,
        accept: str = "application/json",
        sink: BinaryIO | None = None,
        timeout: float = math.inf,
        deadline: float = math.inf,
    ) -> Steps[httpx.Response]:
        """Return the successful reply, or raise the typed error.

        A lost connection or a busy service is tried again for the session's time, but not past
        `deadline`. A request that timed out is not, since the service may still be working on it.
        """
        request = self._request(method, path, body, accept, min(timeout, self._timeout))
        first_failure = math.inf
        for attempt in itertools.count():
            pause = min(LONGEST_PAUSE_SECONDS, 0.02 * (2 ** min(attempt, 8) - 1))
            error: PostredError
            try:
                response: httpx.Response = yield Send(request, sink)
            except httpx.TransportError as cause:
                error = self._connection_error(cause)
                if isinstance(cause, httpx.ReadTimeout | httpx.WriteTimeout):
                    raise error from cause
                self._reached |= not isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout)
            else:
                self._reached, response.request = True, request
                status = response.status_code
                # An earlier try whose reply was lost may be what deleted it.
                if response.is_success or (method == "DELETE" and status == 404 and attempt):
                    return response
                error = from_response(response)
                if status not in BUSY:
                    raise error
                asked = response.headers.get("retry-after", "")
                pause = max(pause, float(asked) if asked.isdecimal() else 0)
            now = time.monotonic()
            first_failure = min(first_failure, now)
            if now + pause >= min(deadline, first_failure + self._patience()):
                break
            if sink:
                sink.seek(0)
                sink.truncate()
            yield Pause(pause * random.uniform(1, 1.2))
        raise error

    def json(
        self,
        method: str,
        path: str,
        body: Upload | bytes | None = None,
        key: str = "id",
        **options: Any,
    ) -> Steps[dict[str, Any]]:
        """Return the reply's object, which must hold `key`."""
        response = yield from self.send(method, path, body, **options)
        with suppress(ValueError):
            if isinstance(reply := json.loads(response.content), dict) and key in reply:
                return reply
        raise PostredError(f"{self.url} does not answer as a postred service does.")

    def arrays(self, path: str, fields: Mapping[str, Any] | None = None) -> Steps[dict[str, Any]]:
        """Post the fields, or get the path, and return all that the npz reply holds."""
        method, body = ("GET", None) if fields is None else ("POST", Upload(npz.flatten(fields)))
        response = yield from self.send(method, path, body, accept=npz.MEDIA_TYPE)
        arrays = npz.loads(response.content)
        rest = json.loads(arrays.pop("json").item()) if "json" in arrays else {}
        # Copied, since they are read-only views of the reply.
        return {name: a.copy("K") if a.ndim else a.item() for name, a in arrays.items()} | rest

    def _request(
        self, method: str, path: str, body: Upload | bytes | None, accept: str, timeout: float
    ) -> httpx.Request:
        headers = [*self._headers, (b"accept", accept.encode())]
        stream: Any = body or httpx.ByteStream(b"")
        if isinstance(body, bytes):
            headers += [
                (b"content-type", b"application/json"),
                (b"content-length", b"%d" % len(body)),
            ]
            stream = httpx.ByteStream(body)
        elif body:
            headers.append((b"content-type", npz.MEDIA_TYPE.encode()))
            headers.append((b"content-length", b"%d" % body.size))
        limits = dict.fromkeys(("read", "write", "pool"), timeout if timeout < math.inf else None)
        limits["connect"] = min(timeout, CONNECT_SECONDS)
        return httpx.Request(
            method,
            _parse_url(self.url + path),
            headers=headers,
            stream=stream,
            extensions={"timeout": limits},
        )

    def _patience(self) -> float:
        if self._retry_for is not None:
            return self._retry_for
        return RETRY_SECONDS if self._reached else FIRST_CONTACT_SECONDS

    def _connection_error(self, cause: httpx.TransportError) -> ConnectionFailedError:
        error = ConnectionFailedError(
            f"No answer from {self.url} ({str(cause).rstrip('.') or type(cause).__name__}). "
            "Check the address, and that `postred serve` is running."
        )
        error.__cause__ = cause
        return error


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.userinfo:
        raise InvalidInputError("The URL holds a user name; give an API key in its place.", "url")
    port_fits = 0 < (address.port or 80) < 65536
    if address.scheme not in ("http", "https") or not address.host or not port_fits:
        raise InvalidInputError(f"{url} is not an address such as {DEFAULT_URL}.", "url")
    return address
