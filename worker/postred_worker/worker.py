"""RQ's forking worker, made to keep a lease, a time limit and a count of attempts.

The parent process does that while the work-horse builds, since a horse inside LAPACK can do
nothing else. A fork copies only the thread that makes it, with whatever locks others hold, and
macOS's own libraries must not be used after one at all. In those cases a horse starts afresh.
"""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from types import FrameType
from typing import Any

import structlog
from redis import Redis, RedisError
from rq import Queue, Worker
from rq.exceptions import StopRequested
from rq.executions import Execution
from rq.job import Job

from postred_contract.errors import (
    BuildCrashedError,
    BuildTimeLimitError,
    NotFoundError,
    PostredError,
)
from postred_infra import host
from postred_infra.memory import out_of_memory
from postred_infra.queue import JOB_FUNCTION, QUEUE_NAME
from postred_infra.settings import Settings
from postred_infra.store.store import Pending, Status
from postred_worker.job import Builder, current_builder
from postred_worker.upkeep import Upkeep

WATCH_SECONDS = 1
IDLE_SECONDS = 2
ECHO_SECONDS = 1  # After a signal to the whole group, `serve` passes on its own.

log = structlog.get_logger()


def can_fork() -> bool:
    """OpenBLAS ends its own threads before a fork, so only Python's count."""
    return sys.platform == "linux" and threading.active_count() == 1


class Interruption(Enum):
    DELETED = auto()
    TIME_LIMIT = auto()
    MEMORY_LIMIT = auto()
    SHUTDOWN = auto()
    LEASE_LOST = auto()


