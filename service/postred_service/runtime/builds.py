"""Accepting, describing and deleting builds. Every method blocks, on the store or on Redis."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import structlog

from postred.problem.parse import apply_base, parse_problem
from postred_contract.errors import (
    DamagedFileError,
    InvalidInputError,
    NewerFormatError,
    NotFoundError,
    QueueFullError,
)
from postred_infra import host
from postred_infra.memory import check_memory
from postred_infra.queue import BuildQueue
from postred_infra.settings import Settings
from postred_infra.store.identity import ID_PATTERN
from postred_infra.store.layout import Folder, no_such_model
from postred_infra.store.requests import Request, inputs_in
from postred_infra.store.store import Status, Store
from postred_service.runtime.mmap_pages import releasing_pages

Resource = dict[str, Any]

_NO_REDIS = "Redis cannot be reached. The request is stored, and is built when Redis is back."

log = structlog.get_logger()


class Builds:
    def __init__(self, settings: Settings, store: Store, queue: BuildQueue) -> None:
        self._settings, self._store, self._queue = settings, store, queue

    def submit(self, fields: Mapping[str, Any], request_id: str) -> str:
        """Return the id of a request, which by then is durable and, if need be, queued."""
        request = self._check(fields)
        with self._queue.changing(request.id):
            if not self._is_known(request.id):
                self._check_room()
                self._store.accept(request, request_id)
                self._queue.enqueue(request.id)
                log.info("build queued", model_id=request.id)
        return request.id

    def resource(self, model_id: str) -> Resource:
        state = self._store.state(model_id)
        created = datetime.fromtimestamp(int(state.submitted), UTC).isoformat()
        resource = bare_resource(model_id, state.status) | self._store.tags.of(model_id)._asdict()
        resource |= {"created": created, "stored_bytes": self._store.size(model_id)}
        if state.status is not Status.QUEUED:
            done = {"stage": state.status.value, "fraction": 1.0}
            return resource | {"progress": done, "error": state.error} | (state.summary or {})
        if progress := self._queue.progress(model_id):
            return resource | {"status": Status.RUNNING.value, "progress": progress}
        if self._store.state(model_id).status is not Status.QUEUED:  # It ended as we looked.
            return self.resource(model_id)
        obstacles = self._queue.obstacles(model_id)
        return resource | {"warnings": [_NO_REDIS] if obstacles is None else obstacles}

    def page(self, after: str, limit: int) -> dict[str, Any]:
        ids = [model_id for model_id in self._store.ids() if model_id > after]
        models = []
        for model_id in ids[:limit]:
            try:
                with suppress(NotFoundError):
                    models.append(self.resource(model_id))
            except NewerFormatError as error:
                failed = bare_resource(model_id, Status.FAILED)
                models.append(failed | {"error": error.to_problem()})
        return {"models": models, "next": ids[limit - 1] if len(ids) > limit else None}

    def delete(self, model_id: str) -> None:
        """Remove a model. A worker that is building it sees that within a second, and stops."""
        if not self._store.exists(model_id):
            raise no_such_model(model_id)
        with self._queue.changing(model_id):
            self._store.delete(model_id)
            self._queue.withdraw(model_id)
        self._queue.announce(model_id)

    def resolve(self, id_or_name: str) -> str:
        return (
            id_or_name if ID_PATTERN.fullmatch(id_or_name) else self._store.tags.resolve(id_or_name)
        )

    def tag(self, model_id: str, change: Mapping[str, Any]) -> None:
        with self._queue.changing(model_id):
            self._store.state(model_id)
            self._store.tags.change(model_id, change)

    def ready_names(self) -> list[str]:
        """Return the ids of the ready models, and then their names."""
        ids, tagged = self._store.ready_ids(), set(self._store.ids(Folder.TAGS))
        names = (self._store.tags.of(model_id).name for model_id in ids if model_id in tagged)
        return [*ids, *filter(None, names)]

    def rebuild(self, model_id: str, damage: DamagedFileError) -> None:
        """Raises NotFoundError if the files were missing because the model has been deleted."""
        with self._queue.changing(model_id):
            if self._store.state(model_id).status is Status.READY:
                log.error("model damaged", model_id=model_id, error=damage.detail)
                self._store.reopen(model_id)
                self._queue.enqueue(model_id)

    def _check(self, fields: Mapping[str, Any]) -> Request:
        inputs = []
        if fields.get("base") is not None:
            try:
                base = self.resolve(_base_id(fields["base"]))
                stored = apply_base(self._store.requests.read(base), fields)
                fields, inputs = self._store.requests.resolve(stored), inputs_in(stored)
            except NotFoundError as error:
                raise InvalidInputError(f"base is not known. {error}", "base") from None
            except DamagedFileError as error:
                advice = "Post the base's request again, or this one whole."
                raise DamagedFileError(f"{error} {advice}", "base") from None
        memory = self._settings.max_build_bytes or self._queue.most_memory()
        with releasing_pages(fields[source.name] for source in inputs):
            problem = parse_problem(fields)
            check_memory(problem, memory or host.memory_bytes())
            return Request.of(problem, fields, inputs)

    def _is_known(self, model_id: str) -> bool:
        """Tell whether the model is ready or on its way, with nothing to mend."""
        try:
            status = self._store.state(model_id).status
        except NotFoundError:
            return False
        return status is not Status.FAILED and self._store.is_sound(model_id, status)

    def _check_room(self) -> None:
        limit = self._settings.max_queue_length
        if len(self._store.ids(Folder.PENDING)) >= limit:
            raise QueueFullError(
                f"{limit:,} builds are queued or running, which is the limit (max_queue_length). "
                "Try again later, or add workers.",
                limit=limit,
            )


def bare_resource(model_id: str, status: Status) -> Resource:
    progress = {"stage": status.value, "fraction": 0.0}
    return {
        "id": model_id,
        "status": status.value,
        "progress": progress,
        "error": None,
        "warnings": [],
    }


def _base_id(value: Any) -> str:
    given = np.asarray(value)
    if given.size != 1 or given.dtype.kind != "U":
        raise InvalidInputError("base must be the id or the name of a model, as text.", "base")
    return str(given.item())
