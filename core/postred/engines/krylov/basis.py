"""An orthonormal basis that grows in stages, in one sequence that no prior or noise affects.

Its rows span the block rational Krylov space of C E⁻¹ Π_j E (σ_j E − A)⁻¹ for the poles σ_j, with a
block of d_out rows for each (Ruhe, Linear Algebra Appl. 58, 1984). A complex pole adds its real and
imaginary parts. It can be cached: a build takes the shortest prefix that is accurate enough for it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from postred.engines.base import BasisCache, NotSuitedError
from postred.engines.krylov.poles import PoleSelector
from postred.engines.krylov.shifted_solves import ShiftedSolver
from postred.engines.krylov.unstable_modes import find_unstable_modes
from postred.linalg.arrays import Array, Sparse, slices
from postred.linalg.gram_schmidt import orthonormalize
from postred.linalg.threads import parallel
from postred.lti.pencil import Pencil, singular_mass
from postred.problem.spec import ALGORITHM_VERSION

MOST_COLUMNS = 2400  # Twice as many for a symmetric system, whose dense work is far cheaper.
MOST_BYTES = 4 << 30
COLUMNS_PER_SENSOR = 30  # What a diffusion needs: this many are allowed whatever their bytes.
COMBINED_VALUES = 1 << 19
FORMAT_VERSION = 2
SPARE_PROBES = 12


@dataclass(frozen=True)
class Galerkin:
    """The system on a prefix X of the basis, in the coordinates `transform` · X E x."""

    A: Array
    C: Array
    transform: Array
    eigenvalues: Array


@dataclass
class _State:
    """All that is cached. Stage 0 is the starting block; vectors are rows."""

    definite_mass: bool
    growth: float  # The fastest growth rate that the search for unstable modes found.
    lowest_mass: float
    logarithmic_norm: float  # NaN if it has not been sought, and infinite if it is of no use.
    blocks: list[Array] = field(default_factory=list)
    history: list[tuple[complex, int]] = field(default_factory=list)
    A: Array = field(default_factory=lambda: np.empty((0, 0)))
    E: Array = field(default_factory=lambda: np.empty((0, 0)))
    C: Array = field(default_factory=lambda: np.empty((0, 0)))

    def pack(self) -> dict[str, Array]:
        return {
            "flags": np.array([FORMAT_VERSION, self.definite_mass, self.growth, len(self.blocks)]),
            "constants": np.array([self.lowest_mass, self.logarithmic_norm]),
            "history": np.reshape([(p.real, p.imag, n) for p, n in self.history], (-1, 3)),
            **{"A": self.A, "E": self.E, "C": self.C},
            **{f"block_{stage}": block for stage, block in enumerate(self.blocks)},
        }

    @classmethod
    def unpack(cls, arrays: Mapping[str, Array]) -> "_State":
        _, definite, growth, count = arrays["flags"].tolist()
        history = [(complex(x, y) if y else x, int(n)) for x, y, n in arrays["history"].tolist()]
        blocks = [np.asarray(arrays[f"block_{stage}"]) for stage in range(int(count))]
        mass, rate = arrays["constants"].tolist()
        matrices = arrays["A"], arrays["E"], arrays["C"]
        return cls(bool(definite), growth, mass, rate, blocks, history, *matrices)


class Basis:
    def __init__(
        self,
        pencil: Pencil,
        window: tuple[float, float],
        cache: BasisCache | None,
        most: float = np.inf,
    ) -> None:
        self.pencil, self.solver = pencil, ShiftedSolver(pencil)
        self._cache, self._last, self._most = cache, 2 / window[0], most
        self._sketches: list[Array] = []
        self._content = {
            "algorithm_version": ALGORITHM_VERSION,
            "basis_format": FORMAT_VERSION,
            **{"A": pencil.whole[0], "E": pencil.E, "C": pencil.C, "dt": pencil.dt or 0.0},
            "window": np.array(window),
        }
        self._galerkin: dict[int, Galerkin] = {}
        stored = None if cache is None else cache.load(self._content)
        if stored is not None:
            self._state = _State.unpack(stored)
        else:
            self._start(window)
        self._saved = 0 if stored is None else len(self.blocks)
        self._poles = PoleSelector(window, pencil.dt, pencil.sensors, self.symmetric)

    def _start(self, window: tuple[float, float]) -> None:
        rows, definite = self.pencil.start()
        lowest = (
            PoleSelector(window, self.pencil.dt, self.pencil.sensors, False).first_poles()[0].real
        )
        modes = find_unstable_modes(self.solver, window[0], lowest, definite)
        growth = max((mode.rate.real for mode in modes), default=-np.inf)
        self._state = _State(definite, growth, self.pencil.lowest_mass, np.nan)
        parts = [part for mode in modes for part in (mode.vector.real, mode.vector.imag)]
        block = orthonormalize(rows if rows.any() else np.ones_like(rows), [])
        if parts:
            block = np.vstack([orthonormalize(np.array(parts), [block]), block])
        self._append(block)

    @property
    def blocks(self) -> list[Array]:
        return self._state.blocks

    @property
    def growth(self) -> float:
        return self._state.growth

    @property
    def symmetric(self) -> bool:
        return self.pencil.symmetric and self._state.definite_mass

    @property
    def lowest_mass(self) -> float:
        return self._state.lowest_mass

    @property
    def logarithmic_norm(self) -> float | None:
        """The pencil's, which may take a factorisation, and so is cached."""
        if np.isnan(self._state.logarithmic_norm):
            rate = self.pencil.logarithmic_norm(self._last) if self._state.definite_mass else None
            self._state.logarithmic_norm = np.inf if rate is None else rate
        return self._state.logarithmic_norm if self._state.logarithmic_norm < np.inf else None

    @property
    def budget(self) -> int:
        fitting = max(
            MOST_BYTES // (8 * self.pencil.size), COLUMNS_PER_SENSOR * self.pencil.sensors
        )
        return int(min(fitting, MOST_COLUMNS * (2 if self.symmetric else 1), self._most))

    def columns(self, stage: int) -> int:
        return sum(map(len, self.blocks[: stage + 1]))

    def reach(self, stage: int) -> bool:
        """Grow to this stage, unless the budget forbids it."""
        if len(self.blocks) > stage:  # What is cached must count for no more than what is not.
            return self.columns(stage) <= self.budget
        while len(self.blocks) <= stage:
            last = len(self.blocks) - 1
            width = min(self.pencil.sensors, self.columns(last))
            ritz = self.pencil.rates(self.galerkin(last).eigenvalues)
            poles = self._poles.plan(ritz, self._state.history, width)
            most = width * sum(2 if pole.imag else 1 for pole in poles)
            if min(self.columns(last) + most, self.pencil.size) > self.budget:
                return False
            self._append(self._solve(poles, width, most))
        return True

    def finish(self) -> None:
        """Free the factorisations, and cache the basis if it has grown."""
        self.solver = ShiftedSolver(self.pencil)
        if self._cache is not None and len(self.blocks) > self._saved:
            self._cache.save(self._content, self._state.pack())
            self._saved = len(self.blocks)

    def combine(self, coefficients: Array) -> Array:
        """Return the combinations of a prefix of the basis that these rows give."""
        total = np.empty((len(coefficients), self.pencil.size))
        count = coefficients.shape[1]
        blocks = [b for stage, b in enumerate(self.blocks) if self.columns(stage) <= count]
        for part in slices(self.pencil.size, count, COMBINED_VALUES):
            total[:, part] = coefficients @ np.vstack([block[:, part] for block in blocks])
        return total

    def sketch(self, size: int) -> tuple[Array, Array, Array]:
        """Return X E Ω and X A Ω for a prefix X, and C Ω, where Ω Ωᵀ is I on average."""
        images, sensors = self._probes
        while sum(map(len, self._sketches)) < size:
            self._sketches.append(self.blocks[len(self._sketches)] @ images)
        mass, stiffness = np.hsplit(np.vstack(self._sketches)[:size], 2)
        return mass, stiffness, sensors

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        pencil, count = self.pencil, min(self.pencil.sensors, 20) + SPARE_PROBES
        signs = np.random.default_rng(0).integers(2, size=(pencil.size, count), dtype=np.int8)
        probes = (signs - 0.5) * (2 / np.sqrt(count))
        return np.hstack([pencil.E @ probes, pencil.A @ probes]), pencil.C @ probes

    def galerkin(self, stage: int) -> Galerkin:
        if stage not in self._galerkin:
            self._galerkin = {s: g for s, g in self._galerkin.items() if s >= stage - 2}
            with parallel(self.columns(stage) ** 3):
                self._galerkin[stage] = self._project(self.columns(stage))
        return self._galerkin[stage]

    def _project(self, size: int) -> Galerkin:
        state = self._state
        A, E, C = state.A[:size, :size], state.E[:size, :size], state.C[:, :size]
        try:
            if self.symmetric:
                values, vectors = linalg.eigh(A, None if self.pencil.plain else E, driver=None)
                return Galerkin(np.diag(values), C @ vectors, vectors.T, values)
            root = linalg.cholesky(E, lower=True)
        except linalg.LinAlgError:
            raise singular_mass() from None
        transform = linalg.solve_triangular(root, np.eye(size), lower=True)
        A = transform @ A @ transform.T
        return Galerkin(A, C @ transform.T, transform, linalg.eigvals(A))

    def _solve(self, poles: list[complex], width: int, most: int) -> Array:
        """Run a stage's solves, each from the newest vectors, and return the new rows."""
        rng = np.random.default_rng(len(self.blocks))
        rows, count = np.empty((most, self.pencil.size)), 0
        source = self.blocks[-1][-width:]
        for pole in poles:
            if missing := width - len(source):  # A chain has ended: restart it from the others.
                mixture = rng.standard_normal((missing, self.columns(len(self.blocks))))
                source = np.vstack([source, self.combine(mixture)])
            solved = self.solver.apply(pole, source)
            before = count
            for part in (solved.imag, solved.real) if np.iscomplexobj(solved) else (solved,):
                scale = np.linalg.norm(solved, axis=1)
                with parallel(16 * part.size * (self.columns(len(self.blocks)) + count)):
                    new = orthonormalize(part, [*self.blocks, rows[:count]], scale, 6 * width)
                rows[count : count + len(new)] = new
                count += len(new)
            source = rows[max(before, count - width) : count]
            self._state.history.append((pole, count - before))
        return rows[:count]

    @cached_property
    def _tested(self) -> tuple[Sparse, Sparse, Sparse]:
        """A, E and C times the test basis. Unless E is definite, X E Xᵀ could be singular."""
        A, E, C = self.pencil.A, self.pencil.E, self.pencil.C
        if self.pencil.is_implicit and not self._state.definite_mass:
            raise NotSuitedError
        return (A, E, C) if self._state.definite_mass else (A @ E.T, E @ E.T, C @ E.T)

    def _append(self, block: Array) -> None:
        state, (A, E, C) = self._state, self._tested
        state.blocks.append(block)
        new = np.ascontiguousarray(block.T)

        def bordered(old: Array, matrix: Sparse, symmetric: bool) -> Array:
            right = self._overlap(matrix @ new)
            below = right if symmetric else self._overlap(matrix.T @ new)
            return np.hstack([np.vstack([old, below[: len(old)].T]), right])

        state.A = bordered(state.A, A, self.symmetric)
        state.E = np.eye(len(state.A)) if self.pencil.plain else bordered(state.E, E, True)
        state.C = np.hstack([state.C.reshape(C.shape[0], state.C.shape[1]), C @ new])

    def _overlap(self, columns: Array) -> Array:
        with parallel(2 * columns.size * self.columns(len(self.blocks))):
            return np.vstack([block @ columns for block in self.blocks])
