"""An API process: uvicorn, on the socket that `postred serve` hands down."""

import gc
import signal
import socket
import sys

import uvicorn

from postred_infra import host, logs
from postred_infra.settings import Settings
from postred_service.app import create_app

SWITCH_SECONDS = 0.0005  # How long a busy thread may keep the event loop waiting for the GIL.
KEEP_ALIVE_SECONDS = 75


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.config.app.state.service.build_events.close()  # type: ignore[union-attr]
        await super().shutdown(sockets)


def run(settings: Settings, listener: socket.socket) -> None:
    logs.configure(settings.log_level, "api")
    host.reuse_freed_memory()
    sys.setswitchinterval(SWITCH_SECONDS)
    # uvicorn raises the signal again when it is done; that must not wait for busy threads.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        lifespan="on",
        ws="none",
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=round(settings.shutdown_seconds),
    )
    gc.freeze()  # Or every full collection would walk all that was imported, for 50 ms.
    _Server(config).run([listener])


if __name__ == "__main__":
    run(Settings(), socket.socket(fileno=int(sys.argv[1])))
