"""The benchmark problems, each with its exact forward matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.io import loadmat

from benchmarks.truth import TOLERANCE, Truth, columns_of
from postred.examples import heat_forward, heat_plate
from postred.working.metrics import ForwardSVD
from postred_cli.reproduce.experiments import space_station
from tests.core import large_systems
from tests.core.oracle import Exact, forward_matrix
from tests.data import FOLDER


class Absent(Exception):
    """A public benchmark file is not there."""


def public_file(name):
    if not (FOLDER / name).exists():
        raise Absent(f"{name} is absent; set BENCHMARK_DATA to a folder that holds it")
    return FOLDER / name


@dataclass
class Case:
    name: str
    fields: dict
    forward: object  # A function of the times.

    @cached_property
    def exact(self):
        return self.exact_at(self.fields["times"])

    def exact_at(self, times):
        return Exact(self.fields, G=self.forward(times))

    def data(self, count=1):
        return self.exact.draw(np.random.default_rng(0), count)

    def error_of_map(self, G_r, L_r, exact=None):
        """The larger true error of the posterior that takes G_r L_r for G L."""
        exact = exact or self.exact
        return ForwardSVD(exact.M, np.eye(exact.M.shape[1])).compare(exact.whiten(G_r), L_r).worst

    def error(self, model):
        operators = model.operators()
        return self.error_of_map(operators.G_r, operators.V_r.T @ self.exact.L)

    def verify(self, model):
        outputs = self.forward(self.fields["times"]) @ self.fields["prior_ensemble"]
        return Truth(self.fields, columns_of({"prior_ensemble": outputs})).verify(model)


def check_answer(posterior, exact, data):
    gap = np.abs(posterior.mean - exact.posterior_mean(data)) / np.sqrt(exact.variance)
    assert gap.max() <= 5 * TOLERANCE, gap.max()
    np.testing.assert_allclose(posterior.variance.ravel(), exact.variance, rtol=TOLERANCE)


def heat(n, members=250, seed=0, sensors=None):
    fields = heat_plate(n, members, seed)
    if sensors:  # Each sees the mean of one tile.
        side = round(sensors**0.5)
        stripes = np.arange(n) * side // n == np.arange(side)[:, None]
        tiles = np.kron(stripes, stripes)
        fields |= {"C": tiles / tiles.sum(axis=1, keepdims=True), "noise_std": 0.005 * side / n}
    return Case(f"heat {n * n:,}", fields, lambda times: heat_forward(n, fields["C"], times))


def rail(states):
    fields = large_systems.rail(public_file(f"rail_{states}.mat"))
    return Case(
        f"rail {states:,}",
        fields,
        lambda times: large_systems.contour_forward(fields | {"times": times}),
    )


def iss():
    fields = space_station(public_file("iss1R.mat"))
    return Case("ISS", fields, lambda times: forward_matrix(fields, times))


def long_series(count):
    """The fields of the heated rod, seen `count` times."""
    system = loadmat(public_file("heat-cont.mat"))
    times = 50 * np.arange(1, count + 1) / count
    return {"A": system["A"], "C": system["C"], "times": times, "prior_std": 1, "noise_std": 0.01}
