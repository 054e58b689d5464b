"""Structured logs on standard error: a JSON object a line, or plain text on a terminal."""

import logging
import os
import sys
from contextlib import suppress
from typing import Any

import orjson
import structlog
from structlog.typing import EventDict, Processor


class _StandardError:
    """One write a line, so that processes never interleave; a full disk loses only the line."""

    def write(self, line: str) -> None:
        with suppress(OSError):
            os.write(2, f"{line}\n".encode(errors="backslashreplace"))

    debug = info = warning = error = critical = write


class _Forward(logging.Handler):
    """Brings the records of libraries, and of the store, into the same stream."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(
            record.levelno, record.getMessage(), logger=record.name, exc_info=record.exc_info
        )


def configure(level: str, process: str) -> None:
    def add_process(_: Any, __: str, event: EventDict) -> EventDict:
        return {"event": event.pop("event"), **event, "process": process, "pid": os.getpid()}

    render: Processor = _as_json
    if sys.stderr.isatty():
        render = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            add_process,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _StandardError(),
        cache_logger_on_first_use=True,
    )
    logging.basicConfig(handlers=[_Forward()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)


def _as_json(_: Any, __: str, event: EventDict) -> str:
    try:
        return orjson.dumps(event, default=str).decode()
    except TypeError:  # A client sent text that is not valid Unicode.
        return orjson.dumps({name: ascii(value) for name, value in event.items()}).decode()
