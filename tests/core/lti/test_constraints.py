"""A singular E, beside the system with its constraints eliminated by dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, linalg, sparse
from scipy.sparse import linalg as sparse_linalg

import postred
from postred.linalg.schur import Schur
from postred.lti import constraints
from postred.model import data_of
from tests.core.large_systems import line
from tests.core.meshes import compare
from tests.core.oracle import Exact
from tests.data import shared_file

TIMES = np.arange(1, 7) / 4
INPUTS = {"inputs": np.array([0, 1.0, -1]), "input_times": np.array([0, 0.5, 1.5])}
LOAD = {"source_kind": "exponential", "source_std": 1, "source_time": 0.5}


def eliminated(A, C, F, count):
    """Return the fields for E = diag(I, 0), and the states that follow from the first `count`."""
    follow, felt = np.split(
        -linalg.solve(A[count:, count:], np.c_[A[count:, :count], F[count:]]), [count], 1
    )
    lift, F, D = (
        np.vstack([np.eye(count), follow]),
        F[:count] + A[:count, count:] @ felt,
        C[:, count:] @ felt,
    )
    fields = {"A": A[:count] @ lift, "C": C @ lift, "B": F[:, :1], "D": D[:, :1]}
    return fields | {"source_matrix": F[:, 1:], "source_feedthrough": D[:, 1:]}, lift


@settings(max_examples=12, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 2**32), hidden=st.sampled_from(["not", "in order", "in mixed equations"])
)
def test_constraints_however_they_are_hidden(seed, hidden):
    rng = np.random.default_rng(seed)
    count, size = (moving := int(rng.integers(1, 6))), moving + int(rng.integers(1, 5))
    A, E = (
        rng.standard_normal((size, size)) / 2 - 3 * np.eye(size),
        np.diag(1.0 * (np.arange(size) < count)),
    )
    C, F, L = (rng.standard_normal(shape) for shape in ((2, size), (size, 2), (count, 3)))
    by_hand, lift = eliminated(A, C, F, count)
    rows = columns = np.eye(size)
    if hidden != "not":
        rows, columns = rng.permutation(rows), rng.permutation(columns)
    if hidden == "in mixed equations":
        rows = linalg.qr(rng.standard_normal((size, size)))[0] * 10 ** rng.uniform(-3, 3, (size, 1))
    common = LOAD | {"times": TIMES, "noise_std": 0.1}
    model = postred.reduce(
        **{"A": rows @ A @ columns, "E": rows @ E @ columns, "C": C @ columns},
        **{"B": rows @ F[:, :1], "source_matrix": rows @ F[:, 1:]},
        **{"prior_factor": columns.T @ lift @ L} | common,
    )
    assert not any("projected" in warning for warning in model.warnings)
    compare(model, by_hand | common | {"prior_factor": L}, columns[:count], 1e-5, **INPUTS)


@pytest.mark.parametrize("is_driven", [False, True])
def test_a_large_schur_complement_is_never_formed(is_driven, monkeypatch, tmp_path):
    """Heat in a rod, coupled to a potential that every point of it feels at once."""
    monkeypatch.setattr(constraints, "DENSE_STATES", 100)
    n, x = 420, np.linspace(0, 1, 420)
    K, one = line(n, -1.0, 2.0, -1.0) * 3e3, sparse.eye_array(n)
    A = sparse.block_array([[-K, one / 2], [one / 2, -K - one]]).tocsr()
    C, L = np.eye(2 * n)[[50, 300, n + 200]], np.sin(np.pi * np.outer(x, np.arange(1, 7)))
    F = np.column_stack([np.r_[x, 0 * x], np.r_[0 * x, x**2]])
    by_hand, lift = eliminated(A.toarray(), C, F, n)
    common, fields = (
        {"times": TIMES, "noise_std": 0.02},
        {"A": A, "E": sparse.block_diag([one, 0 * one]), "C": C},
    )
    if is_driven:
        common, fields = common | LOAD, fields | {"B": F[:, :1], "source_matrix": F[:, 1:]}
    else:
        by_hand = {name: by_hand[name] for name in "AC"}
    model = postred.reduce(**fields, **common, prior_factor=np.vstack([L, 0 * L]))
    assert "projected on the constraints" in model.warnings[0]
    model = postred.load(model.save(tmp_path / "model.npz"))
    assert isinstance(data_of(model).A, Schur)
    compare(
        model,
        by_hand | common | {"prior_factor": L},
        np.eye(n, 2 * n),
        **INPUTS if is_driven else {},
    )
    if not is_driven:
        reply = model.posterior(np.ones((6, 3)))
        np.testing.assert_allclose(reply.mean, lift @ reply.mean[:n], atol=1e-9)


def test_an_index_of_two_is_refused_by_name():
    K, B = line(900, -1.0, 2.0, -1.0), sparse.eye_array(900, 3)
    A, E = (
        sparse.block_array([[-K, B], [B.T, None]]),
        sparse.diags_array(1.0 * (np.arange(903) < 900)),
    )
    with pytest.raises(postred.InvalidInputError, match="index of 2") as refusal:
        postred.reduce(A=A, E=E, C=np.eye(1, 903), times=TIMES, prior_std=1, noise_std=1)
    assert refusal.value.field == "E"


def test_the_power_grid():
    given = io.loadmat(shared_file("bips98_606.mat"), spmatrix=False)
    A, E, C = (sparse.csr_array(given.get(name, given.get(name.lower()))) for name in "AEC")
    moving, still = (np.flatnonzero((E.diagonal() != 0) == is_so) for is_so in (True, False))
    follow = -sparse_linalg.splu(A[still][:, still].tocsc()).solve(A[still][:, moving].toarray())
    L = np.random.default_rng(0).standard_normal((len(moving), 12))
    whole = np.zeros((A.shape[0], 12))
    whole[moving], whole[still], common = L, follow @ L, {"times": TIMES, "noise_std": 0.05}
    by_hand = {"A": A[moving][:, moving] + A[moving][:, still] @ follow, "E": E[moving][:, moving]}
    exact = Exact(by_hand | common | {"C": C[:, moving] + C[:, still] @ follow, "prior_factor": L})
    data = exact.draw(np.random.default_rng(1), 1)[0]
    reply = postred.reduce(A=A, E=E, C=C, prior_factor=whole, **common).posterior(
        data, indices=moving
    )
    assert reply.accuracy.tolerance_met
    assert np.abs((reply.mean - exact.posterior_mean(data)[0]) / reply.std).max() < 1e-3
    np.testing.assert_allclose(reply.variance, exact.variance, rtol=1e-3)
