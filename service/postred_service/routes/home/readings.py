"""From a file that was dropped on the page to its picture and its downloads, in a runner."""

import base64
import io
import logging
import re
import resource
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import psutil

from postred import Model
from postred.model import data_of
from postred_contract.errors import InvalidInputError, LimitExceededError

OPTIONS = ("start", "columns", "missing", "time_column", "decimal", "date_order", "ahead")
FORECAST_TIMES = 40
MOST_STATES = 200_000  # Values of the state over time; else it is given at the last time alone.


def worked_out(
    model: Model, path: Path, name: str, options: dict[str, str], memory: int
) -> dict[str, Any]:
    """The process is used for nothing else, so what is changed in it is never put back."""
    from postred_client.files import _exports

    notes, log = BufferingHandler(1000), logging.getLogger("postred_client.files")
    log.setLevel(logging.INFO)
    log.addHandler(notes)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", UserWarning)
        query = _read(model, path, name, options, memory)
    posterior = model.posterior(
        **query,
        **_later(model, query, options),
        include=["mean", "variance", "residuals"],
        start=options.get("start"),
    )
    figure, downloads = posterior.plot(), {}
    posterior["warnings"] = [
        *(str(each.message).replace(str(path), name) for each in told),
        *posterior.warnings,
    ]
    for suffix, write in (("xlsx", _exports.workbook), ("nc", _exports.netcdf)):
        with suppress(LimitExceededError):
            downloads[suffix] = _encoded(partial(write, posterior))
    return {
        "picture": _encoded(partial(figure.savefig, format="png", dpi=130)),
        "downloads": downloads,
        "notes": [record.getMessage() for record in notes.buffer],
        "warnings": posterior.warnings,
        "accuracy": posterior.accuracy,
    }


def _read(
    model: Model, path: Path, name: str, options: dict[str, str], memory: int
) -> dict[str, Any]:
    from postred_client import files

    lists = {
        key: re.split(r"\s*,\s*", options[key]) for key in ("columns", "missing") if key in options
    }
    plain: Any = {key: options.get(key) for key in ("start", "time_column", "decimal")} | lists
    day_first = {"day": True, "month": False}.get(options.get("date_order", ""))
    before = resource.getrlimit(resource.RLIMIT_DATA)
    cap = getattr(psutil.Process().memory_info(), "data", 0) + memory
    resource.setrlimit(
        resource.RLIMIT_DATA, (min(cap, *(each for each in (*before, cap) if each > 0)), before[1])
    )
    try:
        return files.read_measurements(path, model, day_first=day_first, **plain)
    except InvalidInputError as error:
        detail = error.detail.replace(str(path), name).replace(path.name, name)
        raise InvalidInputError(detail, error.field) from None
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def _later(model: Model, query: dict[str, Any], options: dict[str, str]) -> dict[str, Any]:
    """The state at the last reading, the sources before it, and any forecast."""
    facts, times = model.summary(), np.ravel(query.get("times", data_of(model).times))
    try:
        ahead = float(options.get("ahead", 0))
    except ValueError:
        ahead = np.nan
    if not 0 <= ahead < np.inf:
        raise InvalidInputError(
            "The forecast must be a length of time, in the model's unit.", "ahead"
        )
    later = times[-1] + np.linspace(0, ahead, FORECAST_TIMES if ahead else 1)
    if dt := data_of(model).dt:
        later = np.unique(np.rint(later / dt)) * dt
    wanted = {"predict_times": later} if ahead else {}
    if not facts["track_state"] or not (ahead or facts["source_count"]):
        return wanted
    every = np.union1d(times, later)
    return wanted | {
        "state_times": every
        if len(every) * model.state_dim <= MOST_STATES
        else np.unique(later[[0, -1]])
    }


def _encoded(write: Callable[[BinaryIO], Any]) -> str:
    write(file := io.BytesIO())
    return base64.b64encode(file.getvalue()).decode()
