"""Models of measured data. docs/architecture.md gives the files' sources."""

import numpy as np
from scipy import sparse
from scipy.io import loadmat

SOIL_SEEN, SOIL_LEFT_OUT = [0, 2, 4], [1, 3]


def heated_cell(path):
    """A heated room inside a wall, with time in days. Return the fields and the query."""
    time, outside, heating, _, inside = np.loadtxt(path, delimiter=",", skiprows=1)[:-1].T
    Ro, Ri, Cw, Ci = 0.017593, 0.001984, 169.597112, 18.946350
    fields = {
        "A": [[-(1 / Ro + 1 / Ri) / Cw, 1 / Ri / Cw], [1 / Ri / Ci, -1 / Ri / Ci]],
        "B": np.diag([1 / Ro / Cw, 1 / Ci]),
        "C": [0, 1],
        "times": time / 86400,
        **{"source_matrix": [1, 0], "source_kind": "white", "source_std": 0.521344},
        **{"prior_mean": [26.594539, 26.7], "prior_std": 0.1, "noise_std": 0.034325},
    }
    return fields, {"measurements": inside, "inputs": np.column_stack([outside, heating])}


def soil_readings(path):
    """Return the years, and the temperatures at 5, 10, 20, 50 and 100 cm."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, *range(23, 28)))
    return table[:, 0] // 10_000, np.where(table[:, 1:] == -9999, np.nan, table[:, 1:])


def soil(days):
    """Return the fields, and the states at the five depths. The surface is unknown."""
    depths = np.r_[0.05 * np.arange(21), 1 + np.cumsum(0.05 * 1.2 ** np.arange(1, 21))]
    lengths, slopes = np.diff(depths), np.diff(np.eye(41), axis=0)
    K = slopes.T @ np.diag(4.5e-7 * 86400 / lengths) @ slopes
    at = np.array([0, 1, 3, 9, 19])
    fields = {
        "A": -K[1:, 1:],
        "E": np.diag(lengths + np.r_[lengths[1:], 0]) / 2,
        "C": np.eye(40)[at[SOIL_SEEN]],
        "times": 1.0 + np.arange(days),
        "source_matrix": -K[1:, [0, 0]],
        "source_kind": ["exponential", "smooth"],
        **{"source_std": [3, 10], "source_time": [3, 60], "source_level": [0, 14]},
        "prior_covariance": 25 * np.exp(-np.abs(depths[1:, None] - depths[1:]) / 2),
        **{"prior_mean": 14, "noise_std": 0.2},
    }
    return fields, at


def radar(path):
    """Straight rays between two boreholes, on cells of 0.2 m. Return the fields and the times."""
    data = loadmat(path)
    ends, first = np.unique(np.hstack([data["S"], data["R"]]), axis=0, return_index=True)
    shares = (np.arange(400) + 0.5) / 400
    places = ends[:, None, :2] + shares[:, None] * (ends[:, None, 2:] - ends[:, None, :2])
    cells = ((places - [-1, 0]) // 0.2).astype(int) @ [65, 1]
    lengths = np.repeat(np.linalg.norm(ends[:, 2:] - ends[:, :2], axis=1) / 400, 400)
    G = sparse.coo_array(
        (lengths, (np.repeat(np.arange(len(ends)), 400), cells.ravel())), (len(ends), 35 * 65)
    )
    x, z = (0.2 * axis.ravel() for axis in np.mgrid[:35, :65])
    covariance = 0.7728 * np.exp(-np.hypot(x[:, None] - x, z[:, None] - z) / 2)
    fields = {
        "G": G.tocsr(),
        "prior_covariance": covariance,
        "prior_mean": 7.0035,
        "noise_std": 0.8,
    }
    return fields, data["d_obs"].ravel()[first]
