"""Sources, the state at any time, checkpoints and `fit`, beside an oracle with no filter."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import postred
from postred.examples import heat_plate
from postred.offline import flow
from postred.online.tracking import smoother
from tests.core import large_systems
from tests.core.driven_oracle import Joint, kernel
from tests.core.driven_systems import SOURCE_KINDS, driven, errors, with_sources
from tests.core.oracle import Exact
from tests.core.systems import KINDS, PRIORS, in_other_units, problem

ALL = ["mean", "variance", "log_evidence", "misfit"]
STATE_TIMES = np.array([0, 3, 8, 13, 16, 23]) / 8


def drawn(fields, query, state_times, sets=2, gaps=0.2, **scales):
    rng, grid = np.random.default_rng(0), np.union1d(state_times, fields["times"])
    joint = Joint(fields, grid, query.get("inputs"), query.get("input_times"))
    data = joint.draw(rng, fields["times"], sets, **scales)
    data[:, rng.random(data.shape[1:]) < gaps] = np.nan
    return joint, data


def check(fields, query, state_times=STATE_TIMES, within=1e-3, model=None):
    joint, data = drawn(fields, query, state_times)
    asked = {"state_times": state_times, "predict_times": state_times, "include": ALL}
    reply = (model or postred.reduce(**fields)).posterior(data, **query, **asked)
    found = errors(
        reply, joint.posterior(fields["times"], data), joint.times.searchsorted(state_times)
    )
    assert reply.accuracy.tolerance_met, reply.warnings
    assert max(found.values()) <= within, found
    return reply


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3, derandomize=True, database=None, deadline=None)
@given(seed=st.integers(0, 2**32), prior=st.sampled_from(PRIORS))
def test_every_kind_of_system(kind, seed, prior):
    check(*driven(kind, prior, seed), within=1e-5)


@pytest.mark.parametrize("kind", SOURCE_KINDS)
@pytest.mark.parametrize("dt", [None, 0.25])
def test_a_source_has_the_covariance_of_its_kind(kind, dt):
    """A sensor that reads the source alone, once, reveals its covariance with every other time."""
    times = np.array([0, 0.5, 1, 2.25])
    fields = {"A": -0.5, "C": 0, "times": [1], "prior_std": 1, "noise_std": 1e-6, "dt": dt}
    entry = "source_matrix" if kind == "white" else "source_feedthrough"
    fields |= {
        entry: 1,
        "source_kind": kind,
        "source_std": 2,
        "source_time": 0.7,
        "source_level": 5,
    }
    reply = postred.reduce(**fields).posterior([6], state_times=times)
    correlation = kernel(kind, 0.7, times - 1) * (kind != "white")
    np.testing.assert_allclose(reply.source_mean[:, 0], 5 + correlation, atol=1e-9)
    np.testing.assert_allclose(
        reply.source_variance[:, 0], 4 * (1 - correlation**2) * (kind != "white"), atol=1e-9
    )


def large(kind, prior):
    rng = np.random.default_rng(0)
    fields = large_systems.flow(16, rng, 3e-3) if kind == "flow" else heat_plate(16, 12)
    fields |= {
        "times": np.arange(1, 17) / 8,
        "C": large_systems.points(256, 40, 130, 201),
        "noise_std": 0.02,
    }
    if kind == "steps":
        fields |= {"A": sparse.eye_array(256) + fields["A"] / 16, "dt": 1 / 16}
    if kind == "mass":
        fields["E"] = large_systems.line(256, 1.0, 4.0, 1.0) / 6
    if prior == "white":
        fields = {name: value for name, value in fields.items() if name != "prior_ensemble"}
        fields |= {"prior_std": 1, "prior_mean": 20}
    fields = with_sources(fields, rng, 2.0, ["smooth", "white"])
    return fields, {"inputs": rng.standard_normal((3, 2)), "input_times": np.array([0, 1, 3])}


@pytest.mark.parametrize("kind", ["heat", "mass", "flow", "steps"])
@pytest.mark.parametrize("prior", ["ensemble", "white"])
@pytest.mark.parametrize("way", ["modes", "window", "carried"])
def test_a_large_system_by_each_way_to_its_free_response(kind, prior, way, monkeypatch, tmp_path):
    if way != "modes":
        monkeypatch.setattr(flow, "FALLBACK_STATES", 0)
    if way == "carried":
        monkeypatch.setattr(flow, "WINDOW_VALUES", 80 * 3 * 256)
    fields, query = large(kind, prior)
    check(fields, query, model=postred.load(postred.reduce(**fields).save(tmp_path / "model.npz")))


def test_a_prior_too_wide_to_carry_has_no_known_error_at_early_times(monkeypatch):
    for name, value in (("FALLBACK_STATES", 0), ("WINDOW_VALUES", 80 * 3 * 256), ("WIDE", 20)):
        monkeypatch.setattr(flow, name, value)
    fields, query = large("heat", "white")
    model, data = postred.reduce(**fields), np.zeros((16, 3))
    assert model.posterior(data, **query, state_times=0.25).accuracy.mean_error is None
    assert model.posterior(data, **query, state_times=0.25, indices=[7, 9]).accuracy.tolerance_met


@pytest.mark.parametrize("size", [10, 150])
def test_the_state_of_a_system_with_no_sources(size):
    check(problem("symmetric", "prior_factor", 1, size), {})


def test_uneven_times_in_many_blocks(monkeypatch):
    monkeypatch.setattr(smoother, "BLOCK_BYTES", 1)
    monkeypatch.setattr(smoother, "KEPT_BYTES", 1)
    fields, query = driven("stiff", "prior_factor", 0, 8)
    fields["times"] = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.035, 70))
    check(fields, query, within=1e-5)
    monkeypatch.undo()
    check(fields, query, within=1e-5)


@pytest.mark.parametrize(("noise", "vague"), [(1e-7, 1), (0.1, 1e7)])
def test_precise_sensors_and_vague_priors(noise, vague):
    fields, query = driven("stable", "prior_std", 5, 6, ["exponential", "constant"])
    fields = {
        name: value
        for name, value in fields.items()
        if name not in ("noise_covariance", "prior_mean")
    }
    fields |= {"noise_std": noise, "prior_std": vague, "source_std": [1, vague]}
    check(fields, query)


def test_units_do_not_change_the_answer():
    (fields, query), rng = driven("mass", "prior_factor", 2), np.random.default_rng(0)
    states, sensors = (10 ** rng.uniform(-6, 6, size) for size in fields["C"].shape[::-1])
    data = drawn(fields, query, STATE_TIMES, 1)[1][0]
    one = postred.reduce(**fields).posterior(data, **query, state_times=STATE_TIMES)
    model = postred.reduce(**in_other_units(fields, states, sensors, 1024.0))
    query["input_times"] *= 1024
    other = model.posterior(data * sensors, **query, state_times=1024 * STATE_TIMES)
    assert np.abs((other.state_mean / states - one.state_mean) / one.state_std).max() < 1e-6
    np.testing.assert_allclose(other.source_variance, one.source_variance, rtol=1e-6)


def test_indices_quantities_and_every_result_of_the_initial_state():
    fields, query = driven("stable", "prior_ensemble", 3, 8)
    model, data = postred.reduce(**fields), drawn(fields, query, STATE_TIMES, 1)[1][0]
    query |= {"state_times": STATE_TIMES}
    whole = model.posterior(
        data,
        **query,
        include=["mean", "covariance", "ensemble", "samples"],
        sample_count=4000,
        seed=0,
    )
    some = model.posterior(data, **query, indices=[5, 1])
    scaled = model.posterior(data, **query, quantities=3 * np.eye(8)[[5, 1]])
    np.testing.assert_allclose(some.state_mean, whole.state_mean[:, [5, 1]])
    np.testing.assert_allclose(scaled.state_variance, 9 * whole.state_variance[:, [5, 1]])
    np.testing.assert_allclose(whole.covariance.diagonal(), whole.state_variance[0])
    np.testing.assert_allclose(np.cov(whole.ensemble), whole.covariance, atol=1e-10)
    np.testing.assert_allclose(whole.samples.var(axis=0), whole.state_variance[0], rtol=0.1)


def test_the_forward_map_has_the_sources_at_their_levels():
    fields, query = driven("stable", "prior_std", 3, 8)
    joint = Joint(fields, fields["times"], *query.values())
    outputs = postred.reduce(**fields).forward(joint.start, **query)
    np.testing.assert_allclose(outputs, joint.output_mean, atol=1e-9)


def test_new_values_with_the_same_gaps_and_then_with_others():
    fields, query = driven("stable", "prior_std", 1, 6)
    fields["times"] = np.arange(1, 81) / 32
    model = postred.reduce(**fields)
    for sets, gaps in ((1, 0.2), (2, 0.2), (1, 0.3)):
        joint, data = drawn(fields, query, fields["times"], sets, gaps)
        reply = model.posterior(data, **query, state_times=fields["times"], include=ALL)
        assert max(errors(reply, joint.posterior(fields["times"], data)).values()) < 1e-6


STREAMS = {
    "dense": lambda: driven("oscillatory", "prior_std", 4, 8, list(SOURCE_KINDS)),
    "steps": lambda: driven("discrete", "prior_ensemble", 1, 8),
    "large": lambda: large("heat", "ensemble"),
    "no sources": lambda: (problem("symmetric", "prior_factor", 1, 150), {}),
}


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("hold", ["linear", "step"])
def test_a_stream_equals_one_query(kind, hold, tmp_path):
    (fields, query), rng = STREAMS[kind](), np.random.default_rng(0)
    times, sensors = fields["times"], fields["C"].shape[0]
    inputs = rng.standard_normal((len(times), 2)) if query else None
    model = postred.reduce(**fields | ({"input_hold": hold} if query else {}))
    data = rng.standard_normal((3, len(times), sensors))
    data[rng.random(data.shape) < [[[0]], [[0.2]], [[0.2]]]] = np.nan
    later = times[-1] + np.array([0, 0.5])
    whole = model.posterior(
        data, inputs=inputs, state_times=later, predict_times=later, include=ALL
    )
    monitor, sizes = model.monitor(include=ALL), set()
    for part in np.split(np.arange(len(times)), [1, 2, 5, len(times) - 1]):
        last = monitor.update(
            data[:, part], times=times[part], inputs=inputs if inputs is None else inputs[part]
        )
        sizes.add(monitor.checkpoint.shape)
        monitor = model.monitor(monitor.save(tmp_path / "monitor.npz"), include=ALL)
    assert (len(sizes), monitor.time) == (1, times[-1])
    forecast = monitor.forecast(later, inputs=inputs if inputs is None else inputs[-1])
    np.testing.assert_allclose(last.state_mean[:, 0], whole.state_mean[:, 0], rtol=1e-7, atol=1e-7)
    for name in set(whole) - {"accuracy", "warnings"}:
        np.testing.assert_allclose(forecast[name], whole[name], rtol=1e-7, atol=1e-7, err_msg=name)


def test_a_checkpoint_that_is_damaged_or_of_another_model_is_refused():
    fields = problem("stable", "prior_std", 0, 6) | {
        "times": [1],
        "C": np.ones(6),
        "noise_std": 1,
        "noise_covariance": None,
    }
    model = postred.reduce(**fields)
    good = model.posterior([1], include="checkpoint").checkpoint
    printed = json.loads(f"[{','.join(f'{each:.15g}' for each in good)}]")
    assert model.posterior([1], times=2, checkpoint=printed).accuracy.tolerance_met
    changed = [
        np.where(np.arange(len(good)) == at, good[at] * (1 + 1e-6) + 1e-30, good)
        for at in range(len(good))
    ]
    for bad in (*changed, good[:-1], good[:3], good.astype(np.float32), np.zeros(len(good))):
        with pytest.raises(postred.InvalidInputError, match="damaged") as refusal:
            model.posterior([1], times=2, checkpoint=bad)
        assert refusal.value.field == "checkpoint"
    with pytest.raises(postred.InvalidInputError, match="another model"):
        postred.reduce(**fields | {"noise_std": 2}).posterior([1], times=2, checkpoint=good)
    for query, field in (
        ({"times": 1}, "times"),
        ({"times": 2, "state_times": 0.5}, "state_times"),
        ({"times": 2, "fit": "noise"}, "fit"),
    ):
        with pytest.raises(postred.InvalidInputError, match="checkpoint") as refusal:
            model.posterior([1], checkpoint=good, **query)
        assert refusal.value.field == field


@pytest.mark.parametrize(
    "names",
    [
        ["noise"],
        ["prior"],
        ["sources"],
        ["noise", "prior"],
        ["prior", "sources"],
        ["noise", "prior", "sources"],
    ],
    ids="+".join,
)
def test_fit_finds_the_highest_evidence_and_answers_with_it(names):
    fields, query = driven("symmetric", "prior_std", 8, 6, ["exponential"])
    fields |= {"times": np.arange(1, 41) / 16, "source_time": 0.3}
    joint, data = drawn(fields, query, STATE_TIMES, 1, noise=3, prior=5, sources=2)
    model = postred.reduce(**fields)
    reply = model.posterior(
        data[0], **query, fit=names, state_times=STATE_TIMES, include=[*ALL, "checkpoint"]
    )

    def loss(logs):
        return -joint.posterior(
            fields["times"], data, **dict(zip(names, np.exp(logs), strict=True))
        )["log_evidence"][0]

    starts = np.ones(len(names)), np.log(list(reply.fitted.values())) + 0.3
    tries = (
        optimize.minimize(loss, x, method="Nelder-Mead", options={"xatol": 1e-5}) for x in starts
    )
    best = min(tries, key=lambda each: each.fun)
    np.testing.assert_allclose([reply.fitted[name] for name in names], np.exp(best.x), rtol=1e-3)
    exact = joint.posterior(fields["times"], data, **reply.fitted)
    assert max(errors(reply, exact, joint.times.searchsorted(STATE_TIMES)).values()) < 1e-6
    nothing = np.full(fields["C"].shape[0], np.nan)
    later = model.posterior(
        nothing,
        times=STATE_TIMES[-1],
        state_times=STATE_TIMES[-1],
        checkpoint=reply.checkpoint,
        **query,
    )
    np.testing.assert_allclose(later.state_variance[0], reply.state_variance[-1])


@pytest.mark.parametrize("form", ["G", "pd-bt", "series"])
def test_fit_without_sources_raises_the_rank_for_a_smaller_noise(form):
    fields = heat_plate(24, 40) | {
        "C": large_systems.points(576, *range(9, 576, 400 if form == "pd-bt" else 25)),
        "noise_std": 0.1,
    }
    G, rng = large_systems.stepped_forward(fields), np.random.default_rng(0)
    if form == "G":
        fields = {"G": G, "prior_ensemble": fields["prior_ensemble"], "noise_std": 0.1}
    data = np.vstack([Exact(fields | {"noise_std": std}, G=G).draw(rng, 1) for std in (2e-3, 0.3)])
    data[1, ::3] = np.nan
    reply = postred.reduce(**fields).posterior(data, fit=["noise", "prior"], include=ALL)
    assert reply.accuracy.tolerance_met
    np.testing.assert_allclose(reply.fitted.noise, [0.02, 3], rtol=0.3)
    members = fields["prior_ensemble"]
    for row, noise, prior, mean, variance in zip(
        data, *reply.fitted.values(), reply.mean, reply.variance, strict=True
    ):
        centre = members.mean(axis=1, keepdims=True)
        scaled = {"noise_std": 0.1 * noise, "prior_ensemble": centre + prior * (members - centre)}
        exact = Exact(fields | scaled, G=G, observed=~np.isnan(row))
        assert np.abs((mean - exact.posterior_mean(row)) / np.sqrt(exact.variance)).max() < 3e-3
        np.testing.assert_allclose(variance, exact.variance, rtol=1e-3)


def test_a_factor_that_the_data_do_not_determine_is_flagged():
    model = postred.reduce(G=np.eye(3), prior_std=1, noise_std=1)
    assert (
        "hardly determine the factor on the prior"
        in model.posterior([0.1, 0, 0], fit="prior").warnings[0]
    )


SOURCE = {"source_matrix": [1, 0], "source_kind": "smooth", "source_std": 1, "source_time": 2}


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"source_kind": None}, "source_kind", "missing"),
        ({"source_kind": "smoth"}, "source_kind", "smooth"),
        ({"source_kind": ["white", "smooth"]}, "source_kind", "one per source"),
        ({"source_std": None}, "source_std", "missing"),
        ({"source_std": -1}, "source_std", "negative"),
        ({"source_time": None}, "source_time", "missing"),
        ({"source_time": 0}, "source_time", "white"),
        ({"source_level": [1, 2]}, "source_level", "one per source"),
        ({"source_matrix": np.ones((3, 2))}, "source_matrix", "transposed"),
        ({"source_matrix": None}, "source_kind", "no effect"),
        ({"source_feedthrough": [1, 1]}, "source_feedthrough", "one column per source"),
        ({"source_feedthrough": 1, "source_kind": "white"}, "source_feedthrough", "white"),
    ],
)
def test_bad_sources_are_refused_by_name(change, field, cause):
    with pytest.raises(postred.InvalidInputError, match=cause) as refusal:
        postred.reduce(
            A=-np.eye(2), C=[1, 1], times=[1], prior_std=1, noise_std=1, **SOURCE | change
        )
    assert refusal.value.field == field


def test_what_a_model_cannot_do_is_refused_by_name():
    rest = {"prior_std": 1, "noise_std": 1}
    untracked = postred.reduce(
        A=-np.eye(2), C=[1, 1], times=[1], track_state=False, **SOURCE, **rest
    )
    assert untracked.monitor().update([1], times=1, include="mean").mean.shape == (2,)
    for model, query in (
        (untracked, {"state_times": 1}),
        (postred.reduce(G=1, **rest), {"state_times": 1}),
        (postred.reduce(G=1, **rest), {"fit": "sources"}),
    ):
        with pytest.raises(postred.InvalidInputError) as refusal:
            model.posterior([1], **query)
        assert refusal.value.field in query


def test_models_that_differ_only_in_their_noise_correlation_share_nothing():
    fields, query = driven("stable", "prior_std", 1, 4)
    fields |= {"C": np.eye(2, 4), "times": np.arange(1, 61) / 32, "noise_std": None}
    fields = {
        n: v for n, v in fields.items() if v is not None and n not in ("D", "source_feedthrough")
    }
    for correlation in (0, 0.9):
        check(
            fields | {"noise_covariance": 0.01 * np.array([[1, correlation], [correlation, 1]])},
            query,
        )


def test_the_noise_of_a_mode_that_grows_is_kept():
    source = {"source_matrix": np.eye(2), "source_kind": "white", "source_std": 1}
    model = postred.reduce(
        A=np.diag([-1, 1]), C=[1, 0], times=range(1, 7), prior_std=1, noise_std=1, **source
    )
    variance = model.posterior(np.zeros(6), state_times=1).state_variance[0, 1]
    assert variance == pytest.approx(np.e**2 + np.expm1(2) / 2)


def test_a_far_later_time_does_not_move_the_earlier_ones():
    model = postred.reduce(A=-1, B=1, C=1, times=[0.5, 1, 2], prior_std=1, noise_std=0.1)
    near, far = (model.posterior([1, 2, 3], inputs=3, state_times=[1.3, t]) for t in (5, 1e15))
    np.testing.assert_allclose(far.state_mean.ravel(), [near.state_mean[0, 0], 3])


def test_a_wide_prior_on_a_system_that_grows_slowly():
    fields, query = large("heat", "white")
    check(fields | {"A": fields["A"] + 0.3 * sparse.eye_array(256)}, query)


def test_the_state_at_time_0_beside_a_large_input_matrix():
    model = postred.reduce(A=[[-1]], B=[[1e12]], C=[[1]], times=[1], prior_std=1, noise_std=1)
    reply = model.posterior([1 - np.exp(-1)], inputs=1e-12, state_times=[0, 1])
    np.testing.assert_allclose(reply.state_mean.ravel(), [0, 1 - np.exp(-1)], atol=1e-9)
