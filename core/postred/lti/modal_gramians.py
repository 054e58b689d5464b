"""Factors of infinite-horizon Gramians in modal coordinates, where A is diagonal.

For k rates λ with negative real parts and the rows b of the inputs, P_ij = −b_i b_j* / (λ_i +
λ_j*). Its Cholesky factor comes a column at a time from λ and b alone (Hammarling, IMA J. Numer.
Anal. 2(3), 1982).
"""

import numpy as np
from scipy import linalg

from postred.linalg.arrays import EPS, Array, row_squares
from postred.linalg.dense import qr_r
from postred.lti.dense import Modes

LEAST_PIVOT = 1e-3  # Of a Gramian with unit diagonal: above it, Cholesky keeps enough digits.


def from_modes(modes: Modes, B: Array, *, discrete: bool) -> tuple[Array, Array]:
    """Return a real factor, and for each row the squared size of the terms summed for it.

    Nearly parallel modes cancel, and then the factor is inaccurate.
    """
    rates, inputs = modes.values, modes.inverse @ B
    if discrete:  # The Cayley transform turns the Stein equation into a Lyapunov equation.
        rates, inputs = (rates - 1) / (rates + 1), np.sqrt(2) * inputs / (rates + 1)[:, None]
    scale = np.linalg.norm(inputs, axis=1) / np.sqrt(-2 * rates.real)
    inputs = np.ascontiguousarray(inputs / np.where(scale > 0, scale, 1)[:, None])
    vectors = modes.vectors * scale
    terms = row_squares(np.abs(vectors))
    if not np.iscomplexobj(rates):
        return vectors @ _by_hammarling(rates, inputs), terms
    # One mode stands for each conjugate pair, and its two parts are the real coordinates.
    kept = (rates.imag >= 0) & (scale > 0)
    rates, inputs, vectors = rates[kept], inputs[kept], vectors[:, kept]
    if not kept.any():
        return np.empty((len(B), 0)), terms
    pairs = rates.imag > 0
    real_vectors = np.hstack([vectors.real * (1 + pairs), -2 * vectors.imag[:, pairs]])
    first, inputs, rest = _distinct_modes(rates, inputs, pairs)
    rates, twins = rates[rest], pairs[rest]
    both = _by_hammarling(
        np.r_[rates, rates[twins].conj()], np.vstack([inputs, inputs[twins].conj()])
    )
    own, other = both[: len(rates)], both[: len(rates)].copy()
    other[twins] = both[len(rates) :]
    second = np.vstack([(own + other) / 2, (own - other)[twins] / 2j])
    second = qr_r(np.hstack([second.real, second.imag]).T).T
    factors = real_vectors @ first, real_vectors[:, np.r_[rest, rest[pairs]]] @ second
    return np.hstack(factors), terms


def _distinct_modes(rates: Array, inputs: Array, pairs: Array) -> tuple[Array, Array, Array]:
    """Take all of Hammarling's steps at once for the modes that are far from parallel.

    Most lightly damped modes are, so their part of the Gramian can safely be formed and factored.
    Returns that factor in real coordinates, the inputs left for the other modes, and their mask.
    """
    count = len(rates)
    rest, nothing = np.ones(count, bool), np.empty((count + pairs.sum(), 0))
    # The second moments E z z* and E z zᵀ.
    proper = -(inputs @ inputs.conj().T) / (rates[:, None] + rates.conj())
    pseudo = -(inputs @ inputs.T) / (rates[:, None] + rates)
    _, pivots, rank, _ = linalg.lapack.zpstrf(proper, tol=10 * LEAST_PIVOT)
    if 2 * rank <= count:
        return nothing, inputs, rest
    mixed = (pseudo - proper).imag[:, pairs]
    imaginary = (proper - pseudo).real[np.ix_(pairs, pairs)]
    gramian = np.block([[(proper + pseudo).real, mixed], [mixed.T, imaginary]]) / 2
    rest[pivots[:rank] - 1] = False
    taken = np.flatnonzero(~np.r_[rest, rest[pairs]])
    root, pivots, rank, _ = linalg.lapack.dpstrf(gramian[np.ix_(taken, taken)], tol=LEAST_PIVOT)
    if rank < len(taken):
        return nothing, inputs, np.ones(count, bool)
    taken = taken[pivots - 1]
    sides = np.hstack([gramian[taken], np.vstack([inputs.real, inputs.imag[pairs]])[taken]])
    solved = linalg.solve_triangular(root, sides, trans="T", check_finite=False)
    factor, directions = solved[:, : len(gramian)].T, solved[:, len(gramian) :]
    explained = factor[:count] + 0j
    explained[pairs] += 1j * factor[count:]
    return factor, inputs[rest] - explained[rest] @ directions, rest


def _by_hammarling(rates: Array, inputs: Array) -> Array:
    """Hammarling's method, with pivoting: one column per step. It overwrites `inputs`."""
    decay = -2 * rates.real
    update = linalg.blas.zgeru if np.iscomplexobj(inputs) else linalg.blas.dger
    parts = inputs.view(float)
    columns = []
    for _ in range(len(rates)):
        left = np.vecdot(parts, parts) / decay
        pivot = left.argmax()
        if left[pivot] <= EPS**2:
            break
        direction = inputs[pivot] / np.sqrt(left[pivot] * decay[pivot])
        column = (inputs @ direction.conj()) / (rates + rates[pivot].conj())
        update(decay[pivot], direction, column, a=inputs.T, overwrite_a=True)
        inputs[pivot] = 0
        columns.append(np.sqrt(decay[pivot]) * column)
    return np.reshape(columns, (len(columns), len(rates))).T
