"""Where work runs, so that the event loop is never held up: a pool of threads, or a process.

Each kind of work has its own pool, so that large jobs cannot keep small ones waiting. Long work on
a model goes to `runners`.
"""

import asyncio
import contextvars
import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from postred_contract.errors import LimitExceededError, from_problem
from postred_infra import host
from postred_infra.settings import Settings

INLINE_FLOPS = 2e6  # Done in less time than a hand-over to a thread takes.
LIGHT_FLOPS = 1e9

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Executors:
    def __init__(self, settings: Settings) -> None:
        self._seconds = settings.max_build_seconds
        self._io = ThreadPoolExecutor(32, "io")
        self._intake = ThreadPoolExecutor(8, "intake")
        self._light = ThreadPoolExecutor(4, "light")
        self._heavy = ThreadPoolExecutor(2, "heavy")
        self._helpers = ThreadPoolExecutor(2, "helper")

    async def io(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Wait for the store or Redis."""
        return await _run(self._io, function, *arguments)

    async def intake(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Check, hash or store a request of any size."""
        return await _run(self._intake, function, *arguments)

    async def compute(
        self, flops: float, function: Callable[[*Arguments], T], *arguments: *Arguments
    ) -> T:
        if flops < INLINE_FLOPS:
            return function(*arguments)
        return await _run(self._light if flops < LIGHT_FLOPS else self._heavy, function, *arguments)

    async def helper(self, task: str, *arguments: str) -> Any:
        """Run a task of `postred_service.helper`, which a thread would hold the GIL through."""
        return await _run(self._helpers, self._run_helper, task, *arguments)

    def _run_helper(self, task: str, *arguments: str) -> Any:
        command = [sys.executable, "-P", "-m", "postred_service.helper", str(os.getpid()), task]
        try:
            ended = subprocess.run(
                [*command, *arguments], stdout=subprocess.PIPE, timeout=self._seconds, check=False
            )
        except subprocess.TimeoutExpired:
            raise LimitExceededError(
                f"The work was stopped after {self._seconds:g} s (max_build_seconds).",
                limit=self._seconds,
            ) from None
        if ended.returncode:
            cause = f"The helper for {task} {host.exit_reason(ended.returncode)}."
            raise MemoryError(cause) if ended.returncode == -9 else RuntimeError(cause)
        reply = json.loads(ended.stdout)
        if "error" in reply:
            raise from_problem(reply["error"])
        return reply["result"]


def _run(
    pool: ThreadPoolExecutor, function: Callable[[*Arguments], T], *arguments: *Arguments
) -> asyncio.Future[T]:
    context = contextvars.copy_context()  # Holds the ids for the logs.
    return asyncio.get_running_loop().run_in_executor(pool, context.run, function, *arguments)
