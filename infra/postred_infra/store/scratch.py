"""Temporary files. Each is locked while in use, so one that a crash left behind can be told."""

import errno
import fcntl
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from postred_contract.errors import StorageFullError, UnavailableError

UNLOCKED_SECONDS = 2  # A file may be this old before its maker has locked it.
_SUFFIX = ".postred-tmp"  # Nothing else is ever swept, in case the folder is not ours alone.


@contextmanager
def disk_errors() -> Iterator[None]:
    """Turn the file system's faults, but for a missing file, into errors fit for a reply."""
    try:
        yield
    except FileNotFoundError:
        raise
    except OSError as error:
        if error.errno == errno.ENOMEM:  # From mapping a file.
            raise MemoryError from error
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StorageFullError(
                f"The server cannot write to its disk: {error.strerror}. Delete models or free "
                "space there, and send the request again."
            ) from error
        raise UnavailableError(f"The server cannot use its disk: {error.strerror}.") from error


class Scratch:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @contextmanager
    def file(self) -> Iterator[Path]:
        """Give an empty file, and remove it afterwards unless it has been moved away."""
        path = self._folder / f"{uuid.uuid4().hex}{_SUFFIX}"
        with disk_errors():
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = path.open("xb")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield path
            finally:
                path.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove the files that no living process holds."""
        for path in self._folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError), path.open("r+b") as file:
                if time.time() - os.fstat(file.fileno()).st_ctime > UNLOCKED_SECONDS:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()
