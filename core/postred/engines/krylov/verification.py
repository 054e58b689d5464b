"""What a projection's error is held against. That two stages agree proves nothing.

The projected functionals V = T X E leave the residual R = A_k V − V E⁻¹A, of the rank of a block,
and the error of the outputs is exactly

    ∫₀ᵗ C_k exp(A_k s) R exp(E⁻¹A (t − s)) ds · [L, μ₀]

(Botchev, Grimm and Hochbruck, SIAM J. Sci. Comput. 35(3), 2013). That gives a bound for a symmetric
system, and a weaker one for a dissipative system. Any other is run by another engine.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import integrate, linalg

from postred.engines.base import SKETCH_SAFETY, PriorAndNoise
from postred.engines.krylov.basis import Basis, Galerkin
from postred.linalg.arrays import EPS, Array, row_squares, slices
from postred.lti import time_grids
from postred.lti.dense import Dynamics
from postred.lti.system import System
from postred.working.bounds import ErrorBound
from postred.working.estimator import ErrorEstimator
from postred.working.model import StateSpaceModel

GRID_SAFETY = 1.3  # For a maximum or an integral that is taken on a grid.
RATES_PER_DECADE = 6
BOUNDED_TIMES = 24
MOST_EVEN_TIMES = 4000


class Reference(NamedTuple):
    """Another engine's model, and the fastest oscillation that it knows of."""

    estimator: ErrorEstimator
    frequency: float


#: Runs another engine on the system with a narrow prior, or gives None if none is affordable.
Referee = Callable[[System, PriorAndNoise], Reference | None]


class Verifier(Protocol):
    level: float  # A bound that stalls below this is rounding.

    def bound(self, model: Galerkin, seen: Callable[[], Array]) -> ErrorBound:
        """`seen` gives the basis's functionals times [L, μ₀]."""


def choose_verifier(
    basis: Basis, system: System, statistics: PriorAndNoise, referee: Referee
) -> Verifier | None:
    """`system` has the time range that is to be verified."""
    if basis.symmetric and (rate := basis.logarithmic_norm) is not None:
        return SpectralBound(basis, system, statistics, rate)
    narrow, mixture = statistics.sketched()
    if (reference := referee(system, narrow)) is not None:
        return CrossCheck(system, narrow, mixture, reference)
    if system.dt is None and (rate := basis.logarithmic_norm) is not None:
        return DissipativeBound(basis, system, statistics, rate)
    return None


class _ResidualBound:
    def __init__(
        self, basis: Basis, system: System, statistics: PriorAndNoise, rate: float
    ) -> None:
        self._basis, self._noise, self._rate = basis, statistics.noise, rate
        pencil = basis.pencil
        self._condition = (pencil.mass_norm / basis.lowest_mass) ** 0.5
        self._states = statistics.state_norms(pencil.scale)[1] * self._condition
        self._signal = statistics.signal_bound(pencil.C, pencil.scale) * self._condition
        self._first, self._last = time_grids.resolved(system.span, system.times)
        self._earliest = float(system.span[0])

    def _residual(self, model: Galerkin) -> tuple[Array, Array]:
        """Return U, with R = U W for orthonormal rows W, and the error of C at time 0, sketched."""
        mass, stiffness, sensors = self._basis.sketch(model.transform.shape[1])
        V = model.transform @ mass
        U, values, _ = linalg.svd(model.A @ V - model.transform @ stiffness, full_matrices=False)
        # Rounding adds to it in every direction, and is estimated by the comparison model.
        kept = values > 100 * EPS * self._basis.pencil.norm
        kept[: self._basis.pencil.sensors] = True
        return 2 * U[:, kept] * values[kept], 2 * (sensors - model.C @ V)


