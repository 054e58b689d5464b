"""Build the tracker: the model for sources, for the state at any time, and for checkpoints."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from postred.engines.base import BasisCache, PriorAndNoise, Progress
from postred.engines.dense import SAFETY, StandardForm
from postred.engines.krylov.reachable import ReachableSpace
from postred.gaussian.quantities import QuantitiesOfInterest
from postred.linalg.arrays import (
    EPS,
    Array,
    Matrix,
    Sparse,
    dense,
    largest_entry,
    nonzeros,
    row_squares,
)
from postred.linalg.dense import compress, qr_r, svd
from postred.linalg.threads import parallel
from postred.lti import time_grids
from postred.lti.discretization import Discretization, StochasticSystem
from postred.lti.pencil import Pencil, better_units
from postred.lti.sources import Sources
from postred.lti.system import System
from postred.offline.engine_choice import FALLBACK_STATES
from postred.offline.flow import WIDE, SystemFlow
from postred.working.free import Window
from postred.working.profile import ErrorProfile, Norms, impulse_states, lag_grid
from postred.working.tracker import Tracker

WHOLE_STATES = 100  # Up to this size, a system is not reduced at all.
STATES_PER_COLUMN = 30
MOST_COLUMNS = 700
NARROW = 128  # So few columns of a prior are all kept.
LEFT_OUT = 0.01  # Of the tolerance, for the directions that are not.
PROBES = 6
MILD = 1e8  # A stiffness, over the time range, at which modes lose no digits that count.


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
    forced = replace(system, B=_joined(size, (system.B, count), (sources.S, unknown)), D=None)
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
    T = dense(_joined(sensors, (sources.T, unknown)))
    C = np.hstack([system.C @ driven.basis, T @ shaping.H])
    with parallel(2 * flow.directions.size * size):
        state = QuantitiesOfInterest.of(prior, statistics.mean, flow.directions)
    tracker = Tracker(
        system=_with_sources(driven, sources, system, noise.whiten(C), tolerance),
        C=C,
        D=np.column_stack([dense(_joined(sensors, (system.D, count))), T @ sources.level]),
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
        noise_std=noise.std,
    )
    return tracker, flow


def _joined(rows: int, *blocks: tuple[Matrix | None, int]) -> Sparse:
    parts = [Sparse((rows, count)) if block is None else Sparse(block) for block, count in blocks]
    return Sparse(sparse.hstack(parts))


def _time_scales(system: System) -> tuple[float, float]:
    """Return the shortest step between observations, and the end of the time range."""
    last = float(system.span[1]) or system.dt or 1 / (largest_entry(system.A) or 1)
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
    form, dt, prior = StandardForm(system), system.dt, statistics.prior
    probes = np.random.default_rng(0).standard_normal((PROBES, prior.shape[1])) / PROBES**0.5
    free = np.vstack([prior.combine(probes), statistics.mean]).T / form.scale[:, None]
    lags, white = lag_grid(form.dynamics.norm, last, dt), statistics.noise.whiten(form.C).T

    def gathered(norms: Array) -> Array:
        free = np.linalg.norm(norms[:, -1 - PROBES :], axis=1)
        return np.column_stack([norms[:, : -1 - PROBES], free])

    A, basis, inverse = form.dynamics.A, np.eye(len(free)), np.eye(len(free))
    with parallel(len(free) ** 3), np.errstate(over="ignore", invalid="ignore"):
        if form.dynamics.norm * last / (dt or 1) <= MILD and (
            modal := _modal(system, form, prior.variance)
        ):
            A, basis, inverse = modal
        exact = impulse_states(A, inverse @ np.hstack([form.B, free]), dt, lags)
        terms, exact = np.abs(exact) @ np.abs(basis.T), exact @ basis.T
        other = impulse_states(form.comparison().A, np.hstack([form.compared_B, free]), dt, lags)
        errors = SAFETY * (other - exact), 8 * EPS * terms
        outputs = np.linalg.norm(errors[0] @ white, axis=2) + np.linalg.norm(
            errors[1] @ np.abs(white), axis=2
        )
        norms = Norms(gathered(outputs), gathered((np.abs(errors[0]) + errors[1]).max(axis=2)))
        sizes = gathered(np.abs(exact).max(axis=2))
    profile = ErrorProfile.of(lags, norms, sizes, sources, dt, last)
    return Driven(
        A, inverse @ form.B, form.scale[:, None] * basis, form.scale, profile, inverse / form.scale
    )


def _modal(
    system: System, form: StandardForm, variance: Array
) -> tuple[Array, Array, Array] | None:
    """Return a diagonal A, whose steps cost less, with its modes and their inverse."""
    pencil = Pencil.prepare(system, variance, None)
    if (
        not (pencil.symmetric and pencil.lowest_mass > 0.01)
        or better_units(pencil, variance) is not None
    ):
        return None
    rates, modes = linalg.eigh(dense(pencil.A), dense(pencil.E))
    units = pencil.scale / form.scale
    return np.diag(rates), units[:, None] * modes, (pencil.E @ modes).T / units


def _informed(
    flow: SystemFlow, statistics: PriorAndNoise, tolerance: float
) -> tuple[Array, Window | None]:
    """Return the directions of the prior that the sensors see, and their window if it is costly."""
    system, noise, width = flow.system, statistics.noise, statistics.prior.shape[1]
    first, last = time_grids.resolved(system.span, system.times)
    later = system.times[system.times > 0]
    later = (
        later
        if system.time_range is None and len(later)
        else np.union1d(later, [first or 1.0, (last or 2.0) / 2])
    )
    window, rows = flow.window(system.C, noise.std, later)
    directions = np.eye(width) if width <= (NARROW if flow.costs.symmetric else WIDE) else None
    if directions is None:
        times, counts = time_grids.sample(later)
        reach = np.array([later[0], min(window.time_range[1], 1e3 * max(last, later[-1]))])
        probes = time_grids.probe(reach, later, system.dt)[0]
        grids = [
            (times, counts),
            *([(probes, np.full(len(probes), 100))] if window.covers(probes) else []),
        ]
        samples = [
            noise.whiten(window.working.outputs(grid)[:, :-1])
            * np.repeat(np.sqrt(weights), len(noise.std))[:, None]
            for grid, weights in grids
        ]
        with parallel(samples[0].size * min(samples[0].shape)):
            M = np.nan_to_num(np.vstack(samples), nan=0, posinf=0, neginf=0)
            _, values, directions = svd(qr_r(M) if len(M) > len(M.T) else M)
            directions = directions[
                : max(1, np.sum(values > max(LEFT_OUT * tolerance, EPS * values[0])))
            ]
            directions = directions if rows is None else directions @ rows
            if system.span[0] == 0:
                start = noise.whiten(statistics.prior.pushforward(system.C).rows())
                directions = linalg.qr(np.vstack([directions, start]).T, mode="economic")[0].T
    directions = np.ascontiguousarray(directions)
    return directions, None if flow.is_dense(len(noise.std)) else window.turned(rows, directions)


def _with_sources(
    driven: Driven, sources: Sources, system: System, white: Array, tolerance: float
) -> StochasticSystem:
    """Join the sources' filters to the system, and settle how much of a step's noise counts."""
    shaping, dt, count = sources.shaping_filter(), system.dt, system.input_count
    F, N = shaping.F, shaping.N
    if dt is not None and len(F):
        filters = StochasticSystem(F, F[:, :0], N, None, np.zeros(len(F)))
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
    whole = StochasticSystem(A, B, noises, dt, np.zeros(len(A)))
    if not noises.size:
        return whole
    # What is dropped is independent of what is kept, so its effect is of second order.
    step = float(np.median(np.diff(np.union1d([0, _time_scales(system)[1]], system.times))))
    G = Discretization(whole).noisy(np.array([max(round(step / dt), 1) * dt if dt else step]) * 16)[
        0, : -len(A)
    ]
    spread = np.nan_to_num(np.sqrt(row_squares(G.T)), nan=0, posinf=0)
    signal = float(np.linalg.norm(np.abs(white) @ spread))
    return replace(
        whole,
        negligible=spread * min(1e-3 * min(tolerance, 1e-3), 3e-2 * tolerance / (signal or 1)),
    )
