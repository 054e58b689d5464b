"""The demo's figure: the true field, the posterior mean and its uncertainty."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from postred_cli.demo.plate import SENSORS, SIDE
from postred_contract.errors import InvalidInputError
from postred_contract.results import Array, Posterior

SUFFIXES = (".png", ".svg", ".pdf")


def check(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES or not path.parent.is_dir():
        raise InvalidInputError(
            f"--figure {path} must be in a folder that exists, and end in {', '.join(SUFFIXES)}.",
            "figure",
        )


def save(path: Path, truth: Array, posterior: Posterior) -> None:
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    reach = np.abs(truth).max()
    panels = (
        ("True initial temperature", truth, "RdBu_r", (-reach, reach)),
        ("Posterior mean", posterior.mean, "RdBu_r", (-reach, reach)),
        ("Posterior standard deviation", posterior.std, "viridis", (0, posterior.std.max())),
    )
    for axes, (title, field, colours, limits) in zip(figure.subplots(1, 3), panels, strict=True):
        grid = field.reshape(SIDE, SIDE)
        image = axes.imshow(grid, colours, clim=limits, origin="lower", extent=(0, 1, 0, 1))
        axes.scatter(*SENSORS.T, s=36, c="white", edgecolors="black")
        axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image, shrink=0.9)
    figure.axes[0].set_xlabel("Circles mark the sensors.")
    figure.savefig(path, dpi=110)
