"""The demo's problem: a plate with a hidden heater, a few thermometers, and a smooth ensemble."""

from typing import Any

import numpy as np
from scipy import fft, linalg

from postred.examples import DIFFUSIVITY, heat_matrix
from postred_contract.results import Array

SIDE = 100
MEMBERS = 60
SENSORS = np.array([[0.2, 0.25], [0.5, 0.2], [0.22, 0.6], [0.52, 0.52], [0.4, 0.82], [0.8, 0.4]])
HEATER = np.array([0.66, 0.64])
TIMES, FORECAST = np.arange(1, 81) / 4, 20 + np.arange(1, 17) / 4
NOISE_STD = 0.02
FLUX_STD, FLUX_TIME, FLUX_LEVEL = 3.0, 4.0, 5.0
SMOOTHNESS = 0.07  # The variance of the sine mode (j, k) is exp(−SMOOTHNESS (j² + k²)).
FINE = 4  # The truth has this many steps between readings.


class Plate:
    """The truth and the exact posterior come from the plate's sine modes, with no filter."""

    def __init__(self) -> None:
        rng, waves = np.random.default_rng(6), np.arange(1, SIDE + 1)
        weights = np.exp(-SMOOTHNESS * (waves[:, None] ** 2 + waves**2) / 2)
        modes = (
            SIDE * weights / np.linalg.norm(weights) * rng.standard_normal((MEMBERS, SIDE, SIDE))
        )
        self.ensemble = _sines(modes.reshape(MEMBERS, -1)).T
        columns, rows = np.rint(SENSORS.T * (SIDE + 1)).astype(int) - 1
        self.C = np.zeros((len(SENSORS), SIDE**2))
        self.C[np.arange(len(SENSORS)), rows * SIDE + columns] = 1
        across, up = (np.exp(-(((waves / (SIDE + 1) - at) / 0.09) ** 2)) for at in HEATER)
        self.heater = np.outer(up, across).ravel()

        self._outputs, self._present, flux = self._responses()
        white = np.r_[rng.standard_normal(self._outputs.shape[1] - 1), 1]
        noise = NOISE_STD * rng.standard_normal(len(self._outputs))
        self.readings = (self._outputs @ white + noise).reshape(len(TIMES), -1)
        self.true_field, self.true_flux = self._present @ white, (flux @ white)[FINE::FINE]

    def fields(self) -> dict[str, Any]:
        return {
            **{"A": heat_matrix(SIDE), "C": self.C, "times": TIMES},
            **{"prior_ensemble": self.ensemble, "noise_std": NOISE_STD},
            **{"source_matrix": self.heater, "source_kind": "smooth", "source_std": FLUX_STD},
            **{"source_time": FLUX_TIME, "source_level": FLUX_LEVEL},
        }

    def exact_posterior(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the present field, by Bayes' rule."""
        M, L = self._outputs[:, :-1] / NOISE_STD, self._present[:, :-1]
        root = linalg.cholesky(np.eye(M.shape[1]) + M.T @ M)
        innovation = (self.readings.ravel() - self._outputs[:, -1]) / NOISE_STD
        mean = self._present[:, -1] + L @ linalg.cho_solve((root, False), innovation @ M)
        return mean, np.linalg.norm(linalg.solve_triangular(root, L.T, trans="T"), axis=0)

    def _responses(self) -> tuple[Array, Array, Array]:
        """Return the readings, the present field and the flux, as columns for white noise and 1."""
        line = (
            -4
            * DIFFUSIVITY
            * (SIDE + 1) ** 2
            * np.sin(np.arange(1, SIDE + 1) * np.pi / (2 * SIDE + 2)) ** 2
        )
        rates, step, count = (line[:, None] + line).ravel(), TIMES[0] / FINE, FINE * len(TIMES)
        grid = step * np.arange(-1, FINE * (len(TIMES) + len(FORECAST)) + 2)
        lags = np.sqrt(3) * np.abs(grid[:, None] - grid) / FLUX_TIME
        root = FLUX_STD * linalg.cholesky((1 + lags) * np.exp(-lags), lower=True)
        flux = np.column_stack(
            [np.zeros((len(grid), MEMBERS)), root, np.full(len(grid), FLUX_LEVEL)]
        )
        corners = flux[1:-1] - np.diff(flux, 2, axis=0) / 12  # Straight lines then keep the mean.

        # What a flux that falls from 1 over a step, or rises to it, leaves of each mode later.
        z = rates * step
        rising = (np.expm1(z) - z) / z**2
        decay = (
            np.exp(np.maximum(np.arange(count)[:, None] * z, -200))
            * step
            * _sines(self.heater[None])
        )
        ramps = [(decay * (np.expm1(z) / z - rising), corners[:-1]), (decay * rising, corners[1:])]
        mean = self.ensemble.mean(axis=1)
        start = _sines(np.vstack([(self.ensemble.T - mean) / np.sqrt(MEMBERS - 1), mean])).T

        def seen(rows: Array | None, steps: int) -> Array:
            free = np.exp(np.maximum(z * steps, -200))[:, None] * start
            total = sum(
                (ramp[:steps].T if rows is None else rows @ ramp[:steps].T)
                @ values[steps - 1 :: -1]
                for ramp, values in ramps
            )
            total[:, np.r_[:MEMBERS, -1]] += free if rows is None else rows @ free  # type: ignore[index]
            return np.asarray(total)

        sensors = _sines(self.C)
        outputs = np.vstack([seen(sensors, steps) for steps in range(FINE, count + 1, FINE)])
        return outputs, _sines(seen(None, count).T).T, flux[1:-1]


def _sines(rows: Array) -> Array:
    """From fields to their modes, and back."""
    return np.asarray(
        fft.dstn(rows.reshape(-1, SIDE, SIDE), 1, axes=(1, 2), norm="ortho").reshape(rows.shape)
    )
