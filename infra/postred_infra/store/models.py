"""Built models. An array that is already stored as an input of the request is not stored again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from postred import Model, archive
from postred_contract.errors import DamagedFileError
from postred_infra.store import files
from postred_infra.store.backend import Backend
from postred_infra.store.identity import same_memory
from postred_infra.store.layout import Folder
from postred_infra.store.requests import Input, Requests

# A smaller file is copied into memory, where nothing that happens to the disk can reach it.
MAP_ABOVE_BYTES = 64 << 20


class Loaded(NamedTuple):
    model: Model
    versions: dict[str, str | None]  # Of the files that it depends on, from before they were read.


class Models:
    def __init__(self, backend: Backend, requests: Requests) -> None:
        self._backend = backend
        self._requests = requests

    def write(self, model_id: str, model: Model, inputs: Mapping[Input, Any]) -> None:
        """`inputs` are the request's large fields, each with the value that the build was given."""
        arrays, links = archive.pack(model), {}
        for source, value in inputs.items():
            for name in [name for name, array in arrays.items() if same_memory(array, value)]:
                links[name] = {"name": source.name, "digest": source.digest}
                del arrays[name]
        files.write(self._backend, Folder.MODELS.key(model_id), model_id, {"links": links}, arrays)

    def read(self, model_id: str) -> Loaded:
        key = Folder.MODELS.key(model_id)
        versions = {name: self._version(name) for name in (Folder.REQUESTS.key(model_id), key)}
        try:
            content, arrays = files.read(self._backend, key, model_id, MAP_ABOVE_BYTES)
        except FileNotFoundError:
            raise DamagedFileError(f"The stored file {key} is missing.") from None
        for name, link in content["links"].items():
            source = Input(model_id, name=link["name"], digest=link["digest"])
            versions[source.key] = self._version(source.key)
            arrays[name] = self._requests.read_input(source, MAP_ABOVE_BYTES)
        return Loaded(archive.unpack(arrays), versions)

    def is_current(self, loaded: Loaded) -> bool:
        """Tell whether the model's files are still there, and as they were when it was read."""
        return all(seen and seen == self._version(key) for key, seen in loaded.versions.items())

    def _version(self, key: str) -> str | None:
        entry = self._backend.stat(key)
        return entry.version if entry else None
