"""Masks, frames and dates mean what they say, in process and through the SDK; and so do results."""

import asyncio
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import postred
from postred_client import AsyncClient, Client
from tests.core.driven_oracle import Joint

TIMES, START = np.arange(1.0, 7), pd.Timestamp("2026-03-02 10:00")
FIELDS = {
    "A": np.eye(4, k=1) / 9 - np.eye(4) / 5,
    "C": np.eye(4)[[0, 2]],
    "B": np.ones((4, 1)),
    "times": TIMES,
}
FIELDS |= {"prior_std": 2, "noise_std": 0.1, "tolerance": 1e-8, "coordinates": np.linspace(0, 3, 4)}
FIELDS |= {"sensor_names": ["$a$", "_b"], "input_names": ["power"], "time_unit": "minutes"}
FIELDS |= {
    "source_matrix": np.eye(4, 1),
    "source_kind": "smooth",
    "source_std": 1,
    "source_time": 2,
}
LATER, U = 1.5 * TIMES, np.cos(TIMES)
JOINT = Joint(FIELDS, LATER, U, LATER)
Y = JOINT.draw(np.random.default_rng(0), LATER)[0]
Y[1, 1] = Y[3, 0] = np.nan
MEAN = JOINT.posterior(LATER, Y)["mean"][0]
FRAME = pd.DataFrame(
    {"_b": Y[:, 1], "note": "ok", "power": U, "$a$": Y[:, 0]}, pd.Index(LATER, name="time")
)
DATED = FRAME.set_axis(START + pd.to_timedelta(LATER, "min"))


@pytest.fixture(scope="module", params=["process", "service"])
def model(request, service_url):
    with Client(service_url) as client:
        yield (postred if request.param == "process" else client).reduce(**FIELDS)


