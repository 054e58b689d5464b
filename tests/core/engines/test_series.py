"""The series and the modal engine, and what a model of theirs builds on demand."""

import numpy as np
import pytest
from scipy import sparse

import postred
from postred.engines.series import rational
from postred.examples import heat_forward, heat_plate
from postred.problem.parse import parse_problem
from tests.core import large_systems
from tests.core.engines.test_krylov import Cache, plate
from tests.core.large_systems import points, stepped_forward
from tests.core.oracle import Exact, forced_outputs, forward_matrix
from tests.core.systems import KINDS, build, line, problem, reduce_by


def structure(n=160):
    """A rod with Rayleigh damping, seen by a displacement and a velocity."""
    K, M, one = n * line(n, -1.0, 2.0, -1.0), line(n, 1.0, 4.0, 1.0) / (6 * n), sparse.eye_array(n)
    shapes = np.sin(np.outer(np.arange(1, n + 1), np.arange(1, 7)) * np.pi / (n + 1))
    return {
        "A": sparse.block_array([[None, one], [-K, -0.1 * M - 0.02 * K]]),
        "E": sparse.block_diag([one, M]),
        "C": points(2 * n, n // 3, n + n // 2),
        "times": 0.5 * np.arange(1, 13),
        "prior_factor": np.vstack([shapes + 0.01 * np.eye(n, 6, -9), shapes[:, ::-1]]),
        "noise_std": 0.05,
    }


def example(kind):
    rng = np.random.default_rng(0)
    if kind == "structure":
        return "modal", structure()
    if kind == "steps":
        fields = large_systems.flow(12, rng)
        return "series", fields | {"A": sparse.eye_array(144) + 0.01 * fields["A"], "dt": 0.01}
    return "series", heat_plate(12, 9) if kind == "heat" else large_systems.vortex(12, rng)


EXAMPLES = pytest.mark.parametrize("kind", ["heat", "vortex", "steps", "structure"])


def check(model, exact, **query):
    *errors, reported = exact.errors(model, **query)
    assert reported.tolerance_met
    assert (
        np.array(errors) <= 1.01 * np.r_[reported.mean_error, reported.covariance_error] + 1e-7
    ).all()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "stiff"])
@pytest.mark.parametrize(("prior", "seed"), [("prior_ensemble", 0), ("prior_std", 1)])
def test_every_kind_of_system(kind, prior, seed):
    fields = problem(kind, prior, seed)
    check(reduce_by("series", **fields), Exact(fields))


@pytest.mark.parametrize(("sensors", "members"), [(2000, 6), (3, 60), (40, 70)])
def test_from_the_sensors_or_the_members(sensors, members):
    rng, n = np.random.default_rng(0), 50
    fields = heat_plate(n, members) | {"times": np.array([0.2, 1.0]), "noise_std": 0.01}
    fields["C"] = points(n * n, *rng.choice(n * n, sensors, replace=False))
    G = heat_forward(n, fields["C"].toarray(), fields["times"])
    M, model = G @ fields["prior_ensemble"] / 0.01, postred.reduce(**fields)
    M, members = (each - each.mean(axis=1)[:, None] for each in (M, fields["prior_ensemble"]))
    spread = np.linalg.solve((len(M.T) - 1) * np.eye(len(M.T)) + M.T @ M, members.T)
    reply = model.posterior(np.zeros((2, sensors)))
    assert reply.accuracy.tolerance_met
    np.testing.assert_allclose(reply.variance, np.vecdot(members, spread.T), rtol=1e-3)


@pytest.mark.parametrize("first", [0, 1e-5])
def test_times_over_many_decades(first):
    fields = plate(22) | {"times": np.r_[first, np.geomspace(1e-4, 50, 12)]}
    check(reduce_by("series", **fields), Exact(fields))


@pytest.mark.parametrize("first", [0, 0.5])
@pytest.mark.parametrize("free", [False, True])
def test_the_modes_of_a_structure(first, free):
    fields = structure() | {"times": first + 0.5 * np.arange(8), "prior_mean": 0.01}
    if free:
        A = fields["A"].tolil()
        for end in (0, 159):
            A[160 + end, end] += 160
            A[160 + end, 160 + end] += 3.2
        fields["A"] = A
    model = reduce_by("modal", **fields)
    assert model.summary()["working_dim"] < 160
    check(model, Exact(fields))


@pytest.mark.parametrize("times", [0.5 * np.arange(1, 5), np.array([0.5, 0.7, 2])])
def test_a_structure_with_many_more_sensors_than_members(times):
    fields = structure() | {"C": points(320, *range(5, 160, 8)), "times": times}
    check(reduce_by("modal", **fields), Exact(fields))


