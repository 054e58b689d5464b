"""An explicit forward matrix."""

import numpy as np
import pytest
from scipy import sparse

import postred
from postred.engines import explicit
from tests.core.oracle import Exact
from tests.core.systems import line


@pytest.mark.parametrize("budget", [400, 64])
def test_a_large_sparse_g_is_sketched_honestly(monkeypatch, budget):
    monkeypatch.setattr(explicit, "DENSE_VALUES", 1000)
    monkeypatch.setattr(explicit, "MOST_DIRECTIONS", budget)
    G = sparse.diags_array(100 * 0.9 ** np.arange(400)) @ line(400, 1.0, 2.0, 0.5)
    fields = {"G": G, "prior_std": 1.0, "noise_std": 1.0}
    model = postred.reduce(**fields)
    mean, covariance, reported = Exact(fields).errors(model)
    assert model.summary()["working_dim"] < 300
    assert mean <= reported.mean_error
    assert covariance <= reported.covariance_error
    assert reported.tolerance_met == (budget == 400)
    assert any("did not converge" in warning for warning in model.warnings) == (budget == 64)
