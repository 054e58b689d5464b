"""Finite-element models on a line, with their boundaries fixed in the ways that codes fix them."""

import numpy as np
from scipy import linalg, sparse

from tests.core.driven_oracle import Joint
from tests.core.driven_systems import errors

ALL = ["mean", "variance", "log_evidence"]


def bar(nodes):
    """Return K and M of linear elements between these nodes, with free ends."""
    h, count = np.diff(nodes), len(nodes)
    ends = [sparse.eye_array(count - 1, count, k=k) for k in (0, 1)]
    slope, middle = ends[1] - ends[0], ends[1] + ends[0]
    K, widths = slope.T @ sparse.diags_array(1 / h) @ slope, sparse.diags_array(h)
    M = middle.T @ widths @ middle / 4 + slope.T @ widths @ slope / 12
    return sparse.csr_array(K), sparse.csr_array(M)


def fixed(K, M, held, how):
    """`how` is a penalty over the largest stiffness, "rows", or "rows and columns"."""
    mark = np.isin(np.arange(K.shape[0]), held) * 1.0
    unit, rest = sparse.diags_array(mark), sparse.diags_array(1 - mark)
    if how == "rows":
        return rest @ K + unit, rest @ M
    if how == "rows and columns":
        return rest @ K @ rest + unit, rest @ M @ rest
    return K + how * K.max() * unit, M


def first_order(M, Z, K):
    """Return A of x′ = A x, and the map from forces to x′, by dense solves."""
    M, Z, K = (sparse.csr_array(each).toarray() for each in (M, Z, K))
    inverse, zero = linalg.inv(M), 0 * M
    A = np.block([[zero, np.eye(len(M))], [-inverse @ K, -inverse @ Z]])
    return A, np.vstack([zero, inverse])


def compare(model, by_hand, states, within=1e-3, state_times=None, **query):
    """`states` are the rows that take the model's states to those of the fields `by_hand`."""
    times = by_hand["times"]
    state_times = times[1::3] if state_times is None else state_times
    grid = np.union1d(times, state_times)
    joint = Joint(by_hand, grid, query.get("inputs"), query.get("input_times"))
    data = joint.draw(np.random.default_rng(0), times, 2)
    exact, rows = joint.posterior(times, data), grid.searchsorted(state_times)
    for asked in ({}, {"state_times": state_times}):
        reply = model.posterior(data, quantities=states, include=ALL, **query, **asked)
        assert reply.accuracy.tolerance_met, reply.warnings
        found = errors(reply, exact, rows)
        assert found.pop("log_evidence") <= 0.05
        assert max(found.values()) <= within, found
    return reply
