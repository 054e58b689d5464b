"""The sparse route on systems too large for the dense one."""

import numpy as np
import pytest
from scipy import sparse

import postred
from postred.engines.krylov import basis, shifted_solves
from postred.examples import heat_forward, heat_plate
from postred.problem.parse import parse_problem
from tests.core import large_systems
from tests.core.large_systems import flow, smooth_ensemble, stepped_forward
from tests.core.oracle import Exact
from tests.core.systems import build, in_other_units, reduce_by


def check(model, exact, *units):
    mean, covariance, reported = exact.errors(model, *units)
    assert model.summary()["route"] == "projected"
    assert reported.tolerance_met
    assert max(mean, covariance) <= 1e-3


def project(**fields):
    return reduce_by("projected", **fields)


def plate(n=30):
    rng = np.random.default_rng(0)
    return heat_plate(n) | {
        "C": large_systems.points(n * n, n * 10 + 7, n * 20 + 20),
        "prior_ensemble": smooth_ensemble(n, 20, rng),
        "noise_std": 0.01,
    }


@pytest.mark.parametrize(
    ("system", "size"),
    [
        ("flow", 40),
        ("non_dissipative", 30),
        ("chain", 400),
        pytest.param("flow", 100, marks=pytest.mark.slow),
        pytest.param("non_dissipative", 72, marks=pytest.mark.slow),
        pytest.param("chain", 5000, marks=pytest.mark.slow),
    ],
)
def test_systems_that_are_hard_to_project(system, size):
    fields = getattr(large_systems, system)(size, np.random.default_rng(0))
    check(project(**fields), Exact(fields, G=stepped_forward(fields)))


@pytest.mark.parametrize("symmetric", [True, False])
def test_many_sensors(symmetric):
    rng = np.random.default_rng(0)
    fields = plate(40) if symmetric else flow(40, rng)
    fields["C"] = large_systems.points(1600, *rng.choice(1600, 8, replace=False))
    check(project(**fields), Exact(fields, G=stepped_forward(fields)))


def test_a_stable_system_is_never_refused_for_its_projection():
    fields = large_systems.non_dissipative(30, np.random.default_rng(1))
    model = postred.reduce(**fields, method="pd-bt")
    check(model, Exact(fields, G=stepped_forward(fields)))


def test_a_basis_that_runs_out_of_budget_says_so(monkeypatch):
    monkeypatch.setattr(basis, "MOST_COLUMNS", 200)
    model = project(**large_systems.membrane(40, np.random.default_rng(0)))
    assert not model.accuracy.tolerance_met
    assert "did not converge" in model.warnings[0]


@pytest.mark.parametrize("kind", ["unstable", "insulated", "discrete", "discrete and unstable"])
def test_systems_that_do_not_decay_or_move_in_steps(kind):
    fields, one = plate(), sparse.eye_array(900)
    if kind == "insulated":
        fields["A"] = fields["A"] - sparse.diags_array(fields["A"].sum(axis=1))
    if "unstable" in kind:
        fields["A"] = fields["A"] + 0.8 * one
    if "discrete" in kind:
        fields |= {"A": one + 0.02 * fields["A"], "dt": 0.02}
    G = large_systems.powered_forward(fields) if "dt" in fields else stepped_forward(fields)
    check(project(**fields), Exact(fields, G=G))
    if kind != "discrete":
        with pytest.raises(postred.UnstableSystemError):
            postred.reduce(**fields, method="pd-bt")


def test_an_unstable_mode_that_the_sensors_hardly_see():
    fields = plate()
    A = sparse.block_diag([fields["A"], [[4.0]]], format="lil")
    A[0, 900] = 1e-7
    fields |= {
        "A": A.tocsr(),
        "C": sparse.hstack([fields["C"], np.zeros((2, 1))]),
        "prior_ensemble": np.vstack([fields["prior_ensemble"], np.linspace(-1, 1, 20)]),
    }
    check(project(**fields), Exact(fields, G=stepped_forward(fields)))


@pytest.mark.parametrize("system", ["plate", "flow"])
def test_every_state_in_its_own_units(system):
    rng = np.random.default_rng(0)
    fields = plate(60) if system == "plate" else flow(60, rng)
    units = 10 ** rng.uniform(-6, 6, 3600), np.array([1e-5, 1e4])
    model = project(**in_other_units(fields, *units, 1e3))
    check(model, Exact(fields, G=stepped_forward(fields)), *units)


def test_a_large_prior_mean_does_not_bias_the_answer():
    fields = heat_plate(50, members=30) | {"prior_mean": 293.0}
    check(project(**fields), Exact(fields, G=heat_forward(50, fields["C"], fields["times"])))


def test_accuracy_is_known_only_within_the_time_range():
    fields, early = plate(), np.array([0.002, 0.005, 0.01])
    model = postred.reduce(**fields, method="pd-bt")
    for query in ({"times": early}, {"times": [1, 2, 3], "predict_times": [50]}):
        reply = model.posterior(np.zeros((3, 2)), **query)
        assert (reply.accuracy.mean_error, reply.accuracy.tolerance_met) == (None, False)
        assert "time_range" in reply.warnings[-1]
    wider = postred.reduce(**fields, time_range=[0.002, 10])
    errors = Exact(fields, G=stepped_forward(fields, early)).errors(wider, times=early)
    assert errors[2].tolerance_met
    assert max(errors[:2]) <= 1e-3


class Cache:
    arrays = None

    def load(self, content):
        return self.arrays

    def save(self, content, arrays):
        self.arrays = arrays


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_model_does_not_depend_on_what_was_cached(monkeypatch, symmetric):
    fields = plate() if symmetric else flow(30, np.random.default_rng(0))
    fields["method"] = "pd-bt"
    loose, tight = (parse_problem(fields | {"tolerance": each}) for each in (1e-1, 1e-7))
    cold, cache = [build(loose), build(tight)], Cache()
    build(loose, bases=cache)
    grown = build(tight, bases=cache)
    monkeypatch.delattr(shifted_solves.ShiftedSolver, "apply")
    warm = [build(loose, bases=cache), grown]
    assert cold[0].summary()["working_dim"] < cold[1].summary()["working_dim"]
    for one, other in zip(cold, warm, strict=True):
        assert one.summary()["working_dim"] == other.summary()["working_dim"]
        assert one.rank == other.rank
        data = np.ones((len(fields["times"]), 2))
        first, second = one.posterior(data), other.posterior(data)
        assert (np.abs(first.mean - second.mean) < 1e-6 * first.std).all()
