"""The Gaussian update along a few directions of the prior, which every posterior goes through.

For z ~ N(0, I) of length m and a white innovation e = M z + ε of length d_obs, with M = U Σ Zᵀ:

    E[z | e] = Z Σ (I + Σ²)⁻¹ Uᵀ e        Cov[z | e] = Z (I + Σ²)⁻¹ Zᵀ

M is never squared, so precise data lose no digits (Spantini et al., SIAM J. Sci. Comput. 37(6),
2015, section 2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postred.linalg.arrays import Array
from postred.linalg.dense import svd


@dataclass(frozen=True)
class Update:
    """The posterior of m white coordinates z, given the innovation U diag(sigma) rotation z + ε.

    A `rotation` of None is the identity. Innovations are rows, one per measurement set.
    """

    U: Array
    sigma: Array
    rotation: Array | None = None

    @classmethod
    def of(cls, forward: Array) -> "Update":
        height, width = forward.shape
        if height >= width:
            return cls(*svd(forward))
        U, sigma, rotation = np.linalg.svd(forward)
        unseen = width - height
        return cls(np.pad(U, ((0, 0), (0, unseen))), np.pad(sigma, (0, unseen)), rotation)

    @cached_property
    def shrink(self) -> Array:
        """The posterior standard deviation along each singular direction."""
        return np.asarray(1 / np.hypot(1, self.sigma))

    @cached_property
    def _gain(self) -> Array:
        gain = self.U * (self.sigma * self.shrink**2)
        return np.asarray(gain if self.rotation is None else gain @ self.rotation)

    def mean(self, innovation: Array) -> Array:
        return np.asarray(innovation @ self._gain)

    def spread(self, images: Array) -> Array:
        """Return rows whose Gram matrix is the posterior covariance of zᵀ `images`."""
        if self.rotation is None:
            return np.asarray(self.shrink[:, None] * images)
        return np.asarray((self.shrink[:, None] * self.rotation) @ images)

    def root(self) -> Array:
        """Return the symmetric square root of the posterior covariance of z."""
        if self.rotation is None:
            return np.diag(self.shrink)
        return np.asarray(self.rotation.T @ (self.shrink[:, None] * self.rotation))

    def misfit(self, innovation: Array) -> Array:
        """Return the chi-square of the innovation, the part outside the range of U included."""
        return self.residuals(innovation)[0]

    def residuals(self, innovation: Array) -> tuple[Array, Array]:
        """Return `misfit`, and the square of each set's largest part outside the range of U."""
        inside = innovation @ self.U
        outside = innovation - inside @ self.U.T
        inside *= self.shrink
        outside *= outside
        return outside.sum(axis=1) + np.vecdot(inside, inside), outside.max(axis=1, initial=0)

    @property
    def expected_information(self) -> float:
        """The mutual information of z and the data, in nats."""
        return float(np.log1p(self.sigma**2).sum() / 2)

    def information(self, innovation: Array) -> Array:
        """Return the Kullback-Leibler divergence of each posterior from the prior, in nats."""
        moved = np.sum(self.mean(innovation) ** 2, axis=1)
        narrowed = np.sum((self.sigma * self.shrink) ** 2)
        return np.asarray(self.expected_information + (moved - narrowed) / 2)
