"""The fields are keywords that `help` shows and that a type checker checks."""

import inspect
import subprocess
import sys

import pytest

import postred
import postred_client
from postred_contract.fields import BUILD, FORWARD, POSTERIOR

PROGRAM = """
import numpy as np
from scipy import sparse

import postred
from postred_client import Client

A = sparse.eye_array(2, format="csr")
local = postred.reduce(A=A, C=[[1, 0]], times=np.ones(1), prior_std=1, noise_std=0.1, rank=2)
remote = Client().reduce(A=A, C=[[1, 0]], times=[1], prior_std=1, noise_std=0.1, timeout=5)
local.posterior([1.0], include=["mean"], seed=3).mean
remote.posterior([1.0], include="mean", seed=3).mean
postred.reduce(A=A, noise_sd=0.1)  # type: ignore[call-arg]
Client().reduce(rank="two")  # type: ignore[arg-type]
local.posterior([1.0], seed=0.5)  # type: ignore[arg-type]
remote.posterior([1.0], index=[0])  # type: ignore[call-arg]
"""


@pytest.mark.parametrize(
    ("function", "fields"),
    [
        *((f, BUILD) for f in (postred.reduce, postred_client.Client.reduce)),
        (postred_client.AsyncClient.submit, BUILD),
        *((kind.posterior, POSTERIOR) for kind in (postred.Model, postred_client.Model)),
        *((kind.forward, FORWARD) for kind in (postred.Model, postred_client.AsyncModel)),
    ],
)
def test_every_field_is_an_annotated_parameter(function, fields):
    parameters = inspect.signature(function).parameters
    assert all(parameters[name].annotation is not inspect.Parameter.empty for name in fields)


@pytest.mark.slow
def test_a_type_checker_takes_right_calls_and_refuses_wrong_ones(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "program.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
