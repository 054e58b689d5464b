"""The heat plate of König, Qian and Freitag (arXiv:2506.23892), at any size."""

from typing import Any

import numpy as np
from scipy import fft, sparse

from postred.linalg.arrays import Array, Sparse, slices

DIFFUSIVITY = 0.01


def heat_matrix(n: int) -> Sparse:
    """Return A for the unit square with n×n inner points and a cold boundary."""
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=(-1, 0, 1), shape=(n, n))
    return Sparse(DIFFUSIVITY * (n + 1) ** 2 * sparse.kronsum(line, line))


def heat_plate(n: int, members: int = 250, seed: int = 0) -> dict[str, Any]:
    """Return the fields of the problem: one sensor for the mean, and a rough ensemble.

    The noise is far below the paper's, with which the data say almost nothing.
    """
    rng = np.random.default_rng(seed)
    size = n * n
    near, far = 0.5 * rng.standard_normal((size, 1)), 0.25 * rng.standard_normal((size, 1))
    ensemble = rng.standard_normal((size + 2, members))
    ensemble[size:] = 0
    for part in slices(size, members):  # In place: each row mixes in the two after it.
        a, b = part.start, part.stop
        ensemble[part] += near[part] * ensemble[a + 1 : b + 1] + far[part] * ensemble[a + 2 : b + 2]
    return {
        "A": heat_matrix(n),
        "C": np.full((1, size), 1 / size),
        "times": 0.2 * np.arange(1, 26),
        "prior_ensemble": ensemble[:size],
        "noise_std": 0.005 / n,
    }


def heat_forward(n: int, C: Array, times: Array) -> Array:
    """Return the exact G of the plate, by the sine transform."""
    line = -4 * DIFFUSIVITY * (n + 1) ** 2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    rates = line[:, None] + line
    modes = fft.dstn(C.reshape(-1, n, n), type=1, axes=(1, 2), norm="ortho")
    blocks = [fft.dstn(modes * np.exp(rates * t), type=1, axes=(1, 2), norm="ortho") for t in times]
    return np.concatenate(blocks).reshape(-1, n * n)
