"""A small model of the whole state that inputs and sources reach from rest.

The basis is that of `basis`, started from the columns of B, not from the sensors. A stage's vectors
are the residual of the stage before, solved for; so the change in the whole state's impulse
response is an estimate of that stage's error, and no prior or sensor can hide any of it. The
earlier stage is the one that is used, after a proper orthogonal decomposition has dropped what it
does not need.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postred.engines.base import BasisCache, Progress
from postred.engines.krylov.basis import Basis
from postred.engines.krylov.spurious_modes import SpuriousModeFilter
from postred.gaussian.noise import Noise
from postred.linalg.arrays import EPS, Array, slices
from postred.linalg.dense import qr_r, svd
from postred.linalg.threads import parallel
from postred.lti.pencil import Pencil
from postred.working.profile import Norms, accumulated, impulse_states, lag_grid

STATE_GOAL, OUTPUT_GOAL = 1e-7, 2e-8  # Relative errors, for a tolerance of 1.
ROUNDING = 2e-14
LONG_RUN = 1e3  # A stream may go on for this many time ranges.
TRUSTED = 1e-3  # A larger relative change is no estimate of an error.
SAFETY = 2.0
LEAST_SHARE = 1e-4


class Reachable(NamedTuple):
    A: Array
    B: Array
    basis: Array  # d×k, in the pencil's units.
    lags: Array
    errors: Norms
    shares: Array  # Of the largest error in the time range, for each entry.
    sizes: Array
    converged: bool


@dataclass(frozen=True)
class _Model:
    A: Array
    B: Array
    lift: Array  # From its states to the basis's coefficients.
    impulses: Array  # Its own states.

    def coefficients(self, size: int) -> Array:
        return np.pad(self.impulses @ self.lift, ((0, 0), (0, 0), (0, size - self.lift.shape[1])))


class ReachableSpace:
    def __init__(
        self,
        pencil: Pencil,
        noise: Noise,
        times: tuple[float, float],
        tolerance: float,
        cache: BasisCache | None,
    ) -> None:
        """`times` are the shortest step and the end of the time range."""
        self._pencil, self._noise, self._times, self._tolerance = pencil, noise, times, tolerance
        dt, slow = pencil.dt, 2 / times[1]
        fast = 3 / dt if dt else max(4 * slow, pencil.norm)
        window = min(slow, 1 / (dt or np.inf) or slow) / (30 if pencil.symmetric else 1), fast
        self._basis = Basis(pencil.dual, window, cache)
        self._filter = SpuriousModeFilter(self._basis, window[0])
        self._lags = lag_grid(3 * pencil.norm, times[1], dt)
        self._seen = np.empty((0, pencil.sensors))

    def grow(self, most: int, progress: Progress) -> Reachable:
        """Grow until the long run is accurate, or the time range is and more stages do not help."""
        basis, stage, model, history = self._basis, 0, self._model(0), list[tuple[float, float]]()
        reference, last = model, self._times[1]
        while basis.columns(stage) <= most and basis.reach(stage + 1):
            stage, model = stage + 1, reference
            progress(f"following the sources on {basis.columns(stage)} vectors", 0.8)
            reference = self._model(stage)
            if (
                basis.columns(stage)
                == basis.columns(stage - 1)
                < min(basis.columns(max(stage - 2, 0)) + 1, self._pencil.size + 1)
            ):
                history.append((0.0, 0.0))  # The space is invariant.
                break
            history.append(
                (
                    self._excess(model, reference, last),
                    self._excess(model, reference, LONG_RUN * last),
                )
            )
            near = [each[0] for each in history[-4:]]
            stalled = len(near) == 4 and max(near) < 1e3 and near[-1] > near[0] / 2
            if history[-1][1] <= 1 or (len(near) > 2 and max(near[-3:]) <= 1) or stalled:
                break
        basis.finish()
        excess, long_run = history[-1] if history else (np.inf, np.inf)
        until = LONG_RUN * last if long_run <= 1 else last
        if excess < 1e3:
            model = self._smallest(model, reference, until, max(1, 1.5 * excess))
        return self._result(model, reference, excess)

    def _model(self, stage: int) -> _Model:
        with parallel(self._basis.columns(stage) ** 3):
            galerkin = self._filter.cleaned(self._basis.galerkin(stage))
            blocks = self._basis.blocks[: stage + 1]
            seen = [self._noise.whiten(self._pencil.C @ block.T).T for block in blocks]
            self._seen = np.vstack(seen)
            return self._sampled(galerkin.A.T, galerkin.C.T, galerkin.transform)

    def _sampled(self, A: Array, B: Array, lift: Array) -> _Model:
        return _Model(A, B, lift, impulse_states(A, B, self._pencil.dt, self._lags))

    def _excess(self, model: _Model, reference: _Model, until: float) -> float:
        """The largest error as a multiple of the goal, or of what rounding allows."""
        lags, dt = self._lags[: self._lags.searchsorted(until) + 1], self._pencil.dt
        with np.errstate(all="ignore"):
            exact = reference.coefficients(len(self._seen))[: len(lags)]
            gap = model.coefficients(len(self._seen))[: len(lags)] - exact
            states, outputs = (
                np.linalg.norm(exact, axis=2),
                np.linalg.norm(exact @ self._seen, axis=2),
            )
            drift = EPS * (lags / dt if dt else self._pencil.norm * lags)[:, None]
            unseen = ROUNDING * np.linalg.norm(self._seen, 2) * states
            pairs = (
                (
                    gap,
                    (STATE_GOAL * self._tolerance + ROUNDING + drift) * states,
                    lags >= self._times[0],
                ),
                (
                    gap @ self._seen,
                    (OUTPUT_GOAL * self._tolerance + drift) * outputs + unseen,
                    lags >= self._times[1],
                ),
            )
            ratios = [
                accumulated(lags, np.linalg.norm(found, axis=2), dt)[counted]
                / (accumulated(lags, allowed, dt)[counted] + 1e-300)
                for found, allowed, counted in pairs
            ]
        return float(np.nan_to_num(np.vstack(ratios), nan=np.inf).max(initial=0))

    def _smallest(self, model: _Model, reference: _Model, until: float, allowed: float) -> _Model:
        count, dt = self._lags.searchsorted(until) + 1, self._pencil.dt
        lags, impulses = self._lags[:count], reference.impulses[:count]
        sizes = accumulated(lags, np.linalg.norm(impulses, axis=2), dt)
        weights = (lags + lags[1])[:, None] / (
            sizes[np.maximum(np.arange(len(lags)), lags.searchsorted(self._times[0]))] + 1e-300
        )
        snapshots = (impulses * weights[:, :, None]).reshape(-1, impulses.shape[2])
        if not np.isfinite(snapshots).all():
            return model
        _, values, directions = svd(qr_r(snapshots))
        for share in (1e-7, 1e-8, 1e-9, 1e-10):
            U = directions[values > share * self._tolerance * values[0]]
            if len(U) >= len(model.A):
                break
            A = U @ reference.A @ U.T
            if self._basis.symmetric:
                rates, turn = np.linalg.eigh(A)
                A, U = np.diag(rates), turn.T @ U
            smaller = self._sampled(A, U @ reference.B, U @ reference.lift)
            if self._excess(smaller, reference, until) <= allowed:
                return smaller
        return model

    def _result(self, model: _Model, reference: _Model, excess: float) -> Reachable:
        size, dt, lags = len(self._seen), self._pencil.dt, self._lags
        with np.errstate(all="ignore"), parallel(self._pencil.size * size**2):
            exact = reference.coefficients(size)
            gap = model.coefficients(size) - exact
            rounding = (EPS * (8 + (lags / dt if dt else self._pencil.norm * lags) / 4))[:, None]
            outputs = [np.linalg.norm(each @ self._seen, axis=2) for each in (gap, exact)]
            (sizes, whole), (largest, own) = (
                self._entries(exact, rounding),
                self._entries(gap, SAFETY),
            )
            errors = Norms(
                SAFETY * outputs[0] + rounding * outputs[1], SAFETY * largest + rounding * sizes
            )
            totals = self._weights @ np.nan_to_num(errors.states)
            shares = np.nan_to_num((whole + own) / totals[:, None]).max(axis=0)
            change, norm = (accumulated(lags, np.linalg.norm(e, axis=2), dt) for e in (gap, exact))
            doubtful = ~(change <= TRUSTED * norm) & (lags >= self._times[0])[:, None]
            for each in errors:
                each[np.logical_or.accumulate(doubtful) | (excess == np.inf)] = np.inf
            basis = np.ascontiguousarray(self._basis.combine(model.lift).T)
        shares = np.clip(SAFETY * shares, LEAST_SHARE, 1)
        return Reachable(model.A, model.B, basis, lags, errors, shares, sizes, excess < 1e3)

    @property
    def _weights(self) -> Array:
        """Of the lags, in an integral over the time range."""
        return np.asarray(np.gradient(self._lags) * (self._lags <= 2 * self._times[1]))

    def _entries(self, coefficients: Array, factors: Array | float) -> tuple[Array, Array]:
        """Return the largest entry of each state, and each entry's integral with these factors."""
        count, states = coefficients.shape[1], self._pencil.size
        largest, integrals = (
            np.where(np.isfinite(coefficients).all(axis=2), 0, np.inf),
            np.zeros((count, states)),
        )
        weights = self._weights * np.ravel(factors)
        for column in range(count):
            rows = coefficients[:, column]
            live = np.flatnonzero((largest[:, column] == 0) & (np.abs(rows).max(axis=1) > 1e-100))
            for part in slices(len(live), states, 1 << 25):
                values = np.abs(self._basis.combine(rows[live[part]]))
                largest[live[part], column] = values.max(axis=1)
                integrals[column] += weights[live[part]] @ values
        return largest, integrals
