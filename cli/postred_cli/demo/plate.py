"""The demo's problem: a cooling plate, a few thermometers, and a smooth ensemble."""

from typing import Any

import numpy as np
from scipy import fft

from postred.examples import heat_forward, heat_matrix
from postred_contract.results import Array

SIDE = 100
MEMBERS = 120
SENSORS = np.array([[0.2, 0.25], [0.45, 0.2], [0.22, 0.55], [0.5, 0.5], [0.35, 0.8], [0.78, 0.35]])
TIMES = np.arange(1, 26) / 10
NOISE_STD = 0.02
SMOOTHNESS = 0.07  # The variance of the sine mode (j, k) is exp(−SMOOTHNESS (j² + k²)).


class Plate:
    def __init__(self) -> None:
        self._rng = np.random.default_rng(4)
        squares = np.arange(1, SIDE + 1) ** 2
        weights = np.exp(-SMOOTHNESS * (squares[:, None] + squares) / 2)
        modes = SIDE * weights / np.linalg.norm(weights) * self._normal(MEMBERS, SIDE, SIDE)
        self.ensemble = fft.dstn(modes, type=1, axes=(1, 2), norm="ortho").reshape(MEMBERS, -1).T
        self._mean = self.ensemble.mean(axis=1)
        self._L = (self.ensemble - self._mean[:, None]) / np.sqrt(MEMBERS - 1)
        columns, rows = np.rint(SENSORS.T * (SIDE + 1)).astype(int) - 1
        self.C = np.zeros((len(SENSORS), SIDE**2))
        self.C[np.arange(len(SENSORS)), rows * SIDE + columns] = 1
        self._G = heat_forward(SIDE, self.C, TIMES)

    def fields(self) -> dict[str, Any]:
        system = {"A": heat_matrix(SIDE), "C": self.C, "times": TIMES}
        return {**system, "prior_ensemble": self.ensemble, "noise_std": NOISE_STD}

    def draw(self, count: int) -> tuple[Array, Array]:
        """Return initial fields from the prior, and what the sensors make of each, a row each."""
        truths = self._mean + self._normal(count, MEMBERS) @ self._L.T
        return truths, truths @ self._G.T + NOISE_STD * self._normal(count, len(self._G))

    def exact_posterior(self, measurements: Array) -> tuple[Array, Array]:
        """Return the means and the standard deviation by Bayes' rule, with no reduction."""
        M = self._G @ self._L / NOISE_STD
        spread = np.linalg.solve(np.eye(MEMBERS) + M.T @ M, self._L.T)
        innovations = (measurements - self._G @ self._mean) / NOISE_STD
        return self._mean + innovations @ M @ spread, np.sqrt(np.sum(self._L.T * spread, axis=0))

    def _normal(self, *shape: int) -> Array:
        return self._rng.standard_normal(shape)
