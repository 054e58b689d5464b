"""The question that a posterior answers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

COPIED_VALUES = 1 << 16


class Asked(NamedTuple):
    query: dict[str, Any]  # Its plain fields.
    start: Any
    summary: Callable[[], Mapping[str, Any]]  # The model's.
    ask: Callable[..., Any] | None  # The model's `posterior`.

    @classmethod
    def of(cls, query: Mapping[str, Any], start: Any, model: Any) -> "Asked":
        """A caller may fill its array of readings anew, so a small one is copied."""
        readings = query["measurements"]
        if isinstance(readings, np.ndarray) and readings.size <= COPIED_VALUES:
            readings = readings.copy()
        return cls({**query, "measurements": readings}, start, model.summary, model.posterior)

    def detached(self) -> "Asked":
        facts = self.summary()
        kept = {name: facts.get(name) for name in ("sensor_names", "time_unit")}
        query = {n: v for n, v in self.query.items() if n.endswith("times") or n == "indices"}
        return Asked(query, self.start, kept.copy, None)
