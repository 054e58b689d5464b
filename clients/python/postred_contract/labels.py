"""Labelled arrays, series and frames in one form: a frame with a row for each time.

It imports neither pandas nor xarray, and uses only the methods of what it is given.
"""

from typing import Any

import numpy as np

from postred_contract.errors import InvalidInputError
from postred_contract.units import may_be_times


def is_labelled(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(hasattr(each, "columns") for each in value)
    return not isinstance(value, np.ndarray) and (hasattr(value, "iloc") or hasattr(value, "dims"))


def time_axis(array: Any) -> tuple[Any, Any]:
    """Return the dimension of the times and their coordinate. Either may be None."""
    for name, each in sorted(array.coords.items(), key=lambda item: item[0] not in array.dims):
        is_dated = each.dtype.kind in "Mm" or " since " in str(each.attrs.get("units"))
        if each.ndim == 1 and (is_dated or may_be_times(str(name))):
            return each.dims[0], each
    return next((name for name in array.dims if may_be_times(str(name))), None), None


def as_frames(value: Any, field: str) -> Any:
    """Return a frame, a list of them for a batch, or None for what is taken by position."""
    if isinstance(value, list | tuple):
        return [as_frames(each, field) for each in value]
    if hasattr(value, "data_vars"):
        arrays = list(value.data_vars.values())
        if len(arrays) == 1 and arrays[0].ndim > 1:
            return as_frames(arrays[0], field)
        if len(value.sizes) != 1:
            raise InvalidInputError(
                f"{field} has variables over {len(value.sizes)} dimensions. Pick one variable, or "
                "one for each sensor.",
                field,
            )
        return _timed(value.reset_coords(drop=True).to_dataframe(), time_axis(value)[1])
    if hasattr(value, "dims"):
        return _from_array(value, field)
    if value.ndim == 1 and value.index.nlevels > 1:  # As `stack` leaves it.
        order = list(dict.fromkeys(value.index.get_level_values(-1)))
        return value.unstack()[order]
    if value.ndim == 2:
        return value
    return value.to_frame(0 if value.name is None else value.name)


def _from_array(array: Any, field: str) -> Any:
    axis, clock = time_axis(array)
    texts = [c for c in array.coords.values() if c.ndim == 1 and c.dtype.kind in "OUS"]
    texts = [each for each in texts if each.dims[0] != axis]
    if array.ndim == 3 and axis is not None:
        others = [name for name in array.dims if name != axis]
        return [_from_array(each, field) for each in array.transpose(others[0], ...)]
    if array.ndim not in (1, 2):
        return None
    if axis is None and array.ndim == 2 and texts:
        axis = next(name for name in array.dims if name != texts[-1].dims[0])
    array = array if axis is None else array.transpose(axis, ...)
    frame = as_frames(array.to_pandas(), field)
    if array.ndim == 2 and (
        own := [c.values.astype(str) for c in texts if c.dims == array.dims[1:]]
    ):
        frame = frame.set_axis(own if len(own) > 1 else own[0], axis=1)
    return frame if axis is None else _timed(frame, clock)


def _timed(frame: Any, clock: Any) -> Any:
    if clock is None:
        return frame.reset_index(drop=True)
    unit = clock.attrs.get("units")
    return frame.set_axis(clock.to_index()).rename_axis(f"time ({unit})" if unit else "time")
