"""How one piece of logic serves the blocking and the async client.

An operation is a generator that does no I/O: it yields a request or a pause, and is sent the
response, or has the transport's error thrown into it. A driver carries the steps out.
"""

import asyncio
import functools
import os
import time
from collections.abc import Callable, Coroutine, Generator
from dataclasses import dataclass
from typing import (
    Any,
    BinaryIO,
    Concatenate,
    Generic,
    ParamSpec,
    Protocol,
    TypeVar,
    cast,
    overload,
)

import httpx

P = ParamSpec("P")
T = TypeVar("T")
Transport = TypeVar("Transport")
T_co = TypeVar("T_co", covariant=True)


@dataclass(slots=True)
class Send:
    request: httpx.Request
    sink: BinaryIO | None = None  # Takes the body of a successful reply, in place of memory.


@dataclass(slots=True)
class Pause:
    seconds: float


Steps = Generator[Send | Pause, Any, T]


class Driver(Generic[Transport]):
    """Has a transport for each process: on an inherited connection, replies would be mixed up."""

    def __init__(self, connect: Callable[[], Transport], lazy: bool = False) -> None:
        self._connect, self._process = connect, 0
        if not lazy:
            self._transport, self._process = connect(), os.getpid()

    @property
    def transport(self) -> Transport:
        if self._process != os.getpid():
            self._transport, self._process = self._connect(), os.getpid()
        return self._transport

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._connect,)


class BlockingDriver(Driver[httpx.BaseTransport]):
    def run(self, steps: Steps[T]) -> T:
        try:
            step = next(steps)
            while True:
                try:
                    outcome = self._do(step)
                except httpx.TransportError as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(outcome)
        except StopIteration as stop:
            return cast(T, stop.value)
        finally:
            steps.close()

    def _do(self, step: Send | Pause) -> httpx.Response | None:
        if isinstance(step, Pause):
            time.sleep(step.seconds)
            return None
        response = self.transport.handle_request(step.request)
        try:
            if step.sink and response.is_success:
                step.sink.writelines(response.iter_bytes())
            else:
                response.read()
        finally:
            response.close()
        return response


class AsyncDriver(Driver[httpx.AsyncBaseTransport]):
    async def run(self, steps: Steps[T]) -> T:
        try:
            step = next(steps)
            while True:
                try:
                    outcome = await self._do(step)
                except httpx.TransportError as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(outcome)
        except StopIteration as stop:
            return cast(T, stop.value)
        finally:
            steps.close()

    async def _do(self, step: Send | Pause) -> httpx.Response | None:
        if isinstance(step, Pause):
            await asyncio.sleep(step.seconds)
            return None
        response = await self.transport.handle_async_request(step.request)
        try:
            if step.sink and response.is_success:
                async for chunk in response.aiter_bytes():
                    step.sink.write(chunk)
            else:
                await response.aread()
        finally:
            await response.aclose()
        return response


class Blocking:
    """Marks a class whose operations return their results."""

    _driver: BlockingDriver


class Awaitable:
    """Marks a class whose operations are awaited."""

    _driver: AsyncDriver


class Operation(Protocol[P, T_co]):
    """Tells a type checker what `operation` makes of a method, by the class it is called on."""

    @overload
    def __get__(self, instance: Blocking, owner: type) -> Callable[P, T_co]: ...
    @overload
    def __get__(
        self, instance: Awaitable, owner: type
    ) -> Callable[P, Coroutine[Any, Any, T_co]]: ...
    @overload
    def __get__(self, instance: Any, owner: type) -> Callable[..., Any]: ...


def operation(steps: Callable[Concatenate[Any, P], Steps[T]]) -> Operation[P, T]:
    """Turn a generator of steps into a method that its object's driver runs."""

    @functools.wraps(steps)
    def method(self: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        return self._driver.run(steps(self, *args, **kwargs))

    return cast(Operation[P, T], method)
