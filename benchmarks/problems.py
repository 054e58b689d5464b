"""The benchmark problems that come from public files. The heat plate is generated."""

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from postred.sparse_lu import factor_transpose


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
