"""The paper's problems, each with its exact forward matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from postred.examples import heat_forward, heat_plate
from postred.linalg.arrays import Array, dense
from postred.lti.dense import Dynamics
from postred.lti.gramians import gramian_factor
from postred_client.files import read_array
from postred_contract.errors import InvalidInputError

PLATE_SIDE = 50


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    fields: dict[str, Any]
    G: Array
    ranks: Sequence[int]


def experiments(iss: Path | None) -> list[Experiment]:
    return [*([] if iss is None else station_experiments(space_station(iss))), *plate_experiments()]


def space_station(path: Path) -> dict[str, Any]:
    """Return the fields: the prior is 90 draws of the state that white noise through B excites."""
    A, B, C = (read_array(f"{path}:{name}") for name in "ABC")
    if (A.shape, B.shape, C.shape) != ((270, 270), (270, 3), (3, 270)):
        raise InvalidInputError(
            f"{path} is not the ISS 1R model, which has 270 states, 3 inputs and 3 outputs.", "iss"
        )
    axes, lengths, _ = linalg.svd(gramian_factor(Dynamics(dense(A)), dense(B)), full_matrices=False)
    root = (axes * lengths) @ axes.T  # The symmetric one, which is the same on every machine.
    return {
        "A": A,
        "C": C,
        "times": 0.1 * np.arange(1, 81),
        "noise_std": np.array([0.0025, 0.0005, 0.0005]),
        "prior_ensemble": root @ np.random.default_rng(0).standard_normal((root.shape[1], 90)),
        "prior_mean": 0,
    }


def station_experiments(fields: dict[str, Any]) -> list[Experiment]:
    step, blocks = linalg.expm(0.1 * dense(fields["A"])), [dense(fields["C"])]
    for _ in fields["times"]:
        blocks.append(blocks[-1] @ step)
    G = np.vstack(blocks[1:])
    compatible = fields | {"make_compatible": True}
    return [
        Experiment("iss_incompatible", "ISS, incompatible prior", fields, G, range(1, 90, 5)),
        Experiment("iss_compatible", "ISS, compatible prior", compatible, G, range(1, 235, 5)),
    ]


def plate_experiments() -> list[Experiment]:
    """With the paper's noise the data say almost nothing, so a second run has far less."""
    fields: dict[str, Any] = heat_plate(PLATE_SIDE) | {"prior_mean": 0}
    G = heat_forward(PLATE_SIDE, fields["C"], fields["times"])
    precise = Experiment("heat_precise", "Heat plate, precise sensor", fields, G, range(1, 21))
    noisy = fields | {"noise_std": 0.08**0.5}
    return [replace(precise, name="heat", title="Heat plate", fields=noisy), precise]
