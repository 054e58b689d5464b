"""Likelihood-informed and prior-driven balanced truncation (LIS-BT and PD-BT).

With F the whitened C and Aᵀ Q + Q A + Fᵀ F = 0, LIS-BT balances Q against P = L Lᵀ (Qian et al.,
J. Sci. Comput. 91:29, 2022), and PD-BT against the P of A P + P Aᵀ + L Lᵀ = 0 (König, Qian and
Freitag, arXiv:2506.23892). From P = S Sᵀ, Q = R Rᵀ and Rᵀ S = U Σ Zᵀ come the k×r bases

    W_r = S Z_r Σ_r^(-1/2)        V_r = R U_r Σ_r^(-1/2)        A_r = V_rᵀ A W_r        C_r = C W_r

A must be stable, unless the Gramians have a horizon.
"""

import numpy as np

from postred.gaussian.noise import Noise
from postred.linalg.arrays import EPS, Array, row_squares
from postred.linalg.dense import svd
from postred.lti.dense import Dynamics
from postred.lti.gramians import gramian_factor
from postred.lti.system import ReducedSystem
from postred.reductors.base import column_signs
from postred.working.estimator import ErrorEvaluator
from postred.working.metrics import Errors
from postred.working.model import StateSpaceModel


class BTReductor:
    """Square-root balanced truncation, likelihood-informed or prior-driven.

    A `spectral_shift` is added to the decay rate of every mode in the Gramians alone. It lets the
    slightly unstable projection of a stable system be balanced. No rank above `most` is made.
    """

    def __init__(
        self,
        working: StateSpaceModel,
        noise: Noise,
        method: str,
        horizon: float | None,
        spectral_shift: float = 0.0,
        most: int | None = None,
    ) -> None:
        dynamics = weighted = working.dynamics
        if spectral_shift and dynamics.dt is None:
            weighted = Dynamics(dynamics.A - spectral_shift * np.eye(len(dynamics.A)))
        elif spectral_shift and dynamics.dt is not None:
            weighted = Dynamics(dynamics.A * np.exp(-spectral_shift * dynamics.dt), dynamics.dt)
        F = noise.whiten(working.C)
        R = gramian_factor(weighted, F.T, horizon, transposed=True)
        S = working.L if method == "lis-bt" else gramian_factor(weighted, working.L, horizon)
        U, sigma, Zt = svd(R.T @ S)
        size = np.linalg.norm(np.sqrt(row_squares(R)) * np.sqrt(row_squares(S)))
        rank = int(np.sum(sigma[:most] > 4 * EPS * max(size, sigma.max(initial=0))))
        self.max_rank = rank
        count = min(working.L.shape) if method == "lis-bt" else len(working.L)
        self.singular_values = np.r_[sigma, np.zeros(count)][:count]
        root = np.sqrt(sigma[:rank]) * column_signs((F @ S) @ Zt[:rank].T)
        self._coefficients = Zt[:rank] / root[:, None]
        self.V, self.W = R @ (U[:, :rank] / root), S @ self._coefficients.T
        self._A = self.V.T @ (dynamics.A @ self.W)
        # A rate that is only rounding must not pass for a decay.
        terms = np.sum(np.abs(self.V) * (np.abs(dynamics.A) @ np.abs(self.W)), axis=0)
        vanishing = np.flatnonzero(np.abs(self._A.diagonal()) <= 4 * EPS * terms)
        self._A[vanishing, vanishing] = 0
        self._C, self._L, self._dt = working.C @ self.W, self.V.T @ working.L, dynamics.dt

    def errors(self, rank: int, times: Array, evaluator: ErrorEvaluator) -> Errors:
        return evaluator.measure(self.system(rank).outputs(times), self.L(rank))

    def L(self, rank: int) -> Array:
        return np.asarray(self._L[:rank])

    def coefficients(self, rank: int) -> Array:
        """Return the rows that combine the columns of S to W_r; for lis-bt, S is the prior's."""
        return np.asarray(self._coefficients[:rank])

    def system(self, rank: int) -> ReducedSystem:
        A = np.ascontiguousarray(self._A[:rank, :rank])
        return ReducedSystem(Dynamics(A, self._dt), np.ascontiguousarray(self._C[:, :rank]))
