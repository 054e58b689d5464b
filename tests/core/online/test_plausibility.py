"""Data that do not fit get a warning that names the worst value, and valid data do not."""

import numpy as np
import pytest

import postred
from tests.core.driven_oracle import Joint
from tests.core.driven_systems import driven
from tests.core.oracle import Exact
from tests.core.systems import KINDS, problem

TIMES = np.arange(1, 9) / 4
ROD = {"A": np.eye(5, k=1) + np.eye(5, k=-1) - 2.2 * np.eye(5), "C": np.eye(5)[::2], "times": TIMES}
ROD |= {"prior_std": 3, "prior_mean": [10, 12, 20, 14, 5], "noise_std": 0.05}
NAMES = {"sensor_names": ["left", "middle", "right"], "time_unit": "min"}
LOAD = {"source_matrix": np.eye(5, 1), "source_kind": "smooth", "source_std": 1, "source_time": 1}


def misfits(reply):
    return [warning for warning in reply.warnings if "do not fit" in warning]


@pytest.mark.parametrize(
    "options", [{}, {"rank": 1}, LOAD], ids=["plain", "too low a rank", "driven"]
)
def test_valid_data_set_it_off_less_than_once_in_a_thousand(options):
    model = postred.reduce(**ROD | options)
    data = Joint(ROD | options, TIMES).draw(
        np.random.default_rng(0), TIMES, 1500 if options else 5000
    )
    assert sum(bool(misfits(model.posterior(each, include=[]))) for each in data) <= 1
    assert not misfits(model.posterior(data))


@pytest.mark.parametrize("options", [{}, {"method": "olr"}, LOAD], ids=["plain", "olr", "driven"])
@pytest.mark.parametrize("fill", [-9999, 9.96921e36, None])
@pytest.mark.parametrize(("row", "sensor"), [(0, 0), (4, 1), (7, 2)])
def test_a_wild_value_is_named_wherever_it_is(options, fill, row, sensor):
    data = Joint(ROD | options, TIMES).draw(np.random.default_rng(1), TIMES)[0]
    data[row, sensor], data[2, 1] = fill or data[row, sensor] + 3, np.nan
    (warning,) = misfits(postred.reduce(**ROD | options | NAMES).posterior(data))
    assert f"from sensor {NAMES['sensor_names'][sensor]} at time {TIMES[row]:g} min" in warning
    assert "a fill value, wrong units, swapped columns, or a missing input or source" in warning


def test_a_batch_names_its_set_and_a_stream_only_its_new_readings():
    model, data = (
        postred.reduce(**ROD),
        Exact(ROD).draw(np.random.default_rng(2), 4).reshape(4, 8, 3),
    )
    data[2] = data[2, :, ::-1] + 1
    assert "1 of the 4 sets" in misfits(model.posterior(data))[0]
    assert "in set 2" in misfits(model.posterior(data))[0]
    monitor = model.monitor()
    data[0, 4, 0] += 1
    assert not misfits(monitor.update(data[0, :4], times=TIMES[:4]))
    assert (
        "sensor 0 (counted from 0) at time 1.25"
        in misfits(monitor.update(data[0, 4], times=1.25))[0]
    )
    assert not misfits(monitor.update(data[0, 7], times=2))


def test_one_outlier_in_a_long_series_is_found():
    fields = {"A": -1e-3, "C": 1, "times": np.arange(1, 20_001), "prior_std": 1, "noise_std": 1}
    data = np.random.default_rng(0).standard_normal(20_000)
    data[777] = 9
    assert "at time 778" in misfits(postred.reduce(**fields).posterior(data))[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_driven", [False, True])
def test_residuals_are_those_of_leaving_each_value_out(kind, is_driven):
    fields, query = (
        driven(kind, "prior_std", 3, 6) if is_driven else (problem(kind, "prior_std", 3, 6), {})
    )
    fields = {n: v for n, v in fields.items() if n != "noise_covariance"} | {
        "noise_std": 0.3,
        "tolerance": 1e-7,
    }
    joint = Joint(fields, fields["times"], query.get("inputs"), query.get("input_times"))
    data = joint.draw(np.random.default_rng(0), fields["times"])[0]
    reply = postred.reduce(**fields).posterior(data, include="residuals", **query)
    exact = joint.posterior(fields["times"], data)
    np.testing.assert_allclose(reply.output_mean, exact["predicted_mean"][0], atol=1e-5)
    np.testing.assert_allclose(
        reply.output_variance, exact["predicted_variance"], rtol=1e-4, atol=1e-9
    )
    value, data[-1, 0] = data[-1, 0], np.nan
    rest = joint.posterior(fields["times"], data)
    expected = (value - rest["predicted_mean"][0, -1, 0]) / np.sqrt(
        rest["predicted_variance"][-1, 0] + 0.09
    )
    assert reply.residuals[-1, 0] == pytest.approx(expected, abs=1e-4)
