"""Problems on which an accurate-looking model can be wrong, each with an answer in closed form."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import postred
from postred.offline.engine_choice import EngineChoice
from tests.campaign.claims import log_evidence, rms
from tests.core.large_systems import non_dissipative
from tests.core.oracle import Exact
from tests.core.systems import line, reduce_by

N = 600
X = np.arange(1, N + 1) / (N + 1)


def string_with_a_burst(n):
    """Three low modes, on which a basis soon settles, and a tone that it reaches much later."""
    x, times, at = np.arange(1, n + 1) / (n + 1), np.linspace(0.5, 0.7, 100), int(0.8 * n)
    K, one = (n + 1) ** 2 * line(n, -1.0, 2.0, -1.0), sparse.eye_array(n)
    burst = np.exp(-(((x - 0.2) / 0.03) ** 2) / 2 + 0.2j * np.pi * n * x)
    shapes = np.column_stack([*np.sin(np.pi * np.outer([1, 2, 3], x)), burst.real, burst.imag])
    modes = np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(x, np.arange(1, n + 1)))
    w, t = np.sqrt((2 * (n + 1) * np.sin(np.pi * x / 2)) ** 2 - 0.01), times[:, None]
    G = (modes[at] * np.exp(-0.1 * t) * (np.cos(w * t) + 0.1 / w * np.sin(w * t))) @ modes.T
    fields = {
        "A": sparse.block_array([[None, one], [-K, -0.2 * one]]),
        "C": np.eye(1, 2 * n, at),
        "times": times,
        "prior_factor": np.vstack([shapes, 0 * shapes]),
        "noise_std": 0.05,
    }
    return fields, Exact(fields, G=np.hstack([G, 0 * G]))


@pytest.mark.parametrize(("engine", "n"), [(None, N), ("projected", 210)])
def test_a_burst_beside_smooth_modes(engine, n):
    fields, exact = string_with_a_burst(n)
    *errors, reported = exact.errors(reduce_by(engine, **fields))
    assert reported.tolerance_met
    assert max(errors) <= 1e-3


@pytest.mark.parametrize("vague", [1e2, 1e4, 1e6])
def test_a_vague_offset_in_a_covariance(vague):
    covariance = np.exp(-((X[:, None] - X) ** 2) / 0.02) + vague**2
    A, times = (N + 1) ** 2 * line(N, 1.0, -2.0, 1.0), np.linspace(0.002, 0.1, 50)
    fields = {"A": A, "C": np.eye(N)[[119, 299, 461]], "times": times, "noise_std": 0.01}
    values, vectors = linalg.eigh(covariance - vague**2)  # This subtraction is exact.
    kept = values > 2 * abs(values[0])
    factor = np.c_[vectors[:, kept] * np.sqrt(values[kept]), np.full(N, vague)]
    rates, modes = linalg.eigh(A.toarray())
    G = np.vstack([fields["C"] @ modes * np.exp(rates * t) for t in times]) @ modes.T
    exact = Exact(fields | {"prior_factor": factor}, G=G)
    data = exact.draw(np.random.default_rng(0), 50)
    reply = postred.reduce(**fields, prior_covariance=covariance).posterior(data)
    mean = (rms(reply.mean - exact.posterior_mean(data)) / np.sqrt(exact.variance)).max()
    error = max(mean, np.abs(np.log(reply.variance[0] / exact.variance)).max())
    if vague <= 1e4:
        assert reply.accuracy.tolerance_met
        assert error <= 1e-3
    else:
        assert not reply.accuracy.tolerance_met
        assert "prior_factor" in reply.warnings[0]


@pytest.mark.parametrize("method", ["auto", "olr", "pd-bt"])
@pytest.mark.parametrize("tolerance", [1e-3, 0.3])
def test_the_evidence_and_the_outputs_of_a_precise_sensor(method, tolerance):
    n, at, times = 420, 400, np.linspace(0.01, 1, 100)
    spills = np.exp(-(((np.arange(n)[:, None] / n - np.linspace(0.1, 0.8, 5)) / 0.01) ** 2) / 2)
    fields = {"A": n * line(n, 1.0, -1.0, 0.0), "C": np.eye(1, n, at), "times": times}
    fields |= {"prior_factor": spills, "noise_std": 1e-5}
    exact = Exact(fields, G=stats.poisson.pmf(at - np.arange(n), n * times[:, None]))
    model = postred.reduce(**fields, method=method, tolerance=tolerance)
    data = exact.draw(np.random.default_rng(0), 100)
    reply = model.posterior(data, include=["log_evidence"])
    assert reply.accuracy.tolerance_met
    assert rms(reply.log_evidence - log_evidence(exact, data)) <= 0.1
    assert np.abs(model.forward(spills.T)[:, :, 0].T / 1e-5 - exact.M).max() <= 0.1


def test_a_projection_that_nothing_checks_has_no_known_error(monkeypatch):
    monkeypatch.setattr(EngineChoice, "_referee", lambda *_: None)
    fields = non_dissipative(20, np.random.default_rng(0))
    fields["A"] = sparse.eye_array(800) + 0.01 * fields["A"]
    model = reduce_by("projected", **fields, dt=0.01)
    assert (model.accuracy.mean_error, model.accuracy.tolerance_met) == (None, False)
    assert "unknown" in model.warnings[0]
