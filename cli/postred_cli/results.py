"""Where a posterior goes, and its form as CSV, JSON, npz or a MATLAB file."""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from postred_cli.console import say
from postred_client.files import _exports
from postred_contract import npz
from postred_contract.drafts import replacing
from postred_contract.errors import InvalidInputError
from postred_contract.results import Array, Posterior

Results = dict[str, Any]

# The results about each entry of the state, and the axes that they have for one measurement set.
_PER_ENTRY = {
    **dict.fromkeys(("mean", "std", "prior_variance"), 1),
    **dict.fromkeys(("covariance", "covariance_factor", "ensemble", "samples"), 2),
}
_OVER_TIME = {
    "state": "state_times",
    "source": "state_times",
    "predicted": "predict_times",
    "output": "output_times",
}
PICTURES = (".png", ".svg", ".pdf", ".jpg")


def check_folder(path: Path, field: str) -> None:
    if not path.parent.is_dir():
        option = field.replace("_", "-")
        raise InvalidInputError(f"--{option} {path}: there is no folder {path.parent}.", field)


def writer(
    out: Path | None, as_json: bool, options: Results, has_checkpoint: bool, mesh_file: Path | None
) -> Callable[[Posterior], None]:
    """Check where the results are to go, and return what writes them there."""
    kind = out.suffix.lower() if out else ".json" if as_json else ".csv"
    if kind not in (kinds := [*_FORMATS, *_LABELLED, ".vtu"]):
        raise InvalidInputError(f"--out {out} must end in one of {', '.join(kinds)}.", "out")
    if (kind == ".vtu") != (mesh_file is not None):
        raise InvalidInputError(
            "--mesh goes with an --out that ends in .vtu, and that needs it.", "mesh"
        )
    mesh = mesh_file and _exports.read_mesh(mesh_file)
    if out:
        check_folder(out, "out")
    if kind == ".csv" and "predict_times" in options and "state_times" not in options:
        raise InvalidInputError(
            "Predictions do not fit a table of the initial state: add --state-times or --json, or "
            "--out with a .xlsx, .nc, .npz or .mat.",
            "predict_times",
        )
    if kind == ".csv" and has_checkpoint:
        raise InvalidInputError("A checkpoint fits no table: give --save-checkpoint.", "include")

    if kind == ".csv" and "coordinates" in str(options.get("include")):
        raise InvalidInputError("Coordinates fit no such table: give --out with a .nc.", "include")

    def write(posterior: Posterior) -> None:
        assert posterior._asked is not None
        results, query = dict(posterior), posterior._asked.query
        if "variance" in results:
            results["std"] = posterior.std
        if (indices := query.get("indices")) is not None:
            results["index"] = np.ravel(indices).astype(np.int64)
        if "state_mean" in results or "output_mean" in results:
            results |= {
                f"{of}_std": np.sqrt(results[f"{of}_variance"])
                for of in _OVER_TIME
                if f"{of}_mean" in results
            }
            results |= {
                name: np.ravel(query[name])
                for name in _OVER_TIME.values()
                if query.get(name) is not None
            }
        if out is None:
            _FORMATS[kind](results, sys.stdout.buffer)
            sys.stdout.flush()
            return
        if kind == ".vtu":
            is_whole = query.get("indices") is None and query.get("quantities") is None
            is_second_order = is_whole and posterior._asked.summary().get("order") == 2
            say(f"Open {_exports.paraview(posterior, out, mesh, is_second_order)} in ParaView.")
        else:
            is_special = out.is_symlink() or (out.exists() and not out.is_file())
            with out.open("wb") if is_special else replacing(out) as file:
                if kind in _LABELLED:
                    _LABELLED[kind](posterior, file)
                else:
                    _FORMATS[kind](results, file)
        if as_json:
            _json({"out": str(out), **_assessment(results)}, sys.stdout.buffer)

    return write


def check_picture(path: Path | None) -> None:
    if path is not None:
        check_folder(path, "plot")
        if path.suffix.lower() not in PICTURES:
            raise InvalidInputError(
                f"--plot {path} must end in one of {', '.join(PICTURES)}.", "plot"
            )


def _assessment(results: Results) -> Results:
    return {name: results[name] for name in ("accuracy", "warnings", "fitted") if name in results}


def _numbers(results: Results) -> dict[str, Array]:
    rest = _assessment(results)
    return {name: np.asarray(value) for name, value in results.items() if name not in rest}


def _json(results: Results, file: BinaryIO) -> None:
    if "residuals" in results:  # JSON has no NaN.
        results = results | {
            "residuals": np.where(np.isnan(results["residuals"]), None, results["residuals"])
        }
    file.write(json.dumps(results, default=np.ndarray.tolist).encode() + b"\n")


def _npz(results: Results, file: BinaryIO) -> None:
    rest = np.array(json.dumps(_assessment(results)))
    file.writelines(npz.stream({**_numbers(results), "json": rest}))


