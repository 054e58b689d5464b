"""Known inputs through every door of the service."""

import json
import subprocess
import sys

import httpx
import numpy as np
import pytest
import umbridge
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

from postred_client import Client, InvalidInputError
from tests.core.online.test_inputs import BASE, DRIVEN, U, Y
from tests.core.oracle import Exact, forced_outputs
from tests.service.api import as_json

KNOTS = np.arange(8) / 7.0
FORCED = forced_outputs(DRIVEN, U, KNOTS, BASE["times"])
MEAN = Exact(BASE).posterior_mean(Y - FORCED)[0]
FIELDS = DRIVEN | {"tolerance": 1e-8}


@pytest.fixture(scope="module")
def client(service_url):
    with Client(service_url) as client:
        yield client


@pytest.fixture(scope="module")
def model(client):
    return client.reduce(**FIELDS)


def test_the_sdk(client, model):
    assert_allclose(model.posterior(Y, inputs=U, input_times=KNOTS).mean, MEAN, rtol=1e-7)
    assert_allclose(model.forward(np.zeros(6), inputs=U, input_times=KNOTS), FORCED, rtol=1e-9)
    assert "<svg" in client.report(model)
    with pytest.raises(InvalidInputError) as caught:
        model.posterior(Y)
    assert caught.value.field == "inputs"


def test_ids(client, model):
    same = FIELDS | {"B": sparse.csr_array(DRIVEN["B"]), "input_hold": "linear"}
    assert client.submit(**same).id == model.id
    assert client.submit(**FIELDS | {"D": 0}).id == client.submit(base=model, unset="D").id
    assert (
        client.submit(base=model, unset=["B", "D"]).id == client.submit(**BASE, tolerance=1e-8).id
    )
    changes = {"input_hold": "step"}, {"B": 2 * DRIVEN["B"]}, {"D": 2 * DRIVEN["D"]}, {}
    assert len({client.submit(base=model, **change).id for change in changes}) == 4


def test_json(service_url, model):
    assert httpx.post(f"{service_url}/v1/models", json=as_json(FIELDS)).json()["id"] == model.id
    query = as_json({"measurements": [Y, Y], "inputs": [0 * U, U], "input_times": KNOTS})
    reply = httpx.post(f"{service_url}/v1/models/{model.id}/posterior", json=query).json()
    assert_allclose(reply["mean"][1], MEAN, rtol=1e-7)


def test_umbridge(service_url, model):
    served = umbridge.HTTPModel(f"{service_url}/umbridge", model.id)
    config = as_json({"inputs": U, "input_times": KNOTS})
    assert_allclose(served([[0.0] * 6], config), [FORCED.ravel()], rtol=1e-9)
    with pytest.raises(Exception, match=r"InvalidInput.*inputs is missing"):
        served([[0.0] * 6])
    body = {"name": model.id, "input": [[0.0] * 6], "config": {"inputs": [1e14, 0]}}
    reply = httpx.post(f"{service_url}/umbridge/Evaluate", json=body).json()
    assert "above the tolerance" in reply["warnings"][0]


def test_the_command(service_url, model, client, tmp_path):
    def run(*words):
        command = [sys.executable, "-m", "postred_cli", *words, "--url", service_url]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    savemat(tmp_path / "model.mat", FIELDS)
    savemat(tmp_path / "run.mat", {"y": Y, "u": U, "input_times": KNOTS})
    np.savetxt(tmp_path / "y.csv", Y, delimiter=",")
    np.savetxt(tmp_path / "bare.csv", np.c_[KNOTS, U], delimiter=",")
    np.savetxt(tmp_path / "u.csv", np.c_[U, KNOTS], delimiter=",", header="a,b,time", comments="")
    assert client.get(run("submit", "model.mat").stdout.strip()).summary()["input_count"] == 0
    assert run("submit", "model.mat", "--B", "B", "--D", "model.mat").stdout.strip() == model.id
    for words in (
        ("y.csv", "--inputs", "u.csv"),
        ("run.mat", "--inputs", "run.mat"),
        ("run.mat", "--inputs", "u", "--input-times", "input_times"),
    ):
        reply = json.loads(run("posterior", model.id, *words, "--json").stdout)
        assert_allclose(reply["mean"], MEAN, rtol=1e-7)
    refused = run("posterior", model.id, "y.csv", "--inputs", "bare.csv")
    assert refused.returncode == 2
    assert "name it time" in refused.stderr
