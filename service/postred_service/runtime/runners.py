"""Processes for long work on a model: they hold no GIL of ours, and can be stopped.

Work of each size and kind has its own lane, so that none waits behind longer work. A runner that is
done stays, with the model and all that it has built on demand.
"""

import asyncio
import os
import socket
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from postred_contract.errors import LimitExceededError, UnavailableError, from_problem
from postred_infra import host
from postred_service.runtime import messages

#: How many runners each lane has.
LANES = {"short": 4, "medium": 2, "long": 2, "report": 2, "file": 2}
SHORT_FLOPS, MEDIUM_FLOPS = 3e9, 1e11
MOST_IDLE, IDLE_SECONDS = 3, 600


def lane_for(flops: float) -> str:
    return "short" if flops < SHORT_FLOPS else "medium" if flops < MEDIUM_FLOPS else "long"


class _Runner:
    def __init__(self) -> None:
        """Linux ends it with the thread that made it, so that must be the event loop's."""
        self._socket, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-m", "postred_service.runner", str(os.getpid())]
        with theirs:
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=2)
        self.model_id: str | None = None
        self.used = time.monotonic()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def call(self, task: Any) -> Any:
        try:
            messages.send(self._socket, task)
            kind, value = messages.receive(self._socket)
        except (OSError, EOFError):
            self._process.kill()
            raise RunnerLostError(self._process.wait()) from None
        if kind == "fault":
            raise RuntimeError(value)
        if kind == "problem":
            raise from_problem(value)
        return value

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._socket.close()


class RunnerLostError(UnavailableError):
    def __init__(self, code: int) -> None:
        super().__init__(
            f"The process that did this work {host.exit_reason(code)}. If memory ran out, ask for "
            "less at a time."
        )


class Runners:
    """Used only from the event loop."""

    def __init__(self) -> None:
        self._lanes = {name: asyncio.Semaphore(size) for name, size in LANES.items()}
        self._threads = ThreadPoolExecutor(2 * sum(LANES.values()), "runner")
        self._idle: list[_Runner] = []  # The longest idle comes first.

    def is_warm(self, model_id: str) -> bool:
        return any(runner.model_id == model_id for runner in self._idle)

    async def run(
        self,
        lane: str,
        limit: tuple[str, float],
        model_id: str,
        function: Callable[..., Any],
        *arguments: Any,
    ) -> Any:
        """Return `function(model, *arguments)`. To cancel this is to stop the work.

        `limit` is the name of a setting and its seconds, which count from the start of the work.
        """
        async with self._lanes[lane]:
            runner = _Runner() if lane == "file" else self._take(model_id)
            call = self._threads.submit(runner.call, (model_id, function, arguments))
            try:
                async with asyncio.timeout(limit[1]):
                    return await asyncio.wrap_future(call)
            except TimeoutError:
                raise LimitExceededError(
                    f"The work was stopped after {limit[1]:g} s ({limit[0]}). Ask for less at a "
                    "time.",
                    limit=limit[1],
                ) from None
            finally:
                if call.done() and runner.is_alive and lane != "file":
                    runner.model_id, runner.used = model_id, time.monotonic()
                    self._idle.append(runner)
                    self._end(self._idle[:-MOST_IDLE])
                else:
                    runner.kill()
                    call.add_done_callback(lambda _: self._threads.submit(runner.close))

    def forget(self, model_id: str) -> None:
        self._end([runner for runner in self._idle if runner.model_id == model_id])

    def end_idle(self, seconds: float = IDLE_SECONDS) -> None:
        self._end([runner for runner in self._idle if time.monotonic() - runner.used >= seconds])

    def _take(self, model_id: str) -> _Runner:
        self._end([runner for runner in self._idle if not runner.is_alive])
        warm = [runner for runner in self._idle if runner.model_id == model_id]
        if not self._idle:
            return _Runner()
        self._idle.remove(runner := warm[-1] if warm else self._idle[0])
        return runner

    def _end(self, runners: list[_Runner]) -> None:
        for runner in runners:
            self._idle.remove(runner)
            self._threads.submit(runner.close)


async def first_of(work: Awaitable[Any], *reasons: Awaitable[Any]) -> Any:
    """Return the work's result, unless one of the `reasons` to stop it raises first."""
    tasks = [asyncio.ensure_future(each) for each in (work, *reasons)]
    try:
        done = (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]
        return next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
            task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
