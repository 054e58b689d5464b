"""A series and a bound of an error, in format 2."""

from collections.abc import Mapping

import numpy as np

from postred.linalg.arrays import Array
from postred.lti.series import (
    ChebyshevWindow,
    Ellipse,
    FaberSeries,
    RationalSeries,
    Series,
    Snapshots,
)
from postred.working.bounds import ErrorBound
from postred.working.series import SeriesModel

Arrays = Mapping[str, Array]


def pack_bound(bound: ErrorBound) -> dict[str, Array]:
    return {"bound": np.array([bound.times, bound.values]), "between": np.array(bound.between)}


def unpack_bound(arrays: Arrays) -> ErrorBound:
    times, values = arrays["bound"]
    return ErrorBound(times, values, float(arrays["between"]))


def pack_series(model: SeriesModel) -> dict[str, Array]:
    return {"terms": model.terms, **_pack_series(model.series)}


def unpack_series(arrays: Arrays, dt: float | None) -> SeriesModel:
    return SeriesModel(_unpack_series(arrays), arrays["terms"], dt)


def _pack_series(series: Series) -> dict[str, Array]:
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
