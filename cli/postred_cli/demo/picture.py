"""The demo's figure: the hidden flux with its forecast, and the present field."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from postred_cli.demo.plate import FORECAST, HEATER, SENSORS, SIDE, TIMES, Plate
from postred_contract.errors import InvalidInputError
from postred_contract.results import Posterior

SUFFIXES = (".png", ".svg", ".pdf")


def check(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES or not path.parent.is_dir():
        raise InvalidInputError(
            f"--figure {path} must be in a folder that exists, and end in {', '.join(SUFFIXES)}.",
            "figure",
        )


def save(path: Path, plate: Plate, history: Posterior, present: Posterior) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    flux, *fields = figure.subplot_mosaic("aaa;bcd", height_ratios=(3, 4)).values()
    times, (low, high) = np.r_[TIMES, FORECAST], history.credible_interval(of="source")
    flux.fill_between(times, low[:, 0], high[:, 0], color="#bcd6ee", label="95% interval")
    flux.plot(times, history.source_mean[:, 0], color="#1f6fb4", label="Posterior mean")
    flux.plot(times, plate.true_flux, "k--", linewidth=1, label="Truth")
    flux.axvline(TIMES[-1], color="grey", linewidth=1)
    flux.annotate(" Forecast", (TIMES[-1], 0.9), xycoords=("data", "axes fraction"), color="grey")
    flux.set(title="The hidden heater's flux", xlabel="Hours", xlim=(0, times[-1]))
    flux.legend(loc="upper left", ncols=3, frameon=False)

    limits, std = (0, plate.true_field.max()), present.state_std[0]
    panels = (
        ("True temperature now", plate.true_field, "inferno", limits),
        ("Posterior mean", present.state_mean[0], "inferno", limits),
        ("Posterior standard deviation", std, "viridis", (0, std.max())),
    )
    for axes, (title, field, colours, ends) in zip(fields, panels, strict=True):
        grid = field.reshape(SIDE, SIDE)
        image = axes.imshow(grid, colours, clim=ends, origin="lower", extent=(0, 1, 0, 1))
        axes.scatter(SENSORS[:, 0], SENSORS[:, 1], s=36, c="white", edgecolors="black")
        axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image, shrink=0.9)
    fields[0].scatter(HEATER[0], HEATER[1], marker="x", c="black")
    fields[0].set_xlabel("Circles mark the sensors, × the heater.")
    figure.savefig(path, dpi=110)
