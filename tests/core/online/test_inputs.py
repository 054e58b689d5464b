"""Known inputs, against an implicit Runge-Kutta method on the full system."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import postred
from postred.lti import forced
from tests.core.oracle import Exact, forced_outputs, forward_matrix
from tests.core.systems import KINDS, ROUTES, in_other_units, problem, reduce_by

BASE = problem("stable", "prior_std", 3, size=6) | {"times": 0.1 * np.arange(1, 9)}
BASE = {name: BASE[name] for name in ("A", "times", "prior_std")}
BASE |= {"C": np.eye(6)[[0, 3, 5]], "noise_std": 0.1}
DRIVEN = BASE | {"B": np.eye(6)[:, :2] + 1, "D": np.arange(6.0).reshape(3, 2)}
Y, U = np.sin(np.arange(24.0)).reshape(8, 3), np.cos(np.arange(16.0)).reshape(8, 2)


def about_inputs(reply):
    """The data here are any numbers, which rightly do not fit."""
    return [warning for warning in reply.warnings if "do not fit" not in warning]


def driven(kind, seed):
    """Return a problem, and inputs at times of their own."""
    rng = np.random.default_rng(seed)
    fields = problem(kind, "prior_factor", seed, size=2 * int(rng.integers(2, 9)))
    (sensors, states), count = fields["C"].shape, int(rng.integers(1, 5))
    fields |= {
        "B": rng.standard_normal((states, count)),
        "input_hold": rng.choice(["linear", "step"]),
    }
    if rng.random() < 0.5:
        fields["D"] = rng.standard_normal((sensors, count))
    knots = np.sort(rng.uniform(0, 3, 7))
    if "dt" in fields or rng.random() < 0.5:
        knots = np.unique(rng.integers(0, 24, 7)) / 8
    inputs = 10 ** rng.uniform(-1, 2) * (rng.standard_normal((len(knots), count)) + 1)
    return fields, {"inputs": inputs, "input_times": knots}


def check(model, fields, known, rng, times=None, units=1.0, sensor_units=1.0, **query):
    """The posterior mean is within its reported error of the exact one."""
    exact = Exact(fields, times)
    times = fields["times"] if times is None else times
    outputs = forced_outputs(fields, known["inputs"], known["input_times"], times)
    free = exact.draw(rng, 1).reshape(outputs.shape)
    reply = model.posterior((free + outputs) * sensor_units, **known | query)
    gap = np.abs(reply.mean / units - exact.posterior_mean(free)[0]) / np.sqrt(exact.variance)
    assert gap.max() <= 5 * reply.accuracy.mean_error + 1e-6
    return reply


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, derandomize=True, database=None, deadline=None)
@given(seed=st.integers(0, 2**32), scaled=st.booleans())
def test_the_posterior_is_the_exact_one_in_any_units(kind, route, seed, scaled):
    (fields, known), rng = driven(kind, seed), np.random.default_rng(seed)
    states, sensors = (10 ** (scaled * rng.uniform(-4, 4, n)) for n in fields["C"].shape[::-1])
    time = 2.0 ** (scaled * rng.integers(-15, 15))
    model = reduce_by(route, **in_other_units(fields, states, sensors, time))
    reply = check(
        model, fields, known, rng, None, states, sensors, input_times=known["input_times"] * time
    )
    assert reply.accuracy.tolerance_met


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("modal", [True, False])
@pytest.mark.parametrize("kind", ["symmetric", "stiff", "oscillatory", "discrete", "marginal"])
@pytest.mark.parametrize("seed", range(3))
def test_forward_and_predictions_at_other_times(monkeypatch, kind, modal, seed):
    monkeypatch.setattr(forced, "MODAL_CONDITION", 1e3 * modal)
    monkeypatch.setattr(forced, "CHUNK_VALUES", 70)
    fields, known = driven(kind, seed)
    model, times = postred.reduce(**fields, tolerance=1e-7), np.array([0, 0.25, 1.125, 1.25, 4])
    expected = forced_outputs(fields, *known.values(), times)
    expected += (forward_matrix(fields, times) @ Exact(fields).mean).reshape(expected.shape)
    nothing = np.full(len(fields["times"]) * len(fields["C"]), np.nan)
    reply = model.posterior(nothing, predict_times=times, **known)
    assert_allclose(reply.predicted_mean, expected, atol=1e-9 * np.abs(expected).max())
    with pytest.warns(RuntimeWarning, match="last row is held on"):
        outputs = model.forward(Exact(fields).mean, times=times, **known)
    assert_allclose(outputs, reply.predicted_mean, atol=1e-12 * np.abs(expected).max())


@pytest.fixture(scope="module")
def model():
    return postred.reduce(**DRIVEN)


@pytest.mark.parametrize("method", ["olr", "pd-bt"])
def test_every_result_is_that_of_the_data_less_the_forced_response(method):
    include = ["mean", "variance", "log_evidence", "misfit", "information_gain", "samples"]
    inputs, data = np.array([U, -3 * U, U + 5]), np.array([Y, Y, 2 * Y])
    data[1, 2, 1] = np.nan
    outputs = [forced_outputs(DRIVEN, each, BASE["times"], BASE["times"]) for each in inputs]
    query = {"include": include, "seed": 1, "sample_count": 2}
    found = postred.reduce(**DRIVEN, method=method).posterior(data, inputs=inputs, **query)
    expected = postred.reduce(**BASE, method=method).posterior(data - outputs, **query)
    assert about_inputs(found) == []
    for name in include:
        assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-9)


def test_the_shapes_of_inputs(model):
    constant = model.posterior(Y, inputs=np.tile([2.0, 3], (8, 1))).mean
    for inputs in ([2, 3], [[2, 3]], [[[2, 3]]]):
        reply = model.posterior(Y, inputs=inputs, predict_times=[5])
        assert_allclose(reply.mean, constant, rtol=1e-12)
        assert about_inputs(reply) == []
    assert_allclose(model.posterior([Y, Y], inputs=U).mean[1], model.posterior(Y, inputs=U).mean)
    single = postred.reduce(**BASE, B=np.ones(6), D=0)
    column = single.posterior([Y, Y], inputs=U.T[:, :, None]).mean
    assert_allclose(single.posterior([Y, Y], inputs=U.T).mean, column)
    assert_allclose(single.posterior(Y, inputs=U[:, 0]).mean, column[0])


def test_feedthrough_alone_and_a_step_at_a_rounded_time():
    model = postred.reduce(**BASE, D=sparse.csr_array(DRIVEN["D"]), input_hold="step")
    for knots in (BASE["times"] * (1 + 1e-13), BASE["times"] * (1 - 1e-13)):
        assert_allclose(model.forward(np.zeros(6), inputs=U, input_times=knots), U @ DRIVEN["D"].T)


def test_holding_beyond_the_samples_warns(model):
    assert about_inputs(model.posterior(Y, inputs=U)) == []
    (late,) = about_inputs(model.posterior(Y, inputs=U, predict_times=[1]))
    (early,) = about_inputs(model.posterior(Y, inputs=U, input_times=BASE["times"] + 0.3))
    assert "ends at time 0.8" in late
    assert "starts at time 0.4" in early


@pytest.mark.parametrize("route", ROUTES)
def test_the_accuracy_is_for_the_inputs_that_were_sent(route):
    model = reduce_by(route, **DRIVEN)
    assert model.posterior(Y, inputs=U).accuracy.tolerance_met
    for huge in (
        model.posterior(Y, inputs=1e13 * U),
        model.posterior([Y, Y], inputs=[U, 1e13 * U]),
    ):
        assert not huge.accuracy.tolerance_met
        assert "Inputs" in huge.warnings[0]
    with pytest.warns(RuntimeWarning, match="above the tolerance"):
        model.forward(np.zeros(6), inputs=1e13 * U)


@pytest.mark.parametrize("route", ROUTES)
def test_a_saved_model_takes_inputs(route, tmp_path):
    model = reduce_by(route, **DRIVEN, input_hold="step")
    loaded = postred.load(model.save(tmp_path / "model.npz"))
    before, after = (each.posterior(Y, inputs=U) for each in (model, loaded))
    assert_allclose(after.mean, before.mean, rtol=1e-12)
    assert after.accuracy == pytest.approx(before.accuracy, rel=0.5)
    assert loaded.summary() == model.summary() | {"input_count": 2, "input_hold": "step"}


@pytest.mark.parametrize(
    ("query", "field", "cause"),
    [
        ({}, "inputs", "is missing"),
        ({"input_times": [1, 2]}, "inputs", "is missing"),
        ({"inputs": U.T}, "inputs", "transposed"),
        ({"inputs": U[1:]}, "inputs", "give 8×2"),
        ({"inputs": U.ravel()}, "inputs", "give 8×2"),
        ({"inputs": 1}, "inputs", "give 8×2"),
        ({"inputs": []}, "inputs", "give 8×2"),
        ({"inputs": [U, U]}, "inputs", "give 8×2"),
        ({"inputs": U[:1], "input_times": [0, 1]}, "inputs", "give 2×2"),
        ({"inputs": np.where(U > 0.9, np.nan, U)}, "inputs", "finite"),
        ({"inputs": [1, np.inf]}, "inputs", "finite"),
        ({"inputs": [1e140, 0]}, "inputs", "exceeds 1e100"),
        ({"inputs": U[:2], "input_times": [1, 1]}, "input_times", "increasing"),
        ({"inputs": U[:2], "input_times": [0, np.nan]}, "input_times", "finite"),
    ],
)
def test_wrong_inputs_are_named(model, query, field, cause):
    for ask, subject in ((model.posterior, Y), (model.forward, np.zeros(6))):
        with pytest.raises(postred.InvalidInputError, match=cause) as caught:
            ask(subject, **query)
        assert caught.value.field == field


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"B": np.ones((2, 6))}, "B", "transposed"),
        ({"B": np.full((6, 2), np.nan)}, "B", "finite"),
        ({"D": np.ones((3, 3))}, "D", "one column per input"),
        ({"D": 1}, "D", "one row per"),
        ({"input_hold": "cubic"}, "input_hold", "linear"),
        ({"B": None, "D": None, "input_hold": "step"}, "input_hold", "no effect"),
        (dict.fromkeys(("A", "C", "times")) | {"G": np.eye(6)}, "B", "does not go with G"),
    ],
)
def test_a_wrong_system_is_named(change, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as caught:
        postred.reduce(**DRIVEN | change)
    assert caught.value.field == field


def test_inputs_to_a_model_that_has_none_are_refused():
    with pytest.raises(postred.InvalidInputError, match="built with B or D"):
        postred.reduce(**BASE).posterior(Y, inputs=U)
