"""What the routes of one API process share. Nothing in it is needed after a restart."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import structlog
from starlette.requests import Request

from postred_contract.errors import PostredError
from postred_infra.queue import BuildQueue
from postred_infra.settings import Settings
from postred_infra.store.store import Store
from postred_service.runtime.build_events import BuildEvents
from postred_service.runtime.builds import Builds
from postred_service.runtime.executors import Executors
from postred_service.runtime.model_cache import ModelCache
from postred_service.runtime.runners import Runners

ID_LENGTH = 64  # No name is as long.

log = structlog.get_logger()


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.data_dir, settings.s3_url)
        self.queue = BuildQueue(settings.queue_url())
        self.executors = Executors(settings)
        self.builds = Builds(settings, self.store, self.queue)
        self.models = ModelCache(settings.cache_bytes, self.store, self.builds, self.executors)
        self.runners = Runners()
        self.build_events = BuildEvents(settings.queue_url(), self.forget)
        self._names: dict[str, tuple[str, float]] = {}

    def forget(self, model_id: str) -> None:
        self.models.forget(model_id)
        self.runners.forget(model_id)

    async def resolve(self, id_or_name: str) -> str:
        """A name is trusted for the store's lease, which a change of names waits out."""
        if len(id_or_name) == ID_LENGTH:
            return id_or_name
        model_id, until = self._names.get(id_or_name, ("", 0.0))
        if (now := time.monotonic()) >= until:
            model_id = await self.executors.io(self.builds.resolve, id_or_name)
            self._names = {name: known for name, known in self._names.items() if known[1] > now}
            self._names[id_or_name] = model_id, now + self.store.backend.lease_seconds
        return model_id

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self.build_events.listen()), asyncio.create_task(self._tidy())]
        log.info("API started")
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            self.runners.end_idle(0)
            log.info("API stopped")

    async def _tidy(self) -> None:
        """Free this host's disk: no worker may be here, and a deletion may have gone unheard."""
        while True:
            await self.executors.io(self.store.scratch.sweep)
            self.runners.end_idle()
            with suppress(PostredError):
                await self.models.forget_stale()
            await asyncio.sleep(self.settings.sweep_seconds)


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def model_id_of(request: Request) -> str:
    """Return the id that the path stands for, and put it there for the log."""
    path = request.scope["path_params"]
    path["id"] = await service_of(request).resolve(path["id"])
    return str(path["id"])
