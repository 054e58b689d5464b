"""The rational series, for a symmetric A and a definite E: one factorisation serves many times.

With S = (1 + γ μ) E − γ A, the terms are x_(k+1) = 2 (2 S⁻¹ E − I) x_k − x_(k−1). S⁻¹ E is
self-adjoint in the E-norm, so what is left out is at most the tail of the weights times ‖C‖ ‖X‖,
whatever the prior holds.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from postred.engines.base import NotSuitedError
from postred.linalg import panels
from postred.linalg.arrays import EPS, Array, row_sums
from postred.linalg.schur import Leading
from postred.linalg.solvers.cholesky import Cholesky
from postred.lti import time_grids
from postred.lti.pencil import Pencil
from postred.lti.series import ChebyshevWindow, RationalSeries
from postred.lti.system import System

WIDEST_WINDOW = 400  # Of times. Beyond this ratio, a second factorisation saves more terms.
MOST_TERMS = 200
LEAST_ERROR = 4 * EPS
POWER_STEPS = 3
GRID = 24  # Times in each window at which the error is given.
_NOMINAL_ERROR = 1e-10


def covered(system: System) -> tuple[float, float]:
    """Return the times to plan for. Those just after 0 are costly, so they must be asked for."""
    first, last = time_grids.resolved(system.span, system.times)
    if system.time_range is None:
        first = float(system.times[system.times > 0].min(initial=last))
    return first, last


def window_edges(first: float, last: float) -> Array:
    count = max(1, int(np.ceil(np.log(last / first) / np.log(WIDEST_WINDOW))))
    return np.geomspace(first, last, count + 1)


def term_count(first: float, last: float) -> int:
    """Return about how many terms there will be."""
    edges = window_edges(first, last)
    return (len(edges) - 1) * int(24 + 5 * (edges[1] / edges[0]) ** 0.4)


def plan(
    first: float, last: float, shift: float, error: float
) -> tuple[RationalSeries, Array, Array]:
    """Return the series for this relative error, with times and its error at each.

    The poles depend on the times alone, so that a cached series serves any prior.
    """
    edges, windows, grids, tails = window_edges(first, last), [], [], []
    for start, end in pairwise(edges):
        ends = np.array([start, end])
        gammas = np.sqrt(start * end) * np.geomspace(0.012, 0.1, 7)
        tried = [ChebyshevWindow(end, gamma, 0.0, 0) for gamma in gammas]
        best = min(tried, key=lambda each: _count(each.tails(ends, MOST_TERMS), _NOMINAL_ERROR))
        window, grid = replace(best, shift=shift), np.geomspace(start, end, GRID)
        tail = window.tails(grid, MOST_TERMS)
        count = _count(tail, max(error, LEAST_ERROR))
        windows.append(replace(window, count=count))
        grids.append(grid)
        tails.append(tail[:, count] + LEAST_ERROR * np.exp(shift * grid))
    return RationalSeries(tuple(windows)), np.concatenate(grids), np.concatenate(tails)


def _count(tails: Array, error: float) -> int:
    return int(np.clip(np.sum(tails.max(axis=0) > error), 2, MOST_TERMS))


class RationalRecurrence:
    def __init__(self, pencil: Pencil, series: RationalSeries) -> None:
        self._pencil, self._windows = pencil, series.windows
        self._factors = [self._factor(window) for window in series.windows]
        self.count = sum(window.count for window in series.windows)
        self.flops = 4.0 * self.count * (pencil.analysis.entries + pencil.E.nnz)
        self.calls = 4.0 * self.count
        self._mass = panels.Operator(4 * pencil.E)
        self._identity = panels.Operator(sparse.eye_array(pencil.size, format="csr"))

    def _factor(self, window: ChebyshevWindow) -> Cholesky | Leading:
        pencil, gamma = self._pencil, window.gamma
        if (factor := pencil.definite_factor(1 + gamma * window.shift, -gamma)) is None:
            raise NotSuitedError
        return factor

    def rate_errors(self) -> Array:
        """For each window, how far rounding may move the rate of a mode φ that lasts into it.

        That is Σ δ_i φ_i², where δ_i is the rounding in row i and any asymmetry. Power iteration
        finds the worst mode, which may be a local one.
        """
        pencil, errors = self._pencil, []
        rounding = np.full(pencil.size, EPS * pencil.norm)
        if not pencil.is_implicit:
            rounding = EPS * np.abs(pencil.A.diagonal()) + row_sums(pencil.A - pencil.A.T) / 2
        for window, factor in zip(self._windows, self._factors, strict=True):
            largest = rounding.max()
            if largest > 4 * np.median(rounding):
                vector = 1 + np.random.default_rng(0).standard_normal((pencil.size, 1))
                for _ in range(POWER_STEPS):
                    slow = factor.solve(pencil.E @ vector) / np.sqrt(
                        np.vdot(vector, pencil.E @ vector)
                    )
                    vector = factor.solve(rounding[:, None] * slow / largest)
                largest = min(largest, 2 * float(rounding @ slow[:, 0] ** 2))
            errors.append(largest + EPS / window.gamma)
        return np.array(errors)

    def terms(self, panel: Array, adjoint: bool) -> Iterator[Array]:
        solved, scratch, before, now = (panels.zeros(*panel.shape) for _ in range(4))
        for window, factor in zip(self._windows, self._factors, strict=True):
            now[:] = panel
            yield now
            for index in range(1, window.count):
                if adjoint:
                    factor.solve_panel(now, solved, scratch)
                else:
                    factor.solve_panel(self._mass.step(now, solved), solved, scratch)
                last = self._mass if adjoint else self._identity
                last.step(solved, before, -2.0, now, -1.0 if index > 1 else 0.0)
                if index == 1:
                    before *= 0.5
                before, now = now, before
                yield now
