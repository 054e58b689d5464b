"""HDF5, NetCDF and Parquet files. Their libraries are imported only when one is met."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postred_client.files._errors import FileError, log, warn
from postred_client.files._table import Column, Table
from postred_client.files._variables import UNNAMED, Hints, Variables, check_size, held
from postred_contract.labels import time_axis
from postred_contract.units import may_be_times

_MEMBERS = re.compile(
    r"(?i)(ens(emble)?_?)?(members?|mem)?|reali[sz]ations?|number|runs?|samples?|draws?"
)


def check_contained(file: h5py.File) -> None:
    """A file may name others, which its sender has no right to have read."""

    def check(name: str, link: Any) -> str | None:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        is_outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        return name if is_outside or isinstance(link, h5py.ExternalLink) else None

    if name := file.visititems_links(check):
        raise FileError(f"its {name} lies in another file. Save the data in one.")


def hdf5_variables(path: Path) -> Variables:
    names: list[str] = []
    with h5py.File(path) as file:
        check_contained(file)
        file.visit(names.append)
        marks = {mark for name in ["/", *names] for mark in file[name].attrs}
        names = [name for name in names if isinstance(file[name], h5py.Dataset)]
    if "OCTAVE_NEW_FORMAT" in marks:
        raise FileError("it is Octave's HDF5. Use save -v7.")
    if "pandas_type" in marks:
        raise FileError("it is in pandas' own HDF5 layout. Use to_parquet or to_csv.")
    if marks & {"_NCProperties", "_Netcdf4Dimid", "_Netcdf4Coordinates"}:
        return netcdf_variables(path, "h5netcdf")
    return {name.replace("/", "."): partial(_dataset, path, name) for name in names}


def _dataset(path: Path, name: str, hints: Hints) -> Any:
    with h5py.File(path) as file:
        item = file[name]
        check_size(item.size or 0)
        values = item.asstr()[()] if h5py.check_string_dtype(item.dtype) else item[()]
        if item.dtype.names:
            return Table.of_arrays([(field, values[field]) for field in item.dtype.names])
        for mark in ("_FillValue", "missing_value"):
            values = (
                np.where(values == item.attrs[mark], np.nan, values)
                if mark in item.attrs
                else values
            )
        if {"scale_factor", "add_offset"} & set(item.attrs):
            values = values * item.attrs.get("scale_factor", 1.0) + item.attrs.get(
                "add_offset", 0.0
            )
        return _with_unit(name.rpartition("/")[2], values, item.attrs) if hints.series else values


def _with_unit(name: str, values: Any, attributes: Any) -> Any:
    """Times that state their unit become a table, which can keep it."""
    unit = attributes.get("units", attributes.get("unit"))
    if unit is None or not may_be_times(name) or np.ndim(values) != 1:
        return values
    return Table([_clock(values, unit)]) if values.dtype.kind in "iuf" else values


def _clock(values: Any, unit: Any) -> Column:
    if values.dtype.kind not in "iuf":
        return Table.of_arrays([("time", values)]).columns[0]
    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
    return Column("numbers", values.astype(float), 0, ("time", unit))


def netcdf_variables(path: Path, engine: str) -> Variables:
    with _opened(path, engine) as tree:
        return {
            f"{node.path}/{name}".strip("/").replace("/", "."): partial(
                _labelled, path, engine, node.path, name
            )
            for node in tree.subtree
            for name in node.data_vars
        }


def _opened(path: Path, engine: str) -> Any:
    import xarray

    options: dict[str, Any] = {"engine": engine, "decode_times": False, "decode_timedelta": False}
    if engine == "scipy":
        return xarray.DataTree(xarray.load_dataset(path, mmap=False, **options))
    return xarray.open_datatree(path, phony_dims="sort", **options)


def _labelled(path: Path, engine: str, group: str, name: str, hints: Hints) -> Any:
    """The names of the dimensions say which are the times and which the members."""
    with _opened(path, engine) as tree:
        check_size((array := tree[group][name]).size)
        array = array.load()
    if array.dtype.kind == "f":  # What was never written has NetCDF's default fill value.
        array = array.where(~np.isclose(array.values, 9.969209968386869e36))
    if (
        hints.members
        and len(axes := [axis for axis in array.dims if _MEMBERS.fullmatch(axis)]) == 1
    ):
        log.info("the members are along %s", axes[0])
        return array.transpose(..., axes[0]).values.reshape(-1, array.sizes[axes[0]])
    if not hints.series or array.dtype.kind not in "biuf":
        return array.values
    if may_be_times(name) and array.ndim == 1:
        return _with_unit(name, array.values, array.attrs)
    axis, clock = time_axis(array)
    if axis is not None and array.ndim > 2:
        array = array.squeeze(
            [each for each in array.dims if each != axis and array.sizes[each] == 1]
        )
    if axis is None or array.ndim > 2:
        if clock is not None:
            warn(f"{name} has {array.ndim} dimensions, so its coordinates are not used.")
        return array.values
    array = array.transpose(axis, ...)
    columns = [] if clock is None else [_clock(clock.values, clock.attrs.get("units", ""))]
    values = array.values.astype(float).reshape(len(array), -1)
    labels = [
        c.values for c in array.coords.values() if c.dims == array.dims[1:] and array.ndim == 2
    ]
    for place, series in enumerate(values.T):
        own = [each[place] for each in sorted(labels, key=lambda each: each.dtype.kind in "iuf")]
        names = tuple(each.decode() if isinstance(each, bytes) else str(each) for each in own)
        columns.append(
            Column(
                "numbers",
                series,
                len(columns),
                names if array.ndim == 2 else (name,),
                is_whole=False,
            )
        )
    return Table(columns)


def parquet_variables(path: Path) -> Variables:
    import pandas as pd
    from pyarrow import parquet

    with path.open("rb") as file:
        sizes = parquet.read_metadata(file)
        check_size(sizes.num_rows * sizes.num_columns)
        frame = pd.read_parquet(file)
    if frame.empty:
        return {}
    is_kept = any(frame.index.names) or frame.index.dtype.kind in "Mmf"
    frame, named = frame.reset_index(drop=not is_kept), []
    frame = frame.rename(columns={"index": ""}) if is_kept else frame
    for name, series in frame.items():
        if series.dtype.kind in "biuf":
            named.append((str(name), series.to_numpy(float, na_value=np.nan)))
        elif series.isna().all():
            named.append((str(name), np.full(len(series), np.nan)))
        else:
            named.append(
                (
                    str(name),
                    series.to_numpy()
                    if series.dtype.kind == "m"
                    else series.astype(str).to_numpy(),
                )
            )
    return {UNNAMED: held(Table.of_arrays(named))}
