"""Very tall matrices are factorised in panels, which must give what one factorisation gives."""

import numpy as np
import pytest

from postred.linalg.arrays import CACHE_VALUES
from postred.linalg.dense import panels, qr_r, svd


@pytest.mark.parametrize(("width", "last_rows"), [(1, 5), (20, 0), (20, 3), (90, 200)])
def test_panels_give_the_known_singular_values(width, last_rows):
    rng = np.random.default_rng(width)
    height = 17 * (CACHE_VALUES // width) + last_rows
    left, right = (np.linalg.qr(rng.standard_normal((n, width)))[0] for n in (height, width))
    known = np.geomspace(1, 1e-18, width)
    matrix = left * known @ right
    assert panels(matrix)

    U, values, Zt = svd(matrix)
    np.testing.assert_allclose(values, known, rtol=0, atol=1e-14)
    np.testing.assert_allclose(U.T @ U, np.eye(width), rtol=0, atol=1e-13)
    assert np.linalg.norm(U * values @ Zt - matrix) < 1e-13
    np.testing.assert_allclose(np.linalg.svdvals(qr_r(matrix)), known, rtol=0, atol=1e-14)
