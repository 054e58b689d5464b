"""Where each file goes. Every key is made here, and only from a well-formed id."""

import re
from enum import StrEnum

from postred_contract.errors import NotFoundError
from postred_infra.store.identity import ID_PATTERN


class Folder(StrEnum):
    """A model exists for exactly as long as its file in `requests` does."""

    REQUESTS = "requests"  # The small fields, and the hashes of the large ones.
    INPUTS = "inputs"  # One file for each large field.
    PENDING = "pending"  # Marks a build that has not ended, and counts its attempts.
    MODELS = "models"
    OUTCOMES = "outcomes"  # How the build ended. Written last.
    BASES = "bases"
    USES = "uses"  # Marks that a model's build used a basis.
    TAGS = "tags"  # The model's name and labels.
    NAMES = "names"  # The model that a name stands for, under the hash of that name.

    def key(self, model_id: str, field: str = "") -> str:
        return self.prefix(model_id) + (f"{field}.npz" if field else "npz")

    def prefix(self, model_id: str) -> str:
        if not ID_PATTERN.fullmatch(model_id):
            raise no_such_model(model_id)
        return f"{self}/{model_id}."


_KEY = re.compile(rf"\w+/({ID_PATTERN.pattern})(\.\w+)?\.npz")


def id_in(key: str) -> str | None:
    """Return the id in a key, or None for a file that is not ours."""
    match = _KEY.fullmatch(key)
    return match[1] if match else None


def no_such_model(model_id: str) -> NotFoundError:
    if ID_PATTERN.fullmatch(model_id):
        return NotFoundError(f"There is no model {model_id}; it may have been deleted.", "id")
    return NotFoundError(
        f"{model_id[:80]!r} is no model's name, and no id, which is 64 hex digits.", "id"
    )
