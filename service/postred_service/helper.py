"""A short-lived process for parsing large JSON, which holds the GIL. It starts without SciPy.

It is called with its parent's id, a task and the task's arguments, and prints the outcome as JSON.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

from postred_contract import npz
from postred_contract.errors import PostredError
from postred_infra import host
from postred_service.wire import json_body, limits


def json_to_npz(source: str, target: str, max_nesting: str) -> None:
    from postred_infra.store.scratch import disk_errors

    fields = json_body.fields_in(Path(source).read_bytes(), int(max_nesting))
    with disk_errors(), Path(target).open("wb") as file:
        file.writelines(npz.stream(npz.flatten(fields)))


def main(parent: str, task: str, *arguments: str) -> None:
    host.serve_parent(int(parent))
    tasks: dict[str, Any] = {"json_to_npz": json_to_npz}
    with os.fdopen(os.dup(1), "w") as output:
        os.dup2(2, 1)  # LAPACK prints its complaints, which must not end up in the reply.
        try:
            reply = {"result": tasks[task](*arguments)}
        except PostredError as error:
            reply = {"error": error.to_problem()}
        except MemoryError:
            reply = {"error": limits.out_of_memory().to_problem()}
        json.dump(reply, output, default=lambda value: value.tolist())


if __name__ == "__main__":
    main(*sys.argv[1:])
