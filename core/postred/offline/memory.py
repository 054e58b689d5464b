"""The memory that a build needs, known before it starts."""

import numpy as np
from scipy import sparse

from postred.engines.explicit import DENSE_VALUES, SKETCH_VALUES
from postred.engines.krylov.basis import COLUMNS_PER_SENSOR
from postred.linalg.arrays import nonzeros
from postred.linalg.schur import entries_of
from postred.lti.system import System
from postred.offline.engine_choice import needs_balancing, needs_dense, prefers_dense
from postred.problem.spec import Problem


def memory_needed(problem: Problem) -> int:
    """Return a rough estimate, in bytes, of the least memory in which the build can succeed."""
    states, forward = problem.state_dim, problem.forward
    width = states if problem.prior.ndim == 1 else problem.prior.shape[1]
    dense_prior = isinstance(problem.prior, np.ndarray) and problem.prior.ndim == 2
    values = 5 * states**2 if dense_prior and problem.prior_field == "prior_covariance" else 0
    if (
        problem.noise_field == "noise_covariance"
        and nonzeros(problem.noise) > problem.noise.shape[0]
    ):
        values += 3 * problem.noise.shape[0] ** 2
    if not isinstance(forward, System):
        outputs = forward.shape[0] * width
        if sparse.issparse(forward) and not dense_prior and outputs > DENSE_VALUES:
            outputs = min(outputs, SKETCH_VALUES)
        return 8 * int(values + 6 * outputs + 3 * states * min(forward.shape[0], width, 20))
    sensors = forward.C.shape[0]
    if not needs_dense(problem, forward) and not needs_balancing(problem):
        # A series holds a few panels, its terms, the outputs, and the informed directions.
        outputs = len(forward.times) * sensors
        directions = min(outputs, width, 20 * sensors)
        values += 40 * nonzeros(entries_of(forward.A)) + states * (8 + min(directions, 20))
        return 8 * int(values + 30 * sensors * width + 8 * outputs * directions)
    if prefers_dense(problem, forward):
        size = states
        values += 30 * states**2
    else:
        size = min(COLUMNS_PER_SENSOR * sensors, states)
        values += 40 * nonzeros(entries_of(forward.A)) + states * size * (2 if dense_prior else 5)
    return 8 * int(values + 8 * len(forward.times) * sensors * min(size, width, 20 * sensors))
