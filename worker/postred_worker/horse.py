"""One build in a process that starts afresh, where a worker cannot fork."""

import sys
from contextlib import suppress

import structlog

from postred_infra import host, logs
from postred_infra.settings import Settings


def main(parent: str, model_id: str, request_id: str) -> None:
    host.serve_parent(int(parent))  # Before the imports, which take a while.
    from postred_contract.errors import UnavailableError
    from postred_worker.job import Builder

    settings = Settings()
    logs.configure(settings.log_level, "worker")
    structlog.contextvars.bind_contextvars(model_id=model_id, request_id=request_id or None)
    with suppress(UnavailableError):  # The build stays pending, as the worker will see.
        Builder.of(settings).run(model_id)


if __name__ == "__main__":
    main(*sys.argv[1:])
