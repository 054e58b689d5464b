"""Check a covariance matrix Γ, d×d, and factor it as L Lᵀ, semidefinite as it may be.

Every decision is made on the correlation matrix, so no choice of units alters it. A dense one gets
Cholesky's method with complete pivoting (Higham, Accuracy and Stability of Numerical Algorithms,
section 10.3).
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from postred.linalg.arrays import EPS, Array, Matrix, Sparse, dense, nonzeros, row_squares, slices
from postred.linalg.solvers.superlu import definite_root
from postred_contract.errors import InvalidInputError

ROUNDING = 1e-5  # Asymmetry below this, in correlation, is forgiven, as single precision needs,
NEGATIVE = 1e-6  # and a negative eigenvalue below this share of the largest.
LEAST_PIVOT = 1e-8
DENSE_BLOCK = 5000
REMAINDER_DIRECTIONS = 128
PROBES = 8
FIELD = "prior_covariance"
HALF_STORED = (
    " It is triangular, as if only half of a symmetric matrix were stored. If so, send the whole: "
    "X + Xᵀ less the diagonal."
)


def is_triangular(matrix: Matrix) -> bool:
    """And not diagonal."""
    rows, columns = matrix.nonzero()
    return bool((rows < columns).any() != (rows > columns).any())


def check_symmetric(covariance: Matrix, field: str) -> None:
    scale = np.sqrt(np.abs(covariance.diagonal()))
    size = len(scale)
    parts = [slice(0, size)] if sparse.issparse(covariance) else slices(size, size, 1 << 22)
    for part in parts:
        gap = sparse.coo_array(covariance[part] - covariance[:, part].T)
        rows = gap.row + part.start
        wrong = np.flatnonzero(np.abs(gap.data) > ROUNDING * scale[rows] * scale[gap.col])
        if wrong.size:
            i, j = rows[wrong[0]], gap.col[wrong[0]]
            raise InvalidInputError(
                f"{field} is not symmetric: entry ({i}, {j}) is {covariance[i, j]:g} and entry "
                f"({j}, {i}) is {covariance[j, i]:g}.{HALF_STORED * is_triangular(covariance)}",
                field,
            )


def semidefinite_factor(covariance: Matrix) -> Matrix:
    """Return L of full column rank with L Lᵀ equal to the covariance."""
    variance = covariance.diagonal()
    if variance.min() < 0:
        raise _indefinite(f"its diagonal holds {variance.min():g}")
    if nonzeros(covariance[np.flatnonzero(variance == 0)]):
        raise _indefinite("a state of variance 0 has a covariance with another")
    std = np.sqrt(variance)
    inverse = sparse.diags_array(1 / np.where(std > 0, std, 1))
    correlation: Any = inverse @ covariance @ inverse
    correlation = (correlation + correlation.T) / 2
    if isinstance(correlation, np.ndarray):
        return np.asarray(std[:, None] * _dense_factor(correlation))
    return Sparse(sparse.diags_array(std) @ _sparse_factor(Sparse(correlation)))


def _dense_factor(correlation: Array) -> Array:
    size = len(correlation)
    negligible = 4 * size * EPS
    packed, pivots, rank, _ = linalg.lapack.dpstrf(correlation, tol=negligible, lower=1)
    factor = np.empty((size, rank))
    factor[pivots - 1] = np.tril(packed[:, :rank])
    rest = pivots[rank:] - 1
    remainder = correlation[np.ix_(rest, rest)] - factor[rest] @ factor[rest].T
    if np.abs(remainder).max(initial=0) <= 10 * negligible:
        lost = _above_rounding(remainder)
        added = np.zeros((size, lost.shape[1]))
        added[rest] = lost
        return np.hstack([factor, added])
    values, vectors = linalg.eigh(correlation)
    if values[0] < -NEGATIVE * values[-1]:
        raise _indefinite(f"its correlation matrix has the eigenvalue {values[0]:.3g}")
    kept = values > max(4 * EPS * values[-1], -2 * values[0])
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))


def _above_rounding(remainder: Array) -> Array:
    """Return a factor of the part of a remainder that stands out from its noise.

    Beside a vague offset, variance that counts can be 1e-13 of the whole. Noise has eigenvalues of
    both signs, so the most negative one tells its size.
    """
    size = len(remainder)
    if np.abs(remainder).max(initial=0) <= 16 * EPS:
        return np.empty((size, 0))
    span: Array = np.eye(size)
    if size > 4 * REMAINDER_DIRECTIONS:
        span = np.random.default_rng(0).standard_normal((size, REMAINDER_DIRECTIONS))
        for _ in range(3):
            span = linalg.qr(remainder @ span, mode="economic")[0]
    values, vectors = linalg.eigh(span.T @ remainder @ span)
    kept = values > max(-3 * values[0], 16 * EPS * size**0.5, 100 * np.median(np.abs(values)))
    return np.asarray(span @ vectors[:, kept] * np.sqrt(values[kept]))


def left_out(covariance: Matrix, factor: Matrix) -> Array | None:
    """Return a few columns Ξ with Ξ Ξᵀ about as large as |Γ − L Lᵀ|, or None if that is 0.

    They hold its leading directions, and white noise as large as its diagonal.
    """
    std = np.sqrt(covariance.diagonal())[:, None]
    if nonzeros(covariance) == np.count_nonzero(std):  # A diagonal one is factorised exactly.
        return None
    inverse = 1 / np.where(std > 0, std, np.inf)

    def remainder(columns: Array) -> Array:
        columns = inverse * columns
        return np.asarray(inverse * (covariance @ columns - factor @ (factor.T @ columns)))

    rng = np.random.default_rng(0)
    span: Array = rng.standard_normal((len(std), min(PROBES, len(std))))
    for _ in range(2):
        span = linalg.qr(remainder(span), mode="economic")[0]
    values, vectors = linalg.eigh(span.T @ remainder(span))
    diagonal = np.abs((std > 0) - inverse**2 * row_squares(factor)[:, None])
    white = np.sqrt((diagonal + EPS / 4) / PROBES) * rng.standard_normal((len(std), PROBES))
    return np.asarray(std * np.hstack([span @ vectors * np.sqrt(np.abs(values)), white]))


def _sparse_factor(correlation: Sparse) -> Sparse:
    """Factor the whole if it is definite, else each group of correlated states alone."""
    varying = np.flatnonzero(correlation.diagonal() > 0)
    inner = correlation[varying][:, varying]
    root = definite_root(inner, floor=LEAST_PIVOT) if varying.size else Sparse((0, 0))
    if root is None:
        labels = csgraph.connected_components(inner, directed=False)[1]
        order = np.argsort(labels, kind="stable")
        varying, inner = varying[order], inner[order][:, order]
        ends = np.cumsum(np.bincount(labels))
        blocks = [_block_factor(inner[a:b, a:b]) for a, b in zip([0, *ends], ends, strict=False)]
        root = Sparse(sparse.block_diag(blocks))
    states = sparse.eye_array(correlation.shape[0], format="csc")[:, varying]
    return Sparse(states @ root)


def _block_factor(correlation: Sparse) -> Sparse:
    if correlation.shape[0] <= DENSE_BLOCK:
        return Sparse(_dense_factor(dense(correlation)))
    if (root := definite_root(correlation, floor=0)) is None:
        raise InvalidInputError(
            f"{FIELD} is indefinite or singular in a group of {correlation.shape[0]} correlated "
            f"states, and a singular one can be factored only up to {DENSE_BLOCK}. If it is "
            "semidefinite, send it as prior_factor or prior_ensemble.",
            FIELD,
        )
    return root


def _indefinite(cause: str) -> InvalidInputError:
    return InvalidInputError(
        f"{FIELD} is indefinite, not positive semidefinite: {cause}. If rounding in a file is "
        "the cause, save more digits, or send prior_factor or prior_ensemble.",
        FIELD,
    )
