"""How every panel looks. It sets nothing global, so that a user's own style stays."""

from typing import Any

import numpy as np

WIDTH = 11
#: Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
GREY = "#6b7280"
BAND, DEVIATIONS = "its 95% band", 1.96
MOST_POINTS = 3000


def band(axes: Any, x: Any, mean: Any, std: Any, colour: str, **line: Any) -> None:
    if len(x) == 1:
        axes.errorbar(x, mean, DEVIATIONS * std, color=colour, marker="_", capsize=4, **line)
        return
    starts = np.unique(np.linspace(0, len(x) - 1, MOST_POINTS).astype(int))
    low, high = (
        np.minimum.reduceat(mean - DEVIATIONS * std, starts),
        np.maximum.reduceat(mean + DEVIATIONS * std, starts),
    )
    axes.fill_between(x[starts], low, high, color=colour, alpha=0.22, lw=0)
    axes.plot(x, mean, color=colour, lw=1.3, **line)


def tidy(axes: Any, title: str, x: str | None = None, y: str | None = None) -> None:
    axes.set_title(title, loc="left", size=10.5, parse_math=False)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e5e7eb")
    axes.set_axisbelow(True)


def legend(axes: Any) -> None:
    """A name is shown as it is, also with dollar signs or a leading underscore."""
    named = [
        each
        for each in (*axes.lines, *axes.containers)
        if not each.get_label().startswith(("_child", "_nolegend", "_container"))
    ]
    names = [each.get_label()[:30] for each in named]
    box = axes.legend(
        named,
        [" "] * len(named),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
