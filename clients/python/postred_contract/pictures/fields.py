"""A state's mean and standard deviation: along a line, on a surface, or as points in space."""

from typing import Any

import numpy as np
from matplotlib.tri import Triangulation

from postred_contract.pictures.material import Field, Material
from postred_contract.pictures.style import BAND, COLOURS, band, tidy

MOST_POINTS = 60_000
LONG_EDGE = 2.1  # Over the shortest edges at its ends: it spans a hole or a notch.


def draw(part: Any, field: Field, material: Material) -> None:
    """A structure's coordinates may be those of its displacements alone, which are then shown."""
    points, (title, mean, std) = material.coordinates, field
    if points is None:
        entries = material.entries if material.entries is not None else np.arange(len(mean))
        _line(part, entries, mean, std, title, "entry")
        return
    if len(points) < len(mean):
        title, mean, std = f"{title}, displacements", mean[: len(points)], std[: len(points)]
    spread = np.ptp(points, axis=0)
    used = np.flatnonzero(spread > 1e-9 * spread.max()) if spread.any() else np.zeros(1, int)
    points, names = points[:, used], ["xyz"[axis] for axis in used]
    if len(used) == 1:
        _line(part, points[:, 0], mean, std, title, names[0])
        return
    kept = np.sort(np.random.default_rng(0).permutation(len(points))[:MOST_POINTS])
    points, mesh = points[kept], _triangles(points[kept]) if len(used) == 2 else None
    panels = (
        (mean, "mean", "coolwarm" if mean.min() < 0 < mean.max() else "inferno"),
        (std, "standard deviation", "viridis"),
    )
    for place, (values, name, colours) in enumerate(panels, 1):
        axes = part.add_subplot(1, 2, place, projection="3d" if len(used) == 3 else None)
        options: dict[str, Any] = {"cmap": colours, "rasterized": True}
        if colours == "coolwarm":
            options |= {"vmin": -np.abs(mean).max(), "vmax": np.abs(mean).max()}
        if mesh is not None:
            drawn = axes.tripcolor(mesh, values[kept], shading="gouraud", **options)
        else:
            drawn = axes.scatter(
                *points.T, c=values[kept], s=np.clip(2e4 / len(kept), 2, 60), lw=0, **options
            )
        axes.set(**{f"{axis}label": label for axis, label in zip("xyz", names, strict=False)})
        if len(used) == 3:
            axes.set_box_aspect(np.maximum(spread / spread.max(), 0.25))
            axes.locator_params(nbins=3)
        elif spread[used].min() > spread.max() / 10:
            axes.set_aspect("equal")
        axes.set_title(f"{title}: {name}", size=10.5)
        part.colorbar(drawn, ax=axes, pad=0.13 if len(used) == 3 else 0.04)


def _line(part: Any, x: Any, mean: Any, std: Any, title: str, label: str) -> None:
    order, (left, right) = np.argsort(x, kind="stable"), part.subplots(1, 2)
    band(left, x[order], mean[order], std[order], COLOURS[0])
    right.plot(x[order], std[order], "o-" if len(x) <= 60 else "-", color=COLOURS[0], lw=1.3, ms=3)
    right.set_ylim(0, 1.08 * std.max() or 1)
    tidy(left, f"{title}: mean, with {BAND}", label)
    tidy(right, f"{title}: standard deviation", label)
    for axes in (left, right) if label == "entry" else ():
        axes.locator_params("x", integer=True)


def _triangles(points: Any) -> Triangulation | None:
    """Return None for points that are few or repeated. Holes and notches are left open."""
    if len(points) < 16 or len(np.unique(points, axis=0)) < len(points):
        return None
    try:
        mesh = Triangulation(*points.T)
    except (RuntimeError, ValueError):  # They lie on a slanted line.
        return None
    corners = points[mesh.triangles]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    typical = np.full(len(points), np.inf)
    np.minimum.at(typical, mesh.triangles, edges.max(axis=1, keepdims=True))
    is_open = edges.max(axis=1) > LONG_EDGE * typical[mesh.triangles].max(axis=1)
    if is_open.mean() > 0.15:  # Scattered points, and no mesh.
        return mesh
    mesh.set_mask(is_open)
    return mesh
