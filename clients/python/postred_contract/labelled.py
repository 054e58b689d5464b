"""A posterior's arrays with their axes named, for xarray and pandas."""

import datetime as dt
import importlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from postred_contract.asked import Asked
from postred_contract.dates import UNDATED, as_start
from postred_contract.errors import InvalidInputError
from postred_contract.units import SECONDS

OVER_TIME = {
    "state": ("time", "state"),
    "source": ("time", "source"),
    "predicted": ("predict_time", "sensor"),
    "output": ("output_time", "sensor"),
}
#: Those of one set of measurements. Any other result is one number.
AXES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("mean", "variance", "std", "prior_variance"), ("state",)),
    "covariance": ("state", "other_state"),
    "covariance_factor": ("state", "column"),
    "ensemble": ("state", "member"),
    "samples": ("sample", "state"),
    "checkpoint": ("checkpoint_entry",),
    "residuals": OVER_TIME["output"],
    **{f"{of}_{n}": axes for of, axes in OVER_TIME.items() for n in ("mean", "variance", "std")},
}
ABOUT = ("accuracy", "warnings", "fitted")
LABELS = ("sensor_names", "coordinates", "output_times")


def needing(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        advice = "install postred-client with its extra, [files]"
        raise ModuleNotFoundError(f"This needs {error.name}: {advice}.", name=error.name) from None


def arrays(reply: Mapping[str, Any]) -> dict[str, tuple[tuple[str, ...], Any]]:
    """Return each result with its axes, and a standard deviation beside each variance."""
    values = {name: np.asarray(v) for name, v in reply.items() if name not in (*ABOUT, *LABELS)}
    for name in [
        name for name in values if name.endswith("variance") and name[:-8] + "std" in AXES
    ]:
        values[name[:-8] + "std"] = np.sqrt(values[name])
    batches = [len(value) for name, value in values.items() if value.ndim > len(AXES.get(name, ()))]
    found = {}
    for name, value in values.items():
        axes = AXES.get(name, ())
        if value.ndim > len(axes):
            axes, value = ("set", *axes), np.broadcast_to(value, (max(batches), *value.shape[1:]))
        found[name] = axes, value
    return found


def labels(reply: Mapping[str, Any], asked: Asked | None) -> dict[str, Any]:
    """Return those of every axis: counts from 0, where nothing better is known."""
    query = {} if asked is None else asked.query
    known = {
        "time": query.get("state_times"),
        "predict_time": query.get("predict_times"),
        "output_time": reply.get("output_times"),
        "sensor": reply.get("sensor_names"),
        **dict.fromkeys(("state", "other_state"), query.get("indices")),
    }
    found: dict[str, Any] = {}
    for axes, value in arrays(reply).values():
        for axis, length in zip(axes, value.shape, strict=True):
            found[axis] = np.arange(length) if known.get(axis) is None else np.ravel(known[axis])
            if axis.endswith("state"):
                found[axis] = found[axis].astype(np.int64)
    return found


def dates(times: Any, asked: Asked | None) -> Any:
    """Return them as dates, in UTC if the start has a zone; or None if that is unknown."""
    if asked is None or asked.start is None or not (unit := asked.summary().get("time_unit")):
        return None
    start = as_start(asked.start)
    if start.date() == UNDATED:
        return None
    origin = start.astimezone(dt.UTC).replace(tzinfo=None) if start.tzinfo else start
    lengths = np.rint(np.asarray(times, float) * SECONDS[unit] * 1e6).astype("timedelta64[us]")
    return np.datetime64(origin, "us") + lengths


def _date_name(asked: Asked | None) -> str:
    return "date_utc" if asked and as_start(asked.start).tzinfo else "date"


def dataset(reply: Mapping[str, Any], asked: Asked | None) -> Any:
    unit = asked.summary().get("time_unit") if asked else None
    coordinates: dict[str, Any] = labels(reply, asked)
    for axis in [axis for axis in coordinates if axis.endswith("time")]:
        if (dated := dates(coordinates[axis], asked)) is not None:
            coordinates[axis.replace("time", _date_name(asked))] = axis, dated
        coordinates[axis] = axis, coordinates[axis], {"time_unit": unit} if unit else {}
    if "coordinates" in reply and len(reply["coordinates"]) == len(coordinates.get("state", ())):
        columns = zip("xyz", np.transpose(reply["coordinates"]), strict=False)
        coordinates |= {name: ("state", column) for name, column in columns}
    about = {name: json.dumps(reply[name]) for name in ABOUT if name in reply}
    return needing("xarray").Dataset(arrays(reply), coordinates, about)


def frame(reply: Mapping[str, Any], asked: Asked | None, of: str | None) -> Any:
    if of is not None and of not in OVER_TIME:
        raise InvalidInputError(f"of is {of!r}; choose from {', '.join(OVER_TIME)}.", "of")
    pandas, found, known = needing("pandas"), arrays(reply), labels(reply, asked)
    names = {name: f"{of}_{name}" if of else name for name in ("mean", "std")}
    names |= {"residual": "residuals"} if of == "output" else {}
    columns = {name: found[key] for name, key in names.items() if key in found}
    if not columns:
        asking = {
            "predicted": "predict_times",
            "output": "residuals in include",
            None: "mean in include",
        }
        raise InvalidInputError(
            f"There is no {names['mean']} here; the query needs {asking.get(of, 'state_times')}.",
            "of",
        )
    axes = next(iter(columns.values()))[0]
    titles = ["time" if axis.endswith("time") else axis for axis in axes]
    index = pandas.MultiIndex.from_product([known[axis] for axis in axes], names=titles)
    table = pandas.DataFrame({name: value.ravel() for name, (_, value) in columns.items()}, index)
    if "time" in titles and (dated := dates(index.get_level_values("time"), asked)) is not None:
        table.insert(0, _date_name(asked), dated)
    table.attrs = {name: reply[name] for name in ABOUT if name in reply}
    return table if len(axes) > 1 else table.set_axis(index.get_level_values(0))
