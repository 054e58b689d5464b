"""Square-root factors of Gramians, found without forming the Gramians.

    A P + P Aᵀ + B Bᵀ = 0        or        A P Aᵀ − P + B Bᵀ = 0,        P = S Sᵀ

A is k×k, B is k×m, and S has at most k columns. Forming P and factoring it can lose every Hankel
singular value below 1e-8 of the largest. Where A has good eigenvectors, `modal_gramians` gives S.
Elsewhere, and for a finite horizon, P(2t) = P(t) + exp(A t) P(t) exp(Aᵀ t) doubles the interval
(Smith, SIAM J. Appl. Math. 16(1), 1968; Gawronski and Juang, Int. J. Syst. Sci. 21(2), 1990).
"""

import numpy as np
from scipy import linalg

from postred.linalg.arrays import EPS, Array, row_squares
from postred.linalg.dense import qr_r
from postred.linalg.expm import TAYLOR_TERMS
from postred.lti.dense import Dynamics, Modes
from postred.lti.modal_gramians import from_modes

GAUSS_NODES = 8  # Reaches rounding for ‖A t‖ ≤ 1.
MOST_DOUBLINGS = 200
MODAL_CANCELLATION = 1e4


def gramian_factor(
    dynamics: Dynamics, B: Array, horizon: float | None = None, *, transposed: bool = False
) -> Array:
    """Return S with S Sᵀ = ∫ exp(A t) B Bᵀ exp(Aᵀ t) dt over [0, horizon], or with Aᵀ for A.

    In discrete time it is the sum over steps 0 … horizon/dt − 1. With no horizon A must be stable.
    """
    if horizon is None and (modes := dynamics.modes) is not None:
        if transposed:
            modes = Modes(modes.values, modes.inverse.T, modes.vectors.T)
        factor, terms = from_modes(modes, B, discrete=dynamics.dt is not None)
        if dynamics.symmetric or (terms <= MODAL_CANCELLATION**2 * row_squares(factor)).all():
            return factor
    if transposed:
        dynamics = Dynamics(dynamics.A.T, dynamics.dt)
    with np.errstate(over="ignore", invalid="ignore"):
        if dynamics.dt is None:
            return _integrate(dynamics, B, horizon)
        if horizon is None:
            return _double(dynamics.A, _thin(B), None)
        return _sum_steps(dynamics.A, B, max(1, round(horizon / dynamics.dt)))


def _integrate(dynamics: Dynamics, B: Array, horizon: float | None) -> Array:
    """Gauss quadrature over a short first interval, which is then doubled."""
    step, doublings = 1 / (dynamics.norm or 1), None
    if horizon is not None:
        doublings = int(np.ceil(np.log2(max(horizon * dynamics.norm, 1))))
        step = horizon / 2.0**doublings
    terms = [B]
    for order in range(1, TAYLOR_TERMS + 1):
        terms.append(dynamics.A @ terms[-1] * (step / order))
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    rule = np.vander((nodes + 1) / 2, len(terms), increasing=True)
    samples = np.tensordot(np.sqrt(weights * step / 2)[:, None] * rule, np.array(terms), 1)
    return _double(dynamics.flow(step), _thin(np.hstack(list(samples))), doublings)


def _double(power: Array, factor: Array, doublings: int | None) -> Array:
    """Double the interval that `factor` covers and `power` spans; by default until it settles."""
    for _ in range(MOST_DOUBLINGS if doublings is None else doublings):
        later = power @ factor
        if (row_squares(later) <= EPS**2 * row_squares(factor)).all():
            break
        factor, power = _thin(np.hstack([factor, later])), power @ power
    return factor


def _sum_steps(A: Array, B: Array, count: int) -> Array:
    factor, power = _thin(B), A
    for digit in f"{count:b}"[1:]:
        factor, power = _double(power, factor, 1), power @ power
        if digit == "1":
            factor, power = _thin(np.hstack([B, A @ factor])), A @ power
    return factor


def _thin(factor: Array) -> Array:
    """Return a factor of the same product with no more columns than rows, or than it needs."""
    size, width = factor.shape
    scale = np.sqrt(row_squares(factor))
    if not np.isfinite(scale).all():
        raise OverflowError("The Gramian is too large for floating point.")
    if width > size:
        return qr_r(factor.T).T
    if width < 16:
        return factor
    unit = factor.T / np.where(scale > 0, scale, 1)
    R, order = linalg.qr(unit, mode="r", pivoting=True, check_finite=False)
    kept = np.abs(R.diagonal()) > 8 * EPS
    return np.asarray((R[kept][:, np.argsort(order)] * scale).T)
