"""A stream of readings through checkpoints, the same in process and through the SDK."""

import os
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from postred_contract import npz
from postred_contract.dates import is_same_start, start_as_text
from postred_contract.drafts import replacing
from postred_contract.errors import DamagedFileError, InvalidInputError, NewerFormatError
from postred_contract.fields import QueryOptions
from postred_contract.frames import plain_query
from postred_contract.results import Array, Posterior

FORMAT_VERSION = 1
_TIME = 6  # Its place in a checkpoint.

Source = str | PathLike[str]


def save_checkpoint(path: Source, checkpoint: Array, start: Any) -> Path:
    """Replace the file in one step, so that a crash leaves the old checkpoint or the new."""
    path = Path(path)
    arrays = {"format_version": np.array(FORMAT_VERSION), "checkpoint": checkpoint}
    arrays |= {} if start is None else {"start": np.array(start_as_text(start))}
    with replacing(path) as file:
        file.write(npz.dumps(arrays))
        file.flush()
        os.fsync(file.fileno())
    return path


def is_saved_monitor(path: Source) -> bool:
    if str(path).startswith("/dev/") or not zipfile.is_zipfile(path):  # A pipe is read once.
        return False
    with zipfile.ZipFile(path) as file:
        return {"format_version.npy", "checkpoint.npy"} <= set(file.namelist())


def load_checkpoint(path: Source, start: Any) -> tuple[Array, Any]:
    """Also return the date of time 0: `start`, which must be any that was saved, or else that."""
    try:
        arrays = npz.loads(Path(path).read_bytes())
        version, checkpoint = int(arrays.get("format_version", 1)), arrays["checkpoint"].copy()
    except (InvalidInputError, KeyError) as error:
        raise DamagedFileError(f"{path} is not a whole saved monitor: {error}") from error
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"{path} has format {version}, of a later release. Upgrade postred.")
    saved = str(arrays["start"]) if "start" in arrays else None
    if saved and start is not None and not is_same_start(saved, start):
        raise InvalidInputError(
            f"start is {start_as_text(start)}, and the times in {path} count from {saved}. Keep "
            "that start for all later readings, or leave it out.",
            "start",
        )
    return checkpoint, saved if start is None else start


class BaseMonitor:
    def __init__(self, model: Any, resume: Source | None, options: QueryOptions) -> None:
        self._model, self._options = model, options.copy()
        #: All that the readings so far say; None before the first.
        self.checkpoint: Array | None = None
        if resume is not None:
            self.checkpoint, start = load_checkpoint(resume, self.start)
            self._options |= {} if start is None else {"start": start}

    @property
    def start(self) -> Any:
        """The date of time 0, if one was given or saved."""
        return self._options.get("start")

    @property
    def time(self) -> float | None:
        """That of the last reading."""
        return None if self.checkpoint is None else float(self.checkpoint.flat[_TIME])

    def save(self, path: Source) -> Path:
        """Write the checkpoint to a file, from which `model.monitor(path)` goes on."""
        if self.checkpoint is None:
            raise InvalidInputError(
                "There is nothing to save before the first update.", "checkpoint"
            )
        return save_checkpoint(path, self.checkpoint, self.start)

    def __repr__(self) -> str:
        return f"<Monitor: {'no readings' if self.time is None else f'up to time {self.time:g}'}>"

    def _update(self, measurements: ArrayLike, options: QueryOptions) -> dict[str, Any]:
        query: dict[str, Any] = {"measurements": measurements, **self._options, **options}
        query["times"] = plain_query(query, self._model.summary)[0].get("times")
        if query.get("times") is None:
            raise InvalidInputError("times is missing: give those of these readings.", "times")
        if self._model.summary()["track_state"]:
            query.setdefault("state_times", np.ravel(query["times"])[-1:])
        if self.checkpoint is not None and "fit" not in options:
            query.pop("fit", None)
        names = [] if query.get("include") is None else query["include"]
        names = [names] if isinstance(names, str) else names
        return query | {"checkpoint": self.checkpoint, "include": [*names, "checkpoint"]}

    def _accept(self, reply: Posterior) -> Posterior:
        self.checkpoint = reply.pop("checkpoint")
        return reply

    def _forecast(self, times: ArrayLike, options: QueryOptions) -> dict[str, Any]:
        """It is a query whose readings are all missing."""
        summary, sets = (
            self._model.summary(),
            () if self.checkpoint is None else self.checkpoint.shape[:-1],
        )
        query: dict[str, Any] = {"include": [], **self._options, "fit": None, **options}
        query |= {"times": times, "predict_times": times, "checkpoint": self.checkpoint}
        query["state_times"] = times if summary["track_state"] else None
        return query | {
            "measurements": np.full((*sets, np.size(times), summary["sensor_count"]), np.nan)
        }


class Monitor(BaseMonitor):
    """Takes readings as they come. Each costs the same, however many came before."""

    def update(self, measurements: ArrayLike, **options: Unpack[QueryOptions]) -> Posterior:
        """Add readings at `times`, and return the state and the sources at the last of them.

        If it raises, the monitor is as it was.
        """
        return self._accept(self._model.posterior(**self._update(measurements, options)))

    def forecast(self, times: ArrayLike, /, **options: Unpack[QueryOptions]) -> Posterior:
        """Return the state, the sources and the outputs at these times, from `time` on."""
        return cast(Posterior, self._model.posterior(**self._forecast(times, options)))


class AsyncMonitor(BaseMonitor):
    """The `Monitor` of an `AsyncModel`. Await each update before the next."""

    async def update(self, measurements: ArrayLike, **options: Unpack[QueryOptions]) -> Posterior:
        return self._accept(await self._model.posterior(**self._update(measurements, options)))

    async def forecast(self, times: ArrayLike, /, **options: Unpack[QueryOptions]) -> Posterior:
        return cast(Posterior, await self._model.posterior(**self._forecast(times, options)))
