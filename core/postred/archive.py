"""A model as flat arrays, and as one npz file."""

import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from postred.formats import v2
from postred.formats.v2 import FORMAT_VERSION as FORMAT_VERSION
from postred.linalg.arrays import Array
from postred.model import Model, data_of
from postred_contract import npz
from postred_contract.errors import DamagedFileError, InvalidInputError, NewerFormatError


def pack(model: Model) -> dict[str, Array]:
    return v2.pack(data_of(model))


def nbytes(model: Model) -> int:
    return sum(array.nbytes for array in pack(model).values())


def check_format(arrays: Mapping[str, Array]) -> None:
    """Raise NewerFormatError if these are the arrays of a later release's model."""
    if (version := int(arrays.get("format_version", 0))) > FORMAT_VERSION:
        raise NewerFormatError(
            f"This model has format {version}, and this release reads formats up to "
            f"{FORMAT_VERSION}. Upgrade postred."
        )


def unpack(arrays: Mapping[str, Array]) -> Model:
    try:
        check_format(arrays)
        if int(arrays["format_version"]) < 1:
            raise ValueError("format_version is below 1")
        return Model(v2.unpack(arrays))
    except (KeyError, ValueError, TypeError) as error:
        raise DamagedFileError(f"This is not a whole postred model: {error!r}.") from error


def load(path: str | PathLike[str]) -> Model:
    """Read a model that `Model.save` or the SDK's `download` wrote, checking its checksums."""
    try:
        with zipfile.ZipFile(path) as file:
            if (damaged := file.testzip()) is not None:
                raise zipfile.BadZipFile(f"the checksum of {damaged} is wrong")
        return unpack(npz.read(Path(path)))
    except (zipfile.BadZipFile, EOFError, NotImplementedError, InvalidInputError) as error:
        raise DamagedFileError(f"{path} is not a whole postred model: {error}") from error
