"""What a request may look like, and what it is told when it is wrong."""

import numpy as np
import pytest

import postred

GOOD = {"A": -np.diag([1.0, 2, 3]), "C": [1, 1, 1], "times": [1, 2], "prior_std": 1, "noise_std": 1}
NO_STD = {"prior_std": None}


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"tolerence": 1}, "tolerence", "Did you mean 'tolerance'"),
        ({"A": np.ones((3, 2))}, "A", "square"),
        ({"A": [[1, 2], [3]]}, "A", "rectangular"),
        ({"A": 1j * np.eye(3)}, "A", "complex"),
        ({"A": np.diag([1, np.nan, 1])}, "A", r"nan at index \[1, 1\]"),
        ({"A": 500 * np.eye(3)}, "times", "exceed 1e100"),
        ({"C": [1, 1]}, "C", "one column per state"),
        ({"E": np.zeros((3, 3))}, "E", "no state"),
        ({"G": np.eye(3)}, "A", "does not go with G"),
        ({"times": None}, "times", "missing"),
        ({"times": [-1, 1]}, "times", "below 0"),
        ({"dt": 0.3}, "times", "multiple of dt"),
        ({"time_range": [1.5, 3]}, "time_range", "enclose"),
        (NO_STD, "prior_std", "prior is missing"),
        ({"prior_factor": np.eye(3)}, "prior_std", "only one"),
        ({"prior_std": [1, -1, 1]}, "prior_std", "negative"),
        (NO_STD | {"prior_ensemble": np.ones((3, 1))}, "prior_ensemble", "two members"),
        ({"prior_mean": [1, 2]}, "prior_mean", "one per state"),
        ({"noise_std": None, "noise_covariance": -1}, "noise_covariance", "positive definite"),
        ({"method": "pdbt"}, "method", "Did you mean 'pd-bt'"),
        ({"rank": 1.5}, "rank", "whole number"),
        ({"rank": 1, "tolerance": 0.1}, "rank", "not both"),
        ({"method": "olr", "horizon": 1}, "horizon", "not olr"),
        ({"A": np.eye(3), "make_compatible": True}, "A", "needs a stable system"),
        ({"unset": ["E"]}, "unset", "no base"),
    ],
)
def test_a_wrong_request_names_the_field_and_the_cause(change, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as refusal:
        postred.reduce(**GOOD | change)
    assert refusal.value.field == field


def test_an_ensemble_may_come_with_members_in_rows():
    members = np.random.default_rng(0).standard_normal((3, 7))
    one, other = (postred.reduce(**GOOD | NO_STD, prior_ensemble=X) for X in (members, members.T))
    np.testing.assert_allclose(one.posterior([1, 2]).mean, other.posterior([1, 2]).mean)
    assert one.prior_rank == 3
