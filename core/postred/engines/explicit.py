"""An explicit forward matrix G, d_obs×d, as a working model observed once.

A large sparse G L is replaced by G L Qᵀ Q, where the orthonormal rows Q come from randomised
subspace iteration, and Gaussian probes measure the rest (Halko, Martinsson and Tropp, SIAM Review
53(2), 2011, sections 4.3 to 4.5).
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from postred.engines.base import Engine, PriorAndNoise
from postred.linalg.arrays import Array, Matrix, dense
from postred.linalg.dense import compress
from postred.linalg.threads import parallel
from postred.lti.dense import Dynamics
from postred.working.estimator import ErrorEstimator
from postred.working.model import StateSpaceModel

DENSE_VALUES = 1 << 25  # A sparse G L with more entries is sketched, not made dense.
SKETCH_VALUES = 1 << 27
MOST_DIRECTIONS = 2400
PROBES = 32


class ExplicitEngine(Engine):
    route = "dense"

    def __init__(self, G: Matrix, statistics: PriorAndNoise, goal: float, rank: int | None) -> None:
        self._G, self._warnings = G, list[str]()
        seen = statistics.prior.pushforward(G)
        height, width = seen.shape
        unresolved = 0.0
        with parallel(height * width * min(height, width)):
            if sparse.issparse(seen.matrix) and height * width > DENSE_VALUES:
                self.route = "projected"
                self.prior_rows, unresolved = _sketch(seen.matrix, statistics, goal / 10, rank)
                outputs = dense(seen.matrix @ self.prior_rows.T)
            else:
                outputs, self.prior_rows = compress(seen.rows())
        if unresolved > goal / 10:
            self._warnings.append(
                f"The basis did not converge within its budget of {outputs.shape[1]} directions: "
                "the data inform more of them. The accuracy counts what is left out."
            )
        # The prior mean is one more state, which the prior's factor leaves fixed.
        size = outputs.shape[1] + 1
        working = StateSpaceModel(
            Dynamics(np.zeros((size, size))),
            np.column_stack([outputs, G @ statistics.mean]),
            np.eye(size, size - 1),
            np.eye(1, size, size - 1)[0],
        )
        self.estimator = ErrorEstimator(working, unresolved=unresolved)

    def adjoint(self, times: Array, weights: Array) -> Array:
        return np.asarray(weights.T @ self._G)

    def outputs(self, times: Array, states: Array) -> Array:
        return np.asarray(self._G @ states)

    def finish(self) -> list[str]:
        return self._warnings


def _sketch(
    GL: Any, statistics: PriorAndNoise, goal: float, rank: int | None
) -> tuple[Array, float]:
    """Return orthonormal rows that hold nearly all of M, and the norm of the rest."""
    noise, rng = statistics.noise, np.random.default_rng(0)
    height, width = GL.shape
    budget = min(MOST_DIRECTIONS, SKETCH_VALUES // max(height, width), height, width)
    rows, rest = np.empty((0, width)), np.inf
    while len(rows) < budget and (rest > goal or len(rows) < (rank or 0)):
        count = min(max(len(rows), 2 * PROBES), budget - len(rows))
        new = rng.standard_normal((count, width))
        for _ in range(2):  # Subspace iteration, away from the directions already found.
            new -= (new @ rows.T) @ rows
            images = linalg.qr(noise.whiten(GL @ new.T), mode="economic")[0]
            new = noise.whiten_transposed(images).T @ GL
            new = linalg.qr(np.vstack([rows, new]).T, mode="economic")[0].T[len(rows) :]
        rows = np.vstack([rows, new])
        probes = rng.standard_normal((PROBES, width))
        probes -= (probes @ rows.T) @ rows
        # Twice the estimate falls short of the true norm with a probability below 1e-5.
        rest = 2 * float(np.linalg.norm(noise.whiten(GL @ probes.T))) / np.sqrt(PROBES)
    return rows, rest
