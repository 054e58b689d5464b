"""Masks and pandas' missing values, as NaN: what lies under a mask is no measurement."""

from typing import Any

import numpy as np

_NESTED = list, tuple, np.ma.MaskedArray


def with_nan(value: Any, depth: int = 8) -> Any:
    """Return the value, in a form in which `np.asarray` keeps what is missing."""
    if type(value) is np.ndarray and value.dtype.kind != "O":
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float, copy=False), np.nan)
    if hasattr(value, "isna"):
        array = np.asarray(value)
        is_mixed = array.dtype.kind == "O"
        return np.where(value.isna(), np.nan, array).tolist() if is_mixed else array
    if isinstance(value, list | tuple):
        is_plain = not any(
            issubclass(kind, _NESTED) or kind.__module__.startswith("pandas") or kind is np.ndarray
            for kind in set(map(type, value))
        )
        return value if is_plain or not depth else [with_nan(each, depth - 1) for each in value]
    if type(value).__name__ == "NAType":
        return np.nan
    is_mixed = isinstance(value, np.ndarray) and value.dtype.kind == "O"
    return with_nan(value.tolist()) if is_mixed else value
