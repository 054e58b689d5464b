"""Accepted requests, kept so that they can be built, rebuilt, and named as a `base`."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from postred.problem.spec import Problem
from postred_contract import npz
from postred_contract.errors import DamagedFileError
from postred_infra.store import files, identity
from postred_infra.store.backend import Backend
from postred_infra.store.layout import Folder, no_such_model

INLINE_BYTES = 1 << 20  # A larger field gets its own file, which other models can link to.


class Input(NamedTuple):
    """A large field that has not been read."""

    model_id: str
    name: str
    digest: str

    @property
    def key(self) -> str:
        return Folder.INPUTS.key(self.model_id, self.name)


def inputs_in(fields: Mapping[str, Any]) -> list[Input]:
    return [value for value in fields.values() if isinstance(value, Input)]


@dataclass(frozen=True)
class Request:
    """A checked request, ready to be stored."""

    id: str
    fields: dict[str, Any]
    digests: dict[str, str]
    inherited: dict[str, Input]

    @classmethod
    def of(cls, problem: Problem, sent: Mapping[str, Any], inputs: Collection[Input]) -> "Request":
        """`problem` was parsed from `sent`, part of which was read from a base's `inputs`.

        The fields that were sent are kept, in canonical form, so the worker need convert nothing.
        A single number stays one: through `base` it may have to stand for more states or sensors.
        """
        canonical = problem.canonical()
        digests = {
            twin.name: twin.digest
            for twin in inputs
            if identity.same_memory(sent[twin.name], canonical.get(twin.name))
        }
        digests |= identity.digests({n: v for n, v in canonical.items() if n not in digests})
        fields = {}
        for name, value in sent.items():
            number = not isinstance(value, Mapping) and np.size(value) == 1
            fields[name] = value if number or name not in canonical else canonical[name]
        inherited = {twin.name: twin for twin in inputs if twin.digest == digests.get(twin.name)}
        return cls(identity.combine(digests), fields, digests, inherited)


class Requests:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def write(self, request: Request) -> None:
        inline: npz.Arrays = {}
        inputs = {}
        for name, value in request.fields.items():
            arrays = npz.flatten({name: value})
            if name in request.digests and sum(a.nbytes for a in arrays.values()) > INLINE_BYTES:
                inputs[name] = request.digests[name]
                target = Input(request.id, name, inputs[name])
                self._write_input(target, arrays, request.inherited.get(name))
            else:
                inline |= arrays
        key = Folder.REQUESTS.key(request.id)
        files.write(self._backend, key, request.id, {"inputs": inputs}, inline)

    def read(self, model_id: str) -> dict[str, Any]:
        """Return the request's fields, with an Input in place of each large one."""
        try:
            content, arrays = files.read(self._backend, Folder.REQUESTS.key(model_id), model_id)
        except FileNotFoundError:
            raise no_such_model(model_id) from None
        inputs = {name: Input(model_id, name, digest) for name, digest in content["inputs"].items()}
        return npz.unflatten(arrays) | inputs

    def resolve(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields with every Input mapped."""
        return {n: self.read_input(v) if isinstance(v, Input) else v for n, v in fields.items()}

    def read_input(self, source: Input, map_above: int = 0) -> Any:
        try:
            stored = files.read(self._backend, source.key, source.digest, map_above)
        except FileNotFoundError:
            if not self._backend.stat(Folder.REQUESTS.key(source.model_id)):
                raise no_such_model(source.model_id) from None
            raise DamagedFileError(f"The stored file {source.key} is missing.") from None
        return npz.unflatten(stored.arrays)[source.name]

    def _write_input(self, target: Input, arrays: npz.Arrays, twin: Input | None) -> None:
        if twin:
            with suppress(FileNotFoundError):  # The base was deleted just now.
                self._backend.link(twin.key, target.key)
                return
        files.write(self._backend, target.key, target.digest, {}, arrays)
