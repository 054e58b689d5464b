"""The factors on the noise, the prior and the sources with the highest evidence.

For a white innovation with the parts c_j along the singular directions of M, and the chi-square χ²
outside them, factors α on the noise and β on the prior give, with ρ = β / α,

    −2 ln evidence = 2 n ln α + Σ ln(1 + ρ² σ_j²) + [χ² + Σ c_j² / (1 + ρ² σ_j²)] / α² + const.

That is type-II maximum likelihood (MacKay, Neural Computation 4(3), 1992). It can have several
peaks, so each search scans its whole range before it refines.
"""

from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from postred.linalg.arrays import Array
from postred.online.results import Conditional

REACH = 1e6  # No factor goes further from 1.
PEAKS = 3  # So many of a scan's best are refined.
FLAT = 1e-7  # A change in the log evidence that counts as none.


class Scales(NamedTuple):
    noise: float = 1.0
    prior: float = 1.0
    sources: float = 1.0


def fit_scales(
    names: Collection[str], given: Callable[[float], Conditional], has_sources: bool
) -> tuple[Scales, list[str]]:
    """Return the best, and warnings. `given` takes the sources' factor over the noise's."""
    spectrum = cache(lambda ratio: _Spectrum.of(given(ratio)))

    def best_with(ratio: float) -> tuple[float, Scales]:
        noise: float | None = None if "noise" in names else 1.0
        if has_sources and "sources" not in names:
            noise = 1 / ratio
        loss, noise, prior = spectrum(ratio).best(noise, None if "prior" in names else 1.0)
        return loss, Scales(noise, prior, ratio * noise if "sources" in names else 1.0)

    ratio = 1.0
    if has_sources and not {"noise", "sources"}.isdisjoint(names):
        ratio = _search(lambda each: best_with(each)[0], REACH, 3, 1e-6)
    loss, scales = best_with(ratio)
    warnings = []
    for name in names:
        moved = [scales._replace(**{name: getattr(scales, name) * step}) for step in (0.5, 2)]
        losses = [
            spectrum(each.sources / each.noise if has_sources else 1.0).loss(*each[:2])
            for each in moved
        ]
        if min(losses) - loss < 0.02:
            warnings.append(
                f"The data hardly determine the factor on the {name}: half or twice the fitted "
                f"{getattr(scales, name):.3g} has about the same evidence, or more. Do not rely on "
                "error bars that rest on it."
            )
    return scales, warnings


class _Spectrum(NamedTuple):
    squares: Array  # σ²
    parts: Array  # c²
    outside: float
    values: int
    log_determinant: float

    @classmethod
    def of(cls, given: Conditional) -> "_Spectrum":
        U, innovation = given.update.U, given.innovation[0]
        inside = innovation @ U
        outside = np.sum((innovation - U @ inside) ** 2) + np.sum(given.unexplained)
        return cls(
            given.update.sigma**2, inside**2, float(outside), given.count, given.log_determinant
        )

    def misfit(self, ratio: float) -> float:
        return float(self.outside + np.sum(self.parts / (1 + ratio**2 * self.squares)))

    def loss(self, noise: float, prior: float) -> float:
        volume = (
            2 * self.values * np.log(noise) + np.log1p((prior / noise) ** 2 * self.squares).sum()
        )
        return float(volume + self.log_determinant + self.misfit(prior / noise) / noise**2)

    def best(self, noise: float | None, prior: float | None) -> tuple[float, float, float]:
        """Return the least loss and its factors, of which those that are None are free."""

        def factors(ratio: float) -> tuple[float, float]:
            if noise is not None:
                return noise, ratio if prior is None else prior
            if prior is not None:
                return ratio, prior
            best = np.sqrt(self.misfit(ratio) / self.values) if self.values else 1.0
            best = float(np.clip(best, 1 / REACH, REACH))
            return best, best * ratio

        is_free = noise is None or prior is None
        found = factors(
            _search(lambda each: self.loss(*factors(each)), REACH, 4, 1e-9) if is_free else 1
        )
        return self.loss(*found), *found


def _search(
    loss: Callable[[float], float], reach: float, per_decade: int, precision: float
) -> float:
    """Return the factor with the least loss; of those that tie, the nearest to 1."""
    grid = np.linspace(-np.log(reach), np.log(reach), 2 * per_decade * round(np.log10(reach)) + 1)
    losses = np.nan_to_num([loss(float(np.exp(each))) for each in grid], nan=np.inf)
    tied = np.flatnonzero(losses <= losses.min() + FLAT)
    best = tied[np.abs(grid[tied]).argmin()]
    if len(tied) > 2:
        return float(np.exp(grid[best]))
    sides = np.pad(losses, 1, constant_values=np.inf)
    peaks = np.flatnonzero((losses < sides[:-2] - FLAT) & (losses < sides[2:] - FLAT))
    found = [(losses[best], grid[best])]
    for peak in {best, *peaks[np.argsort(losses[peaks])][:PEAKS]}:
        bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        refined = optimize.minimize_scalar(
            lambda each: loss(float(np.exp(each))), bounds=bounds, options={"xatol": precision}
        )
        found.append((np.nan_to_num(refined.fun, nan=np.inf), refined.x))
    return float(np.exp(min(found)[1]))
