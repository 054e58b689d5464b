"""Queries in process, beside the least that any code must do, and beside exact inference."""

import itertools

import numpy as np
from scipy import linalg

import postred
from benchmarks import problems
from benchmarks.harness import lead, side_by_side, timed, within
from postred.linalg.solvers.superlu import factor_transpose

GAMMA = 0.43586652150845967  # Of Alexander's L-stable scheme of order 3.
ROUGH_STEPS = 4


def floor():
    case = problems.rail(79841)
    model, exact = postred.reduce(**case.fields), case.exact
    case.verify(model)
    U, sigma, Zt = linalg.svd(exact.M, full_matrices=False)
    rank = min(model.rank, model.prior_rank)
    gain = exact.whiten(np.eye(len(U))).T @ (U * sigma / (1 + sigma**2))[:, :rank]
    images, dense_gain = Zt[:rank] @ exact.L.T, exact.whiten(np.eye(len(U))).T @ exact.gain.T
    dense_gain = dense_gain @ exact.L.T

    for count, rounds in ((1, 300), (1000, 7)):
        data = case.data(count)
        innovation = data - exact.G @ exact.mean
        problems.check_answer(model.posterior(data), exact, data)
        gap = innovation @ gain @ images + exact.mean - model.posterior(data).mean
        assert np.abs(gap / np.sqrt(exact.variance)).max() < problems.TOLERANCE
        ours, bare, dense = side_by_side(
            rounds,
            lambda data=data: model.posterior(data),
            lambda innovation=innovation: innovation @ gain @ images,
            lambda innovation=innovation: innovation @ dense_gain,
        )
        work = f"{case.name}, " + ("one query" if count == 1 else f"a batch of {count:,}")
        yield within(work, ours, "bare products", bare, 1.3)
        yield lead(work, ours, "dense gain matrix", dense)


def adjoint_forward(fields, times, early, late):
    """Return G for even times: all sensors at once, with short steps while the adjoint is rough."""
    A, E = fields["A"], fields["E"]
    solvers = {
        count: factor_transpose(E - GAMMA * times[0] / count * A, pivoting=False)
        for count in {early, late}
    }
    # The scheme's stability function, in powers of 1 / (1 − γ z).
    weights = linalg.solve([[1, 1, 1], [1, 2, 3], [1, 3, 6]], [1, 1 / GAMMA, 0.5 / GAMMA**2])
    rows, blocks = fields["C"].toarray().T, []
    for index in range(len(times)):
        count = early if index < ROUGH_STEPS else late
        for _ in range(count):
            stage, rows = rows, 0
            for weight in weights:
                stage = E @ solvers[count].solve(stage)
                rows = rows + weight * stage
        blocks.append(rows.T)
    return np.vstack(blocks)


def new_times():
    case = problems.rail(20209)
    model = postred.reduce(**case.fields, time_range=[10, 2000])
    times = 15.0 * np.arange(1, 101)
    exact = case.exact_at(times)
    data = exact.draw(np.random.default_rng(0), 1)
    reply = model.posterior(data, times=times)
    problems.check_answer(reply, exact, data)
    assert reply.accuracy.tolerance_met

    def inference(steps):
        G = adjoint_forward(case.fields, times, *steps) / case.fields["noise_std"]
        U, sigma, Zt = linalg.svd(G @ exact.L, full_matrices=False)
        factor = exact.L @ (Zt.T / np.hypot(1, sigma))
        white = data[0] / case.fields["noise_std"] - G @ exact.mean
        mean = exact.mean + factor @ (sigma / np.hypot(1, sigma) * (white @ U))
        return G * case.fields["noise_std"], mean, np.vecdot(factor, factor)

    for steps in ((2, 1), (4, 1), (8, 1), (16, 1), (16, 2), (32, 4)):
        theirs, (G, _, _) = timed(inference, steps)
        if case.error_of_map(G, exact.L, exact) <= problems.TOLERANCE:
            break
    else:
        raise AssertionError("The adjoint integration misses the tolerance.")
    fresh = (times * (1 + 1e-9 * turn) for turn in itertools.count(1))  # So that no cache helps.
    (ours,) = side_by_side(30, lambda: model.posterior(data, times=next(fresh)))
    note = f"the rival takes the fewest steps that meet the tolerance; rank {model.rank}"
    work = f"{case.name}, a query at new times"
    yield lead(work, ours, "adjoint integration", theirs, 100, note=note)
