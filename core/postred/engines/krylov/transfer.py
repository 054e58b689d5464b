"""Project the path from the known inputs to the sensors, on a basis of its own.

The basis starts from the inputs or the sensors, whichever are fewer. The size of the inputs is not
known at the build, so it grows until the step response S(t) stops moving relative to its own size,
at every lag. That serves any input, as the response is S(t) u(0) + ∫ S(t − s) du(s).
"""

import numpy as np

from postred.engines.base import BasisCache
from postred.engines.krylov.basis import Basis
from postred.engines.krylov.spurious_modes import SpuriousModeFilter
from postred.linalg.arrays import EPS, Array, row_squares
from postred.linalg.threads import parallel
from postred.lti.dense import Dynamics
from postred.lti.forced import StateSpace
from postred.lti.inputs import Signal
from postred.lti.pencil import Pencil
from postred.lti.system import System
from postred.working.inputs import Transfer

GOAL = 1e-11  # Inputs in kelvin can be a million times a precise sensor's noise.
STALLED = 1e-7  # A change that stops falling below this is rounding.
UNSEEN = 1e-6  # A response below this share of what the state could show counts as that large.
MOST_UNSYMMETRIC_COLUMNS = 900
LAGS = 32
SAFETY = 4.0


def project_transfer(
    pencil: Pencil, system: System, noise_std: Array, cache: BasisCache | None
) -> Transfer:
    from_inputs = pencil.B.shape[1] <= pencil.sensors
    side = pencil.dual if from_inputs else pencil
    window, lags = _time_scales(pencil, system)
    basis = Basis(side, window, cache)
    modes = SpuriousModeFilter(basis, window[0])
    model = _galerkin(basis, modes, 0, jitter=0)
    changes: list[float] = []
    stage, before = 0, None
    while not _settled(changes) and _may_grow(basis, stage) and basis.reach(stage + 1):
        stage += 1
        with parallel(basis.columns(stage) ** 3):
            model = _galerkin(basis, modes, stage, jitter=0)
            now, terms = model.response(Signal.constant(np.eye(side.sensors)), lags)
        if not from_inputs:
            now, terms = now.swapaxes(1, 2), terms.swapaxes(1, 2)
        if before is not None:
            changes.append(_relative(now - before, now, terms, noise_std))
        before = now
    comparison = None
    if _settled(changes) or max(changes[-2:], default=np.inf) <= STALLED:
        comparison = _galerkin(basis, modes, stage - 1, jitter=2 * EPS)
        comparison = comparison if from_inputs else comparison.dual
    basis.finish()
    working = model if from_inputs else model.dual
    return Transfer(working, comparison, SAFETY, float(system.span[1]))


def _may_grow(basis: Basis, stage: int) -> bool:
    """Without symmetry, the dense work on a larger basis would make every query slow."""
    most = max(MOST_UNSYMMETRIC_COLUMNS, 40 * basis.pencil.sensors)
    return basis.symmetric or basis.columns(stage) <= most


def _galerkin(basis: Basis, modes: SpuriousModeFilter, stage: int, jitter: float) -> StateSpace:
    """Return the projected system, transposed so that the basis's starting block is its input.

    `jitter` moves it as far as rounding in the basis may have.
    """
    pencil, model = basis.pencil, modes.cleaned(basis.galerkin(stage))
    T = model.transform
    far_side = np.vstack([block @ pencil.B for block in basis.blocks[: stage + 1]])
    signs = np.random.default_rng(0).choice([-1, 1], far_side.shape)
    far_side += jitter * signs * np.sqrt(row_squares(pencil.B.T) / len(far_side))
    A = model.A + jitter * pencil.norm * np.diag(row_squares(T))
    return StateSpace.of(Dynamics(A.T, pencil.dt), model.C.T, (T @ far_side).T)


def _relative(change: Array, response: Array, terms: Array, noise_std: Array) -> float:
    """Return the largest change, relative to the same input's response. Sensors come last."""
    with np.errstate(all="ignore"):
        size = (np.maximum(np.abs(response), UNSEEN * terms) / noise_std).max(axis=(0, 2))
        ratios = (np.abs(change) / noise_std).max(axis=(0, 2)) / np.where(size == 0, 1, size)
    return float(np.nan_to_num(ratios, nan=np.inf).max())


def _settled(changes: list[float]) -> bool:
    if len(changes) >= 2 and changes[-1] <= GOAL and changes[-2] <= STALLED:
        return True
    return len(changes) >= 4 and max(changes[-4:]) <= STALLED and changes[-1] >= changes[-4] / 2


def _time_scales(pencil: Pencil, system: System) -> tuple[tuple[float, float], Array]:
    """Return the slowest and the fastest rate to resolve, and lags all over the time range."""
    dt = system.dt
    last = float(system.span[1]) or dt or 1 / (pencil.norm or 1)
    spacing = np.diff(np.union1d([0, last], system.times)).min()
    slow = 2 / last if dt is None else min(2 / last, 1 / dt)
    # Inputs may be sampled far more often than the sensors are.
    fast = 3 / dt if dt else max(4 * slow, min(pencil.norm, 100 / spacing))
    even = last * (np.arange(LAGS) + np.random.default_rng(0).random(LAGS)) / LAGS
    lags = np.r_[np.geomspace(min(1 / fast, last), last, LAGS), even]
    return (slow, fast), np.unique(lags if dt is None else np.ceil(lags / dt) * dt)
