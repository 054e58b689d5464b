"""The files in samples/: a rod of 12 states, as loggers and finite-element tools would write it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

FOLDER = Path(__file__).with_name("samples")
START = "2026-03-02 10:00:00"
TIMES, READINGS = (lambda table: (table[:, 0], table[:, 1:]))(
    np.loadtxt(FOLDER / "sensors.csv", delimiter=",", skiprows=1)
)


def model(**facts):
    """What the readers ask of one."""
    facts = {
        "sensor_count": 3,
        "observation_count": 24,
        "time_range": [60, 960],
        "time_unit": "s",
    } | facts
    return SimpleNamespace(summary=lambda: facts)


NAMED = model(sensor_names=["T1", "T2", "T3"])
