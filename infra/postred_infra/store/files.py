"""The one format of every stored file: an npz of arrays, and a JSON header among them.

The zip checksums cover every byte that is read back. The header gives the format version, the
arrays' names and the file's subject, so a file that is whole but in the wrong place is noticed too.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from postred import archive
from postred_contract import npz
from postred_contract.container import ALIGNMENT
from postred_contract.errors import DamagedFileError, InvalidInputError, NewerFormatError
from postred_infra.store.backend import Backend

# One number for the store and its models, so an older release knows a later model by any file.
FORMAT_VERSION = archive.FORMAT_VERSION
_HEADER = "postred.json"


class Stored(NamedTuple):
    content: dict[str, Any]
    arrays: npz.Arrays


def write(
    backend: Backend,
    key: str,
    subject: str,
    content: Mapping[str, Any],
    arrays: Mapping[str, Any] | None = None,
) -> None:
    arrays = arrays or {}
    header = {"format": FORMAT_VERSION, "subject": subject, "arrays": sorted(arrays)}
    text = json.dumps(header | {"content": content}).encode()
    backend.put(key, npz.stream({_HEADER: np.frombuffer(text, np.uint8), **arrays}))


def read(backend: Backend, key: str, subject: str, map_above: int = 1 << 20) -> Stored:
    """Return a checked file, mapped if it has over `map_above` bytes and otherwise copied.

    Raises FileNotFoundError, DamagedFileError or NewerFormatError.
    """
    try:
        with backend.fetch(key) as path:
            arrays = npz.read(path) if path.stat().st_size > map_above else npz.loads(_copy(path))
        header = _take_header(arrays, key)
        if header["subject"] != subject or header["arrays"] != sorted(arrays):
            raise InvalidInputError("It holds something other than its name says.")
        return Stored(header["content"], arrays)
    except (ValueError, KeyError, TypeError) as error:
        cause = error if isinstance(error, InvalidInputError) else "It has no valid header."
        raise DamagedFileError(f"The stored file {key} is damaged. {cause}") from None


def check_format(backend: Backend, key: str) -> None:
    """Raise NewerFormatError if a later release wrote this file, which may be missing or damaged.

    Only the header is read, unless it names a later format: that must pass the checksums.
    """
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError), backend.fetch(key) as path:
        try:
            _take_header(npz.read(path, verify=False), key)
        except NewerFormatError:
            _take_header(npz.read(path), key)


def _take_header(arrays: npz.Arrays, key: str) -> Any:
    header = json.loads(arrays.pop(_HEADER).tobytes())
    if header["format"] > FORMAT_VERSION:
        raise NewerFormatError(
            f"The stored file {key} has format {header['format']}, and this release reads "
            f"formats up to {FORMAT_VERSION}. Upgrade postred."
        )
    archive.check_format(arrays)
    return header


def _copy(path: Path) -> memoryview:
    """Read a file into memory that is aligned as a mapping would be."""
    buffer = np.empty(path.stat().st_size + ALIGNMENT, np.uint8)
    view = buffer.data[-buffer.ctypes.data % ALIGNMENT :]
    with path.open("rb") as file:
        return view[: file.readinto(view)]
