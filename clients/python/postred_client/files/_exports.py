"""A posterior as a workbook, as NetCDF, or on a mesh for ParaView."""

import json
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from scipy.spatial import KDTree

from postred_client.files._errors import FileError, reading, warn
from postred_contract import labelled
from postred_contract.errors import InvalidInputError, LimitExceededError
from postred_contract.results import Posterior

SHEET_ROWS, SHEET_COLUMNS = 1_048_575, 16_000
_SHEETS = {
    None: "initial state",
    "state": "state",
    "source": "sources",
    "predicted": "predicted",
    "output": "fit",
}


def workbook(posterior: Posterior, file: BinaryIO) -> None:
    """Every text is written as text, so that no name can become a formula or a link."""
    sheets, found = dict[str, Any](), labelled.arrays(posterior)
    for of, title in _SHEETS.items():
        if any(f"{of}_{name}".removeprefix("None_") in found for name in ("mean", "std")):
            sheets[title] = posterior.to_pandas(of).reset_index()
    about = [(name, json.dumps(value)) for name, value in posterior.accuracy.items()]
    about += [(f"fitted {name}", value) for name, value in posterior.get("fitted", {}).items()]
    about += [("warning", text) for text in posterior.warnings]
    for name, (axes, value) in found.items():
        if not axes:
            about.append((name, value.item()))
        elif not name.endswith(("mean", "std", "variance", "residuals")) or name in (
            "covariance",
            "prior_variance",
        ):
            array = posterior.to_xarray()[name]
            table = array.stack(row=axes[:-1]).T.to_pandas() if len(axes) > 1 else array.to_series()
            sheets[name[:31]] = table.reset_index()
    for title, table in sheets.items():
        if len(table) > SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise LimitExceededError(
                f"The sheet {title!r} would be {len(table):,}×{table.shape[1]:,}, which no "
                "workbook holds. Write .nc or .npz, or pick indices.",
                "out",
            )
    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    with labelled.needing("xlsxwriter").Workbook(file, options | {"in_memory": True}) as book:
        styles = (
            book.add_format({"bold": True}),
            book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        )
        for title, table in sheets.items():
            _fill(
                book.add_worksheet(title),
                [list(table.columns), *table.itertuples(index=False)],
                *styles,
            )
        _fill(book.add_worksheet("about"), [("name", "value"), *about], *styles)


def _fill(sheet: Any, rows: list[Any], bold: Any, date: Any) -> None:
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(rows[0]) - 1, 19)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if isinstance(cell, str | list) or not row:
                sheet.write_string(row, column, str(cell), None if row else bold)
            elif hasattr(cell, "year"):
                sheet.write_datetime(row, column, cell, date)
            elif cell == cell:
                sheet.write_number(row, column, cell)


def netcdf(posterior: Posterior, file: BinaryIO) -> None:
    file.write(posterior.to_xarray().to_netcdf(engine="h5netcdf"))


def read_mesh(path: Path) -> Any:
    import meshio

    with reading(path):
        path.open("rb").close()
        try:
            mesh = meshio.read(path)
        except SystemExit:  # It is how meshio refuses a file.
            raise FileError("it is no mesh of the kind that its suffix names.", "mesh") from None
    return mesh


def _layout(mesh: Any, states: int) -> tuple[bool, int]:
    """Return whether the states lie on the points or else on the cells, and how many on each."""
    points, cells = len(mesh.points), sum(len(block) for block in _solid(mesh))
    if states != cells and points and states % points == 0 and states // points <= 12:
        return True, states // points
    if states in (points, cells):
        return states == points, 1
    raise InvalidInputError(
        f"The mesh has {points:,} points and {cells:,} cells, and the result has {states:,} "
        "entries. It needs the same number for each point, or one for each cell. If fixed nodes "
        "were left out of the model, keep them in it, or put them back with --quantities.",
        "mesh",
    )


