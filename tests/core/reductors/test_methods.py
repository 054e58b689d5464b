"""The methods, the choice of rank and the diagnostics, against Gramians formed in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import postred
from tests.core.oracle import Exact, exponential
from tests.core.systems import ROUTES, problem, reduce_by


def simple(kind, seed=0, size=12):
    rng = np.random.default_rng(seed)
    fields = problem(kind, "prior_std", seed, size)
    return {name: fields[name] for name in ("A", "C", "E", "dt") if name in fields} | {
        "times": np.arange(1, 9) / 4,
        "prior_factor": rng.standard_normal((size, 5)),
        "noise_std": 0.1,
    }


def gramian(A, B, dt, horizon):
    if horizon is None and dt is None:
        return linalg.solve_continuous_lyapunov(A, -B @ B.T)
    if horizon is None:
        return linalg.solve_discrete_lyapunov(A, B @ B.T)
    if dt is not None:
        steps = [np.linalg.matrix_power(A, k) @ B for k in range(round(horizon / dt))]
        return sum(step @ step.T for step in steps)
    flow = lambda t: exponential(A * t) @ B  # noqa: E731
    return integrate.quad_vec(lambda t: flow(t) @ flow(t).T, 0, horizon, epsrel=1e-11)[0]


def standard(fields):
    A = linalg.solve(fields["E"], fields["A"]) if "E" in fields else fields["A"]
    return A, fields["prior_factor"], fields["C"] / fields["noise_std"]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("method", ["lis-bt", "pd-bt"])
@pytest.mark.parametrize(
    ("kind", "horizon"),
    [
        *[(kind, None) for kind in ("stable", "defective", "unsymmetric-mass", "discrete")],
        *[(kind, 1.5) for kind in ("stable", "unstable", "marginal", "discrete-unstable")],
    ],
)
def test_singular_values_are_those_of_the_gramians(kind, horizon, method, route):
    fields = simple(kind)
    (A, L, F), dt = standard(fields), fields.get("dt")
    P = L @ L.T if method == "lis-bt" else gramian(A, L, dt, horizon)
    expected = np.sort(linalg.eigvals(P @ gramian(A.T, F.T, dt, horizon)).real)[:-4:-1] ** 0.5
    model = reduce_by(route, **fields, method=method, horizon=horizon, rank=3)
    assert_allclose(model.singular_values[:3], expected, rtol=1e-6 if route == "dense" else 1e-3)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", ["unstable", "marginal", "discrete-unstable"])
def test_only_infinite_horizons_need_stability(kind, route):
    fields = simple(kind)
    with pytest.raises(postred.UnstableSystemError, match="horizon") as refusal:
        reduce_by(route, **fields, method="pd-bt")
    assert refusal.value.field == "A"
    model = reduce_by(route, **fields)
    assert (model.method, model.accuracy.tolerance_met) == ("pd-bt", True)
    assert model.summary()["horizon"] >= fields["times"][-1]
    assert "horizon" in model.diagnostics().reasons["hinf_bound"]


@pytest.mark.parametrize("method", ["olr", "pd-bt"])
def test_the_rank_is_the_smallest_that_meets_the_tolerance(method):
    fields = simple("symmetric", size=30)
    model = postred.reduce(**fields, method=method, tolerance=0.01)
    exact = Exact(fields)
    lower = (postred.reduce(**fields, method=method, rank=rank) for rank in range(1, model.rank))

    def meets(model):
        outputs = exact.whiten(model.forward(exact.mean + exact.L.T).reshape(len(exact.L.T), -1).T)
        gap = outputs - exact.M - exact.whiten(exact.G @ exact.mean)[:, None]
        return max(exact.errors(model)[:2]) <= 0.01 and np.linalg.norm(gap) <= 0.02

    assert not any(map(meets, lower))
    assert meets(model)


def test_impossible_wishes_get_a_model_and_a_warning():
    fields = simple("stable")
    capped = postred.reduce(**fields, method="lis-bt", rank=50)
    assert capped.rank == 5
    assert "capped at 5" in capped.warnings[0]
    short = postred.reduce(**fields, method="lis-bt")
    assert not short.accuracy.tolerance_met
    assert "out of reach" in short.warnings[0]


def test_an_unstable_reduced_model_is_flagged():
    fields = {"A": [[-1, 30], [0, -1]], "C": [1, 0], "times": [0.1], "prior_factor": [[0], [1]]}
    for horizon in (None, 0.1):  # Without one, A_r is 0 but for rounding.
        model = postred.reduce(**fields, noise_std=1, method="lis-bt", rank=1, horizon=horizon)
        assert model.operators().A_r[0, 0] > -1e-12
        assert model.stable is False
        assert any("not stable" in warning for warning in model.warnings)


@pytest.mark.parametrize("kind", ["non-normal", "discrete", "mass"])
def test_make_compatible_adds_the_gramian_of_the_positive_part(kind):
    fields = simple(kind)
    (A, L, _), dt = standard(fields), fields.get("dt")
    prior = L @ L.T
    values, vectors = linalg.eigh(
        A @ prior + prior @ A.T if dt is None else A @ prior @ A.T - prior
    )
    expected = prior + gramian(A, vectors * np.sqrt(np.maximum(values, 0)), dt, None)
    before, after = (
        postred.reduce(**fields, method="lis-bt", rank=3, make_compatible=flag)
        for flag in (False, True)
    )
    no_data = np.full((8, len(fields["C"])), np.nan)
    assert_allclose(after.posterior(no_data, include="covariance").covariance, expected, atol=1e-8)
    assert not before.diagnostics().prior_compatible
    assert "compatible" in before.diagnostics().reasons["hinf_bound"]
    assert after.diagnostics().prior_compatible
    assert after.stable
    assert not any("compatible" in warning for warning in after.warnings)


@pytest.mark.parametrize("route", ROUTES)
def test_compatibility_of_a_sparse_system_with_a_diagonal_prior(route):
    fields = problem("flow", "prior_std", 0, size=60)
    for std, expected in ((1.0, True), (np.tile([1.0, 100.0], 30), False)):
        model = reduce_by(route, **fields | {"prior_std": std}, method="lis-bt", rank=2)
        assert model.diagnostics().prior_compatible is expected


@pytest.mark.parametrize("kind", ["stable", "mass"])
def test_bounds_of_pd_bt(kind):
    fields = simple(kind)
    model = postred.reduce(**fields, method="pd-bt", rank=4)
    (A, L, F), reduced, found = standard(fields), model.operators(), model.diagnostics()
    F_r = reduced.C_r / fields["noise_std"]

    def energy(t):
        gap = F @ exponential(A * t) @ L - F_r @ exponential(reduced.A_r * t) @ reduced.L_r
        return np.sum(gap**2)

    def gain(s):
        full = F @ linalg.solve(s * np.eye(12) - A, L)
        return linalg.norm(full - F_r @ linalg.solve(s * np.eye(4) - reduced.A_r, reduced.L_r), 2)

    kappa = max(energy(t) / integrate.quad(energy, t - 0.25, t)[0] for t in fields["times"])
    assert_allclose(found.trace, integrate.quad(energy, 0, np.inf, limit=200)[0], rtol=1e-6)
    assert_allclose(found.kappa, kappa, rtol=1e-6)
    assert_allclose(found.output_bound, 5 * kappa * found.trace, rtol=1e-6)
    assert model.accuracy.output_error <= found.output_bound
    largest = max(map(gain, 1j * np.geomspace(1e-3, 1e3, 200)))
    assert 0.9 * model.singular_values[4] <= largest <= found.hinf_bound
    assert found.mean_error[found.ranks.index(4)] == pytest.approx(model.accuracy.mean_error)


@pytest.mark.parametrize(
    ("change", "result", "reason"),
    [
        ({"times": [0, 1]}, "kappa", "t = 0"),
        ({"method": "olr"}, "hinf_bound", "balancing"),
        (simple("discrete"), "trace", "continuous"),
    ],
)
def test_a_bound_that_does_not_hold_is_null_with_a_reason(change, result, reason):
    found = postred.reduce(**simple("stable") | change, rank=2).diagnostics()
    assert found[result] is None
    assert reason in found.reasons[result]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("change", [{"C": np.zeros((1, 12))}, {"prior_factor": np.zeros((12, 1))}])
def test_data_that_say_nothing_leave_the_prior(change, route):
    fields = simple("stable") | change
    posterior = reduce_by(route, **fields).posterior(np.ones((8, len(fields["C"]))))
    assert_allclose(posterior.mean, 0, atol=1e-14)
    assert_allclose(posterior.variance, np.sum(fields["prior_factor"] ** 2, axis=1))
