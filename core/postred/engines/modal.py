"""A structure with Rayleigh damping, M q″ + (α M + β K) q′ + K q = 0, as its lowest modes.

Such a system is both stiff and oscillating, which suits neither series. Its modes K φ = λ M φ are
uncoupled, so the outputs of those left out are at most ‖C_rest‖ ‖X_rest‖ g(t), where the norms are
the energy's and g(t) is the most that a higher mode can keep of its energy by time t. The modes
come from block Lanczos on (K + σ M)⁻¹ M from a random block, so none below the last is missed
(Grimes, Lewis and Simon, SIAM J. Matrix Anal. Appl. 15(1), 1994). Their cost depends on neither
the sensors nor the prior.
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
from postred.linalg.arrays import Array, Sparse, dense
from postred.linalg.block_lanczos import BlockLanczos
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
GROWTH = 1.25
SHARE = 0.2  # Of the tolerance, for the norm of what is left out, which counts twice.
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
        self._system, self._structure, self._damping = system, structure, damping
        first, last = time_grids.resolved(system.span, system.times)
        self._shift, self._unit = last**-2, structure.M.diagonal() ** -0.5
        M, K = (scaled(each, self._unit, self._unit) for each in (structure.M, structure.K))
        shifted = Sparse(K + self._shift * M)
        factor, mass = Analysis(shifted).factor(shifted), lowest_mass(M)
        if factor is None or not mass:
            raise NotSuitedError
        self._M, self._stiffness = Operator(M), Operator(shifted)

        # The sensors and a sketch of the prior, on the displacements and on the velocities.
        C = sparse.diags_array(statistics.noise.amplification / statistics.noise.std) @ system.C
        self._C = self._on_modes(Sparse(C))
        narrow, mixture = statistics.sketched()
        states = np.column_stack([narrow.prior.rows(), narrow.mean])
        states[:, :-1] *= 1 if mixture is None else SKETCH_SAFETY
        self._states = [states[at] / scale[:, None] for at, scale in self._halves()]
        self._compliance = dense(self._C[0] @ factor.solve(dense(self._C[0].T)))
        self._compliance += dense(self._C[1] @ self._C[1].T) / mass

        grid = np.union1d(np.r_[0, system.times], np.geomspace(first, last, 64))
        goal = SHARE * min(tolerance, OUTPUT_LIMIT)
        size = len(structure.u)
        budget = min(MOST_COLUMNS, MOST_BYTES // (16 * size), size // 2)
        lanczos, columns = BlockLanczos(factor, self._M, size, budget), FIRST_COLUMNS
        while True:
            progress(f"finding modes among {columns} vectors", 0.1 + 0.6 * (1 - 100 / columns))
            lanczos.grow(columns)
            inverses, cut, self._modes, self._momenta = lanczos.converged()
            bound = ErrorBound(grid, self._left_out(inverses, cut, grid))
            self._converged = bool(np.linalg.norm(bound.at(system.times)) <= goal)
            if system.time_range is not None:
                in_range = bound.values[grid >= system.span[0]].max()
                self._converged &= in_range * len(system.times) ** 0.5 <= goal
            if self._converged or columns >= budget:
                break
            columns = int(GROWTH * columns)
        if not len(inverses):
            raise NotSuitedError
        self._assemble(statistics, 1 / inverses, bound, first)

    def lift(self, functionals: Array) -> Array:
        with parallel(functionals.size * self._functionals.shape[1]):
            return np.asarray(functionals @ self._functionals)

    def finish(self) -> list[str]:
        if self._converged:
            return []
        return [
            f"The structure's lowest {len(self._modes)} modes leave out too much: its higher "
            "modes are excited, and hardly damped by the first time. The accuracy counts them."
        ]

    def _halves(self) -> list[tuple[Array, Array]]:
        """The displacements and the velocities: their states, and the states' units."""
        structure = self._structure
        return [(structure.u, structure.R * self._unit), (structure.v, self._unit)]

    def _on_modes(self, C: Sparse) -> list[Sparse]:
        return [scaled(C[:, at], np.ones(C.shape[0]), scale) for at, scale in self._halves()]

    def _left_out(self, inverses: Array, cut: float, times: Array) -> Array:
        """Bound the outputs of all other modes, whose 1 / (λ + σ) is at most `cut`."""
        with parallel(4 * self._modes.size * self._states[0].shape[1]):
            q, v = (each - self._modes.T @ (self._momenta @ each) for each in self._states)
        energy = np.vdot(q, self._stiffness.times(q)) + v.any() * np.vdot(v, self._M.times(v))
        seen = self._C[0] @ self._modes.T * np.sqrt(inverses)
        rest = np.abs(self._compliance - seen @ seen.T).sum(axis=1).max()
        rest += 1e-8 * self._compliance.diagonal().max()  # What that difference may have lost.
        kept = _energy_kept(1 / cut, self._shift, *self._damping, times)
        return np.asarray(np.sqrt(abs(energy) * rest) * kept * (times > 0))

    def _assemble(
        self, statistics: PriorAndNoise, shifted: Array, bound: ErrorBound, first: float
    ) -> None:
        """The states of mode j are √(λ_j + σ) times its displacement, and its velocity."""
        system, count, rates = self._system, len(shifted), np.sqrt(shifted)
        functionals = np.zeros((2 * count, system.A.shape[0]))
        C, sensors = np.empty((system.C.shape[0], 2 * count)), self._on_modes(Sparse(system.C))
        for half, (at, scale) in enumerate(self._halves()):
            weights = np.ones(count) if half else rates
            functionals[half::2, at] = weights[:, None] * self._momenta / scale
            C[:, half::2] = sensors[half] @ self._modes.T / weights
        # At time 0 nothing has decayed. States that then vanish at once carry what is left out.
        vanishing = len(C) if system.span[0] == 0 else 0
        if vanishing:
            functionals = np.vstack([functionals, dense(system.C) - C @ functionals])
            C = np.hstack([C, np.eye(vanishing)])
            bound = ErrorBound.joined(
                [bound.times, np.array([first / 2])], [bound.values, np.array([np.inf])]
            )
        self._functionals = functionals
        with parallel(2 * functionals.size * statistics.prior.shape[1]):
            L, self.prior_rows = compress(statistics.prior.pushforward(functionals).rows())

        def dynamics(shifted: Array) -> Dynamics:
            squares = shifted - self._shift
            decay = self._damping[0] + self._damping[1] * squares
            blocks = np.stack([0 * rates, rates, -squares / rates, -decay], 1).reshape(-1, 2, 2)
            return Dynamics(linalg.block_diag(*blocks, -50 / first * np.eye(vanishing)))

        working = StateSpaceModel(dynamics(shifted), C, L, functionals @ statistics.mean)
        # The Rayleigh quotients round differently from the solves, and show how much that is.
        quotients = np.vecdot(self._modes, self._stiffness.times(self._modes.T).T)
        comparison = replace(working, dynamics=dynamics(quotients))
        time_range = float(system.span[0]), float(system.span[1])
        self.estimator = ErrorEstimator(working, comparison, SAFETY, 0.0, time_range, bound)
        if not working.dynamics.stable:
            values = working.dynamics.eigenvalues
            self.unstable_eigenvalue = complex(values[values.real.argmax()])


def _energy_kept(lowest: float, shift: float, alpha: float, beta: float, times: Array) -> Array:
    """Bound the norm of the flow of any mode with λ + σ ≥ `lowest`, at each time."""
    if lowest <= 2 * shift:
        return np.full(len(times), np.inf)
    squares = (lowest - shift) * np.geomspace(1, 1e12, 600)
    frequency, decay = np.sqrt(squares), (alpha + beta * squares) / 2
    ratio, times = decay / frequency, times[:, None]
    slowest = np.where(ratio < 1, decay, frequency / (ratio + np.sqrt(np.abs(ratio**2 - 1))))
    # The condition of its eigenvectors; near critical damping, the growth of a Jordan block.
    condition = np.minimum(np.sqrt((1 + ratio) / (abs(1 - ratio) + 1e-300)), 1 + 4 * decay * times)
    kept = np.minimum(condition * np.exp(-slowest * times), 1).max(axis=1)
    return np.asarray(kept * np.sqrt(lowest / (lowest - shift)))
