"""A small system, and its posterior by Bayes' rule with no reduction."""

import numpy as np
from scipy import linalg, sparse

A = sparse.diags_array([0.5, -3.0, 1.0], offsets=[-1, 0, 1], shape=(6, 6)).tocsr()
C = np.array([[1.0, 0, 0, 0, 2, 0], [0, 0, 1, 0, 0, -1]])
TIMES = [0.1, 0.2, 0.3]
ENSEMBLE = np.random.default_rng(1).standard_normal((6, 9))
FIELDS = {
    **{"A": A, "C": C, "times": TIMES},
    **{"prior_ensemble": ENSEMBLE, "noise_std": 0.1, "tolerance": 1e-8},
}
Y = np.array([[0.9, -0.25], [0.5, 0.125], [0.4, 0.75]])


def forward_matrix(times=TIMES):
    return np.vstack([C @ linalg.expm(A.toarray() * t) for t in times])


def exact(measurements=Y, times=TIMES, noise_std=0.1):
    """Return the posterior's mean and standard deviation."""
    y = np.ravel(measurements)
    G, y = forward_matrix(times)[~np.isnan(y)], y[~np.isnan(y)]
    mean, prior = ENSEMBLE.mean(axis=1), np.cov(ENSEMBLE)
    gain = prior @ G.T @ linalg.inv(G @ prior @ G.T + noise_std**2 * np.eye(len(G)))
    return mean + gain @ (y - G @ mean), np.sqrt(np.diag(prior - gain @ G @ prior))
