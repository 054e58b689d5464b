"""A model as queries see it: its parts and its schedules, without the public methods."""

from postred.linalg.arrays import Array
from postred.online.data import Parts
from postred.online.likelihood import Scheduler

REMEMBERED_VALUES = 1 << 18


class BareModel:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._recent: tuple[bytes, Scheduler] | None = None

    def _scheduler(self, times: Array | None) -> Scheduler:
        """Remember the latest times, since a sampler asks for the same ones again and again."""
        key, recent = b"" if times is None else times.tobytes(), self._recent
        if recent is not None and recent[0] == key:
            return recent[1]
        parts = self._parts
        scheduler = Scheduler(parts, times)
        count = len(parts.schedule.times if times is None else times)
        if count * parts.gauge.working.C.size <= REMEMBERED_VALUES:
            self._recent = key, scheduler
        return scheduler
