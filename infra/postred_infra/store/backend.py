"""What the store needs from the place that holds its files."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple, Protocol


class Entry(NamedTuple):
    key: str
    version: str  # Changes whenever the content may have.
    written: float
    touched: float  # When it was last written, linked or touched.
    size: int


class Backend(Protocol):
    """Files by key, `folder/name`, each written whole or not at all.

    Reading or linking a missing key raises FileNotFoundError. A full disk raises
    StorageFullError, and any other fault UnavailableError.
    """

    lease_seconds: float
    """How long a process may rely on having seen a file. Longer where looking costs more."""

    in_place: bool
    """Whether `fetch` costs nothing, as the file is not copied."""

    def put(self, key: str, chunks: Iterable[bytes]) -> None:
        """Write a file; it is durable when this returns."""

    def link(self, source: str, key: str) -> None:
        """Make `key` a copy of `source` that outlives it, as cheaply as this place allows."""

    def fetch(self, key: str) -> AbstractContextManager[Path]:
        """Give a local path to read. A mapping of it stays valid afterwards."""

    def stat(self, key: str) -> Entry | None: ...

    def touch(self, key: str) -> None: ...

    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""

    def keys(self, prefix: str) -> list[str]:
        """List, in order, the keys that start with `folder/` or `folder/start`."""

    def sweep(self, stale_seconds: float) -> None:
        """Remove what writes that never ended have left for this long."""
