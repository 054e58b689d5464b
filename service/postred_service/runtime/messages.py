"""Objects between an API process and its runners. Arrays pass uncopied, and without the GIL."""

import pickle
import socket
from typing import Any

import numpy as np


def send(peer: socket.socket, value: Any) -> None:
    buffers: list[pickle.PickleBuffer] = []
    parts = [memoryview(pickle.dumps(value, 5, buffer_callback=buffers.append))]
    parts += [buffer.raw() for buffer in buffers]
    peer.sendall(np.array([len(parts), *map(len, parts)], np.int64).data)
    for part in parts:
        peer.sendall(part)


def receive(peer: socket.socket) -> Any:
    count = _exactly(peer, 8).view(np.int64).item()
    head, *buffers = (_exactly(peer, size) for size in _exactly(peer, 8 * count).view(np.int64))
    return pickle.loads(head, buffers=buffers)


def _exactly(peer: socket.socket, size: int) -> Any:
    data = np.empty(size, np.uint8)
    rest = data.data
    while len(rest):
        if not (count := peer.recv_into(rest)):
            raise EOFError
        rest = rest[count:]
    return data
