"""What an expert would write in SciPy. Each takes a size, and returns times × sensors × columns.

The columns are the members' anomalies and then their mean. The series start from the sensors or
from the columns, whichever are fewer.
"""

import numpy as np
from scipy import fft, sparse, special
from scipy.sparse.linalg import LinearOperator, cg, eigsh, splu

from benchmarks.truth import columns_of


def solver(matrix):
    options = {"relax": 1, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, **options).solve


def diffusion(fields, size):
    """A Chebyshev series in (E − γ A)⁻¹ E: one factorisation, and the same terms for all times."""
    A, C, times, states = fields["A"], fields["C"], fields["times"], columns_of(fields)
    E = fields.get("E", sparse.eye_array(A.shape[0], format="csr"))
    gamma = 1.6 * np.sqrt(times[0] * times[-1]) / size
    nodes = (np.cos(np.pi * (np.arange(4 * size) + 0.5) / (4 * size)) + 1) / 2
    weights = fft.dct(np.exp(-np.outer(times, (1 / nodes - 1) / gamma)))[:, :size] / (4 * size)
    weights[:, 0] /= 2
    before, backwards = states, C.shape[0] < states.shape[1]
    if backwards:
        jacobi, states = sparse.diags_array(1 / E.diagonal()), E @ states
        before = np.column_stack([cg(E, row, rtol=1e-11, M=jacobi)[0] for row in C.toarray()])
    solve = solver(E - gamma * A)
    now = 2 * solve(E @ before) - before
    terms = [each.T @ states if backwards else C @ each for each in (before, now)]
    for _ in range(size - 2):
        before, now = now, 4 * solve(E @ now) - 2 * now - before
        terms.append(now.T @ states if backwards else C @ now)
    return np.tensordot(weights, np.array(terms), 1)


def faber(fields, size, centre, focus):
    """A series for each step, on an ellipse around the spectrum. Times are multiples of a step."""
    A, C, times, states = fields["A"], fields["C"], fields["times"], columns_of(fields)
    step, backwards, blocks = times[1] - times[0], C.shape[0] < states.shape[1], []
    A, state = (A.T, C.T.toarray()) if backwards else (A, states)
    twice = sparse.csr_array(2 * (A - centre * sparse.eye_array(A.shape[0])) / focus)
    weights = 2 * np.exp(step * centre) * special.jv(np.arange(size), step * focus)
    for gap in np.rint(np.diff(times, prepend=0) / step).astype(int):
        for _ in range(gap):
            before, now = state, twice @ state / 2
            state = weights[0] / 2 * before + weights[1] * now
            for weight in weights[2:]:
                before, now = now, before + twice @ now
                state += weight * now
        blocks.append(state.T @ states if backwards else C @ state)
    return np.array(blocks)


def transport(fields, size):
    n = fields["A"].shape[0] ** 0.5
    return faber(fields, size, centre=-35 * (n / 100) ** 2, focus=n)


def waves(fields, size):
    return faber(fields, size, centre=-0.05, focus=2.87 * ((fields["A"].shape[0] / 2) ** 0.5 + 1))


def modes(fields, size):
    """Modal superposition, for proportional damping and a start from rest."""
    n, t = fields["A"].shape[0] // 2, fields["times"][:, None]
    K, D, M = -fields["A"][n:, :n], -fields["A"][n:, n:], fields["E"][n:, n:]
    squares, V = eigsh(K, size, M, sigma=0, OPinv=LinearOperator((n, n), solver(K), dtype=float))
    decay = (V * (D @ V)).sum(axis=0) / 2
    root = np.sqrt((decay**2 - squares).astype(complex))
    shapes = sum((1 + decay / r) * np.exp((r - decay) * t) for r in (root, -root)).real / 2
    return (shapes[:, None] * (fields["C"][:, :n] @ V)) @ (V.T @ (M @ columns_of(fields)[:n]))
