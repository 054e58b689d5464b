"""Covariance matrices as priors."""

import numpy as np
import pytest
from scipy import sparse

import postred
from tests.core.oracle import Exact
from tests.core.systems import line


@pytest.mark.parametrize("singular", [False, True])
def test_a_sparse_covariance(singular):
    size, rng = 120, np.random.default_rng(0)
    blocks = sparse.block_diag([np.ones((3, 3))] * (size // 3))
    covariance = blocks if singular else line(size, 1.0, 3.0, 1.0)
    fields = {"G": rng.standard_normal((5, size)), "prior_covariance": covariance, "noise_std": 0.1}
    model = postred.reduce(**fields)
    assert model.prior_rank == (size // 3 if singular else size)
    found = model.posterior(np.zeros(5), include="covariance").covariance
    np.testing.assert_allclose(found, Exact(fields).covariance, atol=1e-12)
