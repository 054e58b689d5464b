"""A worker process: `postred worker`, or one of those that `postred serve` starts."""

import gc
import logging
import signal
import sys
import time

import numpy as np
import structlog
from redis import RedisError
from scipy import sparse

import postred
from postred import archive
from postred_infra import host, logs
from postred_infra.queue import connect
from postred_infra.settings import Settings, check_store
from postred_worker.job import Builder
from postred_worker.worker import BuildWorker, can_fork

RECONNECT_SECONDS = 1

log = structlog.get_logger()


def run(settings: Settings) -> None:
    """Build models until SIGTERM or SIGINT, outliving any outage of Redis."""
    logs.configure(settings.log_level, "worker")
    logging.getLogger("rq").setLevel(logging.ERROR)
    url = settings.queue_url()
    check_store(settings)
    builder = Builder.of(settings)
    host.reuse_freed_memory()
    if can_fork():
        _warm_up()
    log.info("worker started", memory=builder.memory)
    while True:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: sys.exit())
        worker = None
        try:
            worker = BuildWorker(settings, builder, connect(url))
            worker.work(logging_level="ERROR")
        except RedisError as error:
            log.error("Redis cannot be reached", error=str(error))
        if worker and worker.stop_deadline is not None:
            log.info("worker stopped")
            return
        time.sleep(RECONNECT_SECONDS)


def _warm_up() -> None:
    """Pay for late imports and first calls once, here, and not in every forked horse."""
    # These take the dense engine, the projection and the two series.
    for states, sensors, skew in ((8, 1, 0), (1500, 1, 0), (1500, 30, 0), (1500, 30, 1)):
        A = sparse.diags_array([1.0, -2.5, 1.0 - skew], offsets=(-1, 0, 1), shape=(states, states))
        members = np.random.default_rng(0).standard_normal((states, 4))
        model = postred.reduce(
            A=A, C=np.eye(sensors, states), times=[1, 2], prior_ensemble=members, noise_std=1
        )
        archive.pack(model)
    gc.freeze()  # Or a horse's collector would touch, and so copy, all its parent's memory.


if __name__ == "__main__":
    run(Settings())
