"""The whole service as one tree of processes: API processes, workers and, by default, Valkey."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from select import select
from typing import Any

import structlog

from postred_contract.errors import ConfigurationError
from postred_infra import logs
from postred_infra.settings import PREFIX, Settings, check_store, load_settings
from postred_service.processes import supervisor, valkey
from postred_service.processes.listener import listen, url_of
from postred_service.processes.supervisor import Child

WATCH_SECONDS = 0.05
EXIT_SECONDS = 5  # For a process to end, once its `shutdown_seconds` are over.
START_SECONDS = 120
_BANNER = "postred is serving at "

log = structlog.get_logger()


def serve(settings: Settings, abandoned: Callable[[], bool] = lambda: False) -> None:
    """Run until a signal comes or `abandoned` is true; a second signal ends all at once."""
    logs.configure(settings.log_level, "serve")
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # As by nohup.
            signal.signal(number, lambda received, _: signals.append(received))
    with ExitStack() as stack:
        listener = stack.enter_context(listen(settings))
        check_store(settings)
        embedded = [] if settings.redis_url else [stack.enter_context(valkey.embedded(settings))]
        children = [*_apis(settings, listener, stack), *_workers(settings)]
        patience = settings.shutdown_seconds + EXIT_SECONDS
        stack.callback(supervisor.stop, children, patience, lambda: len(signals) > 1)
        url = url_of(listener)
        print(f"{_BANNER}{url} (API docs at {url}/docs). Press Ctrl-C to stop.", flush=True)
        while not signals and not abandoned():
            for child in (*embedded, *children):
                child.keep_running()
            time.sleep(WATCH_SECONDS)
        log.info("stopping")
        listener.close()
    log.info("stopped")


@contextmanager
def running(*, log: Path | None = None, **options: Any) -> Iterator[str]:
    """Start a whole service with these settings, and give its URL once it can build.

    By default it has a free port and a temporary data directory. `POSTRED_*` variables are not
    read. Its logs are added to the file `log`, if one is given.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="postred-")))
        defaults = {name: field.default for name, field in Settings.model_fields.items()}
        options = {**defaults, "port": 0, "data_dir": folder, **options}
        settings = Settings(**options)
        log = log or folder / "log"
        process = subprocess.Popen(
            _python("postred_service.stack"),
            env=_environment(settings),
            stdin=subprocess.PIPE,  # Closed on leaving, or by our death, which stops the service.
            stdout=subprocess.PIPE,
            stderr=stack.enter_context(log.open("ab")),
            start_new_session=True,
        )
        stack.enter_context(process)
        url = _await_start(process, "/readyz" if settings.workers else "/healthz")
        if url is None:
            last_lines = log.read_text(errors="replace")[-2000:]
            raise ConfigurationError(f"The service did not start. {last_lines}")
        yield url


def _await_start(process: subprocess.Popen[bytes], probe: str) -> str | None:
    import httpx  # Here, so that the supervisor starts without it.

    assert process.stdout is not None
    banner = process.stdout.readline().decode()
    if not banner.startswith(_BANNER):
        return None
    url = banner.removeprefix(_BANNER).split()[0]
    deadline = time.monotonic() + START_SECONDS
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(url + probe).is_success:
                    return url
            time.sleep(WATCH_SECONDS)
    return None


def _apis(settings: Settings, listener: socket.socket, stack: ExitStack) -> list[Child]:
    # One BLAS thread, so that a large query leaves the other cores to small ones and to builds.
    environment = _environment(settings, blas_threads=1)
    if settings.api_processes > 1:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="postred-metrics-"))
        environment["PROMETHEUS_MULTIPROC_DIR"] = folder
    command = [*_python("postred_service.api"), str(listener.fileno())]
    count = settings.api_processes
    return [Child("api", command, environment, [listener.fileno()]) for _ in range(count)]


def _workers(settings: Settings) -> list[Child]:
    share = max(1, (os.cpu_count() or 1) // settings.workers) if settings.workers > 1 else None
    environment = _environment(settings.model_copy(update={"api_keys": []}), share)
    command = _python("postred_worker.main")
    return [Child("worker", command, environment) for _ in range(settings.workers)]


def _python(module: str) -> list[str]:
    return [sys.executable, "-P", "-m", module]  # -P: no file in the user's folder is imported.


def _environment(settings: Settings, blas_threads: int | None = None) -> dict[str, str]:
    threads = {"OMP_NUM_THREADS": str(blas_threads)} if blas_threads else {}
    inherited = {n: v for n, v in os.environ.items() if not n.upper().startswith(PREFIX)}
    return threads | inherited | settings.environment()


if __name__ == "__main__":
    try:
        serve(load_settings(), abandoned=lambda: bool(select([sys.stdin], [], [], 0)[0]))
    except ConfigurationError as error:
        sys.exit(error.detail)
