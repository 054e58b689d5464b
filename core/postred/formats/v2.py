"""Format 2: the members of format 1, all else being optional. So it reads format 1 as well.

It adds known inputs, series, error bounds, and the system from which more is built on demand. A
name here is part of the format. To change one, add a format and keep reading the old.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postred.formats import v1
from postred.formats.members import flattened, matrix, optional
from postred.linalg.arrays import Array
from postred.lti.forced import StateSpace
from postred.lti.series import (
    ChebyshevWindow,
    Ellipse,
    FaberSeries,
    RationalSeries,
    Series,
    Snapshots,
)
from postred.online.data import ModelData, Source
from postred.working.bounds import ErrorBound
from postred.working.impulse import ImpulseResponse
from postred.working.inputs import InputModel, Transfer
from postred.working.metrics import Errors
from postred.working.series import SeriesModel

FORMAT_VERSION = 2

Arrays = Mapping[str, Array]
Entries = dict[str, Any]


def pack(model: ModelData) -> dict[str, Array]:
    estimator, extra = model.estimator, model.estimator.prior_error
    entries: Entries = {"prior_error": np.array([extra.mean, extra.covariance, extra.output])}
    if (bound := estimator.bound) is not None:
        entries |= {
            "bound": np.array([bound.times, bound.values]),
            "between": np.array(bound.between),
        }
    if isinstance(estimator.working, SeriesModel):
        entries |= {"terms": estimator.working.terms, **_pack_series(estimator.working.series)}
    if model.inputs is not None:
        entries |= _pack_inputs(model.inputs)
    if model.source is not None:
        entries |= _pack_source(model.source)
    return {"format_version": np.array(FORMAT_VERSION), **v1.pack(model), **flattened(entries)}


def unpack(stored: Arrays) -> ModelData:
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    dt = float(arrays["dt"]) if "dt" in arrays else None
    series = SeriesModel(_unpack_series(arrays), arrays["terms"], dt) if "terms" in arrays else None
    model = v1.unpack(arrays, series)
    mean, covariance, output = arrays.get("prior_error", np.zeros(3)).tolist()
    estimator = replace(model.estimator, prior_error=Errors(mean, covariance, output))
    if "bound" in arrays:
        times, values = arrays["bound"]
        estimator = replace(estimator, bound=ErrorBound(times, values, float(arrays["between"])))
    return replace(
        model,
        estimator=estimator,
        inputs=_unpack_inputs(arrays, dt) if "input_count" in arrays else None,
        source=_unpack_source(arrays) if "source_flags" in arrays else None,
    )


def _pack_series(series: Series) -> Entries:
    if isinstance(series, RationalSeries):
        return {"rational": np.array([[w.last, w.gamma, w.shift, w.count] for w in series.windows])}
    if isinstance(series, FaberSeries):
        ellipse = series.ellipse.centre, series.ellipse.radius, series.ellipse.flatness
        return {"faber": np.array([*ellipse, series.step, series.count, series.steps])}
    assert isinstance(series, Snapshots)
    return {"snapshots": series.times}


def _unpack_series(arrays: Arrays) -> Series:
    if "rational" in arrays:
        rows = arrays["rational"].tolist()
        return RationalSeries(
            tuple(ChebyshevWindow(a, b, c, int(count)) for a, b, c, count in rows)
        )
    if "faber" in arrays:
        centre, radius, flatness, step, count, steps = arrays["faber"].tolist()
        return FaberSeries(Ellipse(centre, radius, flatness), step, int(count), int(steps))
    return Snapshots(arrays["snapshots"])


def _pack_source(source: Source) -> Entries:
    return {
        "source_flags": np.array([source.rank or 0, source.any_times, source.balancing_failed]),
        "source_time_range": source.time_range,
        "source_prior_rows": source.prior_rows,
        "C": source.C,
        "B": source.B,
    }


def _unpack_source(arrays: Arrays) -> Source:
    rank, any_times, balancing_failed = arrays["source_flags"].tolist()
    return Source(
        C=matrix(arrays, "C"),
        B=optional(arrays, "B"),
        prior_rows=arrays.get("source_prior_rows"),
        rank=int(rank) or None,
        time_range=arrays.get("source_time_range"),
        any_times=bool(any_times),
        balancing_failed=bool(balancing_failed),
    )


def _pack_inputs(inputs: InputModel) -> Entries:
    entries: Entries = {
        "input_count": np.array(inputs.count),
        "input_hold": np.array(inputs.hold),
        "D": inputs.D,
    }
    if (transfer := inputs.transfer) is not None:
        entries["transfer_until"] = np.array(transfer.until)
    if isinstance(transfer, Transfer):
        entries["transfer_safety"] = np.array(transfer.safety)
        for role, each in (("transfer", transfer.working), ("compared", transfer.comparison)):
            if each is not None:
                entries |= {f"{role}_A": each.A, f"{role}_B": each.B, f"{role}_C": each.C}
    elif transfer is not None:
        entries |= {"impulse_panel": np.array(transfer.panel), "impulse_error": transfer.error}
        entries |= {"impulse_steps": transfer.steps, "impulse_ramps": transfer.ramps}
    return entries


def _unpack_inputs(arrays: Arrays, dt: float | None) -> InputModel:
    def state_space(role: str) -> StateSpace:
        A, B, C = (arrays[f"{role}_{name}"] for name in "ABC")
        return StateSpace(A, B, C, dt)

    transfer: Transfer | ImpulseResponse | None = None
    if "transfer_A" in arrays:
        transfer = Transfer(
            working=state_space("transfer"),
            comparison=state_space("compared") if "compared_A" in arrays else None,
            safety=float(arrays["transfer_safety"]),
            until=float(arrays["transfer_until"]),
        )
    elif "impulse_steps" in arrays:
        transfer = ImpulseResponse(
            panel=float(arrays["impulse_panel"]),
            steps=arrays["impulse_steps"],
            ramps=arrays["impulse_ramps"],
            error=arrays["impulse_error"],
            until=float(arrays["transfer_until"]),
            dt=dt,
        )
    count, hold = int(arrays["input_count"]), str(arrays["input_hold"])
    return InputModel(count, hold, transfer, optional(arrays, "D"))
