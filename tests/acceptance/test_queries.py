"""Every kind of query against the textbook formulas, in process and through the SDK alike."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

import postred
from tests.core.oracle import Exact, forward_matrix
from tests.core.systems import PRIORS, dynamics, prior

STATES, SENSORS, TIMES = 12, 3, np.array([0.0, 0.1, 0.25, 0.7, 1.0])
CLOSE = {"rtol": 1e-6, "atol": 1e-7}


def make_fields(prior_field="prior_ensemble"):
    rng = np.random.default_rng(5)
    return {
        **dynamics("mass", STATES, rng),
        **prior(prior_field, STATES, rng),
        "C": rng.standard_normal((SENSORS, STATES)),
        "times": TIMES,
        "noise_covariance": 0.01 * np.array([[1, 0.6, 0], [0.6, 2, -0.5], [0, -0.5, 1]]),
        "prior_mean": 20 + rng.standard_normal(STATES),
        "tolerance": 1e-8,
    }


FIELDS = make_fields()
EXACT = Exact(FIELDS)
DATA = EXACT.draw(np.random.default_rng(1), 4)


@pytest.fixture(scope="module")
def model(reduce):
    return reduce(**FIELDS)


@pytest.mark.parametrize("prior_field", PRIORS)
@pytest.mark.parametrize("method", ["olr", "pd-bt", "explicit"])
def test_mean_and_covariance_for_every_prior(reduce, prior_field, method):
    fields = make_fields(prior_field)
    exact = Exact(fields)
    if method == "explicit":
        fields |= dict.fromkeys(("A", "C", "E", "times"))
        model = reduce(**fields | {"G": exact.G, "noise_covariance": exact.noise})
    else:
        model = reduce(**fields, method=method)
    posterior = model.posterior(DATA[0], include=["mean", "variance", "covariance"])
    assert_allclose(posterior.mean, exact.posterior_mean(DATA[0])[0], **CLOSE)
    assert_allclose(posterior.variance, exact.variance, **CLOSE)
    assert_allclose(posterior.covariance, exact.covariance, **CLOSE)


@pytest.mark.parametrize(
    ("shape", "sets"), [((15,), None), ((5, 3), None), ((1, 15), 1), ((4, 15), 4), ((4, 5, 3), 4)]
)
def test_shapes_of_sets_and_batches(model, shape, sets):
    posterior = model.posterior(DATA[: sets or 1].reshape(shape))
    assert posterior.mean.shape == ((sets, STATES) if sets else (STATES,))
    assert posterior.variance.shape == ((1, STATES) if sets else (STATES,))
    assert_allclose(np.atleast_2d(posterior.mean), EXACT.posterior_mean(DATA[: sets or 1]), **CLOSE)


def test_missing_values_differ_between_sets(model):
    masks = np.random.default_rng(2).random(DATA.shape) < 0.6
    masks[1], masks[2], masks[3] = True, False, masks[0]
    include = ["mean", "variance", "log_evidence"]
    posterior = model.posterior(np.where(masks, DATA, np.nan), include=include)
    for index, mask in enumerate(masks):
        exact = Exact(FIELDS, observed=mask)
        assert_allclose(posterior.mean[index], exact.posterior_mean(DATA[index])[0], **CLOSE)
        assert_allclose(posterior.variance[index], exact.variance, **CLOSE)
        evidence = data_law(exact).logpdf(DATA[index, mask]) if mask.any() else 0
        assert_allclose(posterior.log_evidence[index], evidence, **CLOSE)


def data_law(exact):
    G = exact.G[exact.observed]
    return stats.multivariate_normal(G @ exact.mean, G @ exact.L @ exact.L.T @ G.T + exact.noise)


def test_evidence_and_misfit_count_data_outside_the_reduced_range(reduce):
    model = reduce(**FIELDS | {"tolerance": None, "rank": 2})
    operators = model.operators()
    seen = operators.G_r @ operators.V_r.T @ EXACT.L
    covariance = seen @ seen.T + EXACT.noise
    innovation = DATA - operators.offset
    misfit = np.sum(innovation * linalg.solve(covariance, innovation.T).T, axis=1)
    reply = model.posterior(DATA, include=["log_evidence", "misfit"])
    assert_allclose(reply.misfit, misfit, rtol=1e-9)
    assert_allclose(reply.misfit_p_value, stats.chi2(15).sf(misfit), rtol=1e-7)
    assert_allclose(
        reply.log_evidence, stats.multivariate_normal(cov=covariance).logpdf(innovation)
    )


def test_information_gain_is_the_divergence_from_the_prior(model):
    covariance = linalg.inv(EXACT.root.T @ EXACT.root)
    moved = EXACT.whiten((DATA - EXACT.G @ EXACT.mean).T).T @ EXACT.gain.T
    narrowing = -np.linalg.slogdet(covariance)[1]
    expected = (np.trace(covariance) - len(covariance) + np.sum(moved**2, axis=1) + narrowing) / 2
    reply = model.posterior(DATA, include="information_gain")
    assert_allclose(reply.information_gain, expected, **CLOSE)
    assert_allclose(reply.expected_information_gain, narrowing / 2, **CLOSE)


def test_ensemble_has_the_symmetric_square_root_update(model):
    reply = model.posterior(DATA[0], include=["mean", "ensemble", "covariance_factor"])
    root = linalg.sqrtm(linalg.inv(EXACT.root.T @ EXACT.root))
    expected = reply.mean[:, None] + np.sqrt(len(root) - 1) * EXACT.L @ root
    assert_allclose(reply.ensemble, expected, **CLOSE)
    assert_allclose(np.cov(reply.ensemble), EXACT.covariance, **CLOSE)
    assert_allclose(reply.covariance_factor @ reply.covariance_factor.T, EXACT.covariance, **CLOSE)


@pytest.mark.parametrize("prior_field", ["prior_ensemble", "prior_std"])
def test_samples_follow_the_posterior_and_their_seed(reduce, prior_field):
    model = reduce(**make_fields(prior_field) | {"tolerance": None, "rank": 3})
    query = {"include": ["mean", "covariance", "samples"], "sample_count": 20_000}
    reply = model.posterior(DATA[0], **query, seed=3)
    std = np.sqrt(reply.covariance.diagonal())
    assert np.abs((reply.samples.mean(axis=0) - reply.mean) / std).max() < 0.03
    assert np.abs((np.cov(reply.samples.T) - reply.covariance) / np.outer(std, std)).max() < 0.04
    assert np.array_equal(model.posterior(DATA[0], **query, seed=3).samples, reply.samples)
    assert not np.array_equal(model.posterior(DATA[0], **query, seed=4).samples, reply.samples)


@pytest.mark.parametrize("field", ["indices", "quantities", "sparse quantities"])
def test_reports_on_part_of_the_state(model, field):
    Q = np.eye(STATES)[[7, 0, 7]] if field == "indices" else np.tri(2, STATES, 4)
    given = {"indices": [7, 0, 7], "quantities": Q, "sparse quantities": sparse.csr_array(Q)}[field]
    query = {field.split()[-1]: given, "include": ["mean", "variance", "covariance"]}
    reply = model.posterior(DATA[0], **query)
    assert_allclose(reply.mean, Q @ EXACT.posterior_mean(DATA[0])[0], **CLOSE)
    assert_allclose(reply.covariance, Q @ EXACT.covariance @ Q.T, **CLOSE)
    assert_allclose(reply.variance, reply.covariance.diagonal(), **CLOSE)


@pytest.mark.parametrize("times", [[0.5, 1.0, 1.5, 2.0], [0.013, 0.4, 0.41, 7.0], [0.3]])
def test_other_times_and_predictions(model, times):
    exact, later = Exact(FIELDS, times), [0.05, 3.0]
    data, G = exact.draw(np.random.default_rng(0), 1)[0], forward_matrix(FIELDS, later)
    reply = model.posterior(data, times=times, predict_times=later)
    mean = exact.posterior_mean(data)[0]
    assert_allclose(reply.mean, mean, **CLOSE)
    assert_allclose(reply.variance, exact.variance, **CLOSE)
    assert_allclose(reply.predicted_mean, (G @ mean).reshape(2, SENSORS), **CLOSE)
    spread = np.diag(G @ exact.covariance @ G.T).reshape(2, SENSORS)
    assert_allclose(reply.predicted_variance, spread, **CLOSE)


@pytest.mark.parametrize("method", ["olr", "lis-bt", "pd-bt"])
def test_forward_and_operators_are_the_map_that_the_posterior_uses(reduce, method):
    model = reduce(**FIELDS | {"tolerance": None, "rank": 2}, method=method)
    operators, states = model.operators(), np.random.default_rng(0).standard_normal((2, STATES))
    G = operators.G_r @ operators.V_r.T
    assert_allclose(operators.offset, EXACT.G @ EXACT.mean, **CLOSE)
    assert_allclose(operators.V_r.T @ operators.W_r, np.eye(2), **CLOSE)
    outputs = operators.offset + (states - EXACT.mean) @ G.T
    assert_allclose(model.forward(states), outputs.reshape(2, -1, SENSORS), **CLOSE)
    assert_allclose(model.forward(states[0]), outputs[0].reshape(-1, SENSORS), **CLOSE)
    same = Exact(FIELDS, G=G).posterior_mean(DATA - operators.offset + G @ EXACT.mean)
    assert_allclose(model.posterior(DATA).mean, same, **CLOSE)
    if method != "olr":
        reduced = {"A": operators.A_r, "C": operators.C_r}
        assert_allclose(forward_matrix(reduced, TIMES), operators.G_r, **CLOSE)
        assert_allclose(operators.L_r, operators.V_r.T @ EXACT.L, **CLOSE)


def test_base_replaces_whole_groups(reduce, model):
    changed = reduce(base=model, prior_std=2.0, noise_std=0.3, unset=["E"])
    fields = {name: FIELDS[name] for name in ("A", "C", "times")}
    exact = Exact(fields | {"prior_std": 2.0, "noise_std": 0.3})
    assert_allclose(changed.posterior(DATA).mean, exact.posterior_mean(DATA), rtol=1e-6, atol=1e-5)
    assert reduce(base=changed, rank=2).rank == 2


@pytest.mark.parametrize(
    ("query", "field", "cause"),
    [
        ({"measurements": np.zeros((3, 5))}, "measurements", "transposed"),
        ({"measurements": np.full(15, np.inf)}, "measurements", "finite"),
        ({"include": ["varience"]}, "include", "Did you mean 'variance'"),
        ({"indices": [STATES]}, "indices", "zero-based"),
        ({"indices": [0], "quantities": np.ones(STATES)}, "quantities", "not both"),
        ({"quantities": np.ones((2, 5))}, "quantities", "one column per state"),
        ({"times": [5, 4, 3, 2, 1]}, "times", "increasing"),
        ({"seed": 1}, "seed", "samples"),
    ],
)
def test_bad_queries_name_the_field_and_the_cause(model, query, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as refusal:
        model.posterior(**{"measurements": DATA[0]} | query)
    assert refusal.value.field == field


def test_olr_refuses_other_times(reduce):
    with pytest.raises(postred.InvalidInputError, match="olr is tied"):
        reduce(**FIELDS, method="olr").posterior(DATA[0], times=TIMES + 1)
