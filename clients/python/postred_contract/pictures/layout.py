"""The rows of a posterior's picture."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postred_contract.pictures import fields
from postred_contract.pictures.material import Material, Series
from postred_contract.pictures.style import BAND, COLOURS, GREY, WIDTH, band, legend, tidy

DPI = 110
MOST_LINES = 8
MOST_SOURCES = 6
MOST_WARNINGS = 3


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows it though pyplot was never loaded."""
        self.savefig(file := io.BytesIO(), format="png", dpi=DPI)
        return file.getvalue()


def figure(material: Material) -> Figure:
    rows: list[tuple[float, Any]] = []
    lines = [
        line
        for text in material.warnings[-MOST_WARNINGS:]
        for line in textwrap.wrap(f"Warning: {text}", 150)[:4]
    ]
    if lines:
        rows.append((0.1 + 0.17 * len(lines), lambda part: _warnings(part, lines)))
    if material.fit or material.forecast:
        rows.append((4.6 if material.fit else 3, lambda part: _readings(part, material)))
    if (sources := material.sources) is not None:
        height = 2.4 * ((min(sources.mean.shape[1], MOST_SOURCES) + 1) // 2)
        rows.append((height, lambda part: _sources(part, sources, material)))
    for field in material.fields:
        rows.append((3.3, lambda part, field=field: fields.draw(part, field, material)))
    heights = [height for height, _ in rows] or [1.0]
    picture = Picture(figsize=(WIDTH, sum(heights)), layout="constrained")
    parts: Any = picture.subfigures(len(heights), squeeze=False, height_ratios=heights)
    for part, (_, fill) in zip(parts[:, 0], rows, strict=False):
        fill(part)
    return picture


def _warnings(part: Any, lines: list[str]) -> None:
    part.set_facecolor("#fff7ed")
    part.text(0.01, 0.5, "\n".join(lines), va="center", size=8.5, color="#9a3412", parse_math=False)


def _readings(part: Any, material: Material) -> None:
    fit, residuals, forecast = material.fit, material.residuals, material.forecast
    axes = part.subplots(
        2 if fit else 1, sharex=True, squeeze=False, height_ratios=[5, 2][: 2 if fit else 1]
    )[:, 0]
    readings, names, title = material.readings, material.sensor_names, "Readings, and the fit"
    if fit and material.time_label is None:  # Each value is a sensor of its own.
        fit, names = Series(np.arange(fit.mean.size), fit.mean.T, fit.std.T), ["fit"]
        residuals, readings = residuals.T, None if readings is None else readings.T
    first = fit or forecast
    assert first is not None
    count = first.mean.shape[1]
    shown = np.linspace(0, count - 1, min(count, MOST_LINES)).round().astype(int)
    title = title if fit else "Predicted outputs"
    if count > MOST_LINES:
        worst = np.nan_to_num(np.abs(residuals)).max(axis=0).argmax() if fit else 0
        shown = np.union1d(shown[: -1 if worst not in shown else None], [worst])
        title += f", for {len(shown)} of {count:,} sensors"
    dots: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3.5 if len(first.times) < 100 else 1.3}
    dots["rasterized"] = len(first.times) > 2000
    if fit and count > MOST_LINES:
        ends = np.fmin.reduce(residuals, axis=1), np.fmax.reduce(residuals, axis=1)
        axes[1].vlines(fit.times, *ends, color="#d1d5db", lw=2)
    for colour, sensor in zip(COLOURS, shown, strict=False):
        name = names[sensor] if names else f"sensor {sensor}"
        if fit:
            band(axes[0], fit.times, fit.mean[:, sensor], fit.std[:, sensor], colour, label=name)
            axes[1].plot(fit.times, residuals[:, sensor], color=colour, **dots)
        if fit and readings is not None:
            axes[0].plot(fit.times, readings[:, sensor], color=colour, **dots)
        if forecast:
            curve = forecast.times, forecast.mean[:, sensor], forecast.std[:, sensor]
            band(axes[0], *curve, colour, ls="--", label=None if fit else name)
    dashed = "; predictions are dashed" if fit and forecast else ""
    tidy(axes[0], f"{title} with {BAND}{dashed}", y="reading")
    legend(axes[0])
    if fit:
        axes[1].axhspan(-2, 2, color=GREY, alpha=0.12, lw=0)
        tidy(axes[1], "Residuals: 95% should lie in the grey band", y="standard\ndeviations")
    axes[-1].set_xlabel(material.time_label or "measurement", parse_math=False)


def _sources(part: Any, sources: Series, material: Material) -> None:
    total = sources.mean.shape[1]
    count = min(total, MOST_SOURCES)
    for source in range(count):
        axes = part.add_subplot((count + 1) // 2, min(count, 2), source + 1)
        band(axes, sources.times, sources.mean[:, source], sources.std[:, source], COLOURS[1])
        if material.fit and sources.times[-1] > material.fit.times[-1]:
            axes.axvline(material.fit.times[-1], color=GREY, ls=":")
        name = f"Source {source}" + (f" of {total}" if total > count else "")
        tidy(axes, f"{name}, with {BAND}", material.time_label)
