"""A structure with Rayleigh damping, M q″ + (α M + β K) q′ + K q = 0, as its lowest modes.

Such a system is both stiff and oscillating, which suits neither series. Its modes K φ = λ M φ are
uncoupled, and `remainder` bounds those left out. They come from block Lanczos on (K + σ M)⁻¹ M from
a random block, so none below the last is missed (Grimes, Lewis and Simon, SIAM J. Matrix Anal.
Appl. 15(1), 1994). Their cost depends on neither the sensors nor the prior.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from postred.engines.base import (
    SKETCH_SAFETY,
    NotSuitedError,
    PriorAndNoise,
    Progress,
    SystemEngine,
)
from postred.engines.modal.remainder import POWERS, Spectrum
from postred.gaussian.prior import Factor
from postred.linalg.arrays import EPS, Array, Matrix, Sparse, dense, row_sums
from postred.linalg.block_lanczos import BLOCK, BlockLanczos
from postred.linalg.dense import compress
from postred.linalg.panels import Operator
from postred.linalg.scaling import scaled
from postred.linalg.solvers.cholesky import Analysis
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.dense import Dynamics
from postred.lti.second_order import Structure
from postred.lti.spectrum import lowest_mass
from postred.lti.system import System
from postred.working.bounds import ErrorBound
from postred.working.estimator import ErrorEstimator
from postred.working.metrics import OUTPUT_LIMIT
from postred.working.model import StateSpaceModel

FIRST_COLUMNS = 160
MOST_COLUMNS = 2000
MOST_BYTES = 4 << 30
GROWTH = 1.1
COLUMNS_PER_DECADE = 64
HOPE = 2.5  # The remainder is measured again once a forecast of it is within this of the goal.
SENSOR_PROBES = 16
SHARE = 0.35  # Of the tolerance, for the norm of what is left out, which counts twice.
SAFETY = 2.0


class ModalEngine(SystemEngine):
    route = "modal"
    is_for_balancing = False

    def __init__(
        self,
        system: System,
        structure: Structure,
        damping: tuple[float, float],
        statistics: PriorAndNoise,
        tolerance: float,
        progress: Progress,
    ) -> None:
        self._system, self._structure = system, structure
        first, last = time_grids.resolved(system.span, system.times)
        self._shift, self._unit = last**-2, structure.M.diagonal() ** -0.5
        M, K = (scaled(each, self._unit, self._unit) for each in (structure.M, structure.K))
        shifted = Sparse(K + self._shift * M)
        factor, mass = Analysis(shifted).factor(shifted), lowest_mass(M)
        if factor is None or not mass or len(structure.u) < 4 * BLOCK:
            raise NotSuitedError
        highest = float(row_sums(shifted).max()) / mass
        operators = Operator(shifted), Operator(M)
        self._spectrum = Spectrum(factor, *operators, mass, highest, self._shift, damping)
        sensors, states = self._probes(statistics)
        grid = np.union1d(np.r_[0, system.times[:32]], np.geomspace(first, last, 64))
        goal = SHARE * min(tolerance, OUTPUT_LIMIT)

        def bound(remainder: Array) -> ErrorBound:
            values = self._spectrum.bound(remainder, 1 / inverses[-1], grid)
            return ErrorBound(grid, np.where(grid > 0, values, 0))

        size = len(structure.u)
        budget = min(MOST_COLUMNS, MOST_BYTES // (8 * size), size - 2 * BLOCK)
        lanczos, columns = BlockLanczos(factor, operators[1], size, budget), FIRST_COLUMNS
        remainder, measured_at = np.zeros(len(POWERS)), 1.0
        self._converged = spent = measured = False
        while not (self._converged or spent):
            progress(f"finding modes among {columns} vectors", 0.1 + 0.6 * (1 - 100 / columns))
            lanczos.grow(columns)
            inverses, mixtures = lanczos.converged()
            spent, columns = columns >= budget, int(GROWTH * columns)
            if not len(inverses):
                continue
            error = self._error(bound(remainder * (inverses[-1] / measured_at) ** POWERS))
            if not measured or spent or error <= HOPE * goal:
                self._modes, measured, measured_at = lanczos.vectors(mixtures), True, inverses[-1]
                with parallel(8 * self._modes.size * states[0].shape[1]):
                    remainder = self._spectrum.remainder(self._modes, sensors, states)
                error = self._error(bound(remainder))
                self._converged = error <= goal
            # Each tenfold of the error takes at least this many more vectors.
            columns += int(COLUMNS_PER_DECADE * np.clip(np.log10(error / goal + 1e-9) - 0.7, 0, 3))
        if not len(inverses):
            raise NotSuitedError
        self._assemble(statistics, 1 / inverses, bound(remainder), first)

    def _probes(self, statistics: PriorAndNoise) -> tuple[list[Array], list[Array]]:
        """Return columns as large as the whitened sensors and as the prior, on each half."""
        noise = statistics.noise
        C = Sparse(sparse.diags_array(noise.amplification / noise.std) @ self._system.C)
        if (count := len(noise.std)) > 4 * SENSOR_PROBES:
            # A Gaussian sketch has under half the true norm with a probability of 1e-3 at most.
            mixture = np.random.default_rng(0).standard_normal((SENSOR_PROBES, count))
            C = Sparse(2 * mixture / np.sqrt(SENSOR_PROBES) @ C)
        narrow, sketch = statistics.sketched()
        states = np.column_stack([narrow.prior.rows(), narrow.mean])
        states[:, :-1] *= 1 if sketch is None else SKETCH_SAFETY
        halves = [states[at] / scale[:, None] for at, scale in self._halves()]
        return [dense(each.T) for each in self._on_modes(C)], halves

    def _error(self, bound: ErrorBound) -> float:
        system = self._system
        error = float(np.linalg.norm(bound.at(system.times)))
        if system.time_range is None:
            return error
        in_range = bound.values[bound.times >= system.span[0]].max()
        return max(error, float(in_range * len(system.times) ** 0.5))

    def lift(self, functionals: Array) -> Array:
        count, vanishing = 2 * len(self._rates), len(self._seen)
        modal, direct = functionals[:, :count], functionals[:, count:]
        rows = dense(direct @ self._system.C[:vanishing])
        modal = modal - direct @ self._seen
        with parallel(modal.size * len(self._momenta)):
            for half, (at, scale) in enumerate(self._halves()):
                weights = modal[:, half::2] * (1 if half else self._rates)
                rows[:, at] += weights @ self._momenta.T / scale
        return rows

    def _coordinates(self, states: Matrix) -> Array:
        """Return the working states for these columns: the transpose of `lift`."""
        modal = np.zeros((2 * len(self._rates), states.shape[1]))
        with parallel(modal.size * len(self._momenta)):
            for half, (at, scale) in enumerate(self._halves()):
                columns = sparse.diags_array(1 / scale) @ states[at]
                modal[half::2] = self._momenta.T @ columns
        modal[::2] *= self._rates[:, None]
        direct = dense(self._system.C[: len(self._seen)] @ states) - self._seen @ modal
        return np.vstack([modal, direct])

    def finish(self) -> list[str]:
        if self._converged:
            return []
        return [
            f"The structure's lowest {self._modes.shape[1]} modes leave out too much: its higher "
            "modes are excited, and hardly damped by the first time. The accuracy counts them."
        ]

    def _halves(self) -> list[tuple[Array, Array]]:
        """The displacements and the velocities: their states, and the states' units."""
        structure = self._structure
        return [(structure.u, structure.R * self._unit), (structure.v, self._unit)]

    def _on_modes(self, C: Sparse) -> list[Sparse]:
        return [scaled(C[:, at], np.ones(C.shape[0]), scale) for at, scale in self._halves()]

    def _assemble(
        self, statistics: PriorAndNoise, shifted: Array, bound: ErrorBound, first: float
    ) -> None:
        """The states of mode j are √(λ_j + σ) times its displacement, and its velocity."""
        system, count, rates = self._system, len(shifted), np.sqrt(shifted)
        momenta = self._spectrum.M.times(self._modes)
        C, sensors = np.empty((system.C.shape[0], 2 * count)), self._on_modes(Sparse(system.C))
        C[:, ::2], C[:, 1::2] = sensors[0] @ self._modes / rates, sensors[1] @ self._modes
        doubt = np.empty(C.shape)  # Rows that difference the state, as strains do, lose digits.
        for half, rows in enumerate(sensors):
            doubt[:, half::2] = (
                2 * EPS * np.sqrt(rows.power(2) @ self._modes**2) / (1 if half else rates)
            )
        if system.accelerometers is not None:
            on_rate, squares = (
                self._on_modes(Sparse(system.accelerometers))[1],
                shifted - self._shift,
            )
            felt, (alpha, beta) = np.flatnonzero(row_sums(on_rate)), self._spectrum.damping
            seen, doubt[felt] = on_rate[felt] @ self._modes, 0
            C[felt, ::2], C[felt, 1::2] = -seen * squares / rates, -seen * (alpha + beta * squares)
        # At time 0 nothing has decayed. States that then vanish at once carry what is left out.
        vanishing = len(C) if system.span[0] == 0 else 0
        self._momenta, self._rates, self._seen = momenta, rates, C[:vanishing]
        if vanishing:
            C = np.hstack([C, np.eye(vanishing)])
            bound = ErrorBound.joined(
                [bound.times, np.array([first / 2])], [bound.values, np.array([np.inf])]
            )
        prior = statistics.prior
        if isinstance(prior.matrix, np.ndarray):
            images = Factor(self._coordinates(prior.matrix), prior.ensemble)
        else:
            images = prior.pushforward(self.lift(np.eye(C.shape[1])))
        L, self.prior_rows = compress(images.rows())
        mean = self._coordinates(statistics.mean[:, None])[:, 0]

        def dynamics(shifted: Array) -> Dynamics:
            squares = shifted - self._shift
            decay = self._spectrum.damping[0] + self._spectrum.damping[1] * squares
            blocks = np.stack([0 * rates, rates, -squares / rates, -decay], 1).reshape(-1, 2, 2)
            return Dynamics(linalg.block_diag(*blocks, -50 / first * np.eye(vanishing)))

        working = StateSpaceModel(dynamics(shifted), C, L, mean)
        # The Rayleigh quotients round differently from the solves, and show how much that is.
        quotients = np.einsum("ij,ij->j", self._modes, self._spectrum.S.times(self._modes))
        comparison = replace(
            working, dynamics=dynamics(quotients), C=C + np.pad(doubt, ((0, 0), (0, vanishing)))
        )
        time_range = float(system.span[0]), float(system.span[1])
        self.estimator = ErrorEstimator(working, comparison, SAFETY, 0.0, time_range, bound)
        if not working.dynamics.stable:
            values = working.dynamics.eigenvalues
            self.unstable_eigenvalue = complex(values[values.real.argmax()])
