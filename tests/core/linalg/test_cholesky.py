"""The supernodal factorisation and the panel kernels, against dense LAPACK."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from postred.linalg import panels
from postred.linalg.solvers import ordering
from postred.linalg.solvers.cholesky import Analysis
from tests.core.systems import line


def grid(n, dimensions):
    total = one = line(n, -1.0, 2.0, -1.0)
    for _ in range(dimensions - 1):
        total = sparse.kronsum(total, one)
    return sparse.csr_array(total)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    size=st.sampled_from([1, 2, 7, 60, 330]),
    density=st.sampled_from([0, 0.003, 0.03, 0.5]),
    columns=st.sampled_from([1, 2, 5, 16, 53]),
    order=st.sampled_from(["minimum_degree", "nested_dissection", "random"]),
)
def test_a_matrix_is_solved_if_it_is_definite_and_refused_if_not(
    seed, size, density, columns, order
):
    rng = np.random.default_rng(seed)
    half = sparse.random_array((size, size), density=density, rng=rng, data_sampler=rng.normal)
    part, one = sparse.csr_array(half + half.T), sparse.eye_array(size, format="csr")
    lowest = linalg.eigvalsh(part.toarray())[0]
    definite, indefinite = (sparse.csr_array(part + (gap - lowest) * one) for gap in (1e-3, -1e-6))
    chosen = rng.permutation(size) if order == "random" else getattr(ordering, order)(definite)
    analysis, sides = Analysis(part, one, order=chosen), rng.standard_normal((size, columns))
    expected = linalg.solve(definite.toarray(), sides)
    found = analysis.factor(definite).solve(sides)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())
    assert analysis.factor(indefinite) is None
    variance = analysis.factor(definite).inverse_diagonal()
    np.testing.assert_allclose(variance, linalg.inv(definite.toarray()).diagonal(), rtol=1e-8)
    np.testing.assert_allclose(panels.Operator(part).times(sides), part @ sides, atol=1e-12)


@pytest.mark.parametrize(
    ("n", "dimensions", "best"), [(80, 2, "minimum_degree"), (18, 3, "nested_dissection")]
)
def test_a_surface_and_a_volume_each_get_their_ordering(n, dimensions, best):
    matrix = grid(n, dimensions)
    assert np.array_equal(ordering.fill_reducing_order(matrix), getattr(ordering, best)(matrix))
    analysis, banded = Analysis(matrix), Analysis(matrix, order=np.arange(n**dimensions))
    assert analysis.entries < banded.entries / 2
    solved = analysis.factor(matrix).solve(np.ones((n**dimensions, 3)))
    np.testing.assert_allclose(matrix @ solved, 1, rtol=1e-10)
