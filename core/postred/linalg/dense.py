"""QR and singular value decompositions of dense matrices, however tall.

A matrix too tall for the cache is cut into panels X_i = Q_i R_i, and the stacked R_i are factorised
in its place. That is TSQR, which is as stable as Householder QR (Demmel, Grigori, Hoemmen and
Langou, SIAM J. Sci. Comput. 34(1), 2012).
"""

from functools import lru_cache

import numpy as np
from scipy import linalg

from postred.linalg.arrays import CACHE_VALUES, Array, slices


def panels(matrix: Array) -> list[slice]:
    """Return runs of rows to factorise one by one, if the matrix is too tall for the cache."""
    height, width = matrix.shape
    if matrix.size <= 16 * CACHE_VALUES or 8 * width**2 > CACHE_VALUES:
        return []
    return list(slices(height, width))


def qr_r(matrix: Array) -> Array:
    """Return R of the QR factorisation, with no more rows than columns."""
    if parts := panels(matrix):
        return qr_r(np.vstack([np.linalg.qr(matrix[part], mode="r") for part in parts]))
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower driver in the rare case that the fast one does not converge."""
    if parts := panels(matrix):
        return _tall_svd(matrix, parts)
    try:
        U, values, Zt = linalg.svd(matrix, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:
        U, values, Zt = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return U, values, Zt


def _tall_svd(matrix: Array, parts: list[slice]) -> tuple[Array, Array, Array]:
    """Decompose the stacked triangles of the panels, and carry the result back through their Q."""
    U, triangles = np.empty(matrix.shape), []
    for part in parts:
        Q, R = linalg.qr(matrix[part], mode="economic", check_finite=False)
        U[part, : len(R)] = Q
        triangles.append(R)
    inner, values, Zt = svd(np.vstack(triangles))
    width = matrix.shape[1]
    for index, (part, R) in enumerate(zip(parts, triangles, strict=True)):
        U[part] = U[part, : len(R)] @ inner[index * width : index * width + len(R)]
    return U, values, Zt


def compress(working_factor: Array) -> tuple[Array, Array | None]:
    """Split a wide k×s factor into a k×k one and k orthonormal rows; else (itself, None).

    The rows span every direction of the prior that the working model can see.
    """
    if working_factor.shape[1] <= working_factor.shape[0]:
        return working_factor, None
    Q, R = linalg.qr(working_factor.T, mode="economic", check_finite=False)
    return R.T, Q.T


@lru_cache(16)
def _upper(height: int, width: int) -> Array:
    return np.triu(np.ones((height, width), bool))


def eliminate(matrix: Array, sides: Array) -> tuple[Array, Array, Array]:
    """Reduce `matrix` x ≈ `sides` to R x ≈ b; return R, b, and the squares left in each column."""
    count = min(matrix.shape)
    if count == 0:
        return matrix[:0], sides[:0], np.einsum("ij,ij->j", sides, sides)
    packed, blocks, _ = linalg.lapack.dgeqrt(min(count, 8 if count < 200 else 32), matrix)
    turned = linalg.lapack.dgemqrt(packed[:, :count], blocks, sides, trans="T")[0]
    return (
        packed[:count] * _upper(count, matrix.shape[1]),
        turned[:count],
        np.einsum("ij,ij->j", turned[count:], turned[count:]),
    )
