"""Rerun the experiments of König, Qian and Freitag (arXiv:2506.23892), with other random draws."""

import csv
from collections.abc import Callable
from pathlib import Path

from postred.linalg.threads import one_thread
from postred_cli.reproduce import figures
from postred_cli.reproduce.curves import METHODS, Study
from postred_cli.reproduce.experiments import experiments


def run(
    out_dir: Path, iss: Path | None, progress: Callable[[str], None], data_sets: int = 100
) -> list[Path]:
    """Write a table and a figure for each experiment, and return their paths."""
    chosen, paths = experiments(iss), []
    out_dir.mkdir(parents=True, exist_ok=True)
    for experiment in chosen:
        progress(f"{experiment.title}: {len(METHODS) * len(experiment.ranks)} models")
        with one_thread():
            study = Study(experiment)
            rows = study.rows(*study.draw(data_sets))
        table, figure = (out_dir / f"{experiment.name}.{suffix}" for suffix in ("csv", "png"))
        with table.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        figures.draw(rows, f"{experiment.title}, {data_sets} data sets", figure)
        paths += [table, figure]
    return paths
