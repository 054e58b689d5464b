"""Content hashes: equal values hash alike, whatever their memory order, index type or zero sign."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from postred.linalg.arrays import slices

ID_PATTERN = re.compile(r"[0-9a-f]{64}")


def content_id(content: Mapping[str, Any]) -> str:
    return combine(digests(content))


def digests(content: Mapping[str, Any]) -> dict[str, str]:
    """Hash each value: an array, a CSR matrix in canonical form, a string, a number or a flag."""
    return {name: _digest(value) for name, value in content.items()}


def same_memory(array: Any, other: Any) -> bool:
    """Tell whether both are one dense array, which needs no look at its values."""
    dense = isinstance(array, np.ndarray) and isinstance(other, np.ndarray)
    return dense and array.__array_interface__ == other.__array_interface__


def combine(parts: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(dict(parts), sort_keys=True).encode()).hexdigest()


def _digest(value: Any) -> str:
    parts: list[tuple[NDArray[Any], str]] = []
    if isinstance(value, sparse.csr_array | sparse.csr_matrix):
        label = f"sparse {tuple(map(int, value.shape))}"
        parts = [(value.indptr, "<i8"), (value.indices, "<i8"), (value.data, "<f8")]
    elif isinstance(value, np.ndarray):
        label = f"dense {value.shape}"
        parts = [(np.atleast_1d(value), "<c16" if value.dtype.kind == "c" else "<f8")]
    else:
        label = json.dumps(value + 0.0 if isinstance(value, float) else value)
    digest = hashlib.sha256(f"{label}\n".encode())
    for array, dtype in parts:
        for rows in slices(len(array), array.size // max(len(array), 1)):
            run = np.array(array[rows], dtype=dtype, order="C")
            run += 0  # Turns -0.0 into 0.0.
            digest.update(run.data)
    return digest.hexdigest()
