"""Child processes that are started again when they end, and never outlive this one."""

import os
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import structlog

from postred_contract.errors import ConfigurationError
from postred_infra import host

RESTART_SECONDS = 1  # The least time between two starts of one child.
FALSE_STARTS = 2  # A child that exits with an error from each of its first starts never will run.
START_SECONDS = 60

log = structlog.get_logger()


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] | None = None
    descriptors: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _started: float = field(default=-RESTART_SECONDS, init=False)
    _has_run: bool = field(default=False, init=False)
    _false_starts: int = field(default=0, init=False)

    def keep_running(self) -> None:
        if self._process and (code := self._process.poll()) is not None:
            reason = host.exit_reason(code)
            log.error("process ended", name=self.name, child=self._process.pid, reason=reason)
            self._process = None
            self._has_run |= code <= 0 or time.monotonic() - self._started > START_SECONDS
            self._false_starts += not self._has_run
            if self._false_starts == FALSE_STARTS:
                raise ConfigurationError(f"The {self.name} process cannot start: it {reason}.")
        if self._process is None and time.monotonic() - self._started >= RESTART_SECONDS:
            self._started = time.monotonic()
            self._process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=self.descriptors,
                start_new_session=True,  # Ctrl-C reaches only us, and we stop them in order.
                preexec_fn=partial(host.die_with_parent, os.getpid()),
            )

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None


def stop(children: Iterable[Child], seconds: float, hurry: Callable[[], bool]) -> None:
    """Ask the children to end, and kill those that have not in time or by when `hurry` is true."""
    children = list(children)
    for child in children:
        child.terminate()
    deadline = time.monotonic() + seconds
    while any(child.running for child in children) and time.monotonic() < deadline and not hurry():
        time.sleep(0.01)
    for child in children:
        child.kill()
