"""Prometheus metrics: this service's own, and those of the queue and of all workers."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import accumulate

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from redis import RedisError

from postred_contract.errors import PostredError
from postred_infra.queue import BUILD_BUCKETS, BuildQueue
from postred_infra.store.layout import Folder
from postred_infra.store.store import Store

_OWN = CollectorRegistry()
ProcessCollector(registry=_OWN)
_LATENCY = Histogram(
    "postred_request_duration_seconds",
    "Time from the start of a request to the end of its reply.",
    ("method", "route", "status"),
    buckets=(0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 300),
    registry=_OWN,
)
CACHE_HITS = Counter("postred_cache_hits", "Uses of a model that was in memory.", registry=_OWN)
CACHE_MISSES = Counter("postred_cache_misses", "Uses of one that was not.", registry=_OWN)


@cache
def latency(method: str, route: str, status: int) -> Histogram:
    return _LATENCY.labels(method, route, status)


def exposition(store: Store, queue: BuildQueue, cache_bytes: int) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Shared(store, queue, cache_bytes))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:  # Several API processes share the port.
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
    return generate_latest(_OWN) + generate_latest(registry)


class _Shared(Collector):
    """What is read at each scrape. A metric whose source is down is left out."""

    def __init__(self, store: Store, queue: BuildQueue, cache_bytes: int) -> None:
        self._store, self._queue, self._cache_bytes = store, queue, cache_bytes

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("postred_cache_bytes", "Models in memory.", self._cache_bytes)
        with suppress(PostredError):
            depth = len(self._store.ids(Folder.PENDING))
            yield GaugeMetricFamily("postred_queue_depth", "Builds queued or running.", depth)
        try:
            workers, figures = len(self._queue.worker_memories()), self._queue.figures()
        except RedisError:
            figures = None
        yield GaugeMetricFamily("postred_redis_up", "1 if Redis answers.", figures is not None)
        if figures is not None:
            yield GaugeMetricFamily("postred_workers", "Live workers, on all hosts.", workers)
            yield from _build_metrics(figures)


def _build_metrics(figures: dict[str, float]) -> Iterator[Metric]:
    builds = CounterMetricFamily("postred_builds", "Builds that have ended.", labels=["status"])
    for status in ("ready", "failed"):
        builds.add_metric([status], figures.get(status, 0))
    yield builds
    counts = accumulate(figures.get(str(bound), 0) for bound in BUILD_BUCKETS)
    buckets = list(zip(map(floatToGoString, BUILD_BUCKETS), counts, strict=True))
    about = "Time in the worker, from reading the request to storing the model."
    yield HistogramMetricFamily(
        "postred_build_duration_seconds", about, buckets, figures.get("seconds", 0)
    )
    for name, figure in (("hits", "basis_hit"), ("misses", "basis_miss")):
        about = f"Look-ups of a cached basis: {name}."
        yield CounterMetricFamily(f"postred_basis_cache_{name}", about, figures.get(figure, 0))
