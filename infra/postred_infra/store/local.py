"""The store's files in a folder."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from postred_infra.store.backend import Entry
from postred_infra.store.scratch import Scratch, disk_errors


class LocalBackend:
    """`scratch` must be on the same file system as `root`, as files are moved in from there."""

    lease_seconds = 0.1
    in_place = True

    def __init__(self, root: Path, scratch: Scratch) -> None:
        self._root = root
        self._scratch = scratch

    def put(self, key: str, chunks: Iterable[bytes]) -> None:
        with self._replacing(key) as draft, draft.open("wb") as file:
            file.writelines(chunks)

    def link(self, source: str, key: str) -> None:
        with self._replacing(key) as draft:
            draft.unlink()
            try:
                draft.hardlink_to(self._root / source)
            except OSError:  # Not every file system has hard links.
                shutil.copyfile(self._root / source, draft)

    @contextmanager
    def fetch(self, key: str) -> Iterator[Path]:
        with disk_errors():
            yield self._root / key

    def stat(self, key: str) -> Entry | None:
        try:
            with disk_errors():
                found = (self._root / key).stat()
        except FileNotFoundError:
            return None
        version = f"{found.st_ino} {found.st_size} {found.st_mtime_ns}"
        return Entry(key, version, found.st_mtime, found.st_ctime, found.st_size)

    def touch(self, key: str) -> None:
        with disk_errors():
            os.utime(self._root / key)

    def delete(self, key: str) -> None:
        path = self._root / key
        with disk_errors():
            try:
                path.unlink()
            except FileNotFoundError:
                return
            _sync(path.parent)

    def keys(self, prefix: str) -> list[str]:
        folder, _, start = prefix.partition("/")
        try:
            with disk_errors(), os.scandir(self._root / folder) as entries:
                names = [entry.name for entry in entries if entry.name.startswith(start)]
        except FileNotFoundError:
            return []
        return [f"{folder}/{name}" for name in sorted(names)]

    def sweep(self, stale_seconds: float) -> None:
        """Its drafts are `scratch`'s, whose locks tell at once which are left over."""
        self._scratch.sweep()

    @contextmanager
    def _replacing(self, key: str) -> Iterator[Path]:
        path = self._root / key
        with disk_errors(), self._scratch.file() as draft:
            yield draft
            _sync(draft)
            if not path.parent.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                _sync(self._root)
            draft.replace(path)
            _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