class SpectralBound(_ResidualBound):
    """In the modes θ_j of A_k and λ of A, the integral is a divided difference of exp(λ t)."""

    def __init__(
        self, basis: Basis, system: System, statistics: PriorAndNoise, rate: float
    ) -> None:
        super().__init__(basis, system, statistics, rate)
        self.level, self._dt = 1e-10 * self._signal, system.dt
        first, last, pencil = self._first or 1.0, self._last or 1.0, basis.pencil
        times = np.geomspace(first / (100 if self._earliest == 0 else 1), last, BOUNDED_TIMES)
        fastest = max(pencil.norm / basis.lowest_mass, 1 / last)
        if system.dt is not None:  # Modes of either sign add at odd steps or at even ones.
            steps = np.ceil(times / system.dt)
            times, fastest = system.dt * np.union1d(np.r_[1, steps], steps + 1), 30 / system.dt
        count = 2 + int(RATES_PER_DECADE * np.log10(max(100 * fastest * last, 10)))
        rates = np.r_[rate * np.linspace(1, 0, 4), -np.geomspace(0.01 / last, fastest, count)]
        if system.dt is not None:
            rates = np.r_[np.exp(rates * system.dt), -np.exp(rates * system.dt)]
        self._times, self._spectrum = np.r_[0, times], np.unique(rates)

    def bound(self, model: Galerkin, seen: Callable[[], Array]) -> ErrorBound:
        U, modes = self._residual(model)[0], model.eigenvalues
        C = self._noise.whiten(model.C)
        terms = (C[:, None] * U.T).reshape(-1, len(modes))
        if len(terms) > 64:  # A sketch, with a margin of √2.
            terms = np.random.default_rng(0).standard_normal((32, len(terms))) @ terms / 4
        values = np.empty(len(self._times))
        for part in slices(len(values), len(modes) * len(self._spectrum), 1 << 20):
            gaps = self._differences(self._times[part], modes)
            squares = row_squares(gaps.reshape(-1, len(modes)) @ terms.T)
            values[part] = np.sqrt(squares.reshape(len(gaps), -1).max(axis=1))
        rank = max(U.shape[1], len(C))
        return ErrorBound(self._times, GRID_SAFETY * rank**0.5 * self._states * values)

    def _differences(self, times: Array, modes: Array) -> Array:
        """Return (f(λ) − f(θ)) / (λ − θ), times × λ × θ, where f is the flow."""
        times, spectrum = times[:, None], self._spectrum
        with np.errstate(all="ignore"):
            if self._dt is None:
                flows = [np.exp(np.maximum(times * each, -300)) for each in (spectrum, modes)]
                slopes = times * flows[1]
            else:
                steps = np.rint(times / self._dt)
                flows = [each**steps for each in (spectrum, modes)]
                slopes = steps * modes ** np.maximum(steps - 1, 0)
            gaps = spectrum[:, None] - modes
            close = np.abs(gaps) <= 1e-9 * (np.abs(modes) + (self._dt is None) / self._times[-1])
            differences = (flows[0][:, :, None] - flows[1][:, None]) / gaps
        if close.any():
            differences[:, close] = slopes[:, np.nonzero(close)[1]]
        return np.asarray(differences)


class DissipativeBound(_ResidualBound):
    """No state outgrows exp(μ t), so the error is at most that times the residual's integral."""

    def __init__(
        self, basis: Basis, system: System, statistics: PriorAndNoise, rate: float
    ) -> None:
        super().__init__(basis, system, statistics, rate)
        self.level, last = 1e-9 * self._signal, self._last or 1.0
        shortest = min(1e-3 / (basis.pencil.norm / basis.lowest_mass or 1), last / 1000)
        count = 2 + int(3 * RATES_PER_DECADE * np.log10(last / shortest))
        self._grids = np.geomspace(shortest, last, count), np.linspace(0, last, 1000)

    def bound(self, model: Galerkin, seen: Callable[[], Array]) -> ErrorBound:
        (U, start), C = self._residual(model), self._noise.whiten(model.C)
        dynamics = Dynamics(model.A)
        with np.errstate(all="ignore"):
            rows = [dynamics.response(C, grid, U).reshape(len(grid), -1) for grid in self._grids]
            norms = ErrorBound.joined(list(self._grids), [np.sqrt(row_squares(r)) for r in rows])
            integrals = integrate.cumulative_trapezoid(norms.values, norms.times, initial=0)
            values = GRID_SAFETY * integrals + np.linalg.norm(self._noise.whiten(start))
            values *= np.exp(self._rate * norms.times) * self._states
        return ErrorBound.joined([norms.times], [values])


class CrossCheck:
    """The distance from another engine's outputs for the prior's own columns, plus its bound."""

    def __init__(
        self, system: System, narrow: PriorAndNoise, mixture: Array | None, reference: Reference
    ) -> None:
        self._noise, self._mixture, self._dt = narrow.noise, mixture, system.dt
        first, last = time_grids.resolved(system.span, system.times)
        count = int(np.clip(reference.frequency * (last - system.span[0]), 64, MOST_EVEN_TIMES))
        grids = [np.linspace(system.span[0], last, count), np.geomspace(first or 1, last or 1, 24)]
        if system.dt is not None:
            grids = [np.unique(np.ceil(grid / system.dt)) * system.dt for grid in grids]
        estimator = reference.estimator
        self._grids = [system.times, *(grid for grid in grids if estimator.working.covers(grid))]
        self._whole_range = len(self._grids) == 3
        self._bound = estimator.bound
        with np.errstate(all="ignore"):
            self._outputs = [self._noise.whiten(estimator.working.outputs(g)) for g in self._grids]
            self.level = 1e-7 * float(np.linalg.norm(self._outputs[0])) / len(system.times) ** 0.5
        if self._bound is not None:
            self.level += 3 * float(self._bound.at(system.times).max())

    def bound(self, model: Galerkin, seen: Callable[[], Array]) -> ErrorBound:
        states = model.transform @ seen()
        L = states[:, :-1] if self._mixture is None else states[:, :-1] @ self._mixture
        ours = StateSpaceModel(Dynamics(model.A, self._dt), model.C, L, states[:, -1])
        safety, values = 1 if self._mixture is None else SKETCH_SAFETY, []
        for grid, theirs in zip(self._grids, self._outputs, strict=True):
            with np.errstate(all="ignore"):
                gaps = (self._noise.whiten(ours.outputs(grid)) - theirs).reshape(len(grid), -1)
                own = 0 if self._bound is None else self._bound.at(grid)
                values.append(safety * (np.sqrt(row_squares(gaps)) + own))
        bound = ErrorBound.joined(self._grids, values)
        return bound if self._whole_range else replace(bound, between=np.inf)
