"""Where the spectrum and the field of values of a sparse system lie, as error bounds need to know.

The field of values of A lies in the rectangle whose sides are the spectra of its symmetric and its
skew part (Bendixson, Acta Math. 25, 1902).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from postred.linalg.arrays import Array, Sparse, row_sums
from postred.linalg.lanczos import spectrum_ends
from postred.linalg.solvers.cholesky import Analysis

HARMLESS_GROWTH = 0.1  # The exponent, over the time range.
MOST_GROWTH = 60.0


class Rectangle(NamedTuple):
    left: float
    right: float
    height: float  # On either side of the real axis.


def gershgorin(symmetric: Sparse) -> tuple[float, float]:
    diagonal = symmetric.diagonal()
    radii = row_sums(symmetric) - np.abs(diagonal)
    return float((diagonal - radii).min()), float((diagonal + radii).max())


def field_of_values(A: Sparse) -> Rectangle:
    mirror = Sparse(A.T)
    return Rectangle(*gershgorin(Sparse((A + mirror) / 2)), float(row_sums(A - mirror).max() / 2))


def estimated_field_of_values(
    multiply: Callable[[Array], Array], transposed: Callable[[Array], Array], size: int
) -> Rectangle:
    """The same for an operator whose entries are not at hand."""

    def skew(vector: Array) -> Array:
        return np.asarray((multiply(vector) - transposed(vector)) / 2)

    left, right = spectrum_ends(lambda x: (multiply(x) + transposed(x)) / 2, size)
    return Rectangle(left, right, max(spectrum_ends(lambda x: -skew(skew(x)), size)[1], 0) ** 0.5)


def lowest_mass(E: Sparse) -> float:
    """Return a lower bound of the spectrum of a symmetric E with a unit diagonal; 0 if not > 0."""
    low, high = gershgorin(E)
    if low < 0.1:
        low, high = spectrum_ends(E.__matmul__, E.shape[0])
    if low > 0.01 * high:
        return low
    factor = Analysis(E).factor(E)
    if factor is None:
        return 0.0
    return 1 / spectrum_ends(lambda x: factor.solve(x[:, None])[:, 0], E.shape[0])[1]


def logarithmic_norm(
    A: Sparse, E: Sparse, mass: float, last: float, analysis: Callable[[], Analysis]
) -> float | None:
    """Return a rate μ ≥ 0 with A ⪯ μ E for a symmetric A, so that no state grows faster.

    `mass` is the `lowest_mass` of E. None means that the growth by the time `last` is immense.
    """
    rate = max(gershgorin(A)[1], 0) / mass
    if rate * last <= HARMLESS_GROWTH:
        return rate
    exponent = HARMLESS_GROWTH
    while exponent <= MOST_GROWTH and exponent < rate * last:
        if analysis().factor(Sparse(exponent / last * E - A)) is not None:
            return exponent / last
        exponent = max(1.0, 1.5 * exponent)
    return rate if rate * last <= MOST_GROWTH else None
