"""Request bodies: received within limits, kept on disk if large, and decoded into fields."""

import asyncio
import mmap
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from starlette.requests import Request

from postred_contract import container, npz
from postred_contract.errors import (
    BodyTooLargeError,
    IncompleteBodyError,
    InvalidInputError,
    LimitExceededError,
    UnsupportedMediaTypeError,
)
from postred_infra.settings import MIB, Settings
from postred_infra.store.scratch import disk_errors
from postred_service.runtime.mmap_pages import releasing_pages
from postred_service.runtime.state import Service, service_of
from postred_service.wire import json_body, limits

MEMORY_BYTES = 8 * MIB  # A larger body goes to disk, this much at a time.
THREAD_JSON_BYTES = 2 * MIB  # Parsing holds the GIL, for about 30 ms at this size.
INLINE_BYTES = 32 << 10
_ZIP = b"PK"
# The first two are what curl and urllib send when they are told no type.
_READ_AS_JSON = ("", "application/x-www-form-urlencoded", "application/json")


class Body(NamedTuple):
    fields: dict[str, Any]
    values: int  # How many numbers the fields stand for.


@asynccontextmanager
async def read_fields(request: Request) -> AsyncIterator[Body]:
    """Give the body's fields. Large arrays are mapped from a file that is removed on leaving."""
    service, receiver = service_of(request), _Receiver(request)
    data = await receiver.read(MEMORY_BYTES)
    is_npz = _is_npz(request, data)
    if not is_npz:
        receiver.limit_to("max_json_bytes")
    if receiver.done and (is_npz or len(data) <= THREAD_JSON_BYTES):
        yield await _decode(service, data, is_npz)
        return
    async with AsyncExitStack() as stack:
        path = await _scratch_file(service, stack)
        while data:
            await service.executors.io(_append, path, data)
            data = await receiver.read(MEMORY_BYTES)
        if not is_npz:
            source, path = path, await _scratch_file(service, stack)
            nesting = str(service.settings.max_nesting)
            await service.executors.helper("json_to_npz", str(source), str(path), nesting)
        arrays = await service.executors.intake(_map_npz, service.settings, path)
        stack.enter_context(releasing_pages(arrays.values()))
        yield _checked(service.settings, npz.unflatten(arrays))


async def read_json(request: Request, longest: float = float("inf")) -> Any:
    """Return the body as a plain JSON value, for protocols other than our own."""
    receiver = _Receiver(request)
    receiver.limit_to("max_json_bytes")
    if len(text := await receiver.read(longest + 1)) > longest:
        raise BodyTooLargeError(f"The body has over {longest:,} bytes, the limit for this route.")
    compute = service_of(request).executors.compute
    return await compute(100 * len(text), json_body.parse, text, len(text) > THREAD_JSON_BYTES)


@asynccontextmanager
async def read_file(request: Request) -> AsyncIterator[Path]:
    """Give the body as a file, which is removed on leaving."""
    service, receiver = service_of(request), _Receiver(request)
    receiver.limit_to("max_json_bytes")
    async with AsyncExitStack() as stack:
        path = await _scratch_file(service, stack)
        while data := await receiver.read(MEMORY_BYTES):
            await service.executors.io(_append, path, data)
        yield path


class _Receiver:
    def __init__(self, request: Request) -> None:
        self._request, self._settings = request, service_of(request).settings
        self._declared = int(request.headers.get("content-length", 0))
        self._received, self._limits, self.done = 0, ["max_body_bytes"], False
        if request.headers.get("content-encoding", "identity") != "identity":
            raise UnsupportedMediaTypeError(
                "A Content-Encoding is not read. To compress, send a compressed npz."
            )
        self._check_size()

    def limit_to(self, limit: str) -> None:
        self._limits.append(limit)
        self._check_size()

    async def read(self, enough: float) -> bytes:
        """Return the next part of the body: its rest, or at least `enough` bytes."""
        chunks, start = [], self._received
        while not self.done and self._received - start < enough:
            chunks.append(await self._next_chunk())
            self._check_size()
            if not start and len(self._limits) == 1 and chunks[0].lstrip()[:1] == b"{":
                self.limit_to("max_json_bytes")
        return b"".join(chunks)

    async def _next_chunk(self) -> bytes:
        seconds = self._settings.body_timeout_seconds
        try:
            async with asyncio.timeout(seconds):
                message = await self._request.receive()
        except TimeoutError:
            raise IncompleteBodyError(
                f"No more of the body came for {seconds:g} s (body_timeout_seconds). Send it again."
            ) from None
        if message["type"] != "http.request":
            raise IncompleteBodyError("The connection closed before the body had arrived.")
        chunk: bytes = message.get("body", b"")
        self._received += len(chunk)
        self.done = not message.get("more_body", False)
        return chunk

    def _check_size(self) -> None:
        size = max(self._declared, self._received)
        for name in self._limits:
            if size > (limit := getattr(self._settings, name)):
                raise BodyTooLargeError(
                    f"The body has at least {size:,} bytes, and the limit is {limit:,} ({name}). "
                    "Send npz and not JSON, sparse matrices as sparse, and use base for what "
                    "the service already has.",
                    found=size,
                    limit=limit,
                )


def _is_npz(request: Request, start: bytes) -> bool:
    if start.startswith(_ZIP):
        return True
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type == npz.MEDIA_TYPE:
        raise InvalidInputError(
            "The body is not an npz: it does not start like a zip file. Write it with np.savez."
        )
    if media_type not in _READ_AS_JSON:
        raise UnsupportedMediaTypeError(
            f"The Content-Type is {media_type[:100]!r}; send application/json or {npz.MEDIA_TYPE}."
        )
    return False


async def _decode(service: Service, data: bytes, is_npz: bool) -> Body:
    settings = service.settings

    def decode() -> Body:
        if not is_npz:
            return _checked(settings, json_body.fields_in(data, settings.max_nesting))
        _check_packing(settings, memoryview(data))
        return _checked(settings, npz.unflatten(npz.loads(data)))

    if len(data) <= INLINE_BYTES:
        if not is_npz:
            return decode()
        try:
            arrays = npz.loads(data, min(INLINE_BYTES, settings.max_unpacked_bytes))
        except LimitExceededError:
            pass  # It is small only while it is compressed.
        else:
            return _checked(settings, npz.unflatten(arrays))
    return await service.executors.intake(decode)


def _checked(settings: Settings, fields: dict[str, Any]) -> Body:
    return Body(fields, limits.check_fields(settings, fields))


def _check_packing(settings: Settings, archive: memoryview) -> None:
    with suppress(container.BadZipError):  # The reader will say what is wrong.
        size = sum(member.size for member in container.members(archive))
        limits.check_packing(settings, len(archive), size)


def _map_npz(settings: Settings, path: Path) -> npz.Arrays:
    with disk_errors(), path.open("rb") as file:
        _check_packing(settings, memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)))
        return npz.read(path)


async def _scratch_file(service: Service, stack: AsyncExitStack) -> Path:
    file = service.store.scratch.file()
    path = await service.executors.io(file.__enter__)
    stack.push_async_callback(service.executors.io, file.__exit__, None, None, None)
    return path


def _append(path: Path, data: bytes) -> None:
    with disk_errors(), path.open("ab") as file:
        file.write(data)
