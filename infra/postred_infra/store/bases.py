"""Cached projection bases. Losing one costs only time, so no fault here fails a build."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from postred_contract import npz
from postred_contract.errors import PostredError
from postred_infra.store import files
from postred_infra.store.backend import Backend
from postred_infra.store.identity import content_id
from postred_infra.store.layout import Folder, id_in

log = logging.getLogger(__name__)


class Bases:
    """A basis is kept while a model that used it exists, and for a limited time after its use."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def cache_for(self, model_id: str) -> "BuildCache":
        return BuildCache(self._backend, model_id)

    def release(self, model_id: str) -> None:
        """Remove the bases that only this model has used."""
        uses = self._backend.keys(Folder.USES.prefix(model_id))
        for key in uses:
            self._backend.delete(key)
        if uses:
            for digest in set(map(_basis_in, uses)) - self._in_use():
                self._backend.delete(Folder.BASES.key(digest))

    def sweep(self, unused_seconds: float) -> None:
        # Listed first: a use is marked before its basis is written.
        keys = self._backend.keys(f"{Folder.BASES}/")
        in_use = self._in_use()
        for key in filter(id_in, keys):
            entry = self._backend.stat(key)
            if entry and (id_in(key) not in in_use or time.time() - entry.touched > unused_seconds):
                self._backend.delete(key)

    def _in_use(self) -> set[str]:
        return set(map(_basis_in, filter(id_in, self._backend.keys(f"{Folder.USES}/"))))


class BuildCache:
    """The cache as one build sees it."""

    def __init__(self, backend: Backend, model_id: str) -> None:
        self._backend = backend
        self._model_id = model_id
        self.hits = self.misses = 0

    def load(self, content: Mapping[str, Any]) -> npz.Arrays | None:
        digest = content_id(content)
        key = Folder.BASES.key(digest)
        try:
            arrays = files.read(self._backend, key, digest).arrays
            self._mark(digest)
            self._backend.touch(key)
        except (FileNotFoundError, PostredError) as error:
            if isinstance(error, PostredError):
                log.warning("A cached basis is not used: %s", error)
            self.misses += 1
            return None
        self.hits += 1
        return arrays

    def save(self, content: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
        digest = content_id(content)
        try:
            files.check_format(self._backend, Folder.BASES.key(digest))
            self._mark(digest)
            files.write(self._backend, Folder.BASES.key(digest), digest, {}, arrays)
        except PostredError as error:
            log.warning("A basis is not cached: %s", error)

    def _mark(self, digest: str) -> None:
        files.write(self._backend, Folder.USES.key(self._model_id, digest), digest, {})


def _basis_in(use: str) -> str:
    return use.split(".")[1]
