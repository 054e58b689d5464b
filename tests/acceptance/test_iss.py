"""The space station, against the results of König, Qian and Freitag's own scripts."""

import numpy as np
import pytest
from scipy.io import loadmat

from tests.core.oracle import relative
from tests.data import shared_file

METHODS = ("olr", "lis-bt", "pd-bt")


def load(name):
    system = loadmat(shared_file("iss1R.mat"))
    reference = np.load(shared_file(f"reference/iss_{name}.npz"))
    return reference, {
        "A": system["A"],
        "C": system["C"],
        "times": reference["times"],
        "noise_std": reference["noise_std"],
        "prior_ensemble": reference["ensemble"],
        "prior_mean": 0,
        "make_compatible": name == "compatible",
    }


def check_ranks(reduce, reference, fields, key, agreement):
    for index, rank in enumerate(reference["checked_ranks"]):
        model = reduce(**fields, rank=rank)
        posterior = model.posterior(reference["measurements"])
        assert model.rank == rank
        assert relative(posterior.mean, reference[f"{key}_mean"][index]) < agreement
        assert relative(posterior.variance[0], reference[f"{key}_variance"][index]) < agreement
    expected = reference[f"{key}_singular_values"]
    found = np.r_[model.singular_values, np.zeros(len(expected))][: len(expected)]
    assert np.abs(found - expected).max() < 1e-8 * expected[0]
    return model


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("prior", "agreement"), [("incompatible", 1e-8), ("compatible", 1e-6)])
def test_posteriors_at_every_checked_rank(reduce, method, prior, agreement):
    reference, fields = load(prior)
    key = method.replace("-", "_")
    model = check_ranks(reduce, reference, fields | {"method": method}, key, agreement)
    warned = any("not compatible" in warning for warning in model.warnings)
    assert warned == (method == "lis-bt" and prior == "incompatible")


def test_time_limited_balancing(reduce):
    reference, fields = load("time_limited")
    options = {"method": "pd-bt", "horizon": reference["horizon"]}
    check_ranks(reduce, reference, fields | options, "pd_tlbt", 1e-8)


@pytest.mark.parametrize("prior", ["incompatible", "compatible"])
def test_a_tight_tolerance_gives_the_exact_posterior(reduce, prior):
    reference, fields = load(prior)
    model = reduce(**fields, tolerance=1e-8, method="olr")
    posterior = model.posterior(reference["measurements"])
    assert relative(posterior.mean, reference["exact_mean"]) < 1e-8
    assert relative(posterior.variance[0], reference["exact_variance"]) < 1e-8
    assert model.diagnostics().prior_compatible == (prior == "compatible")


@pytest.mark.parametrize("method", METHODS)
def test_diagnostics_give_the_error_curve(reduce, method):
    reference, fields = load("incompatible")
    diagnostics = reduce(**fields, method=method, rank=46).diagnostics()
    curve = dict(zip(diagnostics.ranks, diagnostics.covariance_error, strict=True))
    found = np.array([curve[rank] for rank in reference["ranks"]]) ** 2
    assert relative(found, reference[f"{method.replace('-', '_')}_forstner_squared"]) < 1e-6
