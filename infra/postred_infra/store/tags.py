"""Models' names and labels, which are no part of their ids.

A name's file says which model it stands for. That model's own file repeats the name, which counts
only while the two agree, so a crash between the two writes leaves nothing wrong.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from postred_contract.errors import DamagedFileError, InvalidInputError, NotFoundError
from postred_infra.store import files
from postred_infra.store.backend import Backend
from postred_infra.store.layout import Folder, no_such_model

NAME_PATTERN = re.compile(r"(?![0-9a-f]{6,}$)[A-Za-z0-9][A-Za-z0-9._-]{0,62}")
MOST_LABELS, LONGEST_KEY, LONGEST_VALUE = 64, 100, 1000


class Tagged(NamedTuple):
    name: str | None
    labels: dict[str, str]


class Tags:
    """`status` tells whether a model is ready, or gives None if there is no such model."""

    def __init__(self, backend: Backend, status: Callable[[str], bool | None]) -> None:
        self._backend, self._is_ready = backend, status

    def resolve(self, name: str) -> str:
        """A name that has moved still stands for its former model, until the new one is ready."""
        holders = self._holders(name) if NAME_PATTERN.fullmatch(name) else []
        states = [self._is_ready(holder) for holder in holders]
        for wanted in (True, False):
            if wanted in states:
                return holders[states.index(wanted)]
        raise no_such_model(name)

    def of(self, model_id: str) -> Tagged:
        name, labels = self._own(model_id)
        with suppress(NotFoundError, DamagedFileError):
            if name and self.resolve(name) == model_id:
                return Tagged(name, labels)
        return Tagged(None, labels)

    def change(self, model_id: str, change: Mapping[str, Any]) -> None:
        """A `name` or a label of None is removed."""
        if unknown := set(change) - {"name", "labels"}:
            raise InvalidInputError(
                f"{min(unknown)!r} cannot be changed; name and labels can.", min(unknown)
            )
        before, labels = self._own(model_id)
        name = check_name(change["name"]) if "name" in change else before
        content = {"name": name, "labels": _merged(labels, change.get("labels") or {})}
        files.write(self._backend, Folder.TAGS.key(model_id), model_id, content)
        if name and "name" in change:
            former = []
            with suppress(NotFoundError, DamagedFileError):
                former = [self.resolve(name)]
            self._set_holders(
                name, list(dict.fromkeys([model_id, *(m for m in former if self._is_ready(m))]))
            )
        if before and before != name:
            self._release(before, model_id)

    def delete(self, model_id: str) -> None:
        if name := self._own(model_id).name:
            self._release(name, model_id)
        self._backend.delete(Folder.TAGS.key(model_id))

    def _release(self, name: str, model_id: str) -> None:
        """A name never goes back to a model that has lost it."""
        with suppress(DamagedFileError):
            if model_id in (holders := self._holders(name)):
                is_lost = holders[0] == model_id and self._is_ready(model_id)
                self._set_holders(
                    name, [] if is_lost else [each for each in holders if each != model_id]
                )

    def _own(self, model_id: str) -> Tagged:
        try:
            content = files.read(self._backend, Folder.TAGS.key(model_id), model_id).content
        except (FileNotFoundError, DamagedFileError):
            return Tagged(None, {})
        return Tagged(content["name"], content["labels"])

    def _holders(self, name: str) -> list[str]:
        try:
            return list(files.read(self._backend, _key(name), name).content["models"])
        except FileNotFoundError:
            return []

    def _set_holders(self, name: str, holders: list[str]) -> None:
        if holders:
            files.write(self._backend, _key(name), name, {"models": holders})
        else:
            self._backend.delete(_key(name))


def check_name(name: Any) -> str | None:
    if name is None or (isinstance(name, str) and NAME_PATTERN.fullmatch(name)):
        return name
    raise InvalidInputError(
        f"name is {str(name)[:80]!a}. A name has up to 63 letters, digits, dots, dashes and "
        "underscores, starts with a letter or a digit, and does not look like the start of an id.",
        "name",
    )


def _merged(labels: dict[str, str], change: Any) -> dict[str, str]:
    def is_text(value: Any, longest: int) -> bool:
        return isinstance(value, str) and len(value) <= longest and value.isprintable()

    if isinstance(change, dict):
        merged = {key: value for key, value in (labels | change).items() if value is not None}
        fit = (
            key and is_text(key, LONGEST_KEY) and is_text(v, LONGEST_VALUE)
            for key, v in merged.items()
        )
        if len(merged) <= MOST_LABELS and all(fit):
            return merged
    raise InvalidInputError(
        f"labels must be an object of up to {MOST_LABELS} members, each with a name of up to "
        f"{LONGEST_KEY} printable characters and a text of up to {LONGEST_VALUE:,}.",
        "labels",
    )


def _key(name: str) -> str:
    """Some file systems do not tell upper case from lower."""
    return Folder.NAMES.key(hashlib.sha256(name.encode()).hexdigest())
