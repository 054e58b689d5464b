"""What workers do between builds: queue again what was lost, and clear what is stale."""

import time

import structlog

from postred_infra.queue import BuildQueue
from postred_infra.settings import Settings
from postred_infra.store.layout import Folder
from postred_infra.store.store import Store

log = structlog.get_logger()


class Upkeep:
    def __init__(self, settings: Settings, store: Store, queue: BuildQueue) -> None:
        self._settings = settings
        self._store = store
        self._queue = queue
        self._suspects: set[str] = set()

    def run(self) -> None:
        self._store.scratch.sweep()
        self._recover()
        if self._queue.take_turn("sweep", self._settings.sweep_seconds):
            started = time.monotonic()
            self._store.sweep(self._settings.stale_seconds)
            self._store.bases.sweep(self._settings.basis_seconds)
            log.debug("store swept", seconds=round(time.monotonic() - started, 4))

    def _recover(self) -> None:
        """Queue the pending builds that were unattended at this round and at the last.

        One round would not do: a job may be between the queue and its lease, and after Redis is
        flushed, a worker needs a moment to take its lease again.
        """
        unattended = self._queue.unattended(self._store.ids(Folder.PENDING))
        for model_id in sorted(unattended & self._suspects):
            if self._store.exists(model_id):
                log.warning("build queued again", model_id=model_id)
                self._queue.enqueue(model_id)
        self._suspects = unattended - self._suspects
