"""Exact steps of x′ = A x + B u + N ẇ, for white noise ẇ and inputs that are linear in between.

    x ← Φ x + Γ₀ u + Γ₁ Δu + G ω        G Gᵀ = ∫₀ʰ exp(A s) N Nᵀ exp(Aᵀ s) ds

G comes from Gauss quadrature over a step so short that nothing is stiff, and G(2h) = [G, Φ G]
doubles it back. Where a logger's steps all differ, the matrices are interpolated in h.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from postred.linalg.arrays import EPS, Array
from postred.linalg.dense import qr_r, svd
from postred.linalg.expm import TAYLOR_TERMS, exponential, squares

GAUSS_NODES = 8
NODES = 20  # Of an interpolant, over lengths within a factor of 2.
INTERPOLATED = 1e-13
REMEMBERED_BYTES = 32 << 20


@dataclass(frozen=True)
class StochasticSystem:
    """With `dt` it is x⁺ = A x + B u + N ω. The share `negligible` of its noise is dropped."""

    A: Array
    B: Array
    N: Array
    dt: float | None
    negligible: float = 0.0


class Discretization:
    """Its tables hold a transposed matrix for each of some distinct lengths, in rising order."""

    def __init__(self, system: StochasticSystem) -> None:
        self._system, size = system, len(system.A)
        feeds = np.count_nonzero(system.A, axis=0) > (system.A.diagonal() != 0)
        #: How many leading states feed only themselves.
        self.own = int(np.argmax(np.r_[feeds, True]))
        remembered = lru_cache(
            max(2, REMEMBERED_BYTES // (8 * NODES * (size + 1) * (2 * size + 1)))
        )
        self._one = remembered(lambda make, length: make(np.array([length]))[0])
        self._interpolant = remembered(self._interpolate)

    def noisy(self, lengths: Array) -> Array:
        """Return [G, Φ]."""
        return self._table(self._noisy, lengths)

    def forced(self, lengths: Array) -> Array:
        """Return [Γ₀, Γ₁, Φ]."""
        return self._table(self._forced, lengths)

    def _table(self, make: Callable[[Array], Array], lengths: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            if len(lengths) == 1:
                return np.asarray(self._one(make, float(lengths[0]))[None])
            low = 2.0 ** np.floor(np.log2(lengths + 1e-300))
            octaves = [self._between(make, lengths[low == h], h, 2 * h) for h in np.unique(low)]
        parts = [part for octave in octaves for part in octave]
        height = max(part.shape[1] for part in parts)
        return np.concatenate(
            [np.pad(p, ((0, 0), (height - p.shape[1], 0), (0, 0))) for p in parts]
        )

    def _between(
        self, make: Callable[[Array], Array], lengths: Array, low: float, high: float
    ) -> list[Array]:
        if len(lengths) <= NODES // 2 or self._system.dt is not None:
            return [self._one(make, length)[None] for length in lengths.tolist()]
        middle = (low + high) / 2
        if (series := self._interpolant(make, low, high)) is not None:
            basis = chebyshev.chebvander((lengths - middle) / (high - middle), NODES - 1)
            return [np.tensordot(basis, series, 1)]
        halves = (
            (lengths[lengths < middle], low, middle),
            (lengths[lengths >= middle], middle, high),
        )
        return [part for half in halves for part in self._between(make, *half)]

    def _interpolate(self, make: Callable[[Array], Array], low: float, high: float) -> Array | None:
        """Return Chebyshev coefficients, unless they have not died out."""
        nodes = chebyshev.chebpts1(NODES)
        values = make(low + (high - low) * (nodes + 1) / 2)
        series = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)), values, 1)
        size = len(self._system.A)
        largest = np.abs(values).max(axis=0)
        sides, flow = largest[:-size], np.maximum(largest[-size:], np.eye(size))
        # The columns of G share their units, and those of Γ do not.
        sides[:] = sides.max(axis=None if make == self._noisy else 1, keepdims=True, initial=0)
        allowed = np.vstack(
            [sides, np.minimum.outer(flow.max(axis=1, initial=0), flow.max(axis=0, initial=0))]
        )
        return series if (np.abs(series[-2:]) <= INTERPOLATED * allowed).all() else None

    def _forced(self, lengths: Array) -> Array:
        """By Van Loan's matrix (IEEE Trans. Automat. Control 23(3), 1978), with time in steps."""
        system, (size, count) = self._system, self._system.B.shape
        sizes = np.abs(system.B).sum(axis=0) + 1e-300
        gains = sizes * (1 if system.dt else lengths[:, None])
        joined = np.zeros((len(lengths), size + 2 * count, size + 2 * count))
        joined[:, size : size + count, size + count :] = np.eye(count)
        joined[:, :size, :size] = system.A
        joined[:, :size, size : size + count] = system.B / sizes
        if system.dt is None:
            joined[:, :size, :size] *= lengths[:, None, None]
            flows = exponential(joined)[:, :size]
        else:
            steps = round(lengths[0] / system.dt)
            joined[0, size:, size:] += np.eye(2 * count)
            flows = np.linalg.matrix_power(joined, steps)[:, :size].copy()
            flows[:, :, size + count :] /= max(steps, 1)
        flows[:, :, size:] *= np.tile(gains, 2)[..., None, :]
        return _flushed(np.roll(flows, 2 * count, axis=2))

    def _noisy(self, lengths: Array) -> Array:
        """One set of white coordinates serves all these lengths, so that G is smooth in them."""
        system = self._system
        if system.dt is not None:
            flow, G = self._by_steps(round(lengths[0] / system.dt))
            return _flushed(np.concatenate([G, flow], axis=2))
        norm = np.abs(system.A).sum(axis=0).max(initial=0) * lengths.max()
        doublings = int(np.ceil(np.log2(max(norm, 1))))
        short = np.ldexp(lengths, -doublings)[:, None, None]
        terms = [system.N * np.sqrt(short)]
        for order in range(1, TAYLOR_TERMS + 1):
            terms.append(system.A @ terms[-1] * (short / order))
        nodes, weights = legendre.leggauss(GAUSS_NODES)
        rule = np.sqrt(weights / 2)[:, None] * np.vander((nodes + 1) / 2, len(terms), True)
        G = np.concatenate(list(np.tensordot(rule, np.array(terms), 1)), axis=2)
        for done, flow in enumerate(squares(system.A * short, doublings)):
            G = self._thin(G)
            if done < doublings:
                G = np.concatenate([G, flow @ G], axis=2)
        return _flushed(np.concatenate([G, flow], axis=2))

    def _by_steps(self, count: int) -> tuple[Array, Array]:
        A, N = self._system.A[None], self._system.N[None]
        flow, G = np.eye(A.shape[1])[None], N[:, :, :0]
        for digit in f"{count:b}":
            flow, G = flow @ flow, np.concatenate([G, flow @ G], axis=2)
            if digit == "1":
                flow, G = A @ flow, np.concatenate([N, A @ G], axis=2)
            G = self._thin(G)
        return flow, G

    def _thin(self, G: Array) -> Array:
        """Drop the white directions that move no state by a share of its noise that counts."""
        if not G.size or not np.isfinite(G).all():
            return G[:, :, : G.shape[1]]
        floor = max(self._system.negligible, 8 * EPS) * np.abs(G).max(axis=(0, 2))
        rows = (G / (floor[:, None] + 1e-300)).reshape(-1, G.shape[2])
        _, values, directions = svd(qr_r(rows) if len(rows) > 2 * len(rows.T) else rows)
        return np.asarray(G @ directions[values > 1].T)


def _flushed(matrices: Array) -> Array:
    """Transpose each, and zero what would lead to subnormal numbers, which are slow."""
    return np.ascontiguousarray(np.where(np.abs(matrices) < 1e-150, 0, matrices).swapaxes(1, 2))
