"""Prior-driven balanced truncation as a pyMOR user would do it, with pyMOR at its best."""

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import BTReductor
from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from scipy import linalg
from threadpoolctl import threadpool_limits

from tests.core.oracle import forward_matrix, full, prior

DENSE_STATES = 1000
set_log_levels({"pymor": "ERROR"})


def system(fields):
    """Return A, B, C and E of the prior-driven system."""
    A, E = fields["A"], fields.get("E")
    L = prior(fields, A.shape[0])[1]
    F = full(fields["C"]) / np.reshape(fields["noise_std"], (-1, 1))
    if A.shape[0] < DENSE_STATES:
        return full(A), L, F, E
    return A.tocsc(), L if E is None else E @ L, F, None if E is None else E.tocsc()


def reduce(matrices, rank, threads):
    """Return the reduced A, B, C and E. Of pyMOR's projections, `sr` is the fastest."""
    A, B, C, E = matrices
    solvers = None
    if A.shape[0] >= DENSE_STATES:
        solvers = MatrixEquationSolvers(
            lyapunov_lr=ADILyapunovSolver(adi_shifts="wachspress_shifts")
        )
    with threadpool_limits(threads):
        model = LTIModel.from_matrices(A, B, C, E=E, matrix_equation_solvers=solvers)
        A_r, B_r, C_r, _, E_r = BTReductor(model).reduce(rank, projection="sr").to_matrices()
    return A_r, B_r, C_r, E_r


def reduced_map(reduced, fields):
    """Return G_r and L_r."""
    A, B, C, E = reduced
    if E is not None:
        A, B = linalg.solve(E, A), linalg.solve(E, B)
    C = C * np.reshape(fields["noise_std"], (-1, 1))
    return forward_matrix({"A": A, "C": C}, fields["times"]), B
