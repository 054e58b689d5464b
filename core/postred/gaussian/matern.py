"""A Matérn prior at any points: σ_i σ_j ρ(‖x_i − x_j‖ / ℓ).

With r the distance over ℓ and z = √(2ν) r, ρ is exp(−z) times 1, 1 + z or 1 + z + z²/3 for ν = 1/2,
3/2 or 5/2, and exp(−r²/2) for ν = ∞ (Rasmussen and Williams, Gaussian Processes for Machine
Learning, 2006, section 4.2). For many points, the field is a Fourier series on a periodic box so
much larger that it does not wrap around (Dietrich and Newsam, SIAM J. Sci. Comput. 18(4), 1997),
taken to the points by cubic splines. The frequencies that are cut off are its remainder.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, spatial, special

from postred.gaussian.implicit import Root
from postred.linalg.arrays import Array, Sparse, slices

#: The distance, in lengths, at which ρ is below 1e-11.
REACH = {0.5: 25.4, 1.5: 16.6, 2.5: 14.0, np.inf: 7.2}
WRAPPED = 1e-10  # The most that the periodic images then add.
NEGLIGIBLE = 1e-13


def covariance(points: Array, std: Array, length: float, smoothness: float) -> Array:
    matrix = np.empty((len(points),) * 2)
    for part in slices(len(points), len(points)):
        r = spatial.distance.cdist(points[part], points) / length
        z = r**2 / 2 if smoothness == np.inf else np.sqrt(2 * smoothness) * r
        factor = {1.5: 1 + z, 2.5: 1 + z + z**2 / 3}.get(smoothness, 1)
        matrix[part] = factor * np.exp(-np.minimum(z, 200)) * std[part, None] * std
    return matrix


class Matern(Root):
    """It has about as many white coordinates as `modes`, or fewer if those leave out nothing."""

    def __init__(
        self, points: Array, std: Array, length: float, smoothness: float, modes: int
    ) -> None:
        self.points, self.std, self.length, self.smoothness, self.modes = (
            points,
            std,
            length,
            smoothness,
            modes,
        )
        self._places = np.column_stack(
            [_closed_up(axis / length, REACH[smoothness]) for axis in points.T]
        )
        self._places = self._places[:, self._places.any(axis=0) | (np.arange(points.shape[1]) == 0)]
        self._periods, count = self._places.max(axis=0) + REACH[smoothness], self._places.shape[1]
        ball = np.pi ** (count / 2) / special.gamma(count / 2 + 1)
        cut = 2 * np.pi * (modes / ball / self._periods.prod()) ** (1 / count)
        while self._beyond(cut / 1.2) < NEGLIGIBLE:
            cut /= 1.2
        # The grid has twice the points that the kept frequencies need, and more if they are few.
        finer = 2 * max(1, (modes / self._count(cut, ball)) ** (1 / count))
        self._grid = tuple(
            fft.next_fast_len(int(finer * cut * p / np.pi) + 4) for p in self._periods
        )
        self._cut = cut
        kept, amplitudes = self._band(0, cut)
        self._kept, self._amplitudes, self.shape = (
            kept,
            amplitudes / self._splines(kept),
            (len(points), len(kept)),
        )
        self.distortion = amplitudes**2 * self._aliasing(kept)
        aliased = float(self.distortion.sum())
        #: The shares of the variance that are cut off, and that the splines misplace.
        self.left_out, self.misplaced = (
            max(self._beyond(cut), 1 - float(amplitudes @ amplitudes)),
            aliased,
        )
        self.remainder = self.left_out * std**2
        self.variance = self._own_variance() * std**2 + self.remainder

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, self.std, self.length, self.smoothness, self.modes)

    @property
    def flops(self) -> float:
        return float(300 * np.prod(self._grid) + 10 * len(self.std) * 4 ** len(self._grid))

    def apply(self, white: Array) -> Array:
        return self._fields(self._kept, white * self._amplitudes)

    def transposed(self, functionals: Array) -> Array:
        white = np.empty((len(functionals), len(self._kept)))
        for row, functional in zip(white, functionals, strict=True):
            row[:] = _hartley((functional @ self._interpolation).reshape(self._grid))[self._kept]
        return np.asarray(white * self._amplitudes)

    def draw_remainder(self, count: int, rng: np.random.Generator) -> Array:
        """The next octave stands for all higher ones."""
        kept, amplitudes = self._band(self._cut, 2 * self._cut)
        amplitudes = amplitudes + 1e-100
        amplitudes *= np.sqrt(self.left_out / (amplitudes @ amplitudes)) / np.sqrt(
            self._splines(kept) ** 2 * (1 + self._aliasing(kept))
        )
        return self._fields(kept, rng.standard_normal((count, len(kept))) * amplitudes)

    def _fields(self, kept: Array, coefficients: Array) -> Array:
        fields, spectrum = np.empty((len(coefficients), len(self.points))), np.zeros(self._grid)
        for field, row in zip(fields, coefficients, strict=True):
            spectrum.flat[kept] = row
            field[:] = self._interpolation @ _hartley(spectrum)
        return fields

    def _count(self, cut: float, ball: float) -> float:
        return float(ball * np.prod(cut * self._periods / (2 * np.pi)))

    def _beyond(self, frequency: float) -> float:
        """Return the share of the variance above this frequency."""
        half, nu = len(self._periods) / 2, self.smoothness
        if nu == np.inf:
            return float(special.gammaincc(half, frequency**2 / 2))
        return float(special.betainc(nu, half, 2 * nu / (2 * nu + frequency**2)))

    def _band(self, low: float, high: float) -> tuple[Array, Array]:
        """Return the places on the grid of the frequencies in this band, and their amplitudes."""
        axes = [
            2 * np.pi * fft.fftfreq(n, p / n)
            for n, p in zip(self._grid, self._periods, strict=True)
        ]
        squares = np.asarray(
            sum(np.meshgrid(*[a**2 for a in axes], indexing="ij", sparse=True))
        ).ravel()
        kept = np.flatnonzero((squares >= low**2) & (squares < high**2))
        half, nu, squares = len(axes) / 2, self.smoothness, squares[kept]
        if nu == np.inf:
            density = (2 * np.pi) ** half * np.exp(-squares / 2)
        else:
            density = (
                (2 * np.pi / nu) ** half
                * special.poch(nu, half)
                * (1 + squares / (2 * nu)) ** (-nu - half)
            )
        return kept, np.sqrt(density / self._periods.prod())

    def _shares(self, kept: Array) -> Array:
        """Of the grid's sampling rate, along each axis."""
        places = np.unravel_index(kept, self._grid)
        return np.abs([fft.fftfreq(n)[at] for n, at in zip(self._grid, places, strict=True)])

    def _splines(self, kept: Array) -> Array:
        return np.asarray(np.prod(np.sinc(self._shares(kept)) ** 4, axis=0))

    def _aliasing(self, kept: Array) -> Array:
        """The power that the splines add at higher frequencies, over that of each of these."""
        shares = self._shares(kept)
        return np.asarray(
            np.prod(1 + (shares / (1 - shares)) ** 8 + (shares / (1 + shares)) ** 8, axis=0) - 1
        )

    def _own_variance(self) -> Array:
        """The splines' is 1 but for their error, which counts in a small posterior variance."""
        power, lags = np.zeros(self._grid), np.arange(-3, 4)
        power.flat[self._kept] = self._amplitudes**2
        table = _hartley(power).reshape(self._grid)[np.ix_(*[lags % n for n in self._grid])]
        variance = np.empty(len(self.std))
        for part in slices(len(variance), table.size, 1 << 20):
            sums = np.broadcast_to(table, (part.stop - part.start, *table.shape))
            for _, cubic in self._weights(part):
                pairs = [
                    np.sum(cubic[:, abs(lag) :] * cubic[:, : 4 - abs(lag)], axis=1) for lag in lags
                ]
                sums = np.einsum("lp,pl...->p...", pairs, sums)
            variance[part] = sums
        return variance

    @cached_property
    def _interpolation(self) -> Sparse:
        columns, weights = np.zeros((len(self.std), 1), np.int32), self.std[:, None]
        for (nodes, cubic), size in zip(self._weights(slice(None)), self._grid, strict=True):
            columns = (columns[:, :, None] * size + nodes[:, None]).reshape(len(nodes), -1)
            weights = (weights[:, :, None] * cubic[:, None]).reshape(len(nodes), -1)
        starts, shape = (
            np.arange(0, weights.size + 1, weights.shape[1]),
            (len(weights), int(np.prod(self._grid))),
        )
        return Sparse((weights.ravel(), columns.ravel(), starts), shape=shape)

    def _weights(self, part: slice) -> Iterator[tuple[Array, Array]]:
        """Yield, for each axis, the four nodes around each of these points, and their weights."""
        for axis, period, size in zip(self._places[part].T, self._periods, self._grid, strict=True):
            cells, t = np.divmod(axis * (size / period), 1)
            cubic = (
                np.array([(1 - t) ** 3, 4 + t**2 * (3 * t - 6), 1 + 3 * t * (1 + t - t**2), t**3]).T
                / 6
            )
            nodes = (cells.astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)) % size
            yield nodes, cubic


def _closed_up(axis: Array, reach: float) -> Array:
    """Start at 0, and shorten any gap across which nothing is correlated."""
    order = np.argsort(axis)
    gaps = np.diff(axis[order], prepend=axis[order[0]])
    places = np.empty(len(axis))
    places[order] = axis[order] - axis[order[0]] - np.cumsum(np.maximum(gaps - reach, 0))
    return np.maximum(places, 0)


def _hartley(values: Array) -> Array:
    """The real form of the Fourier transform, which is its own transpose."""
    spectrum = fft.fftn(values)
    return np.asarray(spectrum.real - spectrum.imag).ravel()