def _mat(results: Results, file: BinaryIO) -> None:
    from scipy.io import savemat

    accuracy = {name: np.nan if v is None else v for name, v in results["accuracy"].items()}
    rest = {"accuracy": accuracy, "warnings": np.array(results["warnings"], dtype=object)}
    rest |= (
        {"sensor_names": np.array(results["sensor_names"], object)}
        if "sensor_names" in results
        else {}
    )
    rest |= {"fitted": dict(results["fitted"])} if "fitted" in results else {}
    savemat(file, _numbers(results) | rest, oned_as="column")  # type: ignore[arg-type]


def _csv(results: Results, file: BinaryIO) -> None:
    """Write a row for each entry of each set; a number about a whole set is on each of its rows."""
    arrays = _numbers(results)
    index = arrays.pop("index", None)
    if "state_mean" in arrays or "output_mean" in arrays:
        _csv_over_time(arrays, index, file)
        return
    arrays.pop("variance", None)
    is_batch = any(array.ndim > _PER_ENTRY.get(name, 0) for name, array in arrays.items())
    names = [name for name in _PER_ENTRY if name in arrays]
    columns: dict[str, Array] = {}  # Each is sets × entries, with either axis perhaps of length 1.
    for name in (*names, *(name for name in arrays if name not in names)):
        columns |= _columns(name, arrays[name] if is_batch else arrays[name][None])
    sets, entries = np.broadcast_shapes(*(column.shape for column in columns.values()))
    labels: dict[str, Any] = {"set": np.arange(sets)[:, None]} if is_batch else {}
    if names:
        labels["index"] = np.arange(entries) if index is None else index
    table = {name: np.broadcast_to(c, (sets, entries)) for name, c in (labels | columns).items()}
    text = io.TextIOWrapper(file, encoding="ascii", newline="\n")
    text.write(",".join(table) + "\n")
    for at in range(sets):
        rows = zip(*(column[at].tolist() for column in table.values()), strict=True)
        text.writelines(",".join(map(repr, row)) + "\n" for row in rows)
    text.detach()


def _csv_over_time(arrays: dict[str, Array], index: Array | None, file: BinaryIO) -> None:
    """Write a row for each entry at each time, with any numbers about the whole set beside it."""
    first = arrays["state_mean" if "state_mean" in arrays else "output_mean"]
    is_batch, names = first.ndim == 3, arrays.pop("sensor_names", None)
    if extra := [name for name in _PER_ENTRY if name in arrays and name not in ("mean", "std")]:
        raise InvalidInputError(
            f"{extra[0]} fits no table of times: give --out with a .npz or .mat.", "include"
        )
    series = [
        (of, arrays[times], arrays[f"{of}_mean"], arrays[f"{of}_std"])
        for of, times in _OVER_TIME.items()
        if f"{of}_mean" in arrays
    ]
    if "mean" in arrays and "std" in arrays:
        series.insert(
            0, ("initial", np.zeros(1), arrays["mean"][..., None, :], arrays["std"][..., None, :])
        )
    whole = {
        name: np.ravel(a)
        for name, a in arrays.items()
        if a.ndim == is_batch and not name.endswith("times")
    }
    text = io.TextIOWrapper(file, encoding="utf-8", newline="\n")
    text.write(",".join(["set"] * is_batch + ["of", "time", "index", "mean", "std", *whole]) + "\n")
    for at in range(len(first) if is_batch else 1):
        head, tail = (
            f"{at}," * is_batch,
            "".join(f",{a[at % len(a)].item()!r}" for a in whole.values()),
        )
        for of, times, means, stds in series:
            means, stds = (each[at % len(each)] if is_batch else each for each in (means, stds))
            entries = (
                index.tolist()
                if index is not None and of in ("initial", "state")
                else range(means.shape[1])
            )
            if names is not None and of in ("predicted", "output"):
                entries = list(map(as_text, names.tolist()))
            for time, mean, std in zip(times.tolist(), means, stds, strict=True):
                rows = zip(entries, mean.tolist(), std.tolist(), strict=True)
                text.writelines(f"{head}{of},{time!r},{i},{m!r},{s!r}{tail}\n" for i, m, s in rows)
    text.detach()


def as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts as a formula does."""
    name = f"'{name}" if name[0] in "=+-@" else name
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',";') else name


def _columns(name: str, batch: Array) -> dict[str, Array]:
    if batch.ndim < 3:
        return {name: batch.reshape(len(batch), -1)}
    parts = np.moveaxis(batch, 1 if name == "samples" else 2, 0)
    return {f"{name}_{number}": part for number, part in enumerate(parts)}


_FORMATS = {".csv": _csv, ".npz": _npz, ".mat": _mat, ".json": _json}
_LABELLED = {".xlsx": _exports.workbook, ".nc": _exports.netcdf}
