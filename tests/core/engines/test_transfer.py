"""Known inputs on large sparse systems, against time integration of the whole system."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import postred
from postred.examples import heat_forward, heat_matrix
from tests.core import large_systems
from tests.core.large_systems import points, smooth_ensemble, stepped_forward
from tests.core.oracle import Exact, input_at


def integrated(fields, inputs, knots):
    """Return the outputs from rest, by Taylor steps of the system with u and u′ as states."""
    A, B, times = sparse.csr_array(fields["A"]), sparse.csr_array(fields["B"]), fields["times"]
    if "E" in fields:
        A, B = (sparse.diags_array(1 / fields["E"].diagonal()) @ each for each in (A, B))
    (size, count), hold = B.shape, fields.get("input_hold", "linear")
    sizes = abs(B).sum(axis=0)  # Large columns would force short steps.
    B, inputs = B @ sparse.diags_array(1 / sizes), inputs * sizes
    slopes = sparse.eye_array(2 * count, k=count)
    joined = sparse.block_array([[A, sparse.hstack([B, 0 * B])], [None, slopes]], format="csr")
    state, now, outputs = np.zeros(size), 0.0, []
    for end in np.union1d(times, knots[(knots > 0) & (knots < times[-1])]):
        first, last = (input_at(time, inputs, knots, hold) for time in (now, end))
        slope = (hold == "linear") * (last - first) / (end - now)
        state, now = expm_multiply(joined * (end - now), np.r_[state, first, slope])[:size], end
        outputs += [fields["C"] @ state] if end in times else []
    return np.array(outputs)


def check(fields, G, inputs, knots):
    model, exact = postred.reduce(**fields), Exact(fields, G=G)
    outputs = integrated(fields, inputs, knots)
    free = exact.draw(np.random.default_rng(0), 1).reshape(outputs.shape)
    reply = model.posterior(free + outputs, inputs=inputs, input_times=knots)
    assert reply.accuracy.tolerance_met, reply.warnings
    assert (np.abs(reply.mean - exact.posterior_mean(free)[0]) <= 1e-3 * reply.std).all()
    np.testing.assert_allclose(reply.variance, exact.variance, rtol=1e-3)
    found = model.forward(exact.mean, inputs=inputs, input_times=knots)
    gap = (found - outputs).ravel() - G @ exact.mean
    assert np.linalg.norm(exact.whiten(gap)) <= 1e-3


@pytest.mark.parametrize(("hold", "sensors"), [("linear", 4), ("step", 1)])
def test_a_plate_of_10000_states_with_a_heater_and_a_boundary_in_kelvin(hold, sensors):
    n, rng = 100, np.random.default_rng(0)
    A, heater = heat_matrix(n), 40 * n + 55
    C = points(n * n, heater, 2 * n + 30, 70 * n + 20, n * n - 1)[:sensors]
    fields = {
        "A": A,
        "B": np.column_stack([-A.sum(axis=1), 500 * np.eye(1, n * n, heater)[0]]),
        "C": C,
        "times": 0.2 * np.arange(1, 26),
        "prior_ensemble": 293 + smooth_ensemble(n, 30, rng),
        "noise_std": 0.01,
        "input_hold": hold,
    }
    knots = np.sort(np.r_[0, rng.uniform(0, 5, 40), 0.999, 5])
    inputs = np.column_stack([293 + 10 * np.sin(2 * knots), rng.random(len(knots))])
    check(fields, heat_forward(n, C.toarray(), fields["times"]), inputs, knots)


@pytest.mark.parametrize(
    ("system", "size"),
    [("flow", 40), ("non_dissipative", 30), pytest.param("chain", 400, marks=pytest.mark.slow)],
)
def test_systems_that_are_hard_to_project(system, size):
    rng = np.random.default_rng(0)
    fields = getattr(large_systems, system)(size, rng)
    states, seen = fields["A"].shape[0], fields["C"].indices[-1]
    fields["B"] = 100 * points(states, seen - 3, states - 5 * size // 8).T
    knots = np.linspace(0, fields["times"][-1], 14)
    check(fields, stepped_forward(fields), rng.standard_normal((14, 2)), knots)
