"""A bare HTTP client, so that the service is timed and not a client library."""

import socket
from urllib.parse import urlsplit

from postred_contract import npz
from postred_contract.results import Posterior


def request(path, **fields):
    """Return the bytes of a GET, or of a POST with these fields in npz."""
    body = b"".join(npz.stream(npz.flatten(fields))) if fields else b""
    head = f"{'POST' if fields else 'GET'} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
    if fields:
        head += f"Content-Type: {npz.MEDIA_TYPE}\r\nAccept: {npz.MEDIA_TYPE}\r\n"
        head += f"Content-Length: {len(body)}\r\n"
    return f"{head}\r\n".encode() + body


class Wire:
    def __init__(self, url):
        address = urlsplit(url)
        self._socket = socket.create_connection((address.hostname, address.port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reader = self._socket.makefile("rb")

    def send(self, message):
        """Return the body of the reply, which must be a 200."""
        self._socket.sendall(message)
        status, length = self._reader.readline(), 0
        while (line := self._reader.readline()).strip():
            if line.lower().startswith(b"content-length"):
                length = int(line.partition(b":")[2])
        body = self._reader.read(length)
        assert b" 200 " in status, (status, body[:300])
        return body

    def posterior(self, message):
        return Posterior(npz.loads(self.send(message)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()
        self._socket.close()
