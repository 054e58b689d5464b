"""Stiffness, mass and damping, beside the same systems written out and eliminated by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import postred
from tests.core.driven_oracle import Joint
from tests.core.driven_systems import errors
from tests.core.meshes import bar, compare, first_order, fixed
from tests.core.oracle import Exact
from tests.core.systems import in_other_units

TIMES = np.arange(1, 9) / 8
WAYS = [1e5, 1e6, 1e10, 1e16, 1e30, "rows", "rows and columns"]
LOAD = {"source_kind": "smooth", "source_std": 2, "source_time": 0.3}


def waves(nodes, count=5):
    return np.sin(np.pi * np.outer(nodes, np.arange(1, count + 1))) / np.arange(1, count + 1)


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize("size", [30, 450])
def test_a_fixed_boundary_gives_the_eliminated_posterior(how, size):
    nodes, free = np.linspace(0, 1, size), np.eye(size)[1:-1]
    (K, M), C = bar(nodes), np.eye(size)[[size // 5, size // 2]]
    common = {"times": TIMES / 10, "noise_std": 0.01}
    stiffness, mass = fixed(K, M, [0, size - 1], how)
    model = postred.reduce(
        stiffness=stiffness, mass=mass, order=1, C=C, prior_factor=waves(nodes), **common
    )
    assert not model.warnings
    K, M = (free @ each @ free.T for each in (K, M))
    by_hand = {"A": -K, "E": M, "C": C @ free.T, "prior_factor": free @ waves(nodes)}
    compare(model, by_hand | common, free)


@pytest.mark.parametrize("how", [1e9, 1e20, "rows"])
def test_a_boundary_follows_a_known_input_and_an_unknown_one(how):
    size = 24
    nodes, free, ends = np.linspace(0, 1, size), np.eye(size)[1:-1], np.eye(size)[:, [0, -1]]
    K, M = bar(nodes)
    M, C = sparse.diags_array(M.sum(axis=1)), np.eye(size)[[0, 5, 15]]
    stiffness, mass = fixed(K, M, [0, size - 1], how)
    forces, common = ends * stiffness.diagonal()[0], LOAD | {"times": TIMES, "noise_std": 0.05}
    model = postred.reduce(
        **{"stiffness": stiffness, "mass": mass, "order": 1, "C": C, "prior_factor": waves(nodes)},
        **{"B": forces[:, :1], "source_matrix": forces[:, 1:]} | common,
    )
    pull = -free @ K @ ends
    by_hand = {"A": -free @ K @ free.T, "E": free @ M @ free.T, "C": C @ free.T}
    by_hand |= {"B": pull[:, :1], "D": C[:, :1], "source_matrix": pull[:, 1:]}
    inputs = {"inputs": np.array([0, 2.0, 1]), "input_times": np.array([0, 0.5, 1])}
    compare(model, by_hand | common | {"prior_factor": free @ waves(nodes)}, free, **inputs)
    reply = model.posterior(
        np.ones((8, 3)), state_times=[0.25, 0.75], indices=[0, size - 1], **inputs
    )
    np.testing.assert_allclose(reply.state_mean[:, 0], [1, 1.5], rtol=1e-6)
    np.testing.assert_allclose(reply.state_mean[:, 1:], reply.source_mean, rtol=1e-6)


def structure(size, seed, damping, how, is_driven):
    """Return a bar's fields, the same by hand, and the rows that pick the free states."""
    rng, nodes = np.random.default_rng(seed), np.linspace(0, 1, size)
    (K, M), free = bar(nodes), np.eye(size)[int(how is not None) :]
    Z = {
        "none": 0 * K,
        "rayleigh": 0.3 * M + 2e-3 * K,
        "dashpot": sparse.diags_array(1.0 * (nodes == 1)),
    }[damping]
    sensors = np.eye(size)[rng.choice(np.arange(1, size), 3, replace=False), None]
    shapes, forces = waves(nodes / 2, 4), M @ waves(nodes / 2, 2) * (nodes > 0)[:, None]
    stiffness, mass = (K, M) if how is None else fixed(K, M, [0], how)
    common = {"times": TIMES, "noise_std": [0.01, 0.05, 0.5]}
    fields = {"stiffness": stiffness, "mass": mass, "order": 2, "prior_factor": shapes}
    fields |= dict(zip(("C", "C_velocity", "C_acceleration"), sensors, strict=True))
    fields["damping"] = {"rayleigh": [0.3, 2e-3], "dashpot": Z}.get(damping)
    A, push = first_order(*(free @ each @ free.T for each in (M, Z, K)))
    (q, v, a), none = sensors @ free.T, np.zeros((1, len(free)))
    rates = np.vstack([np.zeros((2, len(A))), np.c_[none, a]])
    by_hand = {"A": A, "C": np.block([[q, none], [none, v], [none, none]]) + rates @ A}
    by_hand["prior_factor"] = np.vstack([free @ shapes, 0 * free @ shapes])
    if is_driven:
        F, common = push @ free @ forces, common | LOAD
        fields |= {"B": forces[:, :1], "source_matrix": forces[:, 1:]}
        by_hand |= {"B": F[:, :1], "D": rates @ F[:, :1]}
        by_hand |= {"source_matrix": F[:, 1:], "source_feedthrough": rates @ F[:, 1:]}
    return fields | common, by_hand | common, linalg.block_diag(free, free)


