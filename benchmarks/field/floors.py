"""The work that no method of a script's kind can avoid, done with our own kernels.

It is the script's count of solves or products with nothing else: no checks, no bound of the error,
no recurrence and no posterior.
"""

import numpy as np
from scipy import sparse

from postred.linalg import panels
from postred.linalg.solvers.cholesky import Analysis
from postred.linalg.threads import one_thread


def _repeat(step, size, count, columns):
    def work(part):
        panel = panels.of(np.ones((size, part.stop - part.start)))
        out, scratch = panels.zeros(*panel.shape), panels.zeros(*panel.shape)
        for _ in range(count):
            step(panel, out, scratch)

    panels.each(work, panels.split(columns), np.inf)


def _carried(fields):
    return min(fields["C"].shape[0], fields["prior_ensemble"].shape[1] + 1)


def solves(matrix, count, columns):
    with one_thread():
        matrix = sparse.csr_array(matrix)
        _repeat(Analysis(matrix).factor(matrix).solve_panel, matrix.shape[0], count, columns)


def diffusion(fields, size):
    E = fields.get("E", sparse.eye_array(fields["A"].shape[0]))
    solves(E - fields["A"], size - 1, _carried(fields))


def transport(fields, size):
    A, times = panels.Operator(fields["A"]), fields["times"]
    count = round(times[-1] / (times[1] - times[0])) * (size - 1)
    with one_thread():
        _repeat(lambda x, out, _: A.step(x, out), fields["A"].shape[0], count, _carried(fields))


waves = transport


def modes(fields, size):
    """Lanczos's method needs about two solves for each mode."""
    n = fields["A"].shape[0] // 2
    solves(-fields["A"][n:, :n], -(-2 * size // 16), 16)
