"""Time and memory at ten times the states, the members and the observation times."""

import numpy as np
from scipy import sparse

import postred
from benchmarks import problems
from benchmarks.builds import build
from benchmarks.harness import Row, isolated, within
from postred.linalg.solvers.superlu import factor_transpose

SERIES_BYTES = 2e9


def tenfold(work, beside, small, large, job=10.0, note=""):
    yield within(work, large.seconds, beside, small.seconds, job, note=note)
    yield within(f"{work}, memory", large.growth, beside, small.growth, 10, unit="B")


def _checked(case):
    run = isolated(build, case.fields)
    case.verify(run.result)
    return run


def _factor(A):
    return factor_transpose(sparse.eye_array(A.shape[0], format="csr") - A, pivoting=False).nnz


def states():
    cases = problems.heat(100), problems.heat(316)
    small, large = (isolated(_factor, case.fields["A"]).seconds for case in cases)
    note = "the limit is the growth of one sparse LU"
    yield from tenfold("99,856 states", "10,000", *map(_checked, cases), large / small, note)


def members():
    runs = (_checked(problems.heat(100, members=count)) for count in (250, 2500))
    yield from tenfold("2,500 members", "250", *runs)


def _build_and_answer(fields):
    model = postred.reduce(**fields)
    return model.accuracy, model.posterior(np.zeros(len(fields["times"]))).variance


def _exact_variance(fields):
    """Σ G_kᵀ G_k is a geometric series in the modes."""
    rates, modes = np.linalg.eigh(fields["A"].toarray())
    seen, times = (fields["C"].toarray() @ modes)[0] / fields["noise_std"], fields["times"]
    pairs = rates[:, None] + rates
    information = np.outer(seen, seen) * np.expm1(pairs * times[-1]) / -np.expm1(-pairs * times[0])
    return np.diag(modes @ np.linalg.solve(np.eye(len(rates)) + information, modes.T))


def observation_times():
    runs = []
    for count in (50_000, 500_000):
        fields = problems.long_series(count)
        runs.append(isolated(_build_and_answer, fields))
        accuracy, variance = runs[-1].result
        assert accuracy.tolerance_met
        np.testing.assert_allclose(variance, _exact_variance(fields), rtol=problems.TOLERANCE)
    yield from tenfold("500,000 times", "50,000", *runs, note="a build and a query")
    peak = runs[-1].peak
    yield Row("500,000 times, process", peak, target="< 2 GB", met=peak < SERIES_BYTES, unit="B")
