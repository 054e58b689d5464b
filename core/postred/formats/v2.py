"""Format 2: the members of format 1, all else being optional. So it reads format 1 as well.

It adds known inputs, series, error bounds, the tracker, and the system from which more is built on
demand. A name here is part of the format. To change one, add a format and keep reading the old.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postred.formats import v1
from postred.formats.members import flattened, optional, prefixed, under
from postred.formats.v2_operators import (
    pack_constrained,
    pack_factor,
    pack_schur,
    unpack_constrained,
    unpack_factor,
    unpack_schur,
)
from postred.formats.v2_series import pack_bound, pack_series, unpack_bound, unpack_series
from postred.formats.v2_tracker import pack_tracker, unpack_tracker
from postred.gaussian.implicit import ImplicitFactor
from postred.linalg.arrays import Array
from postred.linalg.schur import Schur
from postred.lti.forced import StateSpace
from postred.online.data import ModelData, Names, Origin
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
    entries |= {"C": model.C, "B": model.B, "prior_rows": model.prior_rows}
    entries |= {"track_state": np.array(model.track_state), "survival": np.array(model.survival)}
    entries |= {"noise_each": model.noise_each, "coordinates": model.coordinates}
    entries |= {n: np.array(value) for n, value in model.names._asdict().items() if value}
    entries["repeated_inputs"] = np.array(model.repeated_inputs, np.int64)
    if isinstance(model.state.prior, ImplicitFactor):
        entries |= prefixed("root_", pack_factor(model.state.prior))
    if isinstance(model.A, Schur):
        entries |= prefixed("schur_", pack_schur(model.A))
    if model.constrained is not None:
        entries |= prefixed("constrained_", pack_constrained(model.constrained))
    if estimator.bound is not None:
        entries |= pack_bound(estimator.bound)
    if isinstance(estimator.working, SeriesModel):
        entries |= pack_series(estimator.working)
    if model.inputs is not None:
        entries |= _pack_inputs(model.inputs)
    if model.origin is not None:
        entries |= _pack_origin(model.origin)
    if model.tracker is not None:
        entries |= prefixed("tracker_", pack_tracker(model.tracker))
    return {"format_version": np.array(FORMAT_VERSION), **v1.pack(model), **flattened(entries)}


def unpack(stored: Arrays) -> ModelData:
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    dt = float(arrays["dt"]) if "dt" in arrays else None
    series = unpack_series(arrays, dt) if "terms" in arrays else None
    root, schur, constrained = (under(name, arrays) for name in ("root_", "schur_", "constrained_"))
    model = v1.unpack(arrays, series, unpack_factor(root) if root else None)
    mean, covariance, output = arrays.get("prior_error", np.zeros(3)).tolist()
    estimator = replace(model.estimator, prior_error=Errors(mean, covariance, output))
    if "bound" in arrays:
        estimator = replace(estimator, bound=unpack_bound(arrays))
    tracker = under("tracker_", arrays)
    return replace(
        model,
        estimator=estimator,
        inputs=_unpack_inputs(arrays, dt) if "input_count" in arrays else None,
        A=unpack_schur(schur) if schur else model.A,
        noise_each=arrays.get("noise_each"),
        coordinates=arrays.get("coordinates"),
        names=Names(*(arrays[n].tolist() if n in arrays else None for n in Names._fields)),
        repeated_inputs=tuple(map(int, arrays.get("repeated_inputs", ()))),
        constrained=unpack_constrained(constrained) if constrained else None,
        survival=float(arrays.get("survival", 1)),
        C=optional(arrays, "C"),
        B=optional(arrays, "B"),
        prior_rows=arrays.get("prior_rows"),
        origin=_unpack_origin(arrays) if "origin_flags" in arrays else None,
        tracker=unpack_tracker(tracker, model) if tracker else None,
        track_state=bool(arrays.get("track_state", True)),
    )


def _pack_origin(origin: Origin) -> Entries:
    flags = np.array([origin.rank or 0, origin.any_times, origin.balancing_failed])
    return {"origin_flags": flags, "origin_time_range": origin.time_range}


def _unpack_origin(arrays: Arrays) -> Origin:
    rank, any_times, balancing_failed = arrays["origin_flags"].tolist()
    time_range = arrays.get("origin_time_range")
    return Origin(int(rank) or None, time_range, bool(any_times), bool(balancing_failed))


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
