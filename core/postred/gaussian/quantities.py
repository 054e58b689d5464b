"""Linear quantities of interest: the whole state, some entries, or Q times the state.

With p = μ₀ + L w, w ~ N(0, I_s), and data that inform only z = Z w for orthonormal rows Z, m×s:

    mean = μ₀ + L Zᵀ E[z | e]        covariance = L (I − Zᵀ Z) Lᵀ + L Zᵀ Cov[z | e] Z Lᵀ

Both terms are sums of squares. The symmetric root of Cov[z | e] gives the members of the ensemble
transform Kalman filter (Hunt, Kostelich and Szunyogh, Physica D 230, 2007).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from postred.gaussian.prior import BLOCK_VALUES, CANCELLATION, Factor
from postred.gaussian.update import Update
from postred.linalg.arrays import Array, row_squares, slices

DENSE_FACTOR_VALUES = 1 << 24


@dataclass(frozen=True)
class QuantitiesOfInterest:
    """Quantities mean + L w, w being white, of which data inform only z = `directions` · w.

    `images` holds the m rows `directions` · Lᵀ and then the prior mean, so that one product gives
    the posterior mean. `uninformed_variance` is the variance that no data can reduce.
    """

    prior: Factor
    directions: Array
    images: Array
    uninformed_variance: Array

    @classmethod
    def of(cls, prior: Factor, mean: Array, directions: Array) -> "QuantitiesOfInterest":
        images = np.empty((len(directions) + 1, len(mean)))
        images[:-1], images[-1] = prior.combine(directions), mean
        return cls(prior, directions, images, prior.variance_outside(directions, images[:-1]))

    def select(self, indices: Array) -> "QuantitiesOfInterest":
        prior = self.prior.select(indices)
        return QuantitiesOfInterest(
            prior, self.directions, self.images[:, indices], self.uninformed_variance[indices]
        )

    def pushforward(self, functionals: Any) -> "QuantitiesOfInterest":
        prior = self.prior.pushforward(functionals)
        return QuantitiesOfInterest.of(prior, functionals @ self.images[-1], self.directions)

    def mean(self, coordinates: Array) -> Array:
        weights = np.ones((len(coordinates), len(self.images)))
        weights[:, :-1] = coordinates
        return np.asarray(weights @ self.images)

    def variance(self, update: Update) -> Array:
        """A sum of squares, so it stays accurate and positive however precise the data are."""
        variance = self.uninformed_variance.copy()
        for part in slices(len(variance), len(self.images)):
            variance[part] += row_squares(update.spread(self.images[:-1, part]).T)
        return variance

    def covariance_factor(self, update: Update) -> Array:
        """Return L times the symmetric square root of the posterior covariance of w."""
        images, directions = self.images[:-1].T, self.directions
        factor = (images @ update.root()) @ directions
        if len(directions) < self.prior.shape[1]:
            for part in slices(*self.prior.shape, BLOCK_VALUES):
                factor[part] += self.prior.rows(part) - images[part] @ directions
        return np.asarray(factor)

    def covariance(self, update: Update) -> Array:
        size, width = self.prior.shape
        is_small = size * width <= DENSE_FACTOR_VALUES or isinstance(self.prior.matrix, np.ndarray)
        if is_small and self.prior.remainder is None:
            factor = self.covariance_factor(update)
            return np.asarray(factor @ factor.T)
        images = self.images[:-1]
        uninformed_variance = self.prior.gram() - images.T @ images
        cancelled = np.flatnonzero(self.uninformed_variance < CANCELLATION * self.prior.variance)
        cancelled = cancelled[: len(cancelled) * (self.prior.remainder is None)]
        outside = self.prior.rows(cancelled) - images[:, cancelled].T @ self.directions
        uninformed_variance[cancelled] = self.prior.combine(outside)
        uninformed_variance[:, cancelled] = uninformed_variance[cancelled].T
        uninformed_variance[np.ix_(cancelled, cancelled)] = outside @ outside.T
        spread = update.spread(images)
        return np.asarray(uninformed_variance + spread.T @ spread)

    def deviations(self, update: Update, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows drawn from the posterior, less its mean."""
        draws = np.empty((count, self.prior.shape[0]))
        root = update.root()
        for part in slices(count, self.prior.shape[1], 8 * BLOCK_VALUES):
            white = rng.standard_normal((part.stop - part.start, self.prior.shape[1]))
            inside = white @ self.directions.T
            draws[part] = self.prior.combine(white - inside @ self.directions)
            draws[part] += (inside @ root) @ self.images[:-1]
            draws[part] += self.prior.draw_remainder(len(white), rng)
        return draws
