"""Systems on which a series converges to a wrong answer, unless the build sees why."""

import numpy as np
import pytest
from scipy import linalg, sparse, special

from tests.core.large_systems import points
from tests.core.oracle import Exact
from tests.core.systems import line, reduce_by

TIMES = np.linspace(0.1, 1, 10)


def honest(fields, outputs, engine):
    """`outputs` are those of the prior's columns. Return whether the tolerance is claimed."""
    fields |= {"times": TIMES, "noise_std": 0.01}
    exact = Exact(fields, G=outputs @ np.linalg.pinv(fields["prior_factor"], rcond=1e-30))
    *errors, reported = exact.errors(reduce_by(engine, **fields))
    assert not reported.tolerance_met or max(errors) <= 1e-3
    return reported.tolerance_met


@pytest.mark.parametrize("unit", [1, pytest.param(1e7, marks=pytest.mark.slow)])
def test_a_one_way_coupling_that_units_make_faint_is_no_symmetry(unit):
    n, orders, seen = 300, np.arange(1, 9), np.arange(25, 300, 50)
    heat = 0.1 * (n + 1) ** 2 * line(n, 1.0, -2.0, 1.0)
    shapes = np.sin(np.pi * np.outer(np.arange(1, n + 1) / (n + 1), orders)) / orders
    rates = 0.4 * (n + 1) ** 2 * np.sin(np.pi * orders / (2 * n + 2)) ** 2
    fields = {
        "A": sparse.block_array([[heat, sparse.eye_array(n) / unit], [None, heat]]),
        "C": points(2 * n, *seen),
        "prior_factor": linalg.block_diag(shapes, unit * shapes),
    }
    outputs = np.vstack([np.kron([1, t], shapes[seen] * np.exp(-rates * t)) for t in TIMES])
    assert honest(fields, outputs, "series") or unit > 1
    assert honest(fields, outputs, None)


@pytest.mark.parametrize("growth", [30, 35])
def test_a_growing_mode_that_only_rounding_excites(growth):
    n, seen = 100, np.arange(5, 100, 20)
    flow, shapes = line(n, 12.0, -20.0, 8.0), np.random.default_rng(0).standard_normal((n, 4))
    link = sparse.kron([[1, -1], [-1, 1]], growth / 2 * sparse.eye_array(n))
    fields = {"A": sparse.block_diag([flow, flow]) + link, "C": points(2 * n, *seen)}
    outputs = np.vstack([linalg.expm(t * flow.toarray())[seen] @ shapes for t in TIMES])
    fields |= {"prior_factor": np.vstack([shapes, shapes]), "times": TIMES, "noise_std": 0.01}
    reply = reduce_by("series", **fields).posterior(outputs.sum(axis=1))
    M = outputs / 0.01
    exact = shapes @ np.linalg.solve(np.eye(4) + M.T @ M, M.T @ M.sum(axis=1))
    is_right = np.abs((reply.mean[:n] - exact) / reply.std[:n]).max() < 5e-3
    assert is_right or not reply.accuracy.tolerance_met


def test_a_stiff_link_whose_rounding_hides_a_slow_mode():
    n, stiff, seen = 300, 2.0**44, np.arange(30, 300, 50)
    rod, link = line(n, 100.0, -200.0, 100.0), -stiff - np.eye(2)
    shapes = np.random.default_rng(0).standard_normal((n + 2, 20))
    rates, modes = linalg.eigh(rod.toarray())
    outputs = [
        [*modes[seen] * np.exp(rates * t) @ modes.T @ shapes[:n], np.exp(-t) * slow]
        for t in TIMES
        for slow in [(shapes[n] - shapes[n + 1]) / 2]
    ]
    fields = {"A": sparse.block_diag([rod, link]), "C": points(n + 2, *seen, n)}
    honest(fields | {"prior_factor": shapes}, np.vstack(outputs), "series")


@pytest.mark.parametrize("width", [1e-11, 1e-13])
def test_an_input_that_switches_in_an_instant(width):
    n, speed, seen, switch = 100, 50.0, np.array([0, 3, 60]), 0.9999
    fields = {"A": speed * line(n, 1.0, -1.0, 0.0), "B": speed * np.eye(n, 1)}
    fields |= {"C": points(n, *seen), "prior_factor": np.eye(n, 1), "noise_std": 0.01}
    model = reduce_by("series", **fields, times=TIMES)
    knots = [0, switch, switch + width, 1]
    found = model.forward(np.zeros(n), inputs=[0, 0, 1, 1], input_times=knots)
    exact = special.gammainc(seen + 1, speed * np.maximum(TIMES - switch, 0)[:, None])
    np.testing.assert_allclose(found, exact, atol=1e-6)
