"""What the readers raise and warn of."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from postred_contract.errors import InvalidInputError

log = logging.getLogger("postred_client.files")


class FileError(InvalidInputError):
    """A file cannot be read, or can be read in more than one way."""

    code = "unreadable-file"
    title = "A file cannot be read"


class FileWarning(UserWarning):
    """A file was read on an assumption that its owner should know of."""


def warn(message: str) -> None:
    warnings.warn(message, FileWarning, stacklevel=2)


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Put the source's name before whatever goes wrong inside."""
    try:
        yield
    except FileWarning:  # The user has made it an error.
        raise
    except MemoryError:
        raise FileError(f"{source} is too large for this machine's memory.") from None
    except InvalidInputError as error:
        raise FileError(f"{source}: {error}", error.field) from None
    except Exception as error:  # Libraries meet damaged files with errors of every kind.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FileError(f"{source} cannot be read: {cause.rstrip('.')}.") from error
