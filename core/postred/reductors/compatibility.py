"""Prior compatibility: A Γ + Γ Aᵀ ⪯ 0, or A Γ Aᵀ ⪯ Γ in discrete time, with E⁻¹A for A.

A compatible Γ, d×d, is a reachability Gramian for some input, so LIS-BT has the guarantees of
balanced truncation. `made_compatible` adds the Δ of A Δ + Δ Aᵀ + (A Γ + Γ Aᵀ)₊ = 0 (Qian et al.,
J. Sci. Comput. 91:29, 2022, section 4).
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from postred.gaussian.implicit import ImplicitFactor
from postred.gaussian.prior import Factor
from postred.linalg.arrays import Array, Matrix, Sparse, dense, row_squares
from postred.linalg.dense import compress, qr_r
from postred.linalg.schur import Schur
from postred.linalg.solvers.superlu import is_definite
from postred.lti.dense import Dynamics
from postred.lti.gramians import gramian_factor

DENSE_STATES = 2000
SLACK = 1e-9  # Of the terms of each diagonal entry: a smaller positive part is rounding.
POSITIVE_CUT = 1e-12
CUT_SLACK = 1e-3


def is_compatible(A: Any, E: Matrix | None, dt: float | None, prior: Factor) -> bool | None:
    """Test the full system, through the congruent A Γ Eᵀ + E Γ Aᵀ or A Γ Aᵀ − E Γ Eᵀ.

    None means that the system or the prior is known only by its products, and is too large.
    """
    if isinstance(A, Schur) or isinstance(prior, ImplicitFactor):
        if prior.shape[0] > DENSE_STATES:
            return None
        A, prior = dense(A), Factor(prior.rows())
    if not prior.variance.any():
        return True
    if not isinstance(prior.matrix, np.ndarray) and isinstance(A, Sparse):
        mass = prior.matrix if E is None else Sparse(E) @ prior.matrix
        first, second = _normalised(*_pair(A @ prior.matrix, mass, dt), dt)
        half = first @ second.T
        return is_definite(SLACK * sparse.eye_array(prior.shape[0]) - half - half.T)
    if dt is None and prior.shape[0] > 3 * prior.shape[1] and _leaks(A, E, prior):
        return False
    L = prior.rows()
    pair = _pair(dense(A @ L), L if E is None else dense(E @ L), dt)
    excess = _excess(*_normalised(*pair, dt), least=1)
    # make_compatible cuts in the user's units, which leaves more on states that vary little.
    return excess <= SLACK or (excess <= CUT_SLACK and _excess(*pair) <= 10 * POSITIVE_CUT)


def _excess(first: Array, second: Array, least: float = 1e-300) -> float:
    """Return the largest eigenvalue of F Gᵀ + G Fᵀ, relative to ‖F Gᵀ‖ or to `least`."""
    width = first.shape[1]
    both = np.hstack([first, second])
    if len(both) > 2 * width:
        both = qr_r(both)
    half = both[:, :width] @ both[:, width:].T
    return float(linalg.eigvalsh(half + half.T)[-1] / max(least, float(np.linalg.norm(half, 2))))


def _pair(stiffness: Any, mass: Any, dt: float | None) -> tuple[Any, Any]:
    """Return F and G such that F Gᵀ + G Fᵀ must not be positive."""
    return (stiffness, mass) if dt is None else (stiffness - mass, stiffness + mass)


def _normalised(stiffness: Any, mass: Any, dt: float | None) -> tuple[Any, Any]:
    """Scale the rows of F and G alike, so that the units of the states do not count."""
    one, other = np.sqrt(row_squares(stiffness)), np.sqrt(row_squares(mass))
    both = (one > 0) & (other > 0)
    # Where one of a pair of rows vanishes, a typical rate relates the units of the two.
    rate = float(np.median(one[both] / other[both])) if both.any() else 1.0
    rate = rate if dt is None else max(rate, 1e-6)
    size = np.sqrt(np.maximum(one, 1e-3 * rate * other) * np.maximum(other, 1e-3 * one / rate))
    scale = sparse.diags_array(1 / np.where(size > 0, size, 1))
    return scale @ stiffness, scale @ mass


def _leaks(A: Matrix, E: Matrix | None, prior: Factor) -> bool:
    """Tell cheaply whether the dynamics plainly lead out of the prior's range, on a few rows."""
    states, width = prior.shape
    rows = np.random.default_rng(0).choice(states, min(states, 3 * width), replace=False)
    mass = (prior.select(rows) if E is None else prior.pushforward(E[rows])).rows()
    stiffness = prior.pushforward(A[rows]).rows()
    size = np.sqrt(row_squares(mass))
    if not size.all():
        return False
    span = linalg.qr(mass / size[:, None], mode="economic")[0]
    stiffness = stiffness / size[:, None]
    outside = stiffness - span @ (span.T @ stiffness)
    return bool(np.linalg.norm(outside) > 1e-2 * np.linalg.norm(stiffness))


def made_compatible(dynamics: Dynamics, scale: Array, prior: Factor) -> Factor:
    """Add to the prior the Gramian of the positive part that makes it incompatible.

    `dynamics` is stable, and acts on the user's state divided by `scale`.
    """
    L = prior.rows()
    AL = scale[:, None] * (dynamics.A @ (L / scale[:, None]))
    excess = AL @ L.T + L @ AL.T if dynamics.dt is None else AL @ AL.T - L @ L.T
    values, vectors = linalg.eigh(excess)
    kept = values > POSITIVE_CUT * max(values[-1], 0)
    if not kept.any():
        return Factor(L)
    source = vectors[:, kept] * np.sqrt(values[kept]) / scale[:, None]
    added = scale[:, None] * gramian_factor(dynamics, source)
    return Factor(np.ascontiguousarray(compress(np.hstack([L, added]))[0]))
