"""MatrixMarket files. SciPy's reader takes 2.5D-03 for 2.5 and 2,5 for 2, so we have our own."""

import io
import re

import numpy as np
from scipy import sparse

from postred_client.files._entries import check_shape
from postred_client.files._errors import FileError
from postred_client.files._text import with_e_exponents
from postred_contract.results import Array

_SIZES = re.compile(r"^[ \t]*([^%\s].*)", re.MULTILINE)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def parse(text: str) -> Array | sparse.coo_array:
    banner = text.lstrip().partition("\n")[0].strip()
    words = banner.lower().lstrip("% ").split()
    if "complex" in words:
        raise FileError("it holds complex values, and postred works with real ones.")
    match words:
        case ["matrixmarket", "matrix", "coordinate" | "array" as layout, kind, symmetry, *_] if (
            symmetry in _MIRROR
        ):
            mirror = _MIRROR[symmetry]
        case _:
            raise FileError(
                f"it starts with {banner[:80]!r}; a matrix starts like "
                "'%%MatrixMarket matrix coordinate real general'."
            )
    line = _SIZES.search(text)
    sizes = line[1].partition("%")[0].split() if line else []
    if not line or len(sizes) != 2 + (layout == "coordinate") or not "".join(sizes).isdecimal():
        raise FileError("the line with the matrix's sizes is missing or damaged.")
    shape = int(sizes[0]), int(sizes[1])
    check_shape(shape)
    if mirror and shape[0] != shape[1]:
        raise FileError(f"it is declared {symmetry}, but is {shape[0]}×{shape[1]}.")
    columns = 1 if layout == "array" else 2 if kind == "pattern" else 3
    entries = _entries(text[line.end() :], columns, text.count("\n", 0, line.end()) + 1)
    if layout == "array":
        return _dense(entries[:, 0], shape, mirror)
    _check_count(len(entries), int(sizes[2]))
    return _sparse(entries, shape, mirror)


def _entries(body: str, columns: int, first_line: int) -> Array:
    if "%" in body:
        body = re.sub("%.*", "", body)
    if not body.strip():
        return np.empty((0, columns))
    if "." not in body:
        body = body.replace(",", ".")
    for spell in (str, with_e_exponents):  # The second is slow, and few files need it.
        try:
            entries = np.loadtxt(io.StringIO(spell(body)), ndmin=2, comments=None)
        except ValueError:
            continue
        if entries.shape[1] == columns:
            return entries
    for at, line in enumerate(body.split("\n"), first_line):
        if line.strip() and not _holds(line, columns):
            raise FileError(f"line {at} has {line.strip()[:60]!r} in place of {columns} numbers.")
    raise FileError("its entries are not plain numbers.")


def _holds(line: str, columns: int) -> bool:
    try:
        return len([float(word) for word in with_e_exponents(line).split()]) == columns
    except ValueError:
        return False


def _check_count(found: int, declared: int) -> None:
    if found != declared:
        raise FileError(f"it lists {found:,} entries, where its sizes call for {declared:,}.")


def _dense(values: Array, shape: tuple[int, int], mirror: int) -> Array:
    n = shape[0]
    if not mirror:
        _check_count(len(values), n * shape[1])
        return values.reshape(shape, order="F")
    _check_count(len(values), n * (n + mirror) // 2)
    upper = np.zeros(shape)
    upper[np.triu_indices(n, k=int(mirror < 0))] = values  # The lower triangle, by columns.
    return upper.T + mirror * np.triu(upper, 1)


def _sparse(entries: Array, shape: tuple[int, int], mirror: int) -> sparse.coo_array:
    places = entries[:, :2]
    wrong = np.flatnonzero(((places < 1) | (places > shape) | (places != places.round())).any(1))
    if wrong.size:
        row, column = places[wrong[0]]
        raise FileError(
            f"entry {wrong[0] + 1} is at ({row:g}, {column:g}), outside a {shape[0]}×{shape[1]} "
            "matrix whose rows and columns count from 1."
        )
    rows, columns = places.T.astype(np.int64) - 1
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    matrix = sparse.coo_array((values, (rows, columns)), shape=shape)
    if not mirror:
        return matrix
    if (rows < columns).any() and (rows > columns).any():
        # Some codes list both triangles, and mirroring would then double them.
        if (matrix - mirror * matrix.T).count_nonzero():
            raise FileError(
                "it is declared symmetric, but lists entries on both sides of the diagonal that "
                "differ. List one triangle, or declare it general."
            )
        return matrix
    off = rows != columns
    mirrored = sparse.coo_array((mirror * values[off], (columns[off], rows[off])), shape=shape)
    return sparse.coo_array(matrix + mirrored)
