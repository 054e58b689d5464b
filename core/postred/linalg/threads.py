"""BLAS thread counts. Small dense work is faster on one thread; large products gain from all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

PARALLEL_FLOPS = 5e8
_allowed: ContextVar[int] = ContextVar("allowed", default=0)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Use one BLAS thread, except inside `parallel`."""
    counts = [library.num_threads for library in _blas().lib_controllers]
    token = _allowed.set(_allowed.get() or min(counts, default=1))
    try:
        with _blas().limit(limits=1) if max(counts, default=1) > 1 else nullcontext():
            yield
    finally:
        _allowed.reset(token)


@contextmanager
def parallel(flops: float) -> Iterator[None]:
    """For work of this size, give back the threads that `one_thread` took."""
    if flops < PARALLEL_FLOPS or _allowed.get() <= 1:
        yield
        return
    with _blas().limit(limits=_allowed.get()):
        yield


def thread_count() -> int:
    """How many threads our own loops may use: as many as BLAS may, outside `one_thread`."""
    counts = (library.num_threads for library in _blas().lib_controllers)
    return _allowed.get() or min(counts, default=os.cpu_count() or 1)


@contextmanager
def serial() -> Iterator[None]:
    """For work that our own threads share: nothing in it takes a second thread."""
    token = _allowed.set(1)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)
