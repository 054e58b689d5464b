"""Exact steps of x′ = A x + B u over intervals on which u is linear.

Over a length h, with u going from u₀ to u₀ + Δu,

    x ← exp(A h) x + h φ₁(A h) B u₀ + h φ₂(A h) B Δu,

where φ₁(z) = (eᶻ − 1) / z and φ₂(z) = (eᶻ − 1 − z) / z² (Hochbruck and Ostermann, Acta Numerica 19,
2010). A discrete system takes h whole steps of x⁺ = A x + B u. Neither form needs A to be
invertible. States are arrays n×b×k: one interval, one history and one state along each axis.
"""

from math import factorial
from typing import Protocol

import numpy as np

from postred.linalg.arrays import EPS, Array
from postred.linalg.expm import TAYLOR_TERMS, exponential

_PHI_2 = [1 / factorial(order + 2) for order in reversed(range(TAYLOR_TERMS))]


class Propagator(Protocol):
    def free(self, states: Array, lengths: Array) -> Array:
        """Return the states after these lengths of time with no input."""

    def forced(self, start: Array, change: Array, lengths: Array) -> Array:
        """Return the states that the inputs, n×b×m, bring about from rest."""


class DiagonalPropagator:
    """For A = diag(`values`), real or complex."""

    def __init__(self, values: Array, B: Array, discrete: bool) -> None:
        self._values, self._B, self._discrete = values, B, discrete

    def free(self, states: Array, lengths: Array) -> Array:
        distinct, which = np.unique(lengths, return_inverse=True)
        if self._discrete:
            decay = self._values ** distinct[:, None]
        else:
            decay = np.exp(distinct[:, None] * self._values)
        decay[np.abs(decay) < 1e-120] = 0  # Subnormal numbers are slow.
        return np.asarray(states * decay[which, None])

    def forced(self, start: Array, change: Array, lengths: Array) -> Array:
        distinct, which = np.unique(lengths, return_inverse=True)
        level, ramp = (_sums if self._discrete else _integrals)(self._values, distinct[:, None])
        states = _times(start, self._B.T) * level[which, None]
        if change.any():
            states += _times(change, self._B.T) * ramp[which, None]
        return states


def _integrals(rates: Array, lengths: Array) -> tuple[Array, Array]:
    """Return h φ₁(λ h) and h φ₂(λ h)."""
    z = lengths * rates
    small = np.abs(z) < 1
    safe = np.where(small, 1, z)
    first = np.expm1(safe) / safe
    second = (first - 1) / safe
    second[small] = np.polyval(_PHI_2, z[small])
    first[small] = 1 + z[small] * second[small]
    return lengths * first, lengths * second


def _sums(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return Σ λ^(h−1−j) and Σ (j/h) λ^(h−1−j) over j < h, by doubling, so that nothing cancels."""
    level = np.zeros((len(counts), len(values)), values.dtype)
    ramp, done = level.copy(), np.zeros_like(counts)
    power, unit_level, unit_ramp, size = values, np.ones_like(values), np.zeros_like(values), 1.0
    while size <= counts.max():
        odd = np.floor(counts[:, 0] / size) % 2 == 1
        ramp[odd] = power * ramp[odd] + unit_ramp + done[odd] * unit_level
        level[odd] = power * level[odd] + unit_level
        done[odd] += size
        unit_ramp = (power + 1) * unit_ramp + size * unit_level
        power, unit_level, size = power * power, (power + 1) * unit_level, 2 * size
    return level, ramp / counts


class DensePropagator:
    """For any A, through the exponential of [[A, B, 0], [0, 0, I], [0, 0, 0]].

    That is Van Loan's matrix (IEEE Trans. Automat. Control 23(3), 1978). A length is taken as whole
    multiples of `step` by their binary digits, then of a short step, then by a Taylor series.
    """

    def __init__(self, A: Array, B: Array, discrete: bool, step: float, span: float) -> None:
        size, count = B.shape
        norm = float(np.abs(A).sum(axis=0).max(initial=0))
        # The added blocks are scaled like A, so that they cost no further squarings.
        self._rate = 1.0 if discrete else max(norm, 1 / span)
        self._gains = np.abs(B).sum(axis=0) / self._rate
        joined = np.zeros((size + 2 * count,) * 2)
        joined[:size, :size] = A
        joined[:size, size : size + count] = B / np.where(self._gains > 0, self._gains, 1)
        joined[size : size + count, size + count :] = self._rate * np.eye(count)
        if discrete:
            joined[size:, size:] += np.eye(2 * count)
        self._joined, self._size, self._discrete = joined, size, discrete
        self._step, self._slack = (1.0, 0.0) if discrete else (step, 2 * EPS * span)
        self._powers: dict[float, list[Array]] = {}

    def free(self, states: Array, lengths: Array) -> Array:
        return self._advance(states.copy(), lengths)

    def forced(self, start: Array, change: Array, lengths: Array) -> Array:
        slope = change / (self._rate * lengths[:, None, None])
        rest = np.zeros((*start.shape[:2], self._size))
        joined = np.concatenate([rest, start * self._gains, slope * self._gains], axis=2)
        return self._advance(joined, lengths)[:, :, : self._size]

    def _advance(self, states: Array, lengths: Array) -> Array:
        counts = np.floor((lengths + self._slack) / self._step)
        self._by_digits(states, counts, self._step)
        left = lengths - counts * self._step
        uneven = np.flatnonzero((left > self._slack) | (counts == 0))
        if uneven.size:
            short = 2.0 ** np.floor(-np.log2(self._rate))
            counts = np.floor(left[uneven] / short)
            term = self._by_digits(states[uneven], counts, short)
            total, left = term.copy(), (left[uneven] - counts * short)[:, None, None]
            width = states.shape[2]
            for order in range(1, TAYLOR_TERMS + 1):
                term = _times(term, self._joined[:width, :width].T) * (left / order)
                total += term
            states[uneven] = total
        return states

    def _by_digits(self, states: Array, counts: Array, step: float) -> Array:
        powers, width = self._powers.setdefault(step, []), states.shape[2]
        for digit in range(int(counts.max(initial=0)).bit_length()):
            if digit == len(powers) and powers:
                powers.append(powers[-1] @ powers[-1])
            elif not powers:
                powers.append(self._joined if self._discrete else exponential(self._joined * step))
            odd = np.floor(counts / 2.0**digit) % 2 == 1
            states[odd] = _times(states[odd], powers[digit][:width, :width].T)
        return states


def _times(states: Array, matrix: Array) -> Array:
    """One product for all intervals and histories."""
    flat = states.reshape(-1, states.shape[2]) @ matrix
    return np.asarray(flat.reshape(*states.shape[:2], matrix.shape[1]))
