"""Tell a file's format from its content, and list its variables."""

import gzip
import json
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook
from scipy import sparse

from postred_client.files import _delimited, _market, _matlab, _table, _text
from postred_client.files._errors import FileError
from postred_client.files._variables import UNNAMED, Hints, Variables, held, nested
from postred_contract import npz

_JSON = re.compile(r'\s*(\{|\[\s*([-\d\[\]"]|null|NaN))')
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF"


def variables(path: Path) -> Variables:
    with path.open("rb") as file:
        head = file.read(516)
        if not file.seekable():  # A pipe can be read once, and only as text.
            return _text_variables(head + file.read(), "")
    if head.startswith(_GZIP):  # As the public collections serve MatrixMarket files.
        return _text_variables(gzip.decompress(path.read_bytes()), Path(path.stem).suffix.lower())
    if head[512:] == _HDF5:
        return _matlab.hdf5_variables(path)
    if head.startswith(_HDF5):
        raise FileError("it is HDF5, but not MATLAB's. In Octave, use save -v7.")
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
    return _text_variables(path.read_bytes(), path.suffix.lower())


def _text_variables(data: bytes, suffix: str) -> Variables:
    if data.startswith((b"# Created by Octave", b"Octave-1-")):
        raise FileError("it is in Octave's own format. Use save -v7.")
    text = _text.decode(data)
    if suffix == ".mtx" or "%matrixmarket" in text[:2000].lower():
        return {UNNAMED: held(_market.parse(text))}
    if _JSON.match(text) or (suffix == ".json" and text.strip()):
        return _json_variables(text)
    return {UNNAMED: partial(_text_table, text)}


def _text_table(text: str, hints: Hints) -> _table.Table:
    rows, usual = _delimited.split(text, hints.decimal, hints.widths)
    return _table.parse(rows, hints.decimal, usual)


def _json_variables(text: str) -> Variables:
    try:
        value = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise FileError(f"it is not valid JSON at {place}: {error.msg}.") from None
    found = nested({UNNAMED: value})
    return {name.removeprefix("."): variable for name, variable in found}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise FileError(f"it gives {name} twice.", name)
        members[name] = value
    return members


def _npz_variables(path: Path, names: list[str]) -> Variables:
    if {"format", "shape", "data"} <= set(names):
        return {UNNAMED: held(sparse.load_npz(path))}

    def load(*members: str) -> list[Any]:
        with np.load(path) as archive:
            return [archive[member] for member in members]

    def dense(name: str, _: Hints) -> Any:
        return load(name)[0]

    def triplets(parts: list[str], _: Hints) -> Any:
        return dict(zip(npz.SPARSE_PARTS, load(*parts), strict=True))

    found: Variables = {name: partial(dense, name) for name in names}
    for name in (name.removesuffix("_row") for name in names if name.endswith("_row")):
        parts = [f"{name}_{part}" for part in npz.SPARSE_PARTS]
        if name not in found and set(parts) <= set(found):
            found = {other: found[other] for other in found if other not in parts}
            found[name] = partial(triplets, parts)
    return found


def _sheets(path: Path) -> Variables:
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    return {name: partial(_sheet_table, s) for name, s in sheets.items() if _has_numbers(s)}


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows() if sheet.height else ()
    return any(_text.is_number(_cell_text(cell, ".")) for row in rows for cell in row)


def _sheet_table(sheet: Any, hints: Hints) -> _table.Table:
    top, left = sheet.start
    rows = [
        (at, [_cell_text(cell, hints.decimal or ".") for cell in cells[left:]])
        for at, cells in enumerate(sheet.to_python(skip_empty_area=False)[top:], top + 1)
    ]
    return _table.parse(rows, hints.decimal, ".")


def _cell_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        return f"{cell:.17g}".replace(".", decimal)
    return _text.plain(str(cell)).strip()
