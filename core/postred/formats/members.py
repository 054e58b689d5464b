"""Dense and sparse matrices as the flat members of a file. Nothing is pickled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postred.linalg.arrays import Array, Matrix, Sparse

_CSR = ("data", "indices", "indptr", "shape")


def flattened(entries: Mapping[str, Any]) -> dict[str, Array]:
    """Leave out what is None, and split each sparse matrix into its parts."""
    arrays = {}
    for name, value in entries.items():
        if isinstance(value, np.ndarray):
            arrays[name] = value
        elif value is not None:
            arrays |= {f"{name}_csr_{part}": np.asarray(getattr(value, part)) for part in _CSR}
    return arrays


def matrix(arrays: Mapping[str, Array], name: str) -> Matrix:
    if name in arrays:
        return arrays[name]
    data, indices, indptr, shape = (arrays[f"{name}_csr_{part}"] for part in _CSR)
    result = Sparse((data, indices.copy(), indptr.copy()), shape=tuple(shape))
    result.check_format()
    return result


def optional(arrays: Mapping[str, Array], name: str) -> Matrix | None:
    return matrix(arrays, name) if name in arrays or f"{name}_csr_data" in arrays else None


def prefixed(prefix: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in entries.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
