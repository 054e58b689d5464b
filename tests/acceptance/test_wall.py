"""A London wall, measured by Gori, Marincioni, Biddulph and Elwell (Energy and Buildings 135)."""

import numpy as np

from postred_client import Client
from tests.data import shared_file
from tests.operations.processes import Service

R1, R2, R3, C1, C2 = 0.076, 0.272, 0.078, 212_900, 113_100


def test_the_initial_temperatures_are_the_published_ones(tmp_path):
    path = shared_file("measured/DataOWall.csv")
    table = np.loadtxt(path, delimiter=",", skiprows=3, usecols=(1, 2, 3, 4))
    with Service(tmp_path) as service, Client(str(service.api.base_url)) as client:
        model = client.reduce(
            E=np.diag([C1, C2]),
            A=[[-1 / R1 - 1 / R2, 1 / R2], [1 / R2, -1 / R2 - 1 / R3]],
            B=np.diag([1 / R1, 1 / R3]),
            C=np.diag([-1 / R1, 1 / R3]),
            D=np.diag([1 / R1, -1 / R3]),
            times=300.0 * np.arange(len(table)),
            prior_mean=15,
            prior_std=10,
            noise_std=1,
        )
        posterior = model.posterior(table[:, :2], inputs=table[:, 2:])
    assert posterior.mean.round(2).tolist() == [16.11, 15.27]
    assert posterior.accuracy.tolerance_met
