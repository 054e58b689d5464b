"""The measured errors of an approximation M_r for the whitened forward map M.

With H = I + MᵀM, the mean error is the root mean square of ‖μ − μ_r‖_H over data drawn from the
model, the covariance error is the Förstner distance of H and H_r, and the output error is
‖M − M_r‖_F². All are computed in the few dimensions that M and M_r span, and M is never squared.
The first two are the losses of Spantini et al. (SIAM J. Sci. Comput. 37(6), 2015).
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from postred.linalg.arrays import EPS, Array
from postred.linalg.dense import qr_r, svd
from postred_contract.results import Record

#: The most ‖M − M_r‖_F that meets any tolerance. The log evidence is then off by at most √2 times
#: as much, root mean square, and so within 0.1 nats; and no output is off by more, in noise units.
OUTPUT_LIMIT = 0.02


@dataclass(frozen=True)
class Errors:
    """An error that is not known is infinite, and never NaN, which `max` and `>` would drop."""

    mean: float
    covariance: float
    output: float

    def __post_init__(self) -> None:
        if math.isnan(self.mean + self.covariance + self.output):
            for member in fields(self):
                object.__setattr__(self, member.name, math.inf)

    @classmethod
    def bounded_by(cls, distance: float) -> "Errors":
        """The most that a small change of this norm in M or in the whitened data can do."""
        return cls(2 * distance, 1.5 * distance, distance * distance)

    @property
    def worst(self) -> float:
        return max(self.mean, self.covariance)

    def excess(self, tolerance: float) -> float:
        """The errors as a multiple of what meets the tolerance."""
        return float(max(self.worst / tolerance, self.output**0.5 / OUTPUT_LIMIT))

    def __add__(self, other: "Errors") -> "Errors":
        """Errors of two approximations in a row, by the triangle inequality."""
        output = self.output**0.5 + other.output**0.5
        return Errors(self.mean + other.mean, self.covariance + other.covariance, output * output)

    def __mul__(self, factor: float) -> "Errors":
        return Errors(self.mean * factor, self.covariance * factor, self.output * factor * factor)

    def __or__(self, other: "Errors") -> "Errors":
        """The larger of each."""
        return Errors(
            max(self.mean, other.mean),
            max(self.covariance, other.covariance),
            max(self.output, other.output),
        )

    def record(self, tolerance: float) -> Record:
        """The contract's `accuracy`, in which an error that is not known is null."""
        return Record(
            mean_error=_known(self.mean),
            covariance_error=_known(self.covariance),
            output_error=_known(self.output),
            tolerance_met=self.excess(tolerance) <= 1,
        )


def _known(error: float) -> float | None:
    return error if error < math.inf else None


NONE = Errors(0.0, 0.0, 0.0)
UNKNOWN = Errors(np.inf, np.inf, np.inf)


class ForwardSVD:
    """M = U diag(sigma) Z[:m], where Z is orthogonal and m is the numerical rank."""

    def __init__(self, left: Array, right: Array) -> None:
        """Take M as `left` · `right`, the rows of `right` being orthonormal."""
        U, self.spectrum, Zt = svd(left)
        rank = int(np.sum(self.spectrum > 2 * EPS * self.spectrum.max(initial=0)))
        self.U, self.sigma = U[:, :rank], self.spectrum[:rank]
        self.Z = Zt @ right
        if len(self.Z) < right.shape[1]:
            self.Z = np.vstack([self.Z, np.linalg.qr(self.Z.T, "complete")[0].T[len(self.Z) :]])

    def truncation(self, rank: int) -> Errors:
        """Return the errors of the truncated SVD, which no approximation of this rank can beat."""
        tail = self.sigma[rank:] ** 2
        output = float(tail.sum())
        return Errors(output**0.5, float(np.linalg.norm(np.log1p(tail))), output)

    def compare(self, left: Array, right: Array, shift: Array | None = None) -> Errors:
        """Return the errors of M_r = `left` · `right`, with data that are off by `shift`."""
        if shift is not None:
            left = np.column_stack([left, shift])
        if not np.abs(left).max(initial=0) * np.abs(right).max(initial=1) < 1e100:
            return UNKNOWN
        rank = len(self.sigma)
        inside = self.U.T @ left
        left = np.vstack([inside, qr_r(left - self.U @ inside)])
        right = right @ self.Z.T
        if right.shape[1] - rank > len(right):
            right = np.hstack([right[:, :rank], qr_r(right[:, rank:].T).T])
        M_r = left[:, : len(right)] @ right
        height, width = M_r.shape
        gap = -M_r
        gap[range(rank), range(rank)] += self.sigma
        root = np.ones(max(height, width))  # Of H, and of the covariance of the data.
        root[:rank] = np.hypot(1, self.sigma)

        # With e = y − M μ, the error is μ − μ_r = H_r⁻¹ (gapᵀ e − M_rᵀ gap μ): nothing cancels.
        Q, root_r = np.linalg.qr(np.vstack([M_r, np.eye(width)]))
        top, inverse = Q[:height], Q[height:]
        error = inverse.T @ (gap.T / root[:height])
        error[:, :rank] -= top.T @ (gap[:, :rank] * (self.sigma / root[:rank]))
        if shift is not None:
            error = np.column_stack([error, top.T @ left[:, -1]])
        mean = np.linalg.norm(root[:width, None] * (inverse @ error))
        ratios = np.linalg.svdvals(root_r / root[:width])
        covariance = 2 * np.linalg.norm(np.log(np.maximum(ratios, 1e-300)))
        output = np.sum(gap**2) + (0 if shift is None else np.sum(shift**2))
        return Errors(float(mean), float(covariance), float(output))
