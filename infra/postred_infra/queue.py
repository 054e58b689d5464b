"""All that is kept in Redis: the RQ queue, leases, progress, live workers and build figures.

None of it is needed to recover. A worker builds a model only while it holds the model's lease,
so a job that is queued twice is harmless, and one that is lost is queued again from the store.
"""

import json
import socket
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry
from rq import Queue
from rq.job import Job

QUEUE_NAME = "postred"
ENDED_CHANNEL = "postred:ended"  # Carries the id of each model that has ended or been deleted.
LEASE_SECONDS = 10
TIMEOUT_SECONDS = 2
BUILD_BUCKETS = (0.05, 0.2, 1.0, 5.0, 20.0, 60.0, 300.0, 1200.0, 3600.0, float("inf"))
JOB_FUNCTION = "postred_worker.job.perform"
_WORKERS, _FIGURES = "postred:workers", "postred:figures"
_CLAIM = """
local holder = redis.call("HGET", KEYS[1], "holder")
if holder and holder ~= ARGV[1] then return 0 end
redis.call("HSET", KEYS[1], "holder", ARGV[1])
return redis.call("EXPIRE", KEYS[1], ARGV[2])
"""
_RELEASE = 'if redis.call("HGET", KEYS[1], "holder") == ARGV[1] then redis.call("DEL", KEYS[1]) end'
_REPORT = """
if redis.call("EXISTS", KEYS[1]) == 1 then redis.call("HSET", KEYS[1], "at", ARGV[1]) end
"""

P = ParamSpec("P")
T = TypeVar("T")


def connect(url: str) -> redis.Redis:
    return redis.Redis.from_url(
        url,
        socket_timeout=TIMEOUT_SECONDS,
        socket_connect_timeout=TIMEOUT_SECONDS,
        retry=Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    )


def _optional(
    method: Callable[Concatenate["BuildQueue", P], T],
) -> Callable[Concatenate["BuildQueue", P], T | None]:
    """Give None while Redis is down; and at once, for a while, if it hangs."""

    @wraps(method)
    def attempt(self: "BuildQueue", /, *args: P.args, **kwargs: P.kwargs) -> T | None:
        if time.monotonic() < self.hanging_until:
            return None
        try:
            return method(self, *args, **kwargs)
        except redis.RedisError as error:
            if isinstance(error, redis.TimeoutError):
                self.hanging_until = time.monotonic() + 2 * TIMEOUT_SECONDS
            return None

    return attempt


