"""Replies as JSON or npz. A large one is encoded piece by piece, off the event loop."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from postred_contract import npz

JSON_TYPE = "application/json"
PIECE_VALUES = 1 << 15  # About a millisecond's work as JSON.
WHOLE_NPZ_VALUES = 1 << 17
JSON_VALUE_BYTES = 24
_MEMBER_TYPES = (np.ndarray, np.generic, str, int, float)


def wants_npz(request: Request) -> bool:
    return _prefers_npz(request.headers.get("accept", ""))


def size_of(request: Request, values: int) -> int:
    """Return about how many bytes a reply of so many numbers has."""
    return values * (8 if wants_npz(request) else JSON_VALUE_BYTES)


def reply(
    request: Request,
    content: Mapping[str, Any],
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> Response:
    values = sum(value.size for value in content.values() if isinstance(value, np.ndarray))
    if not wants_npz(request):
        if values > PIECE_VALUES:
            return StreamingResponse(_json_pieces(content), status, headers, JSON_TYPE)
        return Response(_json(content), status, headers, JSON_TYPE)
    arrays = _members(content)
    if values > WHOLE_NPZ_VALUES:
        return stream_npz(arrays, headers)
    return Response(npz.dumps(arrays), status, headers, npz.MEDIA_TYPE)


def stream_npz(arrays: npz.Arrays, headers: Mapping[str, str] | None = None) -> Response:
    headers = {**(headers or {}), "content-length": str(npz.stream_size(arrays))}
    return StreamingResponse(npz.stream(arrays), headers=headers, media_type=npz.MEDIA_TYPE)


@lru_cache(maxsize=64)
def _prefers_npz(accept: str) -> bool:
    weights = {}
    for choice in accept.lower().split(","):
        weight = re.search(r";\s*q=(\d(\.\d*)?)", choice)
        weights[choice.partition(";")[0].strip()] = float(weight[1]) if weight else 1.0
    return 0 < weights.get(npz.MEDIA_TYPE, 0) >= weights.get(JSON_TYPE, 0)


def _members(content: Mapping[str, Any]) -> npz.Arrays:
    """Return numbers and names as arrays, and all the rest as the text `json`."""
    arrays, rest = {}, {}
    for name, value in content.items():
        numbers = isinstance(value, list) and set(map(type, value)) in ({int}, {float})
        if numbers or isinstance(value, _MEMBER_TYPES):
            arrays[name] = np.asarray(value)
        else:
            rest[name] = value
    return arrays | {"json": np.array(_json(rest).decode())}


def _json(value: Any) -> bytes:
    return orjson.dumps(value, _plain, orjson.OPT_SERIALIZE_NUMPY)


def _json_pieces(content: Mapping[str, Any]) -> Iterator[bytes]:
    for place, (name, value) in enumerate(content.items()):
        yield (b"," if place else b"{") + _json(name) + b":"
        yield from _array_pieces(value) if isinstance(value, np.ndarray) else [_json(value)]
    yield b"}"


def _array_pieces(array: Any) -> Iterator[bytes]:
    if array.size <= PIECE_VALUES:
        yield _json(array)
        return
    rows = PIECE_VALUES // (array.size // len(array))
    for start in range(0, len(array), rows or 1):
        opening = b"," if start else b"["
        if rows:
            yield opening + _json(array[start : start + rows])[1:-1]
        else:
            yield opening
            yield from _array_pieces(array[start])
    yield b"]"


def _plain(array: Any) -> Any:
    """Return an array that orjson does not take as it is in a form that it does."""
    return array.tolist() if array.flags.c_contiguous else np.ascontiguousarray(array)
