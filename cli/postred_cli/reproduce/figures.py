"""One figure for an experiment: a panel for each measure, a curve for each method."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

STYLES = {"olr": ("#333333", "o"), "lis-bt": ("#d9730d", "s"), "pd-bt": ("#1f6fb4", "^")}
PANELS = {
    "forstner": "Covariance: Förstner distance, on the prior's range",
    "bayes_risk": "Mean: excess Bayes risk, on the prior's range",
    "output_error": "Outputs: mean square error, in the noise norm",
    "frobenius": "Covariance: relative Frobenius error, full space",
    "mean_square": "Mean: relative mean square error, full space",
    "singular_value": "Singular values",
}


def draw(rows: list[dict[str, Any]], title: str, path: Path) -> None:
    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    for axes, (column, label) in zip(figure.subplots(2, 3).flat, PANELS.items(), strict=True):
        for method, (colour, marker) in STYLES.items():
            points = _points(rows, method, column)
            axes.semilogy(*points, color=colour, marker=marker, markersize=4, label=method)
        if column == "output_error":
            points = _points(rows, "pd-bt", "output_bound")
            axes.semilogy(*points, "--", color=STYLES["pd-bt"][0], label="bound for pd-bt")
            axes.legend()
        axes.set_title(label, fontsize=11)
        axes.set_xlabel("rank")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100)


def _points(rows: list[dict[str, Any]], method: str, column: str) -> tuple[list[int], list[float]]:
    own = [row for row in rows if row["method"] == method and row[column]]
    return [row["rank"] for row in own], [row[column] for row in own]