class BuildWorker(Worker):
    max_connection_wait_time = 2.0

    def __init__(self, settings: Settings, builder: Builder, connection: Redis) -> None:
        self._settings = settings
        self._builder = builder
        self._store, self._builds = builder.store, builder.queue
        self._upkeep = Upkeep(settings, self._store, self._builds)
        self._started = self._signalled = 0.0
        self._interruption: Interruption | None = None
        self._exit_code = 0
        self._waiting = False
        self.stop_deadline: float | None = None
        super().__init__(
            [QUEUE_NAME],
            connection=connection,
            serializer="json",
            job_monitoring_interval=WATCH_SECONDS,
            maintenance_interval=IDLE_SECONDS,
        )

    @property
    def dequeue_timeout(self) -> int:
        return IDLE_SECONDS

    def subscribe(self) -> None:
        """Start no thread for RQ's commands: a deletion is seen in the store, Redis or not."""

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        super().heartbeat(timeout, pipeline)
        if pipeline is None:
            self._builds.check_in(self.name, self._builder.memory)

    def run_maintenance_tasks(self) -> None:
        super().run_maintenance_tasks()  # type: ignore[no-untyped-call]
        try:
            self._upkeep.run()
        except PostredError as error:
            log.error("upkeep failed", error=error.detail)

    def execute_job(self, job: Job, queue: Queue) -> None:
        if job.func_name == JOB_FUNCTION:  # Whoever can write to Redis must not run code here.
            self._take_on(job.args[0], job, queue)
        queue.intermediate_queue.remove(job.id)
        self.connection.delete(job.key)

    def _take_on(self, model_id: str, job: Job, queue: Queue) -> None:
        with structlog.contextvars.bound_contextvars(model_id=model_id, request_id=None):
            try:
                if self._builds.claim(model_id, self.name):
                    self._attempt(model_id, job, queue)
                    self._builds.release(model_id, self.name)
                    # If it was posted again meanwhile, our lease may have turned its job away.
                    if self._store.is_unattempted(model_id):
                        self._builds.enqueue(model_id)
            except PostredError as error:  # The build stays pending, and is queued again.
                log.error("build put off", error=error.detail)
                self._builds.put_off(model_id, error.detail)
            finally:
                self._builds.release(model_id, self.name)

    def _attempt(self, model_id: str, job: Job, queue: Queue) -> None:
        if not self._is_unfinished(model_id):
            return
        self._store.check_format(model_id)  # If it is later, it waits for a later release's worker.
        before = self._store.pending(model_id)
        structlog.contextvars.bind_contextvars(request_id=before.request_id)
        if before.attempts >= self._settings.max_build_attempts:
            self._builder.end(model_id, _crashed(before), 0)
            return
        # Written first, as nobody will be left to write it if it comes true.
        attempt = Pending(before.request_id, before.attempts + 1, "its worker died or lost contact")
        self._store.set_pending(model_id, attempt)
        log.info("build started", attempt=attempt.attempts)
        self._started, self._interruption, self._exit_code = time.monotonic(), None, 0
        try:
            super().execute_job(job, queue)
        finally:  # RQ's bookkeeping raises if Redis is down.
            if self.horse_pid:
                self.kill_horse()
                self.wait_for_horse()
                self._horse_pid = 0
            if self._is_unfinished(model_id) and not self._store.is_unattempted(model_id):
                self._settle(model_id, before, attempt)

    def _is_unfinished(self, model_id: str) -> bool:
        """Tell whether the model still needs a build; if not, clear what a crash may have left."""
        with self._builds.changing(model_id):
            try:
                unfinished = self._store.state(model_id).status is Status.QUEUED
            except NotFoundError:
                self._store.delete(model_id)
                return False
            if not unfinished:
                self._store.clear_pending(model_id)
            return unfinished

    def _settle(self, model_id: str, before: Pending, attempt: Pending) -> None:
        """Decide what follows an attempt whose horse did not end the build."""
        over_limit = {
            Interruption.TIME_LIMIT: _out_of_time(self._settings.max_build_seconds),
            Interruption.MEMORY_LIMIT: out_of_memory(self._builder.memory),
        }
        if self._interruption in over_limit:
            seconds = time.monotonic() - self._started
            self._builder.end(model_id, over_limit[self._interruption], seconds)
            return
        if self._interruption:
            self._store.set_pending(model_id, before)
        elif self._exit_code:
            fault = f"its process {host.exit_reason(self._exit_code)}"
            if self._exit_code == -signal.SIGKILL:
                fault += ", as happens when memory runs out"
            log.error("build crashed", fault=fault)
            self._store.set_pending(model_id, replace(attempt, last_fault=fault))
        else:  # Not queued at once, or an outage would use up the attempts in a moment.
            fault = "it could not write to the store, or reach it or Redis"
            self._store.set_pending(model_id, replace(attempt, last_fault=fault))
            return
        self._builds.release(model_id, self.name)
        self._builds.enqueue(model_id)

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        current_builder.set(self._builder)
        super().main_work_horse(job, queue)

    def setup_work_horse_signals(self) -> None:
        assert self.pid is not None
        host.serve_parent(self.pid)

    def fork_work_horse(self, job: Job, queue: Queue) -> None:
        if can_fork():
            super().fork_work_horse(job, queue)
            return
        request_id = structlog.contextvars.get_contextvars().get("request_id") or ""
        command = [
            sys.executable,
            "-P",
            "-m",
            "postred_worker.horse",
            str(os.getpid()),
            job.args[0],
            request_id,
        ]
        self._horse_pid = os.posix_spawn(
            sys.executable, command, os.environ | self._settings.environment()
        )

    def wait_for_horse(self) -> Any:
        pid, status, usage = super().wait_for_horse()
        if status is not None:
            self._exit_code = os.waitstatus_to_exitcode(status)
        return pid, status, usage

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        """Signal the horse alone: RQ signals its group, which just after the fork is still ours."""
        with suppress(ProcessLookupError):
            os.kill(self.horse_pid, sig)

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        self._interruption = self._interruption or self._reason_to_interrupt(job.args[0])
        if self._interruption:
            log.warning("build interrupted", reason=self._interruption.name.lower())
            self.kill_horse()
        elif self._builds.hanging_until < time.monotonic():
            self._builds.check_in(self.name, self._builder.memory)
            with suppress(RedisError):
                super().maintain_heartbeats(job, execution)

    def _reason_to_interrupt(self, model_id: str) -> Interruption | None:
        now = time.monotonic()
        if now - self._started > self._settings.max_build_seconds:
            return Interruption.TIME_LIMIT
        if host.own_memory(self.horse_pid) > self._builder.memory:
            return Interruption.MEMORY_LIMIT
        if self.stop_deadline is not None and now >= self.stop_deadline:
            return Interruption.SHUTDOWN
        if self._builds.claim(model_id, self.name) is False:
            return Interruption.LEASE_LOST
        with suppress(PostredError):
            if not self._store.exists(model_id):
                return Interruption.DELETED
        return None

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        """Give a running build `shutdown_seconds` to end; at a second signal, none."""
        first, now = self.stop_deadline is None, time.monotonic()
        if first:
            self.stop_deadline, self._signalled = now + self._settings.shutdown_seconds, now
        elif signum == signal.SIGINT or now - self._signalled > ECHO_SECONDS:
            self.stop_deadline = now
        self._stop_requested = True
        if first and self._waiting:
            raise StopRequested

    def dequeue_job_and_maintain_ttl(self, *args: Any, **kwargs: Any) -> tuple[Job, Queue] | None:
        self._waiting = True
        try:
            if self._stop_requested:
                raise StopRequested
            return super().dequeue_job_and_maintain_ttl(*args, **kwargs)
        finally:
            self._waiting = False

    def teardown(self) -> None:
        self._builds.check_in(self.name, self._builder.memory, seconds=0)
        super().teardown()  # type: ignore[no-untyped-call]


def _out_of_time(limit: float) -> BuildTimeLimitError:
    return BuildTimeLimitError(
        f"The build was stopped after {limit:g} s (max_build_seconds). Make the problem smaller, "
        "send a sparse A as sparse, or raise the limit.",
        limit=limit,
    )


def _crashed(pending: Pending) -> BuildCrashedError:
    return BuildCrashedError(
        f"The build was started {pending.attempts} times and never ended; the last time, "
        f"{pending.last_fault}. Post the request again to retry.",
        attempts=pending.attempts,
    )
