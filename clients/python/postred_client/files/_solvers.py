"""The matrix files of solvers: Harwell-Boeing, Rutherford-Boeing, PETSc and Abaqus.

SciPy reads only the unsymmetric kind of the first, and none with a right-hand side.
"""

import io
import re
from typing import Any

import numpy as np
from scipy import sparse

from postred_client.files._entries import Entries, check_shape
from postred_client.files._errors import FileError
from postred_client.files._text import with_e_exponents

PETSC_MATRIX, PETSC_VECTOR = 1211216, 1211214
_BOEING = re.compile(r"(?i)[^\n]*\n[ \d]+\n *([rcpiq][suhzr][ae])((?: +\d+){3})[ \d]*\n(?= *\()")
_FORMAT = re.compile(r"(?i)\((?:[-+]?\d+p,?)?(\d*)(?:i|es?|d|f|g)(\d+)[^)]*\)")
_ABAQUS = re.compile(
    r"(?:\*[^\n]*\n|\s*\n)* *-?\d+ *, *\d+ *, *-?\d+ *, *\d+ *, *[-+.\deEdD]+ *(?:\n|$)"
)


def is_boeing(text: str) -> bool:
    return bool(_BOEING.match(text[:1000]))


def boeing(text: str) -> sparse.csr_array:
    head, lines = _BOEING.match(text), text.split("\n")
    assert head is not None
    kind, (height, width, count) = head[1].upper(), map(int, head[2].split())
    if kind[0] not in "RIP" or kind[2] == "E":
        raise FileError(f"it is of type {kind}; only real, assembled matrices are read.")
    check_shape((height, width))
    cards, formats = list(map(int, lines[1].split())), _FORMAT.findall(lines[3])
    at, parts = 4 + (len(cards) > 4 and cards[4] > 0), []
    if len(formats) < 2 + (kind[0] != "P"):
        raise FileError(f"line 4 has {lines[3][:80]!r}, in place of three Fortran formats.")
    for (repeats, size), total in zip(
        formats, (width + 1, count, count)[: 2 + (kind[0] != "P")], strict=False
    ):
        length = -(-total // int(repeats or 1))
        parts.append(_fields(lines[at : at + length], int(size), total, at))
        at += length
    if any((part != part.round()).any() for part in parts[:2]):
        raise FileError("its indices are not whole numbers.")
    starts, rows = (part.astype(np.int64) - 1 for part in parts[:2])
    matrix = compressed(parts[2] if parts[2:] else np.ones(count), rows, starts, (width, height)).T
    if kind[1] in "SHZ":
        mirror = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal())).T
        if mirror.multiply(matrix).nnz:
            raise FileError("it is declared symmetric, but lists both triangles.")
        matrix = matrix + (-1 if kind[1] == "Z" else 1) * mirror
    return sparse.csr_array(matrix)


def _fields(lines: list[str], size: int, total: int, before: int) -> Any:
    """Fields may touch each other, and not every writer keeps to its own widths."""
    words = " ".join(lines).split()
    if len(words) != total:
        cut = (
            line.rstrip()[at : at + size]
            for line in lines
            for at in range(0, len(line.rstrip()), size or 1)
        )
        words = list(cut)
    try:
        numbers = np.array([float(with_e_exponents(word)) for word in words])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) != total:
        raise FileError(
            f"it does not have the {total:,} numbers that it declares from line {before + 1} on."
        )
    return numbers


def compressed(values: Any, indices: Any, starts: Any, shape: tuple[int, int]) -> sparse.csr_array:
    check_shape(shape)
    is_sound = (
        len(starts) == shape[0] + 1
        and starts[0] == 0
        and (np.diff(starts.astype(np.int64)) >= 0).all()
    )
    if not (is_sound and starts[-1] == len(indices) == len(values)):
        raise FileError("its pointers do not fit its sizes and its entries.")
    if len(indices) and not 0 <= indices.min() <= indices.max() < shape[1]:
        raise FileError("it has an index outside its sizes.")
    return sparse.csr_array((values, indices, starts), shape=shape)


def petsc_integers(head: bytes) -> str | None:
    """Return the type of its integers, if it is a PETSc file."""
    marks = {size: int.from_bytes(head[:size], "big") for size in (4, 8)}
    return next(
        (f">i{size}" for size, mark in marks.items() if mark in (PETSC_MATRIX, PETSC_VECTOR)), None
    )


def petsc(data: bytes, integers: str) -> Any:
    at = 0

    def take(kind: str, count: int) -> Any:
        nonlocal at
        start, at = at, at + count * np.dtype(kind).itemsize
        if count < 0 or at > len(data):
            raise FileError("it is cut short, or not in double precision.")
        return np.frombuffer(data, kind, count, start).astype(kind[1:])

    mark, height = take(integers, 2).tolist()
    width, count = take(integers, 2).tolist() if mark == PETSC_MATRIX else (1, -1)
    if count == -1:
        value = take(">f8", height * width).reshape(height, width)
    else:
        starts, columns = np.cumsum(np.r_[0, take(integers, height)]), take(integers, count)
        value = compressed(take(">f8", count), columns, starts, (height, width))
    if at < len(data):
        raise FileError(
            "it holds several objects, or complex values. Save one real matrix in a file."
        )
    return value


def is_abaqus(text: str) -> bool:
    return bool(_ABAQUS.match(text[:5000]))


def abaqus(text: str) -> Entries:
    if len(re.findall(r"(?im)^\*matrix", text)) > 1 and re.search(
        r"(?im)^ *-?\d.*\n(?:\*.*\n)*\*matrix", text
    ):
        raise FileError("it holds several matrices. Save each in a file of its own.")
    body = with_e_exponents(text) if re.search(r"\d[dD][-+]", text) else text
    lines = (line for line in io.StringIO(body) if not line.isspace())
    table = np.loadtxt(lines, delimiter=",", comments="*", ndmin=2)
    return Entries.of_abaqus(table)
