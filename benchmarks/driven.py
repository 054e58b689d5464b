"""Systems with unknown sources, beside statsmodels' Kalman smoother on the full model."""

import numpy as np
from scipy import fft, linalg, signal

import postred
from benchmarks import problems
from benchmarks.field.problems import ensemble, scattered
from benchmarks.harness import Row, isolated, lead, memory, side_by_side, timed, within
from benchmarks.wire import Wire, request
from postred.examples import DIFFUSIVITY, heat_matrix
from postred_client import Client
from postred_service.stack import running
from tests.acceptance import measured
from tests.core.oracle import full, prior

LARGEST_BYTES, SERIES_BYTES = 8e9, 2e9


def plate(n, sensors, count, kinds, members=100):
    """Heaters of unknown power on a plate."""
    rng, x = np.random.default_rng(0), np.arange(1, n + 1) / (n + 1)
    bumps = [np.exp(-(((x - at) / 0.1) ** 2)) for at in rng.uniform(0.2, 0.8, 2 * len(kinds))]
    return {
        **{"A": heat_matrix(n), "C": scattered(n * n, sensors, rng), "noise_std": 0.02},
        **{
            "times": 0.1 * np.arange(1, count + 1),
            "prior_ensemble": ensemble(n, 2, 0.1, members, rng),
        },
        "source_matrix": np.column_stack(
            [np.kron(*bumps[i : i + 2]) for i in range(0, len(bumps), 2)]
        ),
        **{"source_kind": kinds, "source_std": 2.0, "source_time": 3.0, "source_level": 1.0},
    }


def kalman_model(fields):
    """Return the matrices of one step, for even times and sources with a memory. Not timed."""
    A, S = full(fields["A"]), full(fields["source_matrix"])
    if "E" in fields:
        A, S = (linalg.solve(fields["E"], each) for each in (A, S))
    size, step, forcing = len(A), fields["times"][0], np.zeros(len(A))
    noise = np.zeros(size)
    names = "source_kind", "source_std", "source_time", "source_level"
    for column, kind, std, time, level in zip(
        S.T, *(np.broadcast_to(fields[name], len(S.T)) for name in names), strict=True
    ):
        rate, start = (1 if kind == "exponential" else 3**0.5) / time, len(A)
        A = linalg.block_diag(
            A, -rate if kind == "exponential" else [[0, rate], [-rate, -2 * rate]]
        )
        A[:size, start], forcing = std * column, forcing + level * column
        noise = np.r_[noise, [2 * rate] if kind == "exponential" else [0, 4 * rate]]
    flow, own = linalg.expm(A * step), len(A) - size
    stationary = linalg.solve_continuous_lyapunov(A, -np.diag(noise))
    shift = linalg.solve(A, (flow - np.eye(len(A))) @ np.pad(forcing, (0, own)))
    mean, L = prior(fields, size)
    added = stationary - flow @ stationary @ flow.T
    first = flow @ linalg.block_diag(L @ L.T, np.eye(own)) @ flow.T + added
    C = np.pad(full(fields["C"]), ((0, 0), (0, own)))
    return (
        C,
        fields["noise_std"],
        flow,
        shift,
        added,
        flow @ np.pad(mean, (0, own)) + shift,
        first,
        size,
    )


def statsmodels_smoother(matrices, data):
    """It is asked for the states and their covariances alone."""
    from statsmodels.tsa.statespace import kalman_smoother as smoothing

    C, noise, flow, shift, added, mean, covariance, size = matrices
    model = smoothing.KalmanSmoother(len(C), len(flow), len(flow))
    model.bind(np.ascontiguousarray(data))
    model["design"], model["obs_cov"] = C, noise**2 * np.eye(len(C))
    model["transition"], model["state_intercept"] = flow, shift
    model["selection"], model["state_cov"] = np.eye(len(flow)), added
    model.initialize_known(mean, covariance)
    result = model.smooth(smoothing.SMOOTHER_STATE | smoothing.SMOOTHER_STATE_COV)
    return result.smoothed_state.T[:, :size], np.diagonal(result.smoothed_state_cov)[
        :, :size
    ].copy()


def agree(reply, theirs):
    mean, variance = theirs
    assert reply.accuracy.tolerance_met
    assert np.abs((reply.state_mean - mean) / reply.state_std).max() < 5 * problems.TOLERANCE
    np.testing.assert_allclose(reply.state_variance, variance, rtol=problems.TOLERANCE)


def soil():
    path = problems.public_file("measured/KS_Manhattan_6_SSW.csv")
    data = measured.soil_readings(path)[1][:, measured.SOIL_SEEN]
    fields, turns = measured.soil(len(data))[0], iter(np.flatnonzero(~np.isnan(data[:, 0])))
    model, matrices = postred.reduce(**fields), kalman_model(fields)

    def smooth(values):
        return model.posterior(values, state_times=fields["times"], include=[])

    def with_new_gaps():
        data[next(turns)] = np.nan
        smooth(data)

    agree(smooth(data), statsmodels_smoother(matrices, data))
    cold, warm, theirs = side_by_side(
        9, with_new_gaps, lambda: smooth(data + 1), lambda: statsmodels_smoother(matrices, data)
    )
    yield lead("soil, smoothing 5,118 days", cold, "statsmodels", theirs, 2)
    yield lead("soil, new values with the same gaps", warm, "statsmodels", theirs, 20)


