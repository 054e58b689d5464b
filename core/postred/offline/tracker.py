"""Build the tracker: the model for sources, for the state at any time, and for checkpoints."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from postred.engines.base import BasisCache, PriorAndNoise, Progress
from postred.engines.dense import SAFETY, StandardForm
from postred.engines.krylov.reachable import ReachableSpace
from postred.gaussian.noise import Noise
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import (
    EPS,
    Array,
    dense,
    largest_entry,
    nonzeros,
    row_squares,
)
from postred.linalg.dense import compress, qr_r, svd
from postred.linalg.schur import Schur, entries_of
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.discretization import Discretization, StochasticSystem
from postred.lti.pencil import Pencil, better_units
from postred.lti.sources import Sources
from postred.lti.symmetric import ModalForm, definite_pencil, is_stiff
from postred.lti.system import System
from postred.offline.engine_choice import FALLBACK_STATES
from postred.offline.flow import WIDE, SystemFlow
from postred.offline.realization import side_by_side
from postred.working.free import Window
from postred.working.profile import ErrorProfile, Norms, impulse_states, lag_grid
from postred.working.tracker import Tracker

WHOLE_STATES = 100  # Up to this size, a system is not reduced at all.
STATES_PER_COLUMN = 30
MOST_COLUMNS = 700
NARROW = 128  # So few columns of a prior are all kept.
LEFT_OUT = 0.01  # Of the tolerance, for the directions that are not.
PROBES = 6
SOLVED_STATES = 500


class Driven(NamedTuple):
    """The part of the state that the tracker steps: ξ′ = A ξ + B [u, w]."""

    A: Array
    B: Array
    basis: Array
    scale: Array
    profile: ErrorProfile
    inverse: Array | None  # Of the basis, if that spans the whole state.


def build_tracker(
    system: System,
    sources: Sources,
    statistics: PriorAndNoise,
    tolerance: float,
    *,
    keep_basis: bool = True,
    bases: BasisCache | None = None,
    progress: Progress = lambda stage, fraction: None,
) -> tuple[Tracker, SystemFlow]:
    prior, noise, (sensors, size) = statistics.prior, statistics.noise, system.C.shape
    count, unknown = system.input_count, len(sources.kinds)
    forced = replace(system, B=side_by_side(size, (count, unknown), system.B, sources.S), D=None)
    driven = _driven(forced, sources, statistics, tolerance, bases, progress)
    flow = SystemFlow(system, prior, statistics.mean, tolerance)
    shaping, initial, window = sources.shaping_filter(), None, None
    own = len(shaping.F)
    if driven.inverse is not None:
        L, rows = compress(prior.rows() / driven.scale[:, None])
        L = (driven.inverse * driven.scale) @ L
        flow.directions = np.eye(prior.shape[1]) if rows is None else rows
        initial = np.pad(np.column_stack([L, driven.inverse @ statistics.mean]), ((0, own), (0, 0)))
    else:
        progress("following the initial state", 0.85)
        flow.directions, window = _informed(flow, statistics, tolerance)
    T = dense(side_by_side(sensors, (unknown,), sources.T))
    C = np.hstack([system.C @ driven.basis, T @ shaping.H])
    with parallel(2 * flow.directions.size * size):
        state = QuantitiesOfInterest.of(prior, statistics.mean, flow.directions)
    stochastic, dropped = _with_sources(driven, sources, system, noise.whiten(C), tolerance)
    given = system.A, system.E, system.C, system.dt, system.times, noise.std, noise.correlation
    made = stochastic.A, stochastic.B, stochastic.N, C, system.D, flow.directions, state.images
    tracker = Tracker(
        system=stochastic,
        dropped_noise=dropped,
        C=C,
        D=np.column_stack([dense(side_by_side(sensors, (count,), system.D)), T @ sources.level]),
        initial=initial,
        start=np.eye(own, len(driven.A) + own, len(driven.A)),
        basis=driven.basis if keep_basis else None,
        scale=driven.scale,
        source_rows=np.pad(shaping.H, ((0, 0), (len(driven.A), 0))),
        source_level=sources.level,
        prior=state,
        profile=driven.profile,
        sensors=window,
        times=system.times,
        fingerprint=_fingerprint(*given, *made, sources.level, tolerance),
    )
    return tracker, flow


def _fingerprint(*parts: Any) -> tuple[int, ...]:
    digest = hashlib.sha256()
    for part in parts:
        part = part.whole if isinstance(part, Schur) else part
        is_sparse = hasattr(part, "indices")
        for array in (part.data, part.indices) if is_sparse else (np.asarray(part, float),):
            digest.update(np.ascontiguousarray(array).data)
    return tuple(np.frombuffer(digest.digest(), "<u4")[:3].tolist())


def _time_scales(system: System) -> tuple[float, float]:
    """Return the shortest step between observations, and the end of the time range."""
    last = float(system.span[1]) or system.dt or 1 / (largest_entry(entries_of(system.A)) or 1)
    gaps = np.diff(np.union1d([0, last], system.times))
    return float(max(gaps.min(), np.median(gaps) / 100)), last


def _driven(
    system: System,
    sources: Sources,
    statistics: PriorAndNoise,
    tolerance: float,
    bases: BasisCache | None,
    progress: Progress,
) -> Driven:
    assert system.B is not None
    (size, width), times = system.B.shape, _time_scales(system)
    columns = int(np.count_nonzero(nonzeros(system.B, 0)))
    if size <= max(WHOLE_STATES, min(STATES_PER_COLUMN * columns, FALLBACK_STATES)):
        return _whole(system, sources, statistics, times[1])
    variance = statistics.prior.variance
    pencil = Pencil.prepare(system, variance, 2 / times[1])
    if not pencil.symmetric and (units := better_units(pencil, variance)) is not None:
        other = Pencil.prepare(system, variance, 2 / times[1], units)
        pencil = other if other.norm <= 3 * pencil.norm else pencil
    if columns:
        most = min(max(MOST_COLUMNS, 60 * columns), 0.6 * size if size <= FALLBACK_STATES else size)
        space = ReachableSpace(pencil, statistics.noise, times, tolerance, bases)
        A, B, basis, lags, errors, shares, sizes, converged = space.grow(int(most), progress)
        if not converged and size <= FALLBACK_STATES:
            return _whole(system, sources, statistics, times[1])
    else:
        A, B, basis, lags = (
            np.empty((0, 0)),
            np.empty((0, width)),
            np.empty((size, 0)),
            np.array([0, times[1]]),
        )
        errors, shares, sizes = Norms(*np.zeros((2, 2, width))), np.ones(size), np.zeros((2, width))
    largest = np.max((np.sqrt(variance) + np.abs(statistics.mean)) / pencil.scale)
    errors = Norms(*(np.pad(each, ((0, 0), (0, 1))) for each in errors))
    sizes = np.column_stack([sizes, np.where(lags == 0, largest, 0)])
    profile = ErrorProfile.of(lags, errors, sizes, sources, system.dt, times[1])
    profile = replace(profile, shares=shares)
    basis *= pencil.scale[:, None]
    return Driven(A, B, basis, pencil.scale, profile, None)


def _whole(system: System, sources: Sources, statistics: PriorAndNoise, last: float) -> Driven:
    """The only error is rounding, which a comparison model shows."""
    dt, prior = system.dt, statistics.prior
    probes = np.random.default_rng(0).standard_normal((PROBES, prior.shape[1])) / PROBES**0.5
    free = np.vstack([prior.combine(probes), statistics.mean]).T

    def gathered(norms: Array) -> Array:
        free = np.linalg.norm(norms[:, -1 - PROBES :], axis=1)
        return np.column_stack([norms[:, : -1 - PROBES], free])

    with parallel(len(free) ** 3), np.errstate(over="ignore", invalid="ignore"):
        forms, scale = _forms(system, statistics, last)
        form, lags = forms[0], lag_grid(forms[0].dynamics.norm, last, dt)
        white = statistics.noise.whiten(dense(system.C) * scale).T
        exact, other = (
            impulse_states(f.dynamics.A, np.hstack([f.B, f.inverse @ free]), dt, lags)
            for f in forms
        )
        terms = np.abs(exact) @ np.abs(form.basis.T / scale)
        exact, other = exact @ (form.basis.T / scale), other @ (forms[1].basis.T / scale)
        errors = SAFETY * (other - exact), 8 * EPS * terms
        outputs = np.linalg.norm(errors[0] @ white, axis=2)
        outputs += np.linalg.norm(errors[1] @ np.abs(white), axis=2)
        norms = Norms(gathered(outputs), gathered((np.abs(errors[0]) + errors[1]).max(axis=2)))
        sizes = gathered(np.abs(exact).max(axis=2))
    profile = ErrorProfile.of(lags, norms, sizes, sources, dt, last)
    return Driven(form.dynamics.A, form.B, form.basis, scale, profile, form.inverse)


def _forms(
    system: System, statistics: PriorAndNoise, last: float
) -> tuple[tuple[ModalForm, ModalForm], Array]:
    """Return a form, its comparison, and natural units. The steps of modes cost less."""
    variance = statistics.prior.variance
    if pencil := definite_pencil(system, variance):
        if is_stiff(pencil, last):
            sizes = np.sqrt(variance) + np.abs(statistics.mean)
            units = np.maximum(sizes, np.median(sizes) or sizes.max() or 1)
            return ModalForm.pair(pencil, last), units
        if better_units(pencil, variance) is None:
            return ModalForm.pair(pencil, last), pencil.scale
    form = StandardForm(system)
    same = form.C, np.diag(form.scale), np.diag(1 / form.scale)
    compared = ModalForm(form.comparison(), form.compared_B, *same)
    return (ModalForm(form.dynamics, form.B, *same), compared), form.scale


def _informed(
    flow: SystemFlow, statistics: PriorAndNoise, tolerance: float
) -> tuple[Array, Window | None]:
    """Return the directions of the prior that the sensors see, and their window if it is costly."""
    system, noise, width = flow.system, statistics.noise, statistics.prior.shape[1]
    first, last = time_grids.resolved(system.span, system.times)
    later = system.times[system.times > 0]
    if system.time_range is not None or not len(later):
        later = np.union1d(later, [first or 1.0, (last or 2.0) / 2])
        later = later if system.dt is None else np.unique(np.ceil(later / system.dt)) * system.dt
    window, rows = flow.window(system.C, noise.std, later)
    directions: Array = np.eye(width if width <= (NARROW if flow.costs.symmetric else WIDE) else 0)
    if not len(directions):
        M = _sampled(window, noise, later, max(last, later[-1]), system.dt)
        with parallel(M.size * min(M.shape)):
            _, values, directions = svd(qr_r(M) if len(M) > len(M.T) else M)
            count = np.sum(values > max(LEFT_OUT * tolerance, EPS * values[0]))
            directions = directions[: max(1, count)]
            directions = directions if rows is None else directions @ rows
            if system.span[0] == 0:
                start = statistics.prior.pushforward(system.C).rows()
                directions = linalg.qr(np.vstack([directions, start]).T, mode="economic")[0].T
    directions = np.ascontiguousarray(directions)
    return directions, None if flow.is_dense(len(noise.std)) else window.turned(rows, directions)


def _sampled(window: Window, noise: Noise, times: Array, last: float, dt: float | None) -> Array:
    """Return rows of M at the times, and at far later ones, where no growth may drown the first."""

    def white(times: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            rows = noise.whiten(window.working.outputs(times)[:, :-1])
        return np.where(np.abs(rows) < 1e100, rows, 0).reshape(len(times), len(noise.std), -1)

    sampled, counts = time_grids.sample(times)
    blocks = white(sampled) * np.sqrt(counts)[:, None, None]
    reach = np.array([times[0], min(window.time_range[1], 1e3 * last)])
    if window.covers(probes := time_grids.probe(reach, times, dt)[0]):
        far = 10 * white(probes)
        excess = np.linalg.norm(far, axis=(1, 2), keepdims=True) / (10 * np.linalg.norm(blocks) + 1)
        blocks = np.concatenate([blocks, far / np.maximum(excess, 1)])
    return np.asarray(blocks.reshape(-1, blocks.shape[2]))


def _with_sources(
    driven: Driven, sources: Sources, system: System, white: Array, tolerance: float
) -> tuple[StochasticSystem, float]:
    """Join the sources' filters to the system. Also return the whitened noise that steps drop."""
    shaping, dt, count = sources.shaping_filter(), system.dt, system.input_count
    F, N = shaping.F, shaping.N
    if dt is not None and len(F):
        filters = StochasticSystem(F, F[:, :0], N, None)
        table = Discretization(filters).noisy(np.array([dt]))[0].T
        N, F = table[:, : -len(F)], table[:, -len(F) :]
    S, size = driven.B[:, count:], len(driven.A)
    A = np.block([[driven.A, S @ shaping.H], [np.zeros((len(F), size)), F]])
    B = np.pad(np.column_stack([driven.B[:, :count], S @ sources.level]), ((0, len(F)), (0, 0)))
    noises = np.zeros((len(A), sources.white.sum() + N.shape[1]))
    noises[:size, : sources.white.sum()], noises[size:, sources.white.sum() :] = (
        (S * sources.std)[:, sources.white],
        N,
    )
    whole = StochasticSystem(A, B, noises, dt)
    if not noises.size:
        return whole, 0.0
    # What is dropped is independent of what is kept, so its effect is of second order.
    step = float(np.median(np.diff(np.union1d([0, _time_scales(system)[1]], system.times))))
    G = Discretization(whole).noisy(np.array([max(round(step / dt), 1) * dt if dt else step]) * 16)[
        0, : -len(A)
    ]
    spread = np.nan_to_num(np.sqrt(row_squares(G.T)), nan=0, posinf=0)
    signal = float(np.linalg.norm(np.abs(white) @ spread))
    share = min(1e-3 * min(tolerance, 1e-3), 3e-3 * tolerance / (signal or 1))
    rates = np.linalg.eigvals(A) if len(A) <= SOLVED_STATES else np.array([np.inf])
    growth = np.log(np.abs(rates).max() + 1e-300) / dt if dt else rates.real.max()
    share *= growth * step < 1e-9  # In time, a growing mode makes anything count.
    return replace(whole, negligible=float(share)), float(share * signal)
