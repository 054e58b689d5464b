"""The reported accuracy, against a full-order oracle, on random systems of every kind."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.oracle import Exact
from tests.core.systems import KINDS, PRIORS, ROUTES, in_other_units, problem, reduce_by

ORACLE_ROUNDING = 1e-6  # With a prior mean of 300 and noise of 1e-3, the oracle is no better.
DRAWS = {"seed": st.integers(0, 2**32), "prior": st.sampled_from(PRIORS)}


def examples(count):
    return settings(max_examples=count, derandomize=True, database=None, deadline=None)


def random_units(fields, rng):
    states, sensors = (10 ** rng.uniform(-6, 6, size) for size in fields["C"].shape[::-1])
    return states, sensors, 2.0 ** rng.integers(-20, 20)


def check_honesty(kind, route, seed, prior, digits, scaled):
    fields, rng, tolerance = problem(kind, prior, seed), np.random.default_rng(seed), 10.0**-digits
    ones = *map(np.ones, fields["C"].shape[::-1]), 1.0
    states, sensors, time = random_units(fields, rng) if scaled else ones
    model = reduce_by(route, **in_other_units(fields, states, sensors, time), tolerance=tolerance)
    assert model.accuracy.tolerance_met or (digits > 3 and model.warnings)

    observed = rng.random(len(fields["times"]) * len(sensors)) < 0.7
    cases = [(Exact(fields), None), (Exact(fields, observed=observed), None)]
    if model.method != "olr":
        others = np.unique(rng.integers(0, 40, 6)) / 8
        cases.append((Exact(fields, others), others * time))
    for exact, times in cases:
        mean, covariance, reported = exact.errors(model, states, sensors, times=times)
        assert not reported.tolerance_met or max(mean, covariance) <= tolerance
        if reported.mean_error is not None:
            assert mean <= 2 * reported.mean_error + ORACLE_ROUNDING
            assert covariance <= 2 * reported.covariance_error + ORACLE_ROUNDING


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", KINDS)
@examples(4)
@given(**DRAWS, digits=st.integers(1, 6), scaled=st.booleans())
def test_tolerance_met_is_true_only_if_it_is(kind, route, seed, prior, digits, scaled):
    check_honesty(kind, route, seed, prior, digits, scaled)


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
@examples(200)
@given(**DRAWS, kind=st.sampled_from(KINDS), digits=st.integers(1, 6), scaled=st.booleans())
def test_honesty_on_many_more_systems(kind, route, seed, prior, digits, scaled):
    check_honesty(kind, route, seed, prior, digits, scaled)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", KINDS)
@examples(2)
@given(**DRAWS)
def test_units_do_not_change_the_answer(kind, route, seed, prior):
    fields, rng = problem(kind, prior, seed), np.random.default_rng(seed)
    states, sensors, time = random_units(fields, rng)
    data = Exact(fields).draw(rng, 1).reshape(-1, len(sensors))
    first = reduce_by(route, **fields, tolerance=1e-4)
    second = reduce_by(route, **in_other_units(fields, states, sensors, time), tolerance=1e-4)
    one, other = first.posterior(data), second.posterior(data * sensors)
    assert first.prior_rank == second.prior_rank
    assert (np.abs(other.mean / states - one.mean) <= 5e-4 * one.std).all()
    np.testing.assert_allclose(other.variance / states**2, one.variance, rtol=2e-4)


@pytest.mark.parametrize("method", ["olr", "lis-bt", "pd-bt"])
@examples(8)
@given(**DRAWS, kind=st.sampled_from(["symmetric", "stable", "discrete", "mass"]))
def test_units_do_not_change_even_a_rough_model(method, kind, seed, prior):
    fields, rng = problem(kind, prior, seed, size=10), np.random.default_rng(seed)
    states, sensors, time = random_units(fields, rng)
    first, second = (
        reduce_by("dense", **each, method=method, rank=2)
        for each in (fields, in_other_units(fields, states, sensors, time))
    )
    data = np.zeros((len(fields["times"]), len(sensors)))
    variances = first.posterior(data).variance, second.posterior(data).variance / states**2
    np.testing.assert_allclose(*variances, rtol=1e-6)
    assert second.accuracy.mean_error == pytest.approx(first.accuracy.mean_error, 1e-5, abs=1e-6)


@pytest.mark.parametrize("method", ["olr", "lis-bt", "pd-bt"])
@pytest.mark.parametrize("seed", range(4))
def test_reported_errors_are_the_defined_ones(method, seed):
    fields = problem("symmetric", "prior_factor", seed, size=20) | {"prior_mean": 0.0}
    model, exact = reduce_by("dense", **fields, method=method, rank=1), Exact(fields)
    mean, covariance, reported = exact.errors(model)
    operators = model.operators()
    output = np.sum((exact.M - exact.whiten(operators.G_r @ operators.V_r.T @ exact.L)) ** 2)
    found = reported.mean_error, reported.covariance_error, reported.output_error
    np.testing.assert_allclose(found, (mean, covariance, output), rtol=1e-6)
