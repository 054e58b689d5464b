"""A model's life in the store: accepted, attempted, ready or failed, deleted.

Each step is a series of whole-file writes, in an order that a crash at any point leaves sound.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

from postred_contract.errors import DamagedFileError, NewerFormatError, NotFoundError, PostredError
from postred_infra.store import files
from postred_infra.store.backend import Backend
from postred_infra.store.bases import Bases
from postred_infra.store.layout import Folder, id_in, no_such_model
from postred_infra.store.local import LocalBackend
from postred_infra.store.models import Models
from postred_infra.store.requests import Request, Requests, inputs_in
from postred_infra.store.scratch import Scratch
from postred_infra.store.tags import Tags


class Status(StrEnum):
    """The store cannot tell a running build from a queued one, and keeps no cancelled one."""

    QUEUED = "queued"
    RUNNING = "running"
    READY = "ready"
    FAILED = "failed"
    CANCELLED = "cancelled"


class State(NamedTuple):
    status: Status
    submitted: float
    summary: dict[str, Any] | None = None
    error: dict[str, Any] | None = None


@dataclass(frozen=True)
class Pending:
    request_id: str | None = None  # Of the HTTP request that asked for the build, for the logs.
    attempts: int = 0
    last_fault: str = ""


class Store:
    def __init__(self, data_dir: Path, s3_url: str | None = None) -> None:
        """Use the bucket at `s3_url`, if given; `data_dir` then holds only temporary files."""
        self.scratch = Scratch(data_dir / "tmp")
        self.backend = _open_backend(data_dir, s3_url, self.scratch)
        self.requests = Requests(self.backend)
        self.models = Models(self.backend, self.requests)
        self.bases = Bases(self.backend)
        self.tags = Tags(self.backend, self._is_ready)

    def accept(self, request: Request, request_id: str | None = None) -> None:
        """Store a new request, or a failed one afresh."""
        self.check_format(request.id)
        self.set_pending(request.id, Pending(request_id))
        try:
            self.backend.delete(Folder.OUTCOMES.key(request.id))
            self.requests.write(request)
        except PostredError:
            with suppress(PostredError):
                if not self.exists(request.id):
                    self.delete(request.id)
            raise

    def reopen(self, model_id: str) -> None:
        """Forget how the build ended, so that the model is built again from its request."""
        self.check_format(model_id)
        self.set_pending(model_id, Pending())
        self.backend.delete(Folder.OUTCOMES.key(model_id))

    def finish(self, model_id: str, result: dict[str, Any] | PostredError) -> None:
        """End a build with the summary of the model, which has been written, or with an error."""
        if not self.exists(model_id):
            self.delete(model_id)
            return
        if isinstance(result, PostredError):
            self.backend.delete(Folder.MODELS.key(model_id))
            outcome = {"error": result.to_problem()}
        else:
            outcome = {"summary": result}
        files.write(self.backend, Folder.OUTCOMES.key(model_id), model_id, outcome)
        self.clear_pending(model_id)

    def delete(self, model_id: str) -> None:
        with suppress(NewerFormatError):
            self.tags.delete(model_id)
        for folder in (Folder.REQUESTS, Folder.PENDING, Folder.OUTCOMES, Folder.MODELS):
            self.backend.delete(folder.key(model_id))
        for key in self.backend.keys(Folder.INPUTS.prefix(model_id)):
            self.backend.delete(key)
        self.bases.release(model_id)

    def exists(self, model_id: str) -> bool:
        return self.backend.stat(Folder.REQUESTS.key(model_id)) is not None

    def state(self, model_id: str) -> State:
        """Raises NotFoundError or NewerFormatError. A damaged outcome reopens the model."""
        request = self.backend.stat(Folder.REQUESTS.key(model_id))
        if request is None:
            raise no_such_model(model_id)
        if self.backend.in_place:  # Elsewhere the outcome's own format must tell.
            self.check_format(model_id)
        try:
            outcome = files.read(self.backend, Folder.OUTCOMES.key(model_id), model_id).content
        except FileNotFoundError:
            return State(Status.QUEUED, request.written)
        except DamagedFileError:
            self.reopen(model_id)
            return State(Status.QUEUED, request.written)
        status = Status.FAILED if "error" in outcome else Status.READY
        return State(status, request.written, outcome.get("summary"), outcome.get("error"))

    def _is_ready(self, model_id: str) -> bool | None:
        try:
            return self.state(model_id).status is Status.READY
        except NotFoundError:
            return None

    def size(self, model_id: str) -> int:
        """Return the bytes of its request and its model, some of which other models may share."""
        keys = [folder.key(model_id) for folder in (Folder.REQUESTS, Folder.MODELS)]
        with suppress(DamagedFileError, NotFoundError):
            keys += [source.key for source in inputs_in(self.requests.read(model_id))]
        return sum(entry.size for key in keys if (entry := self.backend.stat(key)))

    def check_format(self, model_id: str) -> None:
        """Raise NewerFormatError if a later release wrote any of the model's files."""
        keys = [folder.key(model_id) for folder in (Folder.PENDING, Folder.OUTCOMES, Folder.MODELS)]
        with suppress(DamagedFileError, NotFoundError):
            keys += [source.key for source in inputs_in(self.requests.read(model_id))]
        for key in keys:
            files.check_format(self.backend, key)

    def is_sound(self, model_id: str, status: Status) -> bool:
        """Read all the files that a model with this status has, and tell whether they are whole."""
        try:
            self.requests.resolve(self.requests.read(model_id))
            if status is Status.READY:
                self.models.read(model_id)
        except (DamagedFileError, NotFoundError):
            return False
        return True

    def ids(self, folder: Folder = Folder.REQUESTS) -> list[str]:
        return sorted({found for key in self.backend.keys(f"{folder}/") if (found := id_in(key))})

    def ready_ids(self) -> list[str]:
        folders = (Folder.OUTCOMES, Folder.MODELS)
        return sorted(set(self.ids()).intersection(*map(self.ids, folders)))

    def pending(self, model_id: str) -> Pending:
        key = Folder.PENDING.key(model_id)
        try:
            stored = files.read(self.backend, key, model_id).content
        except (FileNotFoundError, DamagedFileError):
            return Pending()
        return Pending(
            request_id=stored["request_id"],
            attempts=stored["attempts"],
            last_fault=stored["last_fault"],
        )

    def is_unattempted(self, model_id: str) -> bool:
        """Tell whether a build is pending that no worker has started."""
        marked = self.backend.stat(Folder.PENDING.key(model_id)) is not None
        return marked and not self.pending(model_id).attempts

    def set_pending(self, model_id: str, pending: Pending) -> None:
        content = {
            "request_id": pending.request_id,
            "attempts": pending.attempts,
            "last_fault": pending.last_fault,
        }
        files.write(self.backend, Folder.PENDING.key(model_id), model_id, content)

    def clear_pending(self, model_id: str) -> None:
        self.backend.delete(Folder.PENDING.key(model_id))

    def check_writable(self) -> None:
        key = "probes/write"
        self.backend.put(key, [b"postred"])
        self.backend.delete(key)

    def sweep(self, stale_seconds: float) -> None:
        """Mend what a crash in mid-write or a partial restore can leave.

        Files of no request are removed once they are stale: before that, their request may be on
        its way. A request that has neither ended nor is marked as pending is marked.
        """
        requests = set(self.ids())
        for model_id in requests.difference(self.ids(Folder.PENDING), self.ids(Folder.OUTCOMES)):
            self.set_pending(model_id, Pending())
        for folder in (
            Folder.INPUTS,
            Folder.PENDING,
            Folder.MODELS,
            Folder.OUTCOMES,
            Folder.USES,
            Folder.TAGS,
        ):
            for key in self.backend.keys(f"{folder}/"):
                owner = id_in(key)
                entry = self.backend.stat(key) if owner and owner not in requests else None
                if entry and time.time() - entry.touched > stale_seconds:
                    self.backend.delete(key)
        self.backend.sweep(stale_seconds)


def _open_backend(data_dir: Path, s3_url: str | None, scratch: Scratch) -> Backend:
    if s3_url is None:
        return LocalBackend(data_dir / "store", scratch)
    from postred_infra.store.s3 import S3Backend  # boto3 is an extra.

    return S3Backend(s3_url, scratch)
