"""News of builds that have ended and models that are deleted, from any host, as it happens."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.asyncio import Redis

from postred_infra.queue import ENDED_CHANNEL, TIMEOUT_SECONDS

RECONNECT_SECONDS = 0.5
PING_SECONDS = 15


class BuildEvents:
    """News is lost while Redis is down, so whoever waits for it also looks at the store."""

    def __init__(self, url: str, on_news: Callable[[str], None]) -> None:
        self._url, self._on_news = url, on_news
        self._events: dict[str, set[asyncio.Event]] = defaultdict(set)
        self.closed = False

    @contextmanager
    def watching(self, model_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._events[model_id].add(event)
        try:
            yield event
        finally:
            self._events[model_id].remove(event)
            if not self._events[model_id]:
                del self._events[model_id]

    def close(self) -> None:
        """Let every held reply go, as the process is stopping."""
        self.closed = True
        for model_id in self._events:
            self._wake(model_id)

    async def listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                await self._follow()
            await asyncio.sleep(RECONNECT_SECONDS)

    async def _follow(self) -> None:
        redis = Redis.from_url(
            self._url, socket_connect_timeout=TIMEOUT_SECONDS, health_check_interval=PING_SECONDS
        )
        async with redis, redis.pubsub(ignore_subscribe_messages=True) as news:
            await news.subscribe(ENDED_CHANNEL)
            while True:
                if message := await news.get_message(timeout=PING_SECONDS):
                    model_id = message["data"].decode(errors="replace")
                    self._on_news(model_id)
                    self._wake(model_id)

    def _wake(self, model_id: str) -> None:
        for event in self._events.get(model_id, ()):
            event.set()