def simulated(fields, rng):
    """Return readings and the last field, for constant sources, from the plate's sine modes."""
    n, times = round(fields["A"].shape[0] ** 0.5), fields["times"]
    line = -4 * DIFFUSIVITY * (n + 1) ** 2 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    rates = (line[:, None] + line).ravel()

    def sines(rows):
        return fft.dstn(rows.reshape(-1, n, n), 1, axes=(1, 2), norm="ortho").reshape(len(rows), -1)

    start, force = sines(
        np.array([fields["prior_ensemble"][:, 0], 2 * fields["source_matrix"].sum(axis=1)])
    )
    alive, seen, steady = rates * times[0] > -40, sines(fields["C"].toarray()), -force / rates
    decay = np.exp(np.maximum(np.outer(times, rates[alive]), -100))
    outputs = seen @ steady + decay @ (seen * (start - steady))[:, alive].T
    last = sines((steady + np.exp(rates * times[-1]) * (start - steady))[None])[0]
    return outputs + fields["noise_std"] * rng.standard_normal(outputs.shape), last


def _build_and_smooth(fields, data):
    return postred.reduce(**fields).posterior(data, state_times=fields["times"], include=[])


def driven_plate():
    fields = plate(30, 8, 200, ["smooth", "exponential"])
    data = simulated(fields, np.random.default_rng(0))[0]
    ours, theirs = (
        isolated(_build_and_smooth, fields, data),
        isolated(statsmodels_smoother, kalman_model(fields), data),
    )
    agree(ours.result, theirs.result)
    work = "driven plate 900, built and smoothed"
    yield lead(work, ours.seconds, "statsmodels", theirs.seconds, 30)
    yield lead(f"{work}, memory", ours.peak, "statsmodels", theirs.peak, 20, "less", unit="B")


def one_more_reading():
    fields = plate(30, 8, 200, ["smooth", "exponential"])
    data, times = simulated(fields, np.random.default_rng(0))[0], fields["times"]
    with running() as url, Client(url) as client, Wire(url) as wire:
        model, entries = client.reduce(**fields, progress=False), np.arange(0, 900, 9)
        monitor, health = model.monitor(), request("/healthz")
        monitor.update(data[:-1], times=times[:-1])
        last = {"times": times[-1:], "state_times": times[-1:], "indices": entries}
        last |= {"checkpoint": monitor.checkpoint, "include": np.array(["checkpoint"])}
        query = request(f"/v1/models/{model.id}/posterior", measurements=data[-1], **last)
        whole = model.posterior(data, state_times=times[-1], indices=entries)
        np.testing.assert_allclose(wire.posterior(query).state_mean, whole.state_mean, atol=1e-8)
        ours, floor = side_by_side(1000, lambda: wire.send(query), lambda: wire.send(health))
    note = f"a checkpoint of {monitor.checkpoint.nbytes / 1000:.0f} kB each way"
    yield within(
        "driven plate 900, one more reading over HTTP", ours, "`/healthz`", floor, 3, note=note
    )


def _large():
    fields = plate(500, 20, 10_000, ["smooth", "exponential", "smooth"])
    data, truth = simulated(fields, np.random.default_rng(0))
    building, model = timed(postred.reduce, **fields)
    asking, reply = timed(model.posterior, data, state_times=fields["times"][-1])
    assert model.accuracy.tolerance_met
    assert reply.accuracy.tolerance_met
    assert np.abs((reply.state_mean - truth) / reply.state_std).max() < 5
    return building, asking, memory("VmHWM")


def large_driven_plate():
    building, asking, peak = isolated(_large, patience=0).result
    work = "driven plate 250,000, 10,000 times"
    yield Row(f"{work}, build", building)
    yield Row(f"{work}, the initial and the last field", asking)
    yield Row(f"{work}, process", peak, target="< 8 GB", met=peak < LARGEST_BYTES, unit="B")


def _long_series(count):
    fields = measured.soil(count)[0]
    noise = np.random.default_rng(0).standard_normal((count, 3))
    data = 14 + signal.lfilter([1], [1, -0.9], noise[:, :1], axis=0) * [1, 0.5, 0.05] + 0.2 * noise
    query = {"state_times": fields["times"], "indices": [1], "include": "log_evidence"}
    assert postred.reduce(**fields).posterior(data, **query).accuracy.tolerance_met


def driven_times():
    short, long = (isolated(_long_series, count, patience=0) for count in (100_000, 1_000_000))
    work, note = "soil, 1,000,000 times", "a build, and one depth and the sources at every time"
    yield within(work, long.seconds, "100,000", short.seconds, 11, note=note)
    yield within(f"{work}, memory", long.growth, "100,000", short.growth, 11, unit="B")
    yield Row(
        f"{work}, process", long.peak, target="< 2 GB", met=long.peak < SERIES_BYTES, unit="B"
    )
