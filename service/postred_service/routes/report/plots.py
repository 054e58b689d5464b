"""The report's plots, as SVG to put inside the page."""

import io
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from postred.linalg.arrays import Array

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7280"
MOST_POINTS = 400
LOG_SPREAD = 300  # Standard deviations that span more than this factor get a logarithmic axis.

_STYLE: Any = {
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "lines.markersize": 3.5,
}
_DRAWING = threading.Lock()  # Matplotlib's style is global.


def singular_values(values: Array, rank: int) -> Markup:
    with _axes(5.4, "index", "singular value") as axes:
        index, values = np.arange(1, len(values) + 1), _positive(values)
        axes.plot(index[:rank], values[:rank], "o", color=BLUE, label="kept")
        axes.plot(index[rank:], values[rank:], "o", color=GREY, mfc="none", label="dropped")
        if np.isfinite(values).any():
            axes.set_yscale("log")
        return _svg(axes)


def errors(diagnostics: Mapping[str, Any], rank: int) -> Markup:
    with _axes(5.4, "rank", "error") as axes:
        axes.set_yscale("log")
        for name, colour in (("mean", BLUE), ("covariance", ORANGE), ("output", GREEN)):
            curve = _positive(diagnostics[f"{name}_error"])
            axes.plot(diagnostics["ranks"], curve, ".-", color=colour, lw=1.2, label=name)
        axes.axhline(diagnostics["tolerance"], color="black", ls="--", lw=1, label="tolerance")
        axes.axvline(rank, color=GREY, ls=":")
        return _svg(axes)


def spread(prior: Array, posterior: Array) -> Markup:
    with _axes(11, "state", "standard deviation") as axes:
        if prior.max() > LOG_SPREAD * posterior[posterior > 0].min(initial=np.inf):
            axes.set_yscale("log")
            prior, posterior = _positive(prior), _positive(posterior)
        for name, std, colour in (("prior", prior, GREY), ("posterior", posterior, BLUE)):
            if len(std) <= MOST_POINTS:
                axes.plot(std, "o-" if len(std) <= 60 else "-", color=colour, lw=1.2, label=name)
                continue
            starts = np.linspace(0, len(std), MOST_POINTS, endpoint=False).astype(int)
            low, high = np.fmin.reduceat(std, starts), np.fmax.reduceat(std, starts)
            label = f"{name}, least to greatest of neighbouring states"
            axes.fill_between(starts, low, high, fc=(colour, 0.4), ec=colour, lw=1, label=label)
        if axes.get_yscale() == "linear":
            axes.set_ylim(bottom=0)
        axes.set_xlim(-0.5, len(prior) - 0.5)  # A logarithmic axis would drop the known states.
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        return _svg(axes)


def _positive(values: Any) -> Array:
    """Return the values, with NaN for those that a logarithmic axis cannot show."""
    array = np.array(values, dtype=float)
    return np.where((array > 1e-150) & (array < 1e150), array, np.nan)


@contextmanager
def _axes(width: float, x: str, y: str) -> Iterator[Axes]:
    with _DRAWING, matplotlib.rc_context(_STYLE):
        axes = Figure(figsize=(width, 3.5), layout="constrained").subplots()
        axes.set(xlabel=x, ylabel=y)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        yield axes


def _svg(axes: Axes) -> Markup:
    corner: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    axes.legend(ncols=4, columnspacing=1, handlelength=1.4, handletextpad=0.4, **corner)
    file = io.StringIO()
    figure: Any = axes.figure
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    text = file.getvalue()
    # Inside HTML an SVG needs no prologue and no namespaces.
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", text[text.index("<svg") :]))