@settings(max_examples=14, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    damping=st.sampled_from(["none", "rayleigh", "dashpot"]),
    how=st.sampled_from([None, 1e12, 1e25, "rows", "rows and columns"]),
    is_driven=st.booleans(),
)
def test_a_structure_free_or_fixed_with_every_kind_of_sensor(seed, damping, how, is_driven):
    fields, by_hand, states = structure(12, seed, damping, how, is_driven)
    inputs = {"inputs": np.sin(5 * TIMES), "input_times": TIMES} if is_driven else {}
    compare(postred.reduce(**fields), by_hand, states, **inputs)


@pytest.mark.parametrize("how", [pytest.param(None, marks=pytest.mark.slow), 1e14])
def test_a_large_structure(how):
    fields, by_hand, states = structure(260, 1, "rayleigh", how, False)
    compare(postred.reduce(**fields), by_hand, states)


def test_massless_rotations_are_condensed():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((6, 6))
    K, masses = root @ root.T + np.eye(6), np.array([1.0, 2, 3, 0, 0, 0])
    common = {"times": TIMES, "noise_std": 0.1}
    model = postred.reduce(
        stiffness=K,
        mass=np.diag(masses),
        order=2,
        C=np.eye(6)[[0, 4]],
        prior_std=np.ones(6),
        **common,
    )
    assert "projected on the constraints" in model.warnings[0]
    follow = np.vstack([np.eye(3), -linalg.solve(K[3:, 3:], K[3:, :3])])
    A = first_order(np.diag(masses[:3]), np.zeros((3, 3)), follow.T @ K @ follow)[0]
    by_hand = {"A": A, "C": np.c_[follow[[0, 4]], np.zeros((2, 3))], "prior_factor": np.eye(6, 3)}
    compare(model, by_hand | common, np.eye(12)[[0, 1, 2, 6, 7, 8]])


