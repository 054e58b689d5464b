"""Tell a file's format from its content, and list its variables."""

import gzip
import re
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook
from scipy import sparse

from postred_client.files import (
    _cells,
    _delimited,
    _json,
    _market,
    _matlab,
    _scientific,
    _solvers,
    _text,
)
from postred_client.files._entries import Entries
from postred_client.files._errors import FileError
from postred_client.files._table import Table, stacked
from postred_client.files._variables import UNNAMED, Hints, Variables, check_size, held
from postred_contract import npz

_JSON = re.compile(r'\s*(\{|\[\s*([-\d\[\]"]|null|NaN))')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF"
LONGEST_TEXT = 1 << 31


def variables(path: Path) -> Variables:
    with path.open("rb") as file:
        head = file.read(516)
        if not file.seekable():  # A pipe can be read once, and only as text.
            return _text_variables(head + file.read(), "")
    if head.startswith(_GZIP):  # As the public collections serve MatrixMarket files.
        with gzip.open(path) as packed:
            return _text_variables(packed.read(LONGEST_TEXT + 1), Path(path.stem).suffix.lower())
    if head[512:] == _HDF5:
        return _matlab.hdf5_variables(path)
    if head.startswith(_HDF5):
        return _scientific.hdf5_variables(path)
    if head.startswith((b"CDF\1", b"CDF\2")):
        return _scientific.netcdf_variables(path, "scipy")
    if head.startswith(b"PAR1\x15"):
        return _scientific.parquet_variables(path)
    if integers := _solvers.petsc_integers(head):
        return {UNNAMED: held(_solvers.petsc(path.read_bytes(), integers))}
    is_version_4 = path.suffix.lower() == ".mat" and 0 in head[:4]
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or is_version_4:
        return _matlab.classic_variables(path)
    if head.startswith(b"\x93NUMPY"):
        return {UNNAMED: held(np.load(path, mmap_mode="r"))}
    if head.startswith(b"PK\3\4"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if all(name.endswith(".npy") for name in names):
            return _npz_variables(path, [name.removesuffix(".npy") for name in names])
    if head.startswith((b"PK\3\4", _OLD_EXCEL)):
        return _sheets(path)
    with path.open("rb") as file:
        return _text_variables(
            file.read(min(path.stat().st_size, LONGEST_TEXT) + 1), path.suffix.lower()
        )


def _text_variables(data: bytes, suffix: str) -> Variables:
    if data.startswith((b"# Created by Octave", b"Octave-1-")):
        raise FileError("it is in Octave's own format. Use save -v7.")
    if len(data) > LONGEST_TEXT:
        raise FileError(f"it has over {LONGEST_TEXT:,} bytes, the limit for text. Save it as npz.")
    text = _text.decode(data)
    if "%matrixmarket" in text[:2000].lower():
        return {UNNAMED: held(_market.parse(text))}
    if _solvers.is_boeing(text):
        return {UNNAMED: held(_solvers.boeing(text))}
    if (suffix == ".mtx" or text.startswith("*")) and _solvers.is_abaqus(text):
        return {UNNAMED: held(_solvers.abaqus(text))}
    if suffix == ".mtx":
        return {UNNAMED: partial(_coordinates, text)}
    if _JSON.match(text) or (suffix == ".json" and text.strip()):
        return _json.variables(text)
    return {UNNAMED: partial(_text_table, text)}


def _text_table(text: str, hints: Hints) -> Table:
    rows, usual = _delimited.split(text, hints.decimal, hints.widths)
    return _cells.parse(rows, replace(hints, ends_line=text.endswith("\n")), usual)


def _coordinates(text: str, hints: Hints) -> Entries:
    """A .mtx with no banner, as Abaqus writes in its coordinate format."""
    table = stacked(_text_table(text, hints).columns)
    if table.dtype.kind != "f" or len(table) < 3 or (entries := Entries.of_triplets(table)) is None:
        raise FileError(
            "it has no banner; a matrix starts like '%%MatrixMarket matrix coordinate real "
            "general'."
        )
    return entries


def _npz_variables(path: Path, names: list[str]) -> Variables:
    if {"format", "shape", "data"} <= set(names):
        return {UNNAMED: held(sparse.load_npz(path))}

    if {"data", "indices", "indptr"} <= set(names) <= {"data", "indices", "indptr", "shape"}:
        with np.load(path) as archive:
            return {UNNAMED: held(_from_parts(archive, ""))}

    def load(*members: str) -> list[Any]:
        with np.load(path) as archive:
            return [archive[member] for member in members]

    def dense(name: str, _: Hints) -> Any:
        return load(name)[0]

    def triplets(parts: list[str], _: Hints) -> Any:
        return dict(zip(npz.SPARSE_PARTS, load(*parts), strict=True))

    def rows(name: str, _: Hints) -> Any:
        with np.load(path) as archive:
            return _from_parts(archive, f"{name}_")

    found: Variables = {name: partial(dense, name) for name in names}
    for name in (name.removesuffix("_indptr") for name in names if name.endswith("_indptr")):
        if name not in found and {f"{name}_data", f"{name}_indices"} <= set(found):
            parts = [f"{name}_{part}" for part in ("data", "indices", "indptr", "shape")]
            found = {other: found[other] for other in found if other not in parts}
            found[name] = partial(rows, name)
    for name in (name.removesuffix("_row") for name in names if name.endswith("_row")):
        parts = [f"{name}_{part}" for part in npz.SPARSE_PARTS]
        if name not in found and set(parts) <= set(found):
            found = {other: found[other] for other in found if other not in parts}
            found[name] = partial(triplets, parts)
    return found


def _from_parts(archive: Any, prefix: str) -> Any:
    """Parts with no format are taken by rows, unless only columns fit their shape."""
    data, indices, starts = (archive[prefix + part] for part in ("data", "indices", "indptr"))
    if indices.dtype.kind not in "iu" or starts.dtype.kind not in "iu":
        raise FileError("its indices and indptr must be whole numbers.")
    height = len(starts) - 1
    shape = archive[f"{prefix}shape"].tolist() if f"{prefix}shape" in archive else [height] * 2
    if shape[0] == height:
        return _solvers.compressed(data, indices, starts, (height, int(shape[1])))
    return _solvers.compressed(data, indices, starts, (int(shape[1]), int(shape[0]))).T


def _sheets(path: Path) -> Variables:
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    return {name: partial(_sheet_table, s) for name, s in sheets.items() if _has_numbers(s)}


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows() if sheet.height else ()
    return any(_text.is_number(_cell_text(cell, ".")) for row in rows for cell in row)


def _sheet_table(sheet: Any, hints: Hints) -> Table:
    top, left = sheet.start
    check_size(20 * (sheet.end[0] + 1) * (sheet.end[1] + 1))
    rows = [
        (at, [_cell_text(cell, hints.decimal or ".") for cell in cells[left:]])
        for at, cells in enumerate(sheet.to_python(skip_empty_area=False)[top:], top + 1)
    ]
    return _cells.parse(rows, hints, ".")


def _cell_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return f"{cell:.17g}".replace(".", decimal)
    return _text.plain(str(cell)).strip()
