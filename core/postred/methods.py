"""The three methods. Each is a family of reduced models of the working model, one per rank."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from postred.accuracy import Errors, svd
from postred.arrays import EPS, Array, row_squares
from postred.dynamics import Dynamics
from postred.gauge import Yardstick
from postred.gramians import gramian_factor
from postred.noise import Noise
from postred.working import WorkingModel


@dataclass(frozen=True)
class ReducedSystem:
    """A_r and C_r of a balancing method."""

    dynamics: Dynamics
    C: Array

    def outputs(self, times: Array) -> Array:
        """Return G_r at these times."""
        return self.dynamics.response(self.C, times)


class Family(Protocol):
    singular_values: Array
    max_rank: int

    def errors(self, rank: int, times: Array, yardstick: Yardstick) -> Errors:
        """Return the errors of truncation to this rank."""


class Optimal:
    """Optimal low-rank reduction: the truncated SVD of M, tied to the yardstick's times."""

    def __init__(self, yardstick: Yardstick) -> None:
        self._reference, self._response = yardstick.reference, yardstick.response
        self.singular_values = self._reference.spectrum
        self.max_rank = len(self._reference.sigma)

    def errors(self, rank: int, times: Array, yardstick: Yardstick) -> Errors:
        return self._reference.truncation(rank)

    def _root(self, rank: int) -> Array:
        return np.asarray(
            np.sqrt(self._reference.sigma[:rank]) * _signs(self._reference.U[:, :rank])
        )

    def L(self, rank: int) -> Array:
        return np.asarray(self._root(rank)[:, None] * self._reference.Z[:rank])

    def coefficients(self, rank: int) -> Array:
        """Return the rows that combine the prior's columns to W_r."""
        return np.asarray(self._reference.Z[:rank] / self._root(rank)[:, None])

    def outputs(self, rank: int) -> Array:
        return np.asarray(self._response.left @ (self._response.right @ self.coefficients(rank).T))

    def data_weights(self, rank: int, noise: Noise) -> Array:
        """Return the weights with V_r = Gᵀ weights."""
        return noise.whiten_transposed(self._reference.U[:, :rank] / self._root(rank))


class Balanced:
    """Square-root balanced truncation, likelihood-informed or prior-driven.

    A `discount` is added to the decay rate of every mode in the Gramians alone. It lets the
    slightly unstable projection of a stable system be balanced. No rank above `most` is made.
    """

    def __init__(
        self,
        working: WorkingModel,
        noise: Noise,
        method: str,
        horizon: float | None,
        discount: float = 0.0,
        most: int | None = None,
    ) -> None:
        dynamics = weighted = working.dynamics
        if discount and dynamics.dt is None:
            weighted = Dynamics(dynamics.A - discount * np.eye(len(dynamics.A)))
        elif discount and dynamics.dt is not None:
            weighted = Dynamics(dynamics.A * np.exp(-discount * dynamics.dt), dynamics.dt)
        F = noise.whiten(working.C)
        R = gramian_factor(weighted, F.T, horizon, transposed=True)
        S = working.L if method == "lis-bt" else gramian_factor(weighted, working.L, horizon)
        U, sigma, Zt = svd(R.T @ S)
        size = np.linalg.norm(np.sqrt(row_squares(R)) * np.sqrt(row_squares(S)))
        rank = int(np.sum(sigma[:most] > 4 * EPS * max(size, sigma.max(initial=0))))
        self.max_rank = rank
        count = min(working.L.shape) if method == "lis-bt" else len(working.L)
        self.singular_values = np.r_[sigma, np.zeros(count)][:count]
        root = np.sqrt(sigma[:rank]) * _signs((F @ S) @ Zt[:rank].T)
        self._coefficients = Zt[:rank] / root[:, None]
        self.V, self.W = R @ (U[:, :rank] / root), S @ self._coefficients.T
        self._A = self.V.T @ (dynamics.A @ self.W)
        # A rate that is only rounding must not pass for a decay.
        terms = np.sum(np.abs(self.V) * (np.abs(dynamics.A) @ np.abs(self.W)), axis=0)
        vanishing = np.flatnonzero(np.abs(self._A.diagonal()) <= 4 * EPS * terms)
        self._A[vanishing, vanishing] = 0
        self._C, self._L, self._dt = working.C @ self.W, self.V.T @ working.L, dynamics.dt

    def errors(self, rank: int, times: Array, yardstick: Yardstick) -> Errors:
        return yardstick.measure(self.system(rank).outputs(times), self.L(rank))

    def L(self, rank: int) -> Array:
        return np.asarray(self._L[:rank])

    def coefficients(self, rank: int) -> Array:
        """Return the rows that combine the columns of S to W_r; for lis-bt, S is the prior's."""
        return np.asarray(self._coefficients[:rank])

    def system(self, rank: int) -> ReducedSystem:
        A = np.ascontiguousarray(self._A[:rank, :rank])
        return ReducedSystem(Dynamics(A, self._dt), np.ascontiguousarray(self._C[:, :rank]))


def _signs(outputs: Array) -> Array:
    """Return the signs that make each column's largest entry positive, however the SVD fell."""
    return np.where(outputs.max(axis=0, initial=0) >= -outputs.min(axis=0, initial=0), 1.0, -1.0)
