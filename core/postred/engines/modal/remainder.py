"""A bound of the outputs of a structure's higher modes, none of which is computed.

With s = λ + σ, mode j has the energy coordinates x_j = (√s q, q′), and the sensors see it by c_j.
If its flow has a norm of at most g(s, t), then for any power p, by Cauchy and Schwarz,

    ‖Σ_j c_j flow_j x_j‖_F ≤ ‖c s^(−p)‖₂ · max_s s^p g(s, t) · ‖x‖_F

The first factor takes a few solves. A higher power discounts the modes that damping soon removes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from postred.linalg.arrays import Array
from postred.linalg.panels import Operator
from postred.linalg.solvers.cholesky import Cholesky

SOLVES = 3
POWERS = np.arange(2 * SOLVES) / 2
RATES = 400


@dataclass(frozen=True)
class Spectrum:
    """S = K + σ M, whose eigenvalues s are at most `highest`, with damping α M + β K."""

    factor: Cholesky
    S: Operator
    M: Operator
    lowest_mass: float
    highest: float
    shift: float
    damping: tuple[float, float]

    def remainder(self, modes: Array, sensors: list[Array], states: list[Array]) -> Array:
        """Return the first and the last factor for each power, without these `modes`.

        `sensors` and `states` are columns, on the displacements and on the velocities.
        """

        def outside(columns: Array) -> Array:
            return np.asarray(columns - modes @ (modes.T @ self.M.times(columns)))

        energy, grams = 0.0, np.zeros((len(POWERS), *[sensors[0].shape[1]] * 2))
        for half, weight in enumerate((self.S, self.M)):
            if states[half].any():
                rest = outside(states[half])
                energy += abs(np.vdot(rest, weight.times(rest)))
            if sensors[half].any():
                forces = sensors[half] - self.M.times(modes @ (modes.T @ sensors[half]))
                moments = [sensors[half].T @ sensors[half] / self.lowest_mass]  # Σ c cᵀ s^(−k)
                for _ in range(SOLVES):
                    solved = outside(self.factor.solve(forces))
                    moments.append(solved.T @ forces)
                    moments.append(solved.T @ (forces := self.M.times(solved)))
                grams += moments[1 - half :][: len(POWERS)]
        return np.array([np.sqrt(energy * linalg.norm(gram, 2)) for gram in grams])

    def bound(self, remainder: Array, lowest: float, times: Array) -> Array:
        """Return the bound at each time, if the modes left out have s ≥ `lowest`."""
        if not 2 * self.shift < lowest < np.inf:
            return np.full(len(times), np.inf)
        shifted = np.geomspace(lowest, max(lowest, self.highest), RATES)
        kept = self._flow_norms(shifted - self.shift, times[:, None])
        pairs = zip(remainder, POWERS, strict=True)
        bounds = [size * (kept * shifted**power).max(axis=1) for size, power in pairs]
        return np.asarray(np.min(bounds, axis=0) * np.sqrt(lowest / (lowest - self.shift)))

    def _flow_norms(self, squares: Array, times: Array) -> Array:
        frequency, decay = np.sqrt(squares), (self.damping[0] + self.damping[1] * squares) / 2
        ratio = decay / frequency
        slowest = np.where(ratio < 1, decay, frequency / (ratio + np.sqrt(np.abs(ratio**2 - 1))))
        # The condition of its eigenvectors; near critical damping, the growth of a Jordan block.
        condition = np.sqrt((1 + ratio) / (abs(1 - ratio) + 1e-300))
        growth = np.minimum(condition, 1 + 4 * decay * times)
        return np.asarray(np.minimum(growth * np.exp(np.maximum(-slowest * times, -300)), 1))
