"""Driven systems on measured data, in process and through the service."""

import numpy as np
import pytest
from scipy import linalg, optimize

from tests.acceptance import measured
from tests.acceptance.measured import SOIL_LEFT_OUT, SOIL_SEEN
from tests.data import shared_file

SOIL = "measured/KS_Manhattan_6_SSW.csv"


def test_the_test_cell_has_the_published_evidence(reduce):
    fields, query = measured.heated_cell(shared_file("measured/armadillo_data_H2.csv"))
    reply = reduce(**fields).posterior(**query, include="log_evidence")
    assert reply.log_evidence == pytest.approx(331.0576, abs=1e-4)
    assert reply.accuracy.tolerance_met


@pytest.mark.parametrize(
    ("year", "misses", "evidence"),
    [(2010, [0.102, 0.080], -448.786), (2015, [0.172, 0.338], -474.869)],
)
def test_the_soil_gives_the_sensors_that_are_left_out(reduce, year, misses, evidence):
    years, readings = measured.soil_readings(shared_file(SOIL))
    readings, (fields, at) = readings[years == year], measured.soil(365)
    query = {
        "state_times": fields["times"],
        "indices": at[SOIL_LEFT_OUT],
        "include": "log_evidence",
    }
    reply = reduce(**fields).posterior(readings[:, SOIL_SEEN], **query)
    found = np.sqrt(np.nanmean((reply.state_mean - readings[:, SOIL_LEFT_OUT]) ** 2, axis=0))
    assert found.round(3).tolist() == misses
    assert reply.log_evidence == pytest.approx(evidence, abs=1e-3)
    assert reply.accuracy.tolerance_met


@pytest.mark.slow
def test_the_soil_day_by_day_ends_as_one_query_does(reduce):
    readings = measured.soil_readings(shared_file(SOIL))[1][:, SOIL_SEEN]
    fields = measured.soil(len(readings))[0]
    model = reduce(**fields)
    whole, monitor = model.posterior(readings, state_times=len(readings)), model.monitor()
    for time, reading in zip(fields["times"], readings, strict=True):
        last = monitor.update(reading, times=time)
    assert len(readings) == 5118
    assert last.accuracy.tolerance_met
    for name in ("state_mean", "state_variance", "source_mean", "source_variance"):
        np.testing.assert_allclose(last[name], whole[name], rtol=1e-6)


@pytest.mark.slow
def test_the_radar_noise_is_that_of_the_highest_evidence(reduce):
    fields, travel_times = measured.radar(shared_file("measured/AM13_data.mat"))
    G = fields["G"].toarray()
    values, vectors = linalg.eigh(G @ fields["prior_covariance"] @ G.T)
    squares = (vectors.T @ (travel_times - 7.0035 * G.sum(axis=1))) ** 2
    best = optimize.minimize_scalar(
        lambda std: np.sum(np.log(values + std**2) + squares / (values + std**2)), bounds=(0.01, 2)
    )
    reply = reduce(**fields).posterior(travel_times, fit=["noise"])
    assert 0.8 * reply.fitted.noise == pytest.approx(best.x, rel=1e-3)
    assert reply.accuracy.tolerance_met
