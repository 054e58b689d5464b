"""The tracker, in format 2."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.formats.members import prefixed, under
from postred.formats.v2_series import pack_bound, pack_series, unpack_bound, unpack_series
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import Array
from postred.lti.dense import Dynamics
from postred.lti.discretization import StochasticSystem
from postred.online.data import ModelData
from postred.working.free import Window
from postred.working.model import StateSpaceModel, WorkingModel
from postred.working.profile import ErrorProfile
from postred.working.series import SeriesModel
from postred.working.tracker import Tracker


def pack_tracker(tracker: Tracker) -> dict[str, Any]:
    system, prior, profile = tracker.system, tracker.prior, tracker.profile
    return {
        **{
            "A": system.A,
            "B": system.B,
            "N": system.N,
        },
        "negligible": np.array([system.negligible, tracker.dropped_noise]),
        **{"fingerprint": np.array(tracker.fingerprint), "feedthrough": tracker.feedthrough},
        **{"C": tracker.C, "D": tracker.D, "initial": tracker.initial, "start": tracker.start},
        **{"basis": tracker.basis, "scale": tracker.scale, "times": tracker.times},
        **{"source_rows": tracker.source_rows, "source_level": tracker.source_level},
        **{
            "directions": prior.directions,
            "images": prior.images,
            "rest": prior.uninformed_variance,
        },
        **{
            "lags": profile.lags,
            "errors": np.array([profile.outputs, profile.states, profile.floors]),
        },
        **{"last": np.array(profile.last), "shares": np.asarray(profile.shares)},
        **({} if tracker.sensors is None else prefixed("sensors_", _pack_window(tracker.sensors))),
    }


def unpack_tracker(arrays: Mapping[str, Array], model: ModelData) -> Tracker:
    window, dt = under("sensors_", arrays), model.dt
    images = arrays["directions"], arrays["images"], arrays["rest"]
    outputs, states, floors = arrays["errors"]
    negligible, dropped_noise = arrays["negligible"].tolist()
    return Tracker(
        system=StochasticSystem(arrays["A"], arrays["B"], arrays["N"], dt, negligible),
        C=arrays["C"],
        D=arrays["D"],
        initial=arrays.get("initial"),
        start=arrays["start"],
        basis=arrays.get("basis"),
        scale=arrays["scale"],
        source_rows=arrays["source_rows"],
        source_level=arrays["source_level"],
        prior=QuantitiesOfInterest(model.state.prior, *images),
        profile=ErrorProfile(
            arrays["lags"], outputs, states, floors, float(arrays["last"]), arrays["shares"]
        ),
        sensors=_unpack_window(window, dt) if window else None,
        times=arrays["times"],
        dropped_noise=dropped_noise,
        fingerprint=tuple(arrays["fingerprint"].tolist()),
        feedthrough=arrays.get("feedthrough"),
    )


def _pack_window(window: Window) -> dict[str, Array]:
    working = window.working
    entries = {"numbers": np.array([*window.time_range, *window.rounding]), "units": window.units}
    entries |= pack_bound(window.bound)
    if isinstance(working, SeriesModel):
        return entries | pack_series(working)
    assert isinstance(working, StateSpaceModel)
    return entries | {"A": working.dynamics.A, "C": working.C, "L": working.L, "mean": working.mean}


def _unpack_window(arrays: Mapping[str, Array], dt: float | None) -> Window:
    first, last, rate, early = arrays["numbers"].tolist()
    working: WorkingModel
    if "terms" in arrays:
        working = unpack_series(arrays, dt)
    else:
        working = StateSpaceModel(
            Dynamics(arrays["A"], dt), arrays["C"], arrays["L"], arrays["mean"]
        )
    return Window(working, (first, last), unpack_bound(arrays), arrays["units"], (rate, early))
