"""Sensor placement beside exhaustive search, and a noise level for each observation."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import postred
from tests.core.driven_oracle import Joint
from tests.core.driven_systems import errors

TIMES = np.array([0.25, 0.5, 1])


def candidates(seed, is_driven, noise):
    rng = np.random.default_rng(seed)
    fields = {"A": rng.standard_normal((7, 7)) / 2 - np.eye(7), "C": rng.standard_normal((6, 7))}
    fields |= {"times": TIMES, "prior_factor": rng.standard_normal((7, 5)), "tolerance": 1e-7}
    if is_driven:
        fields |= {"source_matrix": rng.standard_normal((7, 1)), "source_kind": "exponential"}
        fields |= {"source_std": 2, "source_time": 0.4}
    if noise == "correlated":
        root = rng.standard_normal((6, 6))
        return fields | {"noise_covariance": root @ root.T / 6 + np.eye(6) / 5}
    return fields | {"noise_std": rng.uniform(0.2, 2, 6)}


def worth(joint, chosen, quantities):
    """Return the information and the variance left, from the covariance of the chosen data."""
    initial, _, _, outputs = joint.factors()
    seen = np.tile(np.isin(np.arange(6), chosen), 3)
    G, noise = outputs.reshape(18, -1)[seen], joint.noise_covariance(3)[np.ix_(seen, seen)]
    target, S = initial if quantities is None else quantities @ initial, G @ G.T + noise
    before = target @ target.T
    after = before - target @ G.T @ linalg.solve(S, G @ target.T)
    ratio = linalg.solve(noise, S) if quantities is None else linalg.solve(after, before)
    return np.linalg.slogdet(ratio)[1] / 2, np.trace(after)


@settings(max_examples=16, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    is_driven=st.booleans(),
    noise=st.sampled_from(["independent", "correlated"]),
    keep=st.sampled_from([[], [4]]),
    has_target=st.booleans(),
)
def test_each_choice_is_the_best_next_one(seed, is_driven, noise, keep, has_target):
    fields = candidates(seed, is_driven, noise)
    joint, quantities = Joint(fields, TIMES), np.eye(2, 7) if has_target else None
    reply = postred.reduce(**fields).placement(3, keep=keep, quantities=quantities)
    order = reply.sensors.tolist()
    assert order[: len(keep)] == keep
    for count in range(1, 4):
        found = reply.information_gain[count - 1], reply.variance[count - 1]
        np.testing.assert_allclose(found, worth(joint, order[:count], quantities), rtol=1e-5)
        others = set(range(6)) - set(order[: count - 1]) if count > len(keep) else keep
        best = max(worth(joint, [*order[: count - 1], j], quantities)[0] for j in others)
        assert found[0] == pytest.approx(best, rel=1e-5)
    if noise == "independent" and not (keep or has_target):
        best = max(worth(joint, each, None)[0] for each in itertools.combinations(range(6), 3))
        assert (1 - 1 / np.e) * best <= reply.information_gain[-1] <= best + 1e-6


@pytest.mark.parametrize(
    ("asked", "field"),
    [
        ({"count": 7}, "count"),
        ({"count": 1, "keep": [0, 1]}, "count"),
        ({"count": 3, "keep": [1, 1]}, "keep"),
        ({"count": 3, "keep": [6]}, "keep"),
    ],
)
def test_a_choice_that_cannot_be_made_is_refused(asked, field):
    with pytest.raises(postred.InvalidInputError) as refusal:
        postred.reduce(**candidates(0, False, "independent")).placement(**asked)
    assert refusal.value.field == field


@pytest.mark.parametrize("is_driven", [False, True])
@pytest.mark.parametrize("when", ["build", "query"])
def test_each_observation_may_have_its_own_noise(is_driven, when, tmp_path):
    fields, rng = (
        candidates(1, is_driven, "independent") | {"tolerance": 1e-3},
        np.random.default_rng(0),
    )
    std, joint = 10 ** rng.uniform(-2, 1, (3, 6)), Joint(fields, TIMES)
    joint.noise_covariance = lambda _: np.diag(std.ravel() ** 2)
    data = joint.draw(rng, TIMES, 2)
    data[:, 1, 2] = np.nan
    model = postred.reduce(**fields | ({"noise_std": std} if when == "build" else {}))
    model = postred.load(model.save(tmp_path / "model.npz"))
    for asked in ({}, {"state_times": TIMES}):
        reply = model.posterior(
            data,
            include=["mean", "variance", "log_evidence"],
            noise_std=std if when == "query" else None,
            **asked,
        )
        assert reply.accuracy.tolerance_met
        assert max(errors(reply, joint.posterior(TIMES, data)).values()) < 1e-3
