"""Ready models in memory, within a budget of bytes. Used only from the event loop.

A cached model is trusted for the store's short lease, and then compared with its files again.
A deletion is reported only when that lease is over, so no API process answers for it afterwards.
"""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from postred import Model, archive
from postred_contract.errors import DamagedFileError, NotReadyError
from postred_infra.store.models import Loaded
from postred_infra.store.store import Status, Store
from postred_service.runtime import metrics
from postred_service.runtime.builds import Builds
from postred_service.runtime.executors import Executors

OVERHEAD_BYTES = 64 << 10  # Python's objects, and what a model remembers of its queries.


@dataclass
class _Entry:
    loaded: Loaded
    size: int
    trusted_until: float = 0.0
    diagnostics: dict[str, Any] | None = None


class ModelCache:
    def __init__(self, budget: int, store: Store, builds: Builds, executors: Executors) -> None:
        self._budget, self._store, self._builds, self._offload = budget, store, builds, executors
        self._entries: OrderedDict[str, _Entry] = OrderedDict()
        self._loading: dict[str, asyncio.Future[_Entry]] = {}
        self.size = 0

    async def get(self, model_id: str) -> Model:
        """Raises NotFoundError or NotReadyError; the latter also for one that is found damaged."""
        return (await self._entry(model_id)).loaded.model

    async def diagnostics(
        self, model_id: str, work: Callable[[], Awaitable[Any]]
    ) -> dict[str, Any]:
        entry = await self._entry(model_id)
        entry.diagnostics = entry.diagnostics or await work()
        return dict(entry.diagnostics or {})

    async def damaged(self, model_id: str, damage: DamagedFileError) -> NotReadyError:
        """Have it built again, and return the error for the request that found out."""
        self.forget(model_id)
        return await self._offload.io(self._rebuild, model_id, damage)

    def forget(self, model_id: str) -> None:
        self._loading.pop(model_id, None)
        if entry := self._entries.pop(model_id, None):
            self.size -= entry.size

    async def forget_stale(self) -> None:
        for model_id in list(self._entries):
            if entry := self._entries.get(model_id):
                await self._confirm(model_id, entry)

    async def _entry(self, model_id: str) -> _Entry:
        entry = self._entries.get(model_id)
        if entry:
            self._entries.move_to_end(model_id)
            if time.monotonic() < entry.trusted_until or await self._confirm(model_id, entry):
                metrics.CACHE_HITS.inc()
                return entry
        metrics.CACHE_MISSES.inc()
        if model_id not in self._loading:
            self._loading[model_id] = asyncio.ensure_future(self._load(model_id))
        return await asyncio.shield(self._loading[model_id])

    async def _confirm(self, model_id: str, entry: _Entry) -> bool:
        asked = time.monotonic()
        if await self._offload.io(self._store.models.is_current, entry.loaded):
            entry.trusted_until = asked + self._store.backend.lease_seconds
            return True
        if self._entries.get(model_id) is entry:
            self.forget(model_id)
        return False

    async def _load(self, model_id: str) -> _Entry:
        try:
            entry = await self._offload.io(self._read, model_id)
        finally:
            wanted = self._loading.get(model_id) is asyncio.current_task()
            if wanted:
                del self._loading[model_id]
        if wanted:
            self._entries[model_id] = entry
            self.size += entry.size
            # The newest stays even if it is over the budget alone: large files are only mapped.
            while self.size > self._budget and len(self._entries) > 1:
                self.forget(next(iter(self._entries)))
        return entry

    def _read(self, model_id: str) -> _Entry:
        if self._store.state(model_id).status is not Status.READY:
            resource = self._builds.resource(model_id)
            if resource["status"] != Status.READY:
                raise _not_ready(resource)
        try:
            loaded = self._store.models.read(model_id)
        except DamagedFileError as damage:
            raise self._rebuild(model_id, damage) from None
        return _Entry(loaded, archive.nbytes(loaded.model) + OVERHEAD_BYTES)

    def _rebuild(self, model_id: str, damage: DamagedFileError) -> NotReadyError:
        self._builds.rebuild(model_id, damage)
        return NotReadyError(
            f"{damage} The model is being built again from its request. {_advice(model_id)}",
            "id",
            model_status=Status.QUEUED.value,
        )


def _not_ready(resource: dict[str, Any]) -> NotReadyError:
    status, error = resource["status"], resource["error"]
    detail = f"The model is {status}. {_advice(resource['id'])}"
    if error:
        detail = f"The model's build failed: {error['detail']}"
    return NotReadyError(detail, "id", model_status=status)


def _advice(model_id: str) -> str:
    return f"Wait for it with GET /v1/models/{model_id}?wait=60."
