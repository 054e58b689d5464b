"""The conditioned chain, beside one dense regression on all its noises."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import linalg

from postred.gaussian.markov import Conditioned, Steps
from postred.linalg.kernels.householder import padded, qr

SEEDED = settings(max_examples=40, derandomize=True, database=None, deadline=None)


@SEEDED
@given(st.integers(1, 40), st.integers(0, 30), st.integers(1, 9), st.sampled_from([1e-90, 1, 1e90]))
def test_a_small_qr_is_lapack_s(columns, more, block, size):
    rows, block, rng = columns + more + 1, min(block, columns), np.random.default_rng(more)
    A = np.asfortranarray(size * rng.standard_normal((padded(rows), columns)))
    reflectors, factors, _ = linalg.lapack.dgeqrt(block, A[:rows])
    below, T = A[rows:].copy(), np.zeros((block, columns), order="F")
    work, info = np.zeros(len(A) + T.size), np.zeros(1, np.int32)
    qr(rows, columns, block, A.ravel("F"), len(A), T.ravel("F"), 0, work, info)
    np.testing.assert_allclose(np.triu(A[:rows]) / size, np.triu(reflectors) / size, atol=1e-11)
    np.testing.assert_allclose(np.tril(A[:rows], -1), np.tril(reflectors, -1), atol=1e-11)
    np.testing.assert_allclose(T, factors, atol=1e-11)
    np.testing.assert_array_equal(A[rows:], below)


@pytest.mark.parametrize("sets", [1, 3])
@SEEDED
@given(st.integers(1, 20), st.integers(0, 9), st.integers(1, 30), st.sampled_from([0, 0.7, 1]))
@example(110, 60, 45, 0.9)  # So large that LAPACK takes over.
def test_means_and_variances(sets, k, r, p, diagonal_share):
    count, own, rng = 12, int(diagonal_share * k), np.random.default_rng(k + r + p)
    flow, G = rng.standard_normal((k, k)) / k**0.5, rng.standard_normal((k, r))
    flow[:, :own] = np.eye(k, own) * rng.uniform(0, 1, own) * (rng.random(own) < 0.8)
    H, root = rng.standard_normal((p, k)) * (rng.random(k) < 0.8), rng.standard_normal((k, k))
    seen, maps = np.arange(count) % 5 != 2, [np.eye(k, k + count * r)]
    for step in range(count):
        maps.append(flow @ maps[-1] + G @ np.eye(r, k + count * r, k + step * r))
    maps, data = np.array(maps[1:]), rng.standard_normal((seen.sum(), p, sets))
    M = np.vstack(H @ maps[seen])
    precision = np.eye(count * r) + M[:, k:].T @ M[:, k:]
    gain = np.linalg.solve(precision, M[:, k:].T)

    steps = Steps(np.vstack([G.T, flow.T])[None], np.zeros(count, np.int32), own)
    chain = Conditioned(steps, H[None], seen.astype(np.int32) - 1, np.empty((0, k)))
    forcing, every = chain.backwards(data, np.empty((0, sets)))[1], np.ones(count, np.int32)
    means = chain.means(np.zeros((k, sets)), forcing, every)
    np.testing.assert_allclose(means, maps[:, :, k:] @ gain @ np.vstack(data), atol=1e-7)
    slopes = (maps[:, :, :k] - maps[:, :, k:] @ gain @ M[:, :k]) @ root.T
    exact = np.sum(maps[:, :, k:] @ np.linalg.inv(precision) * maps[:, :, k:], axis=2)
    variances = chain.variances(root, np.eye(k), k * every)[1].reshape(count, k)
    np.testing.assert_allclose(variances, exact + np.sum(slopes**2, axis=2), rtol=1e-6, atol=1e-10)
    assert chain.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1], abs=1e-7)