def test_modes_that_are_not_damped_are_counted_as_error():
    fields = structure()
    A = fields["A"].tolil()
    A[160:, 160:] = 0
    fields["A"] = sparse.csr_array(A)
    model = reduce_by("modal", **fields)
    assert not model.accuracy.tolerance_met
    assert Exact(fields).errors(model)[0] <= model.accuracy.mean_error


@EXAMPLES
def test_other_times_and_predictions_within_the_range_and_beyond(kind):
    engine, fields = example(kind)
    model, exact = reduce_by(engine, **fields), Exact(fields)
    data = exact.draw(np.random.default_rng(0), 1)
    for factors in ([3, 5, 8], [0, 1, 90]):
        times = fields["times"][0] * np.array(factors)
        check(model, Exact(fields, times), times=times)
        reply, G = model.posterior(data, predict_times=times), forward_matrix(fields, times)
        std = np.maximum(np.linalg.norm(G @ exact.factor, axis=1), 0.01 * fields["noise_std"])
        gap = reply.predicted_mean.ravel() - G @ exact.posterior_mean(data)[0]
        assert reply.accuracy.tolerance_met
        assert np.abs(gap / std).max() < 3e-3


@EXAMPLES
def test_a_saved_model_builds_its_operators_on_demand(kind, tmp_path):
    engine, fields = example(kind)
    built, exact = reduce_by(engine, **fields), Exact(fields)
    model = postred.load(built.save(tmp_path / "model.npz"))
    assert (model.method, model.summary()) == ("olr", built.summary())
    check(model, exact)
    operators, states = model.operators(), exact.mean + exact.L.T
    reduced = {"A": operators.A_r, "C": operators.C_r} | {k: fields[k] for k in fields if k == "dt"}
    G_r = forward_matrix(reduced, fields["times"])
    assert np.linalg.norm(exact.whiten(G_r @ operators.V_r.T @ exact.L) - exact.M) < 0.02
    for times in (None, fields["times"][:2] * 3):
        gap = model.forward(states, times=times).reshape(len(states), -1).T
        gap -= forward_matrix(fields, times) @ states.T
        assert np.linalg.norm(gap / fields["noise_std"]) < 0.03


@pytest.mark.parametrize("kind", ["vortex", "steps"])
@pytest.mark.parametrize("hold", ["linear", "step"])
@pytest.mark.parametrize("count", [1, 4])
def test_known_inputs_by_a_table(kind, hold, count, tmp_path):
    rng, fields = np.random.default_rng(1), example(kind)[1]
    fields |= {"B": rng.standard_normal((144, count)), "input_hold": hold}
    if kind == "vortex":  # The oracle's steps are cubic in the states.
        small = large_systems.vortex(5, rng)
        fields |= {"A": small["A"], "C": np.eye(2, 25, 7), "B": fields["B"][:25]}
        fields["prior_ensemble"] = small["prior_ensemble"]
    knots, inputs = np.array([0.03, 0.2, 0.41, 3]), 10 * rng.standard_normal((4, count))
    model = postred.load(reduce_by("series", **fields).save(tmp_path / "model.npz"))
    rest = fields["prior_ensemble"].mean(axis=1)
    found = model.forward(rest, inputs=inputs, input_times=knots)
    expected = forced_outputs(fields, inputs, knots, fields["times"])
    expected += (forward_matrix(fields) @ rest).reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_new_prior_takes_the_cached_series_and_no_solve(monkeypatch):
    fields, cache = plate(), Cache()
    other = fields | {"prior_ensemble": fields["prior_ensemble"][::-1] * 2}
    cold = build(parse_problem(other), engine="series")
    build(parse_problem(fields), bases=cache, engine="series")
    monkeypatch.delattr(rational, "RationalRecurrence")
    warm, data = build(parse_problem(other), bases=cache, engine="series"), np.ones((25, 2))
    np.testing.assert_array_equal(warm.posterior(data).mean, cold.posterior(data).mean)


def test_auto_goes_by_cost_and_the_methods_stay_available():
    rng = np.random.default_rng(0)
    few, many = plate(40), plate(40) | {"C": points(1600, *rng.choice(1600, 30, replace=False))}
    assert postred.reduce(**few).method == "pd-bt"
    assert postred.reduce(**many).summary()["route"] == "series"
    flow = large_systems.flow(40, rng)
    model = postred.reduce(**flow)
    assert model.summary()["route"] == "series"
    check(model, Exact(flow, G=stepped_forward(flow)))
    assert postred.reduce(**flow, method="pd-bt").method == "pd-bt"
