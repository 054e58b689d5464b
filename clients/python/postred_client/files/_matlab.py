"""MATLAB files: up to -v7 through SciPy, and -v7.3, which is HDF5."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from postred_client.files._errors import FileError
from postred_client.files._scientific import check_contained
from postred_client.files._variables import Hints, Variable, Variables, check_size, held, refused

_NUMERIC = ("double", "single", "logical", "int", "uint")
_NO_MATRIX = "it is a MATLAB {}, not a matrix. Save the matrices that it holds as variables."


def classic_variables(path: Path) -> Variables:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", io.matlab.MatReadWarning)  # Objects all have one name.
        contents = io.loadmat(path, appendmat=False, spmatrix=False)
    return dict(
        variable
        for name, value in contents.items()
        if not name.startswith("__")
        for variable in _classic(name, value)
    )


def _classic(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, io.matlab.MatlabOpaque):  # Such as an ss model, a table or a "string".
        own_name = value[0][0]
        name = own_name.decode() if isinstance(own_name, bytes) and own_name else name
        yield name, refused(_NO_MATRIX.format("object"))
    elif not hasattr(value, "dtype"):  # SciPy leaves a message in place of what it cannot read.
        yield name, refused(f"{value}.")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _classic(f"{name}.{field}", value[field].item())
    elif value.dtype.hasobject:
        yield name, refused(_NO_MATRIX.format("struct array" if value.dtype.names else "cell"))
    else:
        yield name, held(value)


def hdf5_variables(path: Path) -> Variables:
    with h5py.File(path) as file:
        check_contained(file)
        return {name: partial(_hdf5_value, path, name) for name in _hdf5_names(file, "")}


def _hdf5_names(group: Any, prefix: str) -> Iterator[str]:
    for name, item in group.items():
        if _class_of(item) == "struct" and isinstance(item, h5py.Group):
            yield from _hdf5_names(item, f"{prefix}{name}.")
        elif not name.startswith("#"):
            yield prefix + name


def _class_of(item: Any) -> str:
    # Only the fields of a struct array have no class.
    kind = item.attrs.get("MATLAB_class", b"struct array")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _hdf5_value(path: Path, name: str, _: Hints) -> Any:
    with h5py.File(path) as file:
        item = file[name.replace(".", "/")]
        kind = _class_of(item)
        if not kind.startswith((*_NUMERIC, "char")):
            raise FileError(_NO_MATRIX.format(kind))
        if "MATLAB_sparse" in item.attrs:
            starts = item["jc"][()].astype(np.int64)
            shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
            if "data" not in item:
                return sparse.csc_array(shape)
            rows = item["ir"][()].astype(np.int64)
            return sparse.csc_array((_numbers(item["data"]), rows, starts), shape=shape)
        if item.attrs.get("MATLAB_empty"):  # The data is then the shape.
            return np.empty(item[()])
        values = _numbers(item).T
        return "".join(map(chr, values.ravel())) if kind == "char" else values


def _numbers(dataset: Any) -> Any:
    check_size(dataset.size)
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
