"""Tell a sparse system's true unstable modes from those that a projection makes up or misses.

A mode is a row v with v A = λ v E. Candidates come from Arnoldi's method on E (σ E − A)⁻¹, and
count only once their residual is rounding (Meerbergen and Roose, IMA J. Numer. Anal. 16(3), 1996).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from postred.engines.krylov.shifted_solves import ShiftedSolver
from postred.linalg.arrays import EPS, Array, Sparse, row_sums
from postred.linalg.solvers.superlu import is_definite
from postred.lti.dense import MARGIN
from postred.lti.pencil import Pencil

ARNOLDI_STEPS = 30
SHIFT_RATIO = 30
REFINEMENTS = 5


@dataclass(frozen=True)
class Mode:
    """An approximate left eigenvector, with its growth rate and its full-size residual."""

    rate: complex
    vector: Array
    residual: float

    @classmethod
    def from_vector(cls, pencil: Pencil, vector: Array) -> "Mode":
        mass, stiffness = vector @ pencil.E, vector @ pencil.A
        value = np.vdot(mass, stiffness) / np.vdot(mass, mass)
        residual = np.linalg.norm(stiffness - value * mass) / np.linalg.norm(mass)
        rate = complex(pencil.rates(np.asarray(value)))
        return cls(rate, vector / np.linalg.norm(vector), float(residual / (pencil.dt or 1)))


def rounding_rate(pencil: Pencil) -> float:
    """The largest decay rate that cannot be told from zero."""
    return MARGIN * pencil.norm / (pencil.dt or 1)


def confirm(solver: ShiftedSolver, mode: Mode) -> Mode | None:
    """Refine a mode at full size; return it only if it converges and does not decay."""
    pencil = solver.pencil
    noise = rounding_rate(pencil)
    for _ in range(REFINEMENTS):
        if mode.residual <= noise:
            break
        pole = mode.rate + max(mode.residual / 1000, noise)
        candidates = _arnoldi(solver, pole, mode.vector, 8)
        mode = min(candidates, key=lambda each: each.residual)
        if mode.rate.real + 10 * mode.residual < -noise:
            return None
    return mode if mode.residual <= 10 * noise and mode.rate.real > -noise else None


def find_unstable_modes(
    solver: ShiftedSolver, slow: float, lowest_pole: float, definite_mass: bool
) -> list[Mode]:
    """Search for growing modes from random vectors, since the outputs may hardly see them.

    A system is spared the search if its symmetric part proves that nothing grows much faster than
    `slow`. For any other the search is thorough, but no proof.
    """
    pencil = solver.pencil
    if definite_mass and _cannot_grow(solver, slow, lowest_pole):
        return []
    fastest = 3 / pencil.dt if pencil.dt else pencil.norm
    count = int(np.log(max(fastest / lowest_pole, 1)) / np.log(SHIFT_RATIO) + 1.5)
    rng = np.random.default_rng(0)
    found: list[Mode] = []
    for pole in np.minimum(lowest_pole * float(SHIFT_RATIO) ** np.arange(count), fastest).tolist():
        modes = _arnoldi(solver, pole, rng.standard_normal(pencil.size), ARNOLDI_STEPS)
        likely = [m for m in modes if m.rate.real > max(slow, m.residual) and m.rate.imag >= 0]
        for mode in sorted(likely, key=lambda m: -m.rate.real)[:3]:
            known = any(abs(mode.rate - m.rate) <= mode.residual + slow / 100 for m in found)
            if not known and (true := confirm(solver, mode)) is not None:
                found.append(true)
    return found


def _cannot_grow(solver: ShiftedSolver, slow: float, lowest_pole: float) -> bool:
    pencil = solver.pencil
    A, E = pencil.A, pencil.E
    if pencil.is_implicit:
        return pencil.logarithmic_norm(0.1 / slow) is not None
    if pencil.dt is not None:
        bound = np.exp(slow * pencil.dt)
        if pencil.plain and pencil.norm * row_sums(A.T).max() <= bound**2:
            return True
        return pencil.symmetric and is_definite(bound * E - A) and is_definite(bound * E + A)
    part = A if pencil.symmetric else Sparse(A + A.T) / 2
    diagonal = part.diagonal()
    gershgorin = (row_sums(part) - np.abs(diagonal) + diagonal).max()
    if gershgorin <= (slow if pencil.plain else rounding_rate(pencil)):
        return True
    if pencil.symmetric:
        return solver.is_above_spectrum(lowest_pole)
    return is_definite(slow * E - part)


def _arnoldi(solver: ShiftedSolver, pole: complex, start: Array, steps: int) -> list[Mode]:
    """Return the Ritz modes of shift-and-invert Arnoldi."""
    first = solver.apply(pole, start[None])[0]
    if not first.any():
        return [Mode.from_vector(solver.pencil, start)]
    rows = np.zeros((steps + 1, len(start)), first.dtype)
    small = np.zeros((steps + 1, steps), first.dtype)
    rows[0] = first / np.linalg.norm(first)
    for size in range(1, steps + 1):
        new = solver.apply(pole, rows[size - 1 : size])[0]
        length = np.linalg.norm(new)
        for _ in range(2):
            overlap = (rows[:size] @ new.conj()).conj()
            new = new - overlap @ rows[:size]
            small[:size, size - 1] += overlap
        small[size, size - 1] = rest = np.linalg.norm(new)
        if rest <= 10 * EPS * length:
            break
        rows[size] = new / rest
    vectors = linalg.eig(small[:size, :size])[1]
    return [Mode.from_vector(solver.pencil, vector @ rows[:size]) for vector in vectors.T]
