"""What the routes of one API process share. Nothing in it is needed after a restart."""

import asyncio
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

log = structlog.get_logger()


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.data_dir, settings.s3_url)
        self.queue = BuildQueue(settings.queue_url())
        self.executors = Executors(settings)
        self.builds = Builds(settings, self.store, self.queue)
        self.models = ModelCache(settings.cache_bytes, self.store, self.builds, self.executors)
        self.build_events = BuildEvents(settings.queue_url(), self.models.forget)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self.build_events.listen()), asyncio.create_task(self._tidy())]
        log.info("API started")
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            log.info("API stopped")

    async def _tidy(self) -> None:
        """Free this host's disk: no worker may be here, and a deletion may have gone unheard."""
        while True:
            await self.executors.io(self.store.scratch.sweep)
            with suppress(PostredError):
                await self.models.forget_stale()
            await asyncio.sleep(self.settings.sweep_seconds)


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service
