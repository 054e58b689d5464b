"""Matérn priors and sparse precisions, beside Gaussian-process formulas on dense matrices."""

import numpy as np
import pytest
from scipy import linalg, sparse, spatial, special

import postred
from postred.examples import heat_plate
from postred.gaussian.matern import Matern
from postred.offline import priors
from tests.core.large_systems import line, points
from tests.core.meshes import compare


def bessel(first, second, length, smoothness):
    """The general form of the correlation, which the product never uses."""
    r = spatial.distance.cdist(first, second) / length
    if smoothness == np.inf:
        return np.exp(-(r**2) / 2)
    z = np.sqrt(2 * smoothness) * np.maximum(r, 1e-30)
    return (
        2 ** (1 - smoothness)
        / special.gamma(smoothness)
        * z**smoothness
        * special.kv(smoothness, z)
    )


def kriging(model, cross, variance, seen, noise):
    """Return the true error at the worst state, and the reply. `cross` is Cov(x, x[seen])."""
    S = cross[seen] + noise**2 * np.eye(len(seen))
    data = linalg.cholesky(S, lower=True) @ np.random.default_rng(0).standard_normal(len(seen))
    gain, reply = linalg.solve(S, cross.T).T, model.posterior(data)
    variance = variance - np.sum(gain * cross, axis=1)
    gaps = (reply.mean - gain @ data) / np.sqrt(variance), np.log(reply.variance / variance)
    return np.abs(gaps).max(), reply


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5, np.inf])
@pytest.mark.parametrize(("count", "dimensions"), [(200, 3), (4000, 1), (4000, 2)])
def test_a_matern_prior_is_within_its_reported_error(smoothness, count, dimensions, monkeypatch):
    monkeypatch.setattr(priors, "MOST_MODES", 1 << 17)
    rng, seen = np.random.default_rng(1), np.arange(6)
    places, std = rng.random((count, dimensions)) + 1e3, rng.uniform(1, 2, count)
    model = postred.reduce(
        **{"G": sparse.eye_array(6, count), "noise_std": 0.2, "coordinates": places},
        **{"prior_std": std, "prior_length": 0.3, "prior_smoothness": smoothness},
    )
    cross = bessel(places, places[seen], 0.3, smoothness) * np.outer(std, std[seen])
    error, reply = kriging(model, cross, std**2, seen, 0.2)
    reported = max(reply.accuracy.mean_error, reply.accuracy.covariance_error)
    assert error <= max(3 * reported, 1e-6)
    assert reply.accuracy.tolerance_met or (smoothness < 2 and count > 200)


@pytest.mark.parametrize("smoothness", [0.5, 2.5])
def test_draws_of_a_large_matern_prior_have_its_covariance(smoothness):
    rng = np.random.default_rng(0)
    places = np.linspace(0, 1, 7)[:, None] ** 2
    root = Matern(places, np.ones(7), 0.2, smoothness, 300)
    draws = root.apply(rng.standard_normal((4000, root.shape[1]))) + root.draw_remainder(4000, rng)
    np.testing.assert_allclose(
        draws.T @ draws / 4000, bessel(places, places, 0.2, smoothness), atol=0.07
    )


def spde(n):
    one = line(n, -1.0, 2.0, -1.0)
    operator = sparse.kronsum(one, one) + 0.05 * sparse.eye_array(n * n)
    return sparse.csr_array(operator @ operator)


def test_a_precision_gives_exact_variances_and_samples(tmp_path):
    Q, seen = spde(30), np.array([5, 200, 450, 777])
    model = postred.reduce(G=points(900, *seen), prior_precision=Q, noise_std=0.3)
    model, covariance = postred.load(model.save(tmp_path / "model.npz")), linalg.inv(Q.toarray())
    error, reply = kriging(model, covariance[:, seen], covariance.diagonal(), seen, 0.3)
    assert error < 1e-8
    samples = model.posterior(
        np.zeros(4), include="samples", sample_count=3000, seed=0, indices=[5, 6, 600]
    ).samples
    np.testing.assert_allclose(samples.var(axis=0), reply.variance[[5, 6, 600]], rtol=0.1)


@pytest.mark.parametrize("prior", ["matern", "precision"])
def test_a_driven_plate_takes_either_prior(prior, monkeypatch, tmp_path):
    monkeypatch.setattr(priors, "DENSE_POINTS", 100)
    places = np.stack(np.divmod(np.arange(441), 21), axis=1) / 20
    common = {"A": heat_plate(21, 2)["A"], "C": points(441, 40, 230, 333), "noise_std": 0.05}
    common |= {"times": np.arange(1, 7) / 8, "source_matrix": places[:, :1] ** 4}
    common |= {"source_kind": "exponential", "source_std": 1, "source_time": 0.3}
    given = {"coordinates": places, "prior_std": 1, "prior_length": 0.3, "prior_smoothness": "inf"}
    covariance = bessel(places, places, 0.3, np.inf)
    if prior == "precision":
        given, covariance = {"prior_precision": spde(21)}, linalg.inv(spde(21).toarray())
    model = postred.load(postred.reduce(**common, **given).save(tmp_path / "model.npz"))
    compare(model, common | {"prior_covariance": covariance}, sparse.eye_array(441))


@pytest.mark.parametrize(
    ("prior", "field", "cause"),
    [
        ({"prior_std": 1, "prior_length": 1}, "coordinates", "needs coordinates"),
        ({"prior_std": 1, "prior_smoothness": 2.5}, "prior_smoothness", "without prior_length"),
        ({"prior_std": 1, "coordinates": np.ones((5, 2))}, "coordinates", "each state"),
        (
            {"prior_std": 1, "coordinates": range(4), "prior_length": 1, "prior_smoothness": 2},
            "prior_smoothness",
            "one of",
        ),
        ({"prior_precision": np.ones((4, 4))}, "prior_precision", "not positive definite"),
        ({"prior_precision": np.tri(4)}, "prior_precision", "half of a symmetric"),
        ({"prior_ensemble": np.c_[np.eye(4), np.full(4, np.nan)]}, "prior_ensemble", "column 4"),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(prior, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as refusal:
        postred.reduce(G=np.eye(4), noise_std=1, **prior)
    assert refusal.value.field == field


def test_a_covariance_in_single_precision_is_accepted():
    places, seen = np.linspace(0, 1, 300)[:, None], np.arange(0, 300, 60)
    covariance = bessel(places, places, 0.3, np.inf)
    model = postred.reduce(
        G=points(300, *seen), prior_covariance=covariance.astype("float32"), noise_std=0.3
    )
    assert kriging(model, covariance[:, seen], 1, seen, 0.3)[0] < 1e-3


def test_a_square_ensemble_says_how_it_was_read():
    model = postred.reduce(G=np.eye(4), prior_ensemble=np.tri(4), noise_std=1)
    assert "taken to be its columns" in model.warnings[0]


def test_a_smooth_prior_in_a_volume_keeps_the_small_variance_at_its_sensors():
    places, seen = np.random.default_rng(1).random((3100, 3)), np.arange(8)
    prior = {"coordinates": places, "prior_std": 1, "prior_length": 0.5, "prior_smoothness": "inf"}
    model = postred.reduce(G=sparse.eye_array(8, 3100), noise_std=0.02, **prior)
    error, reply = kriging(model, bessel(places, places[seen], 0.5, np.inf), 1, seen, 0.02)
    assert error < 1e-3
    assert reply.accuracy.tolerance_met