MASKED = np.ma.masked_equal(np.nan_to_num(Y, nan=-9999), -9999)
NUMBERS = FRAME.drop(columns="note")
APART = xr.DataArray(
    NUMBERS.to_numpy(),
    {"time": ("row", 60 * LATER, {"units": "seconds"}), "name": ("channel", list(NUMBERS))},
    ("row", "channel"),
)
PLAIN = {"times": LATER, "inputs": U}
FORMS = {
    "a masked array": (MASKED, PLAIN),
    "masked rows": (list(MASKED), PLAIN),
    "masked values": ([list(row) for row in MASKED], PLAIN),
    "pandas' NA": (FRAME.convert_dtypes(), {}),
    "a time index": (FRAME, {}),
    "a time column": (FRAME.reset_index(), {}),
    "seconds": (FRAME.set_axis(pd.Index(60 * LATER, name="time (s)")), {}),
    "durations": (FRAME.set_axis(pd.to_timedelta(LATER, "min")), {}),
    "dates": (DATED, {"start": "2026-03-02 10:00"}),
    "dates in a zone": (DATED.tz_localize("Europe/Berlin"), {"start": "2026-03-02T09:00Z"}),
    "inputs apart": (FRAME[["$a$", "_b"]], {"inputs": DATED["power"], "start": START}),
    "a dataset": (FRAME.to_xarray(), {}),
    "a data array": (xr.DataArray(FRAME.drop(columns="note"), dims=("time", "sensor")).T, {}),
    "a column of dates": (DATED.rename_axis("TIMESTAMP").reset_index(), {"start": START}),
    "dates as text": (DATED.set_axis(DATED.index.astype(str)), {"start": START}),
    "periods": (DATED.to_period("s"), {"start": START}),
    "another name": (FRAME.reset_index(drop=True).assign(elapsed_s=60 * LATER), {}),
    "two levels of rows": (pd.concat({"first": FRAME}, names=["run"]), {}),
    "two levels of columns": (pd.concat({"value": FRAME}, axis=1), {}),
    "a stacked frame": (NUMBERS.stack(), {}),
    "coordinates apart": (APART, {}),
    "one variable": (APART.to_dataset(name="all"), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_posterior(model, form):
    reply = model.posterior(FORMS[form][0], **FORMS[form][1])
    assert_allclose(reply.mean, MEAN, rtol=1e-6)
    assert reply.warnings == []


@pytest.mark.parametrize("batch", [[FRAME, FRAME], APART.expand_dims(set=2)], ids=["list", "array"])
def test_a_batch_keeps_its_labels(model, batch):
    assert_allclose(model.posterior(batch).mean, [MEAN, MEAN], rtol=1e-6)


def test_a_column_goes_by_its_index_and_an_ensemble_tells_of_its_labels(service_url):
    with Client(service_url) as client:
        for maker in (postred, client):
            model = maker.reduce(G=np.eye(2), prior_std=1, noise_std=1, sensor_names=["a", "b"])
            assert_allclose(model.posterior(pd.DataFrame({"y": {"b": 4, "a": 2}})).mean, [1, 2])
            members = pd.DataFrame({"x_m": [0, 0.5], "m1": [1.5, 2], "m2": [0.5, 1]})
            with pytest.warns(UserWarning, match="the columns x_m"):
                maker.reduce(G=np.eye(2), prior_ensemble=members, noise_std=1)


def test_what_a_frame_leaves_open_is_refused_or_told(model):
    for frame, field in ((DATED, "start"), (FRAME.drop(columns="_b"), "measurements")):
        with pytest.raises(postred.InvalidInputError) as refusal:
            model.posterior(frame)
        assert refusal.value.field == field
    assert "index is not used" in model.posterior(FRAME.rename_axis(None)).warnings[-1]


def test_a_monitor_takes_dated_frames(model):
    monitor = model.monitor(start=START, include="mean")
    monitor.update(DATED[:4])
    assert_allclose(monitor.update(DATED[4:]).mean, MEAN, rtol=1e-6)
    noon = monitor.forecast([START + pd.Timedelta("12min")], inputs=0).to_pandas("predicted")
    assert noon.date.tolist() == [pd.Timestamp("2026-03-02 10:12")] * 2


@pytest.mark.parametrize("start", [START, "2026-03-02 10:00 Europe/Berlin", "2026-03-02T10:00Z"])
def test_a_saved_monitor_keeps_its_start(model, tmp_path, start):
    monitor = model.monitor(start=start)
    monitor.update(DATED[:4])
    path = monitor.save(tmp_path / "monitor.npz")
    for resumed in (model.monitor(path), model.monitor(path, start=START)):
        assert_allclose(resumed.update(DATED[4:], include="mean").mean, MEAN, rtol=1e-6)
        assert (
            resumed.forecast(["2026-03-02 10:12"], inputs=0).to_pandas("source").index[0][0] == 12
        )
    with pytest.raises(postred.InvalidInputError, match="count from 2026-03-02 10:00:00"):
        model.monitor(path, start="2026-03-02 09:00")


def test_results_convert_with_their_labels(model):
    asked = {"state_times": [2, 9], "predict_times": [10], "indices": [3, 1], "start": START}
    reply = model.posterior(
        DATED, include=["mean", "variance", "residuals", "coordinates"], **asked
    )
    reply = pickle.loads(pickle.dumps(reply))
    assert reply.to_pandas().loc[3, "std"] == reply.std[0]
    assert reply.to_pandas("state").loc[(9, 1), "mean"] == reply.state_mean[1, 1]
    assert reply.to_pandas("output").loc[(4.5, "_b"), "residual"] == reply.residuals[2, 1]
    dataset = reply.to_xarray()
    assert dataset.predicted_std.sel(sensor="$a$").item() == reply.predicted_std[0, 0]
    assert_array_equal(dataset.x, [3, 1])
    assert dataset.date[0] == np.datetime64("2026-03-02T10:02")
    batch = model.posterior([Y, Y + 0.01], **PLAIN).to_pandas()
    assert_allclose(batch.loc[0, "mean"], MEAN, rtol=1e-6)


def test_the_picture_shows_readings_fit_residuals_sources_and_state(model, tmp_path):
    figure = model.posterior(FRAME, predict_times=[10, 11]).plot(tmp_path / "picture.png")
    titles = [axes.get_title("left") for axes in figure.axes]
    assert [title.split()[0].strip(",:") for title in titles] == [
        "Readings",
        "Residuals",
        "Source",
        *["State"] * 4,
    ]
    drawn = [line.get_xydata() for line in figure.axes[0].lines]
    assert any(np.array_equal(each, np.c_[LATER, Y[:, 1]], equal_nan=True) for each in drawn)
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == FIELDS["sensor_names"]
    assert_allclose(
        figure.axes[3].lines[0].get_xydata(), np.c_[FIELDS["coordinates"], MEAN], rtol=1e-6
    )
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_an_awaited_posterior_draws_too(service_url):
    async def ask():
        async with AsyncClient(service_url) as client:
            return await (await client.reduce(**FIELDS)).posterior(FRAME)

    assert asyncio.run(ask()).plot().axes[0].get_title("left").startswith("Readings")


@pytest.mark.parametrize("dimensions", [0, 2, 3])
def test_a_matrix_g_is_drawn_on_any_coordinates(dimensions):
    rng = np.random.default_rng(0)
    points = {"coordinates": rng.random((50, dimensions))} if dimensions else {}
    model = postred.reduce(G=rng.standard_normal((12, 50)), prior_std=1, noise_std=0.1, **points)
    figure = model.posterior(rng.standard_normal((2, 12))).plot(member=1)
    assert len(figure._repr_png_()) > 10_000
    assert len(figure.axes) == (6 if dimensions else 4)
