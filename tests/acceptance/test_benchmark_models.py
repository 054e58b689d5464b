"""Published and large systems, built by a real worker."""

import tracemalloc

import numpy as np
import pytest
from scipy.io import loadmat

import postred
from postred.examples import heat_forward, heat_plate
from tests.core.large_systems import contour_forward, rail
from tests.core.oracle import Exact, forward_matrix
from tests.data import shared_file


def check_against(exact, model, **query):
    mean_error, covariance_error, reported = exact.errors(model, **query)
    assert reported.tolerance_met
    assert max(mean_error, covariance_error) <= 1e-3
    data = exact.draw(np.random.default_rng(0), 3)
    posterior = model.posterior(data, **query)
    assert (np.abs(posterior.mean - exact.posterior_mean(data)) <= 4e-3 * posterior.std).all()
    np.testing.assert_allclose(posterior.variance[0], exact.variance, rtol=1e-3)


@pytest.mark.parametrize("name", ["heat-cont.mat", "building.mat"])
def test_published_hankel_singular_values(client, name):
    system = loadmat(shared_file(name))
    fields = {"A": system["A"], "C": system["C"], "prior_factor": system["B"], "noise_std": 1}
    model = client.reduce(**fields, times=[1, 2], method="pd-bt", rank=8)
    published = np.sort(system["hsv"].ravel())[::-1]
    np.testing.assert_allclose(model.singular_values[:8], published[:8], rtol=1e-6)


def test_the_sine_transform_gives_the_plates_forward_matrix():
    fields = heat_plate(6)
    G = heat_forward(6, fields["C"], fields["times"])
    np.testing.assert_allclose(G, forward_matrix(fields), rtol=1e-11)


@pytest.mark.parametrize("n", [50, pytest.param(316, marks=pytest.mark.slow)])
def test_heat_plate(client, n):
    fields = heat_plate(n, members=250 if n == 50 else 100)
    model = client.reduce(**fields)
    check_against(Exact(fields, G=heat_forward(n, fields["C"], fields["times"])), model)
    times = np.array([0.2, 0.33, 1.0, 4.1, 9.9])
    G = heat_forward(n, fields["C"], times)
    mean_error, covariance_error, reported = Exact(fields, G=G).errors(model, times=times)
    assert mean_error <= 1.01 * reported.mean_error
    assert covariance_error <= 1.01 * reported.covariance_error


@pytest.mark.parametrize("states", [1357, pytest.param(20209, marks=pytest.mark.slow)])
def test_rail(client, states):
    fields = rail(shared_file(f"rail_{states}.mat"))
    check_against(Exact(fields, G=contour_forward(fields)), client.reduce(**fields))


@pytest.mark.parametrize("method", ["olr", "lis-bt", "pd-bt"])
def test_a_full_rank_prior_needs_no_square_matrix(method):
    fields = heat_plate(100, members=2) | {"prior_ensemble": None, "prior_std": 1.0}
    tracemalloc.start()
    try:
        model = postred.reduce(**fields, method=method)
        model.posterior(np.zeros(25), include=["mean", "variance", "samples"], sample_count=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.accuracy.tolerance_met
    assert peak < 8 * model.state_dim**2 / 20


@pytest.mark.slow
def test_half_a_million_observation_times():
    system = loadmat(shared_file("heat-cont.mat"))
    A, C = system["A"].toarray(), system["C"].toarray() * 1.0
    times = 1e-4 * np.arange(1, 500_001)
    rates, modes = np.linalg.eigh(A)
    truth = np.random.default_rng(0).standard_normal(len(A))
    weights = (C @ modes)[0] * (truth @ modes)
    outputs = sum(
        weight * np.exp(rate * times) for weight, rate in zip(weights, rates, strict=True)
    )
    data = outputs + 0.01 * np.random.default_rng(1).standard_normal(len(times))
    tracemalloc.start()
    try:
        model = postred.reduce(A=A, C=C, times=times, prior_std=1, noise_std=0.01)
        posterior = model.posterior(data, include=["mean", "variance", "misfit"])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.accuracy.tolerance_met
    assert (np.abs(posterior.mean - truth) < 5 * posterior.std).all()
    assert 1e-3 < posterior.misfit_p_value < 1 - 1e-3
    assert peak < 1.5e9
