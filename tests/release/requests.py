"""Requests that use every field of release 1, made of numbers that no library can change."""

import numpy as np
from scipy import sparse


def numbers(*shape):
    return (np.arange(np.prod(shape)).reshape(shape) ** 2 * 7 % 23 - 11) / 8


def rod(size):
    return sparse.diags_array([1.0, -2.5, 1.0], offsets=(-1, 0, 1), shape=(size, size))


SMALL = {"A": rod(6), "C": numbers(2, 6), "times": [0.125, 0.25, 0.5], "noise_std": 0.125}
WHITE = SMALL | {"prior_std": 2}
LARGE = SMALL | {"A": rod(450), "C": numbers(2, 450), "prior_ensemble": numbers(450, 5)}
COVARIANCE = np.eye(6) + 0.5

REQUESTS = {
    "standard deviation": WHITE,
    "standard deviations": SMALL | {"prior_std": np.arange(6.0), "noise_std": [0.5, 0.25]},
    "covariance": SMALL | {"prior_covariance": COVARIANCE, "prior_mean": 300},
    "factor": SMALL | {"prior_factor": numbers(6, 3), "prior_mean": numbers(6)},
    "ensemble": SMALL | {"prior_ensemble": numbers(6, 9)},
    "ensemble in rows, with a zero mean": SMALL
    | {"prior_ensemble": numbers(9, 6), "prior_mean": 0},
    "correlated noise": WHITE | {"noise_std": None, "noise_covariance": np.eye(2) + 0.5},
    "mass": WHITE | {"E": COVARIANCE},
    "defaults spelt out": WHITE
    | {"E": np.eye(6), "prior_mean": 0, "method": "auto", "tolerance": 1e-3, "make_compatible": 0},
    "discrete": WHITE | {"A": rod(6) / 8, "dt": 0.125},
    "time range": WHITE | {"time_range": [0, 4], "tolerance": 1e-5},
    "horizon": WHITE | {"method": "pd-bt", "horizon": 2, "rank": 3},
    "compatible": SMALL | {"prior_factor": numbers(6, 2), "method": "lis-bt", "make_compatible": 1},
    "olr": WHITE | {"method": "olr", "rank": 4},
    "forward matrix": {"G": numbers(6, 5), "prior_std": 1, "noise_std": 0.5},
    "sparse forward matrix": {"G": sparse.eye_array(6, 40), "prior_std": 1, "noise_std": 0.5},
    "projected": LARGE,
    "projected with a mass": LARGE | {"E": -rod(450), "method": "lis-bt", "rank": 3},
    "projected flow": LARGE | {"A": rod(450) + sparse.eye_array(450, k=-1) / 4, "method": "olr"},
    "projected and white": LARGE | {"prior_ensemble": None, "prior_std": 1},
}