@pytest.mark.parametrize(("size", "grading"), [(60, 3), (700, 2.3)])
def test_a_graded_mesh_in_kelvin_meets_the_tolerance(size, grading):
    nodes = np.linspace(0, 1, size) ** grading
    (K, M), C = bar(nodes), np.eye(size)[[size // 3, -5]]
    shapes = np.cos(np.pi * np.outer(nodes, np.arange(5)))
    fields = {"C": C, "times": TIMES / 10, "noise_std": 0.01, "prior_factor": shapes}
    model = postred.reduce(stiffness=K, mass=M, order=1, prior_mean=293.15, **fields)
    # The slow modes, from the inverse pencil, which a graded mesh leaves well conditioned.
    inverse_rates, modes = linalg.eigh(M.toarray(), (K + M).toarray())
    kept = inverse_rates > 1e-5
    modes, rates = modes[:, kept] / np.sqrt(inverse_rates[kept]), 1 / inverse_rates[kept] - 1
    G = np.vstack([C @ modes * np.exp(-rates * t) @ modes.T @ M @ shapes for t in TIMES / 10])
    data = G @ np.arange(1.0, 6) / 3
    covariance = linalg.inv(np.eye(5) + G.T @ G / 1e-4)
    reply = model.posterior(293.15 + data, state_times=[0.05] if size < 100 else None)
    assert reply.accuracy.tolerance_met, reply.warnings
    gap = reply.mean - 293.15 - shapes @ covariance @ G.T @ data / 1e-4
    assert np.abs(gap / reply.std).max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_the_units_of_a_state_do_not_make_it_a_penalty(seed):
    size, rng = 150, np.random.default_rng(seed)
    (K, M), units = bar(np.linspace(0, 1, size) ** 1.5), 10 ** rng.uniform(-5, 5, size)
    fields = {"A": -K, "E": M, "C": np.eye(size)[[9, 70]], "times": TIMES, "noise_std": 0.01}
    fields["prior_std"] = np.ones(size)
    model = postred.reduce(**in_other_units(fields, units, np.ones(2), 1))
    assert not model.warnings
    assert Exact(fields).errors(model, units, np.ones(2))[0] < 1e-3


K5, M5 = bar(np.linspace(0, 1, 5))
BAR = {"stiffness": K5, "mass": M5, "order": 2, "C": np.eye(1, 5)}
PLAIN = {"stiffness": None, "mass": None, "order": None}


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"order": None}, "order", "needs order"),
        ({"order": 3}, "order", "needs order"),
        ({"A": K5}, "A", "does not go with stiffness"),
        ({"stiffness": -K5}, "stiffness", "sign"),
        ({"stiffness": sparse.tril(K5)}, "stiffness", "half of a symmetric"),
        ({"mass": sparse.triu(M5), "order": 1}, "mass", "half of a symmetric"),
        ({"damping": [1, 2, 3]}, "damping", "Rayleigh"),
        ({"damping": [1, 2], "order": 1}, "damping", "order 2"),
        ({"C_velocity": np.eye(3)}, "C_velocity", "one column per state"),
        ({"C": None}, "C", "missing"),
        (PLAIN | {"A": 100 * K5, "E": M5}, "A", "give it as stiffness"),
        (PLAIN | {"A": -K5, "dt": 0}, "dt", "leave dt out"),
        (
            {"C_acceleration": np.eye(1, 5), "source_matrix": np.eye(5, 1)}
            | {"source_kind": "white", "source_std": 1},
            "source_kind",
            "infinite variance",
        ),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(change, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as refusal:
        postred.reduce(**BAR | change, times=TIMES, prior_std=1, noise_std=1)
    assert refusal.value.field == field


@pytest.mark.parametrize("rounded", [lambda t: t.astype("float32"), lambda t: t.round(4)])
def test_rounded_times_are_the_multiples_of_dt_that_they_stand_for(rounded):
    fields, times = (
        {"A": 0.9, "C": 1, "dt": 1 / 30, "prior_std": 1, "noise_std": 1},
        np.arange(1, 400) / 30,
    )
    exact, found = (
        postred.reduce(**fields, times=t).posterior(np.sin(times)) for t in (times, rounded(times))
    )
    np.testing.assert_allclose(found.mean, exact.mean, rtol=1e-12)
    with pytest.raises(postred.InvalidInputError, match="not a multiple"):
        postred.reduce(**fields, times=times + 0.01)


@pytest.mark.parametrize("how", [1e5, 1e7, 1e12, "rows"])
def test_a_prior_that_ignores_the_boundary_does_not_leak_through_the_mass(how):
    nodes, free = np.linspace(0, 1, 20) ** 2, np.eye(20)[:-1]
    (K, M), C = bar(nodes), np.eye(20)[[9, 18]]
    common = {"times": TIMES / 10, "noise_std": 0.5, "prior_std": 5, "prior_mean": 20}
    stiffness, mass = fixed(K, M, [19], how)
    model = postred.reduce(stiffness=stiffness, mass=mass, order=1, C=C, **common)
    assert "fixed boundary" in model.warnings[0]
    compare(
        model, {"A": -free @ K @ free.T, "E": free @ M @ free.T, "C": C @ free.T} | common, free
    )


def cantilever(count):
    """Steel, with a lumped mass and so with massless rotations; the first two states are held."""
    h = 2 / count
    own = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * 1e5 / h**3
    K, units = np.zeros((2 * count + 2,) * 2), np.array([1, h, 1, h])
    for at in range(0, 2 * count, 2):
        K[at : at + 4, at : at + 4] += own * np.outer(units, units)
    return sparse.csr_array(K), sparse.diags_array(np.tile([20 * h, 0], count + 1))


@pytest.mark.parametrize("count", [20, 60])
def test_unit_rows_beside_stiff_massless_rotations(count):
    (K, M), size = cantilever(count), 2 * count + 2
    L = np.kron(waves(np.linspace(0, 0.5, count + 1)) ** 2, [[1e-3], [0]])
    common = {"order": 2, "damping": [2, 1e-5], "times": TIMES / 20, "noise_std": 1e-6}
    C, (stiffness, mass) = np.eye(size)[[count, size - 2]], fixed(K, M, [0, 1], "rows")
    whole = postred.reduce(stiffness=stiffness, mass=mass, C=C, prior_factor=L, **common)
    cut = postred.reduce(
        stiffness=K[2:, 2:], mass=M.tocsr()[2:, 2:], C=C[:, 2:], prior_factor=L[2:], **common
    )
    data = cut.forward(np.r_[L[2:].sum(axis=1), np.zeros(size - 2)])
    found, expected = (
        whole.posterior(data, indices=range(2, size)),
        cut.posterior(data, indices=range(size - 2)),
    )
    assert np.abs((found.mean - expected.mean) / expected.std).max() < 2e-3


@pytest.mark.parametrize("how", [1e10, "rows"])
def test_a_consistent_mass_passes_on_the_rate_of_a_boundary_and_no_jump(how, tmp_path):
    """M₁₁ x′ + K₁₁ x = −K₁₂ u − M₁₂ u′, in which the rate of a ramp is one more input."""
    nodes, free, end = np.linspace(0, 1, 12), np.eye(12)[1:], np.eye(12, 1)
    (K, M), C = bar(nodes), np.eye(12)[[1, 6]]
    stiffness, mass = fixed(K, M, [0], how)
    common = {"times": TIMES / 50, "noise_std": 0.05, "prior_std": 2, "prior_mean": 293}
    model = postred.reduce(
        stiffness=stiffness, mass=mass, order=1, C=C, B=stiffness[0, 0] * end, **common
    )
    model = postred.load(model.save(tmp_path / "model.npz"))
    by_hand = {"A": -free @ K @ free.T, "E": free @ M @ free.T, "C": C @ free.T}
    joint = Joint(
        by_hand | common | {"B": -free @ np.c_[K @ end, M @ end]},
        common["times"],
        [[300, 100], [400, 100]],
        np.array([0, 1]),
    )
    data = joint.draw(np.random.default_rng(0), common["times"])[0]
    exact, ramp = (
        joint.posterior(common["times"], data),
        {"inputs": [300, 400], "input_times": [0, 1]},
    )
    reply = model.posterior(data, quantities=free, **ramp)
    assert reply.accuracy.tolerance_met
    assert max(errors(reply, exact).values()) < 1e-3
    monitor = model.monitor(quantities=free)
    monitor.update(data[:4], times=common["times"][:4], **ramp)
    later = common["times"][4:]
    reply = monitor.update(data[4:], times=later, inputs=300 + 100 * later)
    assert max(errors(reply, exact, [-1]).values()) < 1e-3
