"""A runner: it does an API process's long work, one task at a time. See `runtime.runners`."""

import socket
import sys
import traceback
from contextlib import suppress
from typing import Any

from postred_contract.errors import PostredError
from postred_infra import host
from postred_infra.settings import Settings
from postred_infra.store.models import Loaded
from postred_infra.store.store import Store
from postred_service.runtime import messages
from postred_service.wire import limits


class _Tasks:
    def __init__(self, store: Store) -> None:
        self._store, self._held = store, dict[str, Loaded]()

    def do(self, model_id: str, function: Any, arguments: tuple[Any, ...]) -> tuple[str, Any]:
        try:
            if model_id not in self._held or not self._store.models.is_current(
                self._held[model_id]
            ):
                self._held.clear()
                self._held[model_id] = self._store.models.read(model_id)
            return "result", function(self._held[model_id].model, *arguments)
        except PostredError as error:
            return "problem", error.to_problem()
        except MemoryError:
            return "problem", limits.out_of_memory().to_problem()
        except Exception:
            return "fault", traceback.format_exc()


def main(parent: int) -> None:
    host.serve_parent(parent)
    settings, peer = Settings(), socket.socket(fileno=0)
    tasks = _Tasks(Store(settings.data_dir, settings.s3_url))
    with suppress(EOFError, ConnectionError):
        while True:
            messages.send(peer, tasks.do(*messages.receive(peer)))


if __name__ == "__main__":
    main(int(sys.argv[1]))