def _by_coordinates(points: Any, coordinates: Any) -> Any:
    """Return each point's entry, or -1 for none, if the entries lie on points of their own."""
    if coordinates is None:
        return None
    found: Any = KDTree(points).query(_in_space(coordinates))
    distances, nearest = found
    if distances.max() > 1e-5 * np.ptp(points, axis=0).max() or len(set(nearest)) < len(nearest):
        return None
    rows = np.full(len(points), -1)
    rows[nearest] = np.arange(len(nearest))
    return rows


def _check_order(posterior: Posterior, mesh: Any, is_second_order: bool) -> None:
    """Nothing but their order then says where the entries lie."""
    entries = labelled.labels(posterior, posterior._asked).get("state", ())
    count = len(entries) // (1 + is_second_order)
    on_points, each = _layout(mesh, count)
    if (coordinates := posterior.get("coordinates")) is not None and on_points:
        points = np.repeat(_in_space(mesh.points), each, axis=0)
        gap = np.abs(_in_space(coordinates)[:count] - points).max()
        if gap <= 1e-5 * np.ptp(points, axis=0).max():
            return
        warn(
            f"The mesh's points lie up to {gap:.3g} from the model's coordinates. Is it the "
            "model's?"
        )
    if each > 1 or (np.diff(entries) < 0).any():
        warn(
            f"The entries go to the mesh in their order, {each} to a "
            f"{'point' if on_points else 'cell'}."
        )


def _in_space(points: Any) -> Any:
    return np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0))))


def _solid(mesh: Any) -> list[Any]:
    """Without the cells that only mark its boundary."""
    highest = max((block.dim for block in mesh.cells), default=0)
    return [block for block in mesh.cells if block.dim == highest]


def paraview(posterior: Posterior, path: Path, mesh: Any, is_second_order: bool) -> Path:
    """With `state_times`, write a numbered file for each, and return the .pvd that lists them."""
    import meshio

    found = labelled.arrays(posterior)
    if any(axes[:1] == ("set",) for axes, _ in found.values()):
        raise InvalidInputError("A .vtu holds one set of measurements, and this is a batch.", "out")
    points = _in_space(mesh.points)
    cells = _solid(mesh) or [("vertex", np.arange(len(points))[:, None])]

    rows = None if is_second_order else _by_coordinates(points, posterior.get("coordinates"))
    if rows is None:
        _check_order(posterior, mesh, is_second_order)

    def write(target: Path, fields: dict[str, Any]) -> None:
        if is_second_order:
            fields = {
                f"{of}_{name}": half
                for name, v in fields.items()
                for of, half in zip(("displacement", "velocity"), np.split(v, 2), strict=True)
            }
        on_points, count = (
            _layout(mesh, len(next(iter(fields.values())))) if rows is None else (True, 1)
        )
        if rows is not None:
            fields = {n: np.append(v, np.nan)[rows] for n, v in fields.items()}
        if count > 1:  # ParaView warps by vectors of three.
            fields = {
                n: np.pad(v.reshape(-1, count), ((0, 0), (0, int(count == 2))))
                for n, v in fields.items()
            }
        ends = np.cumsum([len(block) for block in _solid(mesh)])[:-1]
        data = (
            {"point_data": fields}
            if on_points
            else {"cell_data": {n: np.split(v, ends) for n, v in fields.items()}}
        )
        meshio.write(target, meshio.Mesh(points, cells, **data), "vtu")

    if initial := {
        name: value
        for name, (axes, value) in found.items()
        if axes == ("state",) and name != "variance"
    }:
        write(path, initial)
    if "state_mean" not in found:
        if not initial:
            raise InvalidInputError(
                "A .vtu needs mean or variance in --include, or --state-times.", "include"
            )
        return path
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    listing = ElementTree.SubElement(root, "Collection")
    for step, time in enumerate(labelled.labels(posterior, posterior._asked)["time"]):
        target = path.with_name(f"{path.stem}_{step:04}.vtu")
        write(target, {name: found[f"state_{name}"][1][step] for name in ("mean", "std")})
        ElementTree.SubElement(listing, "DataSet", timestep=repr(float(time)), file=target.name)
    ElementTree.ElementTree(root).write(path.with_suffix(".pvd"), "utf-8", xml_declaration=True)
    return path.with_suffix(".pvd")