class BuildQueue:
    def __init__(self, url: str) -> None:
        self.hanging_until = 0.0
        self._redis: Any = connect(url)
        self._queue = Queue(QUEUE_NAME, self._redis, serializer="json")

    @_optional
    def enqueue(self, model_id: str) -> None:
        self._queue.enqueue(
            JOB_FUNCTION,
            model_id,
            job_id=f"{model_id}-{uuid.uuid4().hex}",
            job_timeout=-1,  # RQ's own cannot interrupt LAPACK; BuildWorker keeps the time.
            result_ttl=0,
            failure_ttl=3600,
        )

    @_optional
    def withdraw(self, model_id: str) -> None:
        for job_id in self._queue.get_job_ids():
            if job_id.startswith(model_id):
                self._queue.remove(job_id)
                self._redis.delete(Job.key_for(job_id))

    def unattended(self, model_ids: list[str]) -> set[str]:
        """Return those of the models that are neither in the queue nor being built."""
        queued = {job_id.partition("-")[0] for job_id in self._queue.get_job_ids()}
        return {m for m in set(model_ids) - queued if not self._redis.exists(_lease(m))}

    @_optional
    def claim(self, model_id: str, holder: str) -> bool:
        """Take or renew the lease, unless another worker has it."""
        return bool(self._redis.eval(_CLAIM, 1, _lease(model_id), holder, LEASE_SECONDS))

    @_optional
    def release(self, model_id: str, holder: str) -> None:
        self._redis.eval(_RELEASE, 1, _lease(model_id), holder)

    @_optional
    def report(self, model_id: str, stage: str, fraction: float) -> None:
        progress = json.dumps({"stage": stage, "fraction": float(fraction)})
        self._redis.eval(_REPORT, 1, _lease(model_id), progress)

    @_optional
    def progress(self, model_id: str) -> dict[str, Any] | None:
        """Return how far the build is, or None if no worker is at it."""
        holder, progress = self._redis.hmget(_lease(model_id), "holder", "at")
        if holder is None:
            return None
        return json.loads(progress) if progress else {"stage": "starting", "fraction": 0.0}

    @_optional
    def put_off(self, model_id: str, reason: str) -> None:
        """Say why a worker left a build in the queue, where the store may be unable to."""
        self._redis.set(_put_off(model_id), reason, ex=LEASE_SECONDS)

    @_optional
    def obstacles(self, model_id: str) -> list[str]:
        """Return what keeps a queued build from starting, other than the builds before it."""
        if reason := self._redis.get(_put_off(model_id)):
            return [f"The build is put off. {reason.decode()}"]
        return [] if self.worker_memories() else ["No worker is running; the build waits for one."]

    @_optional
    def announce(self, model_id: str) -> None:
        self._redis.publish(ENDED_CHANNEL, model_id)

    @contextmanager
    def changing(self, model_id: str) -> Iterator[None]:
        """Keep others from accepting, ending or deleting this model meanwhile, if Redis is up.

        Without the lock the store stays sound, but a request may be written twice, or fail for
        having been deleted as it arrived.
        """
        lock = self._lock(model_id)
        try:
            yield
        finally:
            if lock:
                with suppress(redis.RedisError):
                    lock.release()

    @_optional
    def _lock(self, model_id: str) -> Any:
        lock = self._redis.lock(f"postred:lock:{model_id}", timeout=LEASE_SECONDS, sleep=0.005)
        return lock if lock.acquire(blocking_timeout=LEASE_SECONDS) else None

    def take_turn(self, task: str, seconds: float) -> bool:
        """Return true to one caller in every period of this length."""
        return bool(self._redis.set(f"postred:turn:{task}", 1, nx=True, px=int(seconds * 1000) + 1))

    @_optional
    def check_in(self, worker: str, memory: int, seconds: float = LEASE_SECONDS) -> None:
        """Count a worker with this much memory as alive for so long, by Redis's clock."""
        now = self._redis.time()[0]
        self._redis.zadd(_WORKERS, {f"{worker} {memory} {socket.gethostname()}": now + seconds})
        self._redis.zremrangebyscore(_WORKERS, "-inf", now)

    def worker_memories(self) -> list[int]:
        """Return the memory of each live worker. Raises RedisError."""
        return [int(memory) for _, memory, _ in self._workers()]

    @_optional
    def has_worker_here(self) -> bool:
        return any(host == socket.gethostname() for _, _, host in self._workers())

    def _workers(self) -> list[list[str]]:
        members = self._redis.zrangebyscore(_WORKERS, f"({self._redis.time()[0]}", "+inf")
        return [member.decode().split(" ", 2) for member in members]

    @_optional
    def most_memory(self) -> int | None:
        return max(self.worker_memories(), default=None)

    @_optional
    def add_figures(self, figures: Mapping[str, float]) -> None:
        with self._redis.pipeline() as pipeline:
            for name, amount in figures.items():
                pipeline.hincrbyfloat(_FIGURES, name, amount)
            pipeline.execute()

    def figures(self) -> dict[str, float]:
        """Return the sums of what all workers have added. Raises RedisError."""
        return {name.decode(): float(sum_) for name, sum_ in self._redis.hgetall(_FIGURES).items()}


def _lease(model_id: str) -> str:
    return f"postred:lease:{model_id}"


def _put_off(model_id: str) -> str:
    return f"postred:put-off:{model_id}"
