"""The matrix exponential, against 50 digits."""

import mpmath
import numpy as np
import pytest

from postred.linalg.expm import exponential

RNG = np.random.default_rng(0)
UNITS = 10.0 ** np.array([-9, 0, 4, 9])
MATRICES = {
    "general": 3 * RNG.standard_normal((4, 4)),
    "nearly equal diagonal": np.diag([9.0, 9, 9], 1) - np.diag(7 + 1e-15 * np.arange(4)),
    "stiff": np.triu(np.ones((4, 4)), 1) - np.diag([1e-9, 1, 300, 1e8]),
    "badly scaled": RNG.standard_normal((4, 4)) * UNITS[:, None] / UNITS,
    "zero": np.zeros((2, 2)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_entry_is_accurate(name):
    A = MATRICES[name]
    with mpmath.workdps(50):
        expected = np.array(mpmath.expm(mpmath.matrix(A.tolist())).tolist(), float)
    np.testing.assert_allclose(exponential(A), expected, rtol=1e-11)
