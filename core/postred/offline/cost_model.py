"""About how many seconds each engine would take, from sizes and norms alone.

The constants were measured on the machine of docs/performance.md. Only the order of the estimates
counts, and it is the same everywhere, so a request gets the same model on any machine.
"""

from functools import cached_property

import numpy as np

from postred.engines.krylov.basis import COLUMNS_PER_SENSOR, MOST_COLUMNS
from postred.engines.series import rational
from postred.engines.series.engine import plan_polynomial, starts_from_sensors
from postred.engines.series.polynomial import Plan, field_of_values, plan_range
from postred.linalg import panels
from postred.linalg.arrays import Array, Sparse, nonzeros
from postred.linalg.schur import Schur
from postred.lti import spectrum
from postred.lti.pencil import Pencil
from postred.lti.second_order import Structure
from postred.lti.spectrum import Rectangle
from postred.lti.system import System

PRODUCT_FLOPS = 5e10  # A second, in large dense products.
MASS_SPREAD = 3  # About how far a consistent mass matrix widens the spectrum.
TYPICAL_ERROR = 1e-11
TYPICAL_MODAL_COLUMNS = 500


class CostModel:
    """It keeps what it has worked out about the system, for the engine that is chosen."""

    def __init__(self, system: System, prior_variance: Array, prior_columns: int) -> None:
        self.system, self._variance, self._columns = system, prior_variance, prior_columns + 1
        self._sensors, self._states = map(int, system.C.shape)
        self._entries = int(
            nonzeros(system.A) if isinstance(system.A, np.ndarray) else system.A.nnz
        )

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil.prepare(self.system, self._variance, None)

    @cached_property
    def structure(self) -> Structure | None:
        system = self.system
        if system.dt is not None or isinstance(system.A, Schur) or system.A.diagonal().all():
            return None
        E = Sparse(system.E) if system.E is not None else Pencil.identity(self._states)
        return Structure.of(Sparse(system.A), E)

    @cached_property
    def damping(self) -> tuple[float, float] | None:
        return None if self.structure is None else self.structure.rayleigh_damping()

    @property
    def symmetric(self) -> bool:
        return self.structure is None and self.pencil.symmetric

    @cached_property
    def box(self) -> Rectangle:
        """Roughly, the field of values."""
        if (structure := self.structure) is not None:
            spread = 2 if structure.M.nnz == len(structure.u) else 2 * MASS_SPREAD
            square, decay = (
                spread * np.abs(each.diagonal() / structure.M.diagonal()).max()
                for each in (structure.K, structure.D)
            )
            return Rectangle(-decay - square**0.5 / 2, square**0.5 / 2, square**0.5)
        if self.pencil.is_implicit:
            return field_of_values(self.pencil)
        box = spectrum.field_of_values(self.pencil.A)
        if self.pencil.plain:
            return box
        left, right, height = (MASS_SPREAD * side for side in box)
        return Rectangle(left, max(right, 0) + 0.02 * (right - left), height)

    def dense(self, balancing: bool = True) -> float:
        cubic = (2e-9 if self.symmetric and self.system.E is None else 1e-8) * self._states**3
        return float(cubic if balancing else cubic / 4)

    def krylov_columns(self, per_radian: float = 0.5) -> float:
        """A diffusion needs a fixed number for each sensor, and an oscillation more as it goes."""
        system, radians = self.system, 0.0
        if not self.symmetric:
            radians = system.span[1] * (1 / system.dt if system.dt else self.box.height)
        return min(self._sensors * (COLUMNS_PER_SENSOR + per_radian * radians), self._states)

    @property
    def krylov_budget(self) -> int:
        return MOST_COLUMNS * (2 if self.symmetric else 1)

    def krylov(self) -> float:
        size, cubic = min(self.krylov_columns(), self.krylov_budget), 4e-9
        seconds = 0.015 + 3 * self._factorisation + size * self._solve(1)
        if not self.symmetric:
            seconds, cubic = 3 * seconds + min(self.polynomial(), 30), 3e-8
        products = 2 * self._states * size * (3 * size + min(self._columns, 1000))
        return seconds + products / PRODUCT_FLOPS + cubic * size**3

    def rational(self) -> float:
        first, last = rational.covered(self.system)
        terms, windows = (
            rational.term_count(first, last),
            len(rational.window_edges(first, last)) - 1,
        )
        solves = terms * self._solve(self._carried)
        return windows * self._factorisation + solves + self._observation(terms)

    def polynomial(self) -> float:
        return self._polynomial

    @cached_property
    def _polynomial(self) -> float:
        plan = plan_polynomial(self.system, self.box, self._sensors, self._columns, TYPICAL_ERROR)
        return self._products(plan, self._carried) + self._observation(plan.term_count)

    def polynomial_transfer(self) -> float:
        system = self.system
        if system.dt is not None and system.span[1] / system.dt > 1e7:
            return np.inf
        plan = plan_range(self.box, system.span[1], system.dt, TYPICAL_ERROR)
        return self._products(plan, min(self._sensors, system.input_count))

    def modal(self) -> float:
        size = TYPICAL_MODAL_COLUMNS
        products = 10 * self._states * size**2 / PRODUCT_FLOPS
        return self._factorisation + self._solve(size) + products + 0.3

    @property
    def _carried(self) -> int:
        return self._sensors if starts_from_sensors(self._sensors, self._columns) else self._columns

    @property
    def _separator(self) -> float:
        """That of a line, a surface or a volume, by the length of the rows."""
        length = self._entries / self._states
        return 1 if length < 2.6 else float(self._states ** (1 / 2 if length < 10 else 2 / 3))

    @property
    def _fill(self) -> float:
        return 5 * self._separator**2 + 4 * self._entries

    @property
    def _factorisation(self) -> float:
        return 2.5e-6 * self._states + self._fill * self._separator / PRODUCT_FLOPS

    def _solve(self, columns: int) -> float:
        return 1e-9 * self._fill * (2.5 * len(panels.split(columns)) + 0.2 * columns)

    def _products(self, plan: Plan, columns: int) -> float:
        count, values = len(panels.split(columns)), self._entries + 3 * self._states
        each = 5e-6 * count + 1e-10 * values * (4 * count + 0.5 * panels.padded_count(columns))
        mass = self.system.E
        if isinstance(self.system.A, Schur) or (mass is not None and nonzeros(mass) > self._states):
            return plan.products * (each + self._solve(columns)) + 2 * self._factorisation
        return plan.products * each

    def _observation(self, terms: int) -> float:
        if not starts_from_sensors(self._sensors, self._columns):
            return 0.0
        rows = terms * self._sensors
        width = min(self._columns, 1000) + 4 * rows * (self._columns > max(rows, 1000))  # Their QR.
        return 2 * rows * self._states * width / PRODUCT_FLOPS
