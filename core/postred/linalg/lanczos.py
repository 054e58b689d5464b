"""The two ends of a symmetric operator's spectrum, by Lanczos's method from a random vector.

After k steps an end is missed by over the share ε of the spectrum's width with a probability below
1.65 √d exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski, SIAM J. Matrix Anal. Appl. 13(4), 1992).
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from postred.linalg.arrays import EPS, Array

STEPS = 50
MARGIN = 0.02  # With those steps, that probability is 1e-3 at a million states, at the very most.


def spectrum_ends(multiply: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """Return an interval that holds the spectrum."""
    vector = np.random.default_rng(0).standard_normal(size)
    vector, before = vector / np.linalg.norm(vector), np.zeros(size)
    diagonal, beside = [], [0.0]
    for _ in range(STEPS):
        new = multiply(vector) - beside[-1] * before
        diagonal.append(float(vector @ new))
        new -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(new)))
        if beside[-1] <= 100 * EPS * max(np.abs(diagonal).max(), max(beside)):
            break
        before, vector = vector, new / beside[-1]
    low, high = linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[[0, -1]]
    return float(low - MARGIN * (high - low)), float(high + MARGIN * (high - low))
