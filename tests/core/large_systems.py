"""Sparse systems that are hard to project, and their exact forward matrices."""

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.sparse.linalg import expm_multiply, splu

from postred.examples import heat_matrix
from postred.linalg.solvers.superlu import factor_transpose
from tests.core.systems import line

SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "relax": 1,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}


def smooth_ensemble(n, members, rng, width=0.1):
    x = (np.arange(n) + 1) / (n + 1)
    blur = np.exp(-(((x[:, None] - x) / width) ** 2))
    fields = blur @ rng.standard_normal((members, n, n)) @ blur
    return (fields / fields.std()).reshape(members, -1).T


def points(size, *where):
    return sparse.csr_array((np.ones(len(where)), (range(len(where)), where)), (len(where), size))


def flow(n, rng, diffusivity=1e-4):
    """Upwind transport of a scalar across the unit square."""
    h = 1 / (n + 1)
    along, across = (line(n, v / h, -v / h, 0.0) for v in (1.0, 0.4))
    A = sparse.kronsum(along, across) + 100 * diffusivity * heat_matrix(n)
    return {
        "A": sparse.csr_array(A),
        "C": points(n * n, n * (3 * n // 4) + 9 * n // 10, n * (n // 2) + n // 2),
        "times": np.arange(1, 21) * 0.04,
        "prior_ensemble": smooth_ensemble(n, 40, rng),
        "noise_std": 0.02,
    }


def vortex(n, rng):
    """Central differences for a rotating flow, with a cell Péclet number far above 1."""
    x = (np.arange(n) + 1) / (n + 1) - 0.5
    slope, speed = line(n, -0.5, 0.0, 0.5) * (n + 1), sparse.diags_array(x)
    A = 3 * (sparse.kron(speed, slope) - sparse.kron(slope, speed)) + 0.05 * heat_matrix(n)
    return flow(n, rng) | {"A": sparse.csr_array(A), "times": np.arange(1, 21) * 0.1}


def non_dissipative(n, rng):
    """Two diffusing species, one feeding the other so strongly that energy first grows."""
    heat, one = heat_matrix(n), sparse.eye_array(n * n)
    A = sparse.block_array([[heat - one, 60 * one], [-0.01 * one, 3 * heat - 0.5 * one]])
    return {
        "A": sparse.csr_array(A),
        "C": points(2 * n * n, n * (n // 2) + n // 3, n * (n // 4) + n // 2),
        "times": np.arange(1, 26) * 0.2,
        "prior_ensemble": np.vstack([smooth_ensemble(n, 40, rng) for _ in range(2)]),
        "noise_std": 0.05,
    }


def membrane(n, rng):
    """A lightly damped membrane in first-order form, seen by two displacement sensors."""
    stiffness, one = -100 * heat_matrix(n), sparse.eye_array(n * n)
    A = sparse.block_array([[None, one], [-stiffness, -0.02 * one - 1e-5 * stiffness]])
    return non_dissipative(n, rng) | {"A": sparse.csr_array(A), "times": np.arange(1, 41) * 0.05}


def chain(masses, rng):
    """Masses on springs, with a consistent mass matrix and a rough prior."""
    stiffness, one = 100 * line(masses, -1.0, 2.0, -1.0), sparse.eye_array(masses)
    return {
        "A": sparse.block_array([[None, one], [-stiffness, -0.01 * one - 1e-5 * stiffness]]),
        "E": sparse.block_diag([one, sparse.diags_array(rng.uniform(0.8, 1.2, masses))]),
        "C": points(2 * masses, masses // 3, masses + masses // 2),
        "times": np.arange(1, 41) * 0.1,
        "prior_factor": rng.standard_normal((2 * masses, 30)),
        "noise_std": 0.1,
    }


def rail(path):
    """The cooling steel profile, with 100 smooth members of mean variance 1."""
    system = loadmat(path)
    A, E = sparse.csr_array(system["A"]), sparse.csr_array(system["E"])
    white = np.random.default_rng(0).standard_normal((A.shape[0], 100))
    smoother = factor_transpose(E - 20 * A, pivoting=False)
    members = np.ascontiguousarray(smoother.solve(np.sqrt(E.diagonal())[:, None] * white))
    return {
        "A": A,
        "E": E,
        "C": sparse.csr_array(system["C"], dtype=float),
        "times": 10.0 * np.arange(1, 101),
        "prior_ensemble": members / np.sqrt(members.var(axis=1, ddof=1).mean()),
        "noise_std": 0.05,
    }


def stepped_forward(fields, times=None):
    """Return G by the Taylor series of the adjoint equation; E must be diagonal."""
    A = sparse.csr_array(fields["A"])
    if "E" in fields:
        A = sparse.diags_array(1 / fields["E"].diagonal()) @ A
    rows, now, blocks = sparse.csr_array(fields["C"]).toarray().T, 0.0, []
    for time in fields["times"] if times is None else times:
        rows, now = expm_multiply(A.T * (time - now), rows), time
        blocks.append(rows.T)
    return np.vstack(blocks)


def contour_forward(fields, digits=11):
    """Return G for a symmetric pencil, by Weideman and Trefethen's quadrature on a hyperbola."""
    A, E, times = fields["A"], fields["E"], fields["times"]
    angle = 0.92
    slack = 4 * angle - np.pi
    span = (np.pi - 2 * angle) * times[-1] / times[0] + slack
    reach = np.arccosh(span / (slack * np.sin(angle)))
    count = int(digits * np.log(10) * reach / (np.pi * (np.pi - 2 * angle)))
    step, size = reach / count, np.pi * slack * count / (reach * times[-1])
    turns = 1j * step * np.arange(count + 1) - angle
    nodes, weights = size * (1 + np.sin(turns)), step / np.pi * size * np.cos(turns)
    weights[0] /= 2
    C = fields["C"].toarray().T + 0j
    solved = [(E @ splu(sparse.csc_array(z * E - A), **SYMMETRIC).solve(C)).T for z in nodes]
    factors = weights * np.exp(np.outer(times, nodes))
    return np.tensordot(factors, np.array(solved), 1).real.reshape(-1, len(C))


def powered_forward(fields):
    """Return G of a discrete system, step by step."""
    rows, done, blocks = fields["C"].toarray(), 0, []
    for steps in np.rint(fields["times"] / fields["dt"]).astype(int):
        for _ in range(done, steps):
            rows = rows @ fields["A"]
        done = steps
        blocks.append(rows)
    return np.vstack(blocks)
