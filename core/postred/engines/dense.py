"""A small or dense system, as its own working model.

x′ = D⁻¹ E⁻¹ A D x, with the diagonal D of LAPACK's balancing (Parlett and Reinsch, Numer. Math. 13,
1969). E must be invertible. Its only error is rounding, and the cost is cubic in the d states.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from postred.engines.base import PriorAndNoise, SystemEngine
from postred.linalg.arrays import EPS, Array, dense
from postred.linalg.dense import compress
from postred.linalg.scaling import equilibrate
from postred.linalg.schur import SINGULAR_CONDITION
from postred.lti.dense import Dynamics
from postred.lti.forced import StateSpace
from postred.lti.pencil import Pencil, singular_mass
from postred.lti.symmetric import STIFF, ModalForm, definite_pencil, is_stiff
from postred.lti.system import System
from postred.working.estimator import ErrorEstimator
from postred.working.inputs import Transfer
from postred.working.model import StateSpaceModel

HARMLESS_CONDITION = 1e3
SAFETY = 4.0
STIFF_SAFETY = 2.0  # Its comparison moves every entry the same way, as rounding hardly does.


class StandardForm:
    """A system with E⁻¹A for A, balanced: the user's state is `scale` times its state."""

    def __init__(self, system: System) -> None:
        size = system.A.shape[0]
        sides = dense(system.A)  # And B beside it, as both are multiplied by E⁻¹.
        if system.B is not None:
            sides = np.hstack([sides, dense(system.B)])
        self._perturbed: Array | None = None
        if system.E is not None:
            rows, columns = equilibrate(system.E)
            E, sides = rows[:, None] * dense(system.E) * columns, rows[:, None] * sides
            if _condition(E) > HARMLESS_CONDITION:
                self._perturbed = columns[:, None] * _solve(_jittered(E), sides)
            sides = columns[:, None] * _solve(E, sides)
        A = sides[:, :size]
        balanced, _, _, self.scale, _ = linalg.lapack.dgebal(A, scale=1, permute=0)
        self.dynamics = Dynamics(np.ascontiguousarray(balanced), system.dt)
        self.B, self.C = sides[:, size:] / self.scale[:, None], dense(system.C) * self.scale

    @property
    def unstable_eigenvalue(self) -> complex | None:
        if self.dynamics.stable:
            return None
        values = self.dynamics.eigenvalues
        return complex(values[np.argmax(np.abs(values) if self.dynamics.dt else values.real)])

    @property
    def sensitive(self) -> bool:
        """Whether solving with E may have lost digits."""
        return self._perturbed is not None

    def comparison(self) -> Dynamics:
        """Return the dynamics as rounding might just as well have left them."""
        dynamics = self.dynamics
        A = dynamics.A
        if self._perturbed is not None:
            A = self._perturbed[:, : len(A)] * self.scale / self.scale[:, None]
        drift = 0 if dynamics.diagonal else EPS * dynamics.norm
        return Dynamics(_jittered(A, dynamics.symmetric) + drift * np.eye(len(A)), dynamics.dt)

    def transfer(self) -> Transfer | None:
        if not self.B.size:
            return None
        comparison = StateSpace.of(self.comparison(), self.compared_B, self.C)
        return Transfer(StateSpace.of(self.dynamics, self.B, self.C), comparison, SAFETY)

    @property
    def compared_B(self) -> Array:
        if self._perturbed is None:
            return np.asarray(self.B)
        return np.asarray(self._perturbed[:, len(self.B) :] / self.scale[:, None])


class DenseEngine(SystemEngine):
    route = "dense"

    def __init__(self, form: StandardForm, statistics: PriorAndNoise) -> None:
        self._form, scale = form, form.scale
        L, self.prior_rows = compress(statistics.prior.rows() / scale[:, None])
        working = StateSpaceModel(form.dynamics, form.C, L, statistics.mean / scale)
        self.estimator = ErrorEstimator(working)
        self.unstable_eigenvalue = form.unstable_eigenvalue

    def estimator_for(self, method: str) -> ErrorEstimator:
        """A balanced model rounds differently, so its measured error shows the rounding too.

        olr is cut from the very response that it is measured against, and the prior mean's
        outputs come from the working model alone: those need a comparison.
        """
        working = self.estimator.state_space
        if method != "olr" and not self._form.sensitive and not working.mean.any():
            return self.estimator
        return ErrorEstimator(working, replace(working, dynamics=self._form.comparison()), SAFETY)

    def lift(self, functionals: Array) -> Array:
        return np.asarray(functionals / self._form.scale)

    def states(self, working_states: Array) -> Array:
        return np.asarray(working_states * self._form.scale)


class StiffEngine(SystemEngine):
    """For a symmetric system whose E⁻¹A has lost the digits of its slow rates."""

    route = "dense"

    def __init__(self, pencil: Pencil, last: float, statistics: PriorAndNoise) -> None:
        forms = ModalForm.pair(pencil, last)
        L, self.prior_rows = compress(statistics.prior.rows() / pencil.scale[:, None])
        L, self._form = pencil.scale[:, None] * L, forms[0]
        working, comparison = (
            StateSpaceModel(form.dynamics, form.C, form.inverse @ L, form.inverse @ statistics.mean)
            for form in forms
        )
        self.estimator = ErrorEstimator(working, comparison, STIFF_SAFETY)
        if not working.dynamics.stable:
            self.unstable_eigenvalue = complex(working.dynamics.eigenvalues[0])

    def lift(self, functionals: Array) -> Array:
        return np.asarray(functionals @ self._form.inverse)

    def states(self, working_states: Array) -> Array:
        return np.asarray(working_states @ self._form.basis.T)


def dense_transfer(system: System, variance: Array) -> Transfer | None:
    form, last = StandardForm(system), float(system.span[1])
    if (
        form.dynamics.norm * last > STIFF
        and (pencil := definite_pencil(system, variance))
        and is_stiff(pencil, last)
    ):
        first, second = (StateSpace.of(f.dynamics, f.B, f.C) for f in ModalForm.pair(pencil, last))
        return Transfer(first, second, STIFF_SAFETY)
    return form.transfer()


def _solve(E: Array, A: Array) -> Array:
    """One step of refinement makes the rounding independent of the states' units."""
    lu = linalg.lu_factor(E, check_finite=False)
    first = linalg.lu_solve(lu, A, check_finite=False)
    return np.asarray(first + linalg.lu_solve(lu, A - E @ first, check_finite=False))


def _jittered(matrix: Array, symmetric: bool = False) -> Array:
    signs = np.random.default_rng(0).choice([-EPS, EPS], matrix.shape)
    if symmetric:  # It stays so, as its modes are then far cheaper to find.
        signs = np.triu(signs) + np.triu(signs, 1).T
    return np.asarray(matrix * (1 + signs))


def _condition(E: Array) -> float:
    """Return the spectral radius of |E⁻¹| |E|: the condition number in the best units."""
    try:
        inverse = np.abs(np.linalg.inv(E))
    except np.linalg.LinAlgError:
        raise singular_mass() from None
    vector, radius, size = np.ones(len(E)), np.inf, np.abs(E)
    with np.errstate(all="ignore"):
        for _ in range(20):
            image = inverse @ (size @ vector)
            radius, vector = min(radius, float((image / vector).max())), image / image.max()
    if not radius < SINGULAR_CONDITION:
        raise singular_mass()
    return radius
