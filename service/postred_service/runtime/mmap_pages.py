"""Passing over mapped files without their pages piling up as this process's memory."""

import mmap
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

RELEASE_SECONDS = 0.004  # A checksum can touch 100 MB in this time.


@contextmanager
def releasing_pages(values: Iterable[Any]) -> Iterator[None]:
    """Keep handing back to the page cache the pages of those values that are mapped arrays."""
    sources = [getattr(value, "base", None) for value in values]
    mappings = {source for source in sources if isinstance(source, mmap.mmap)}
    done = threading.Event()

    def release() -> None:
        while not done.wait(RELEASE_SECONDS):
            for mapping in mappings:
                mapping.madvise(mmap.MADV_DONTNEED)

    if mappings:
        threading.Thread(target=release, name="pages", daemon=True).start()
    try:
        yield
    finally:
        done.set()
