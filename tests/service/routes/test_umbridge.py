"""UM-Bridge, through its reference client."""

import httpx
import numpy as np
import pytest
import umbridge
from numpy.testing import assert_allclose

from postred_client import Client
from tests.client.problems import FIELDS, forward_matrix

STATE = [1.0, -2, 0.5, 0, 3, 1]
PART = {"input": [STATE], "inWrt": 0, "outWrt": 0}


@pytest.fixture(scope="module")
def name(service_url):
    with Client(service_url) as client:
        return client.reduce(**FIELDS | {"times": [0.1, 0.3]}).id


def test_the_map_and_its_derivatives_are_the_full_model_s(service_url, name):
    served, G = umbridge.HTTPModel(f"{service_url}/umbridge", name), forward_matrix([0.1, 0.3])
    assert (served.get_input_sizes(), served.get_output_sizes()) == ([6], [4])
    assert_allclose(served([STATE]), [G @ STATE], atol=1e-7)
    assert_allclose(served.gradient(0, 0, [STATE], [1, 2, 3, 4]), [1, 2, 3, 4] @ G, atol=1e-7)
    assert_allclose(served.apply_jacobian(0, 0, [STATE], [1] * 6), G @ np.ones(6), atol=1e-7)
    assert not served.supports_apply_hessian()


def test_info_has_a_number_for_its_version_and_no_other_keys(service_url, name):
    info = httpx.get(f"{service_url}/umbridge/Info").json()
    assert name in info.pop("models")
    assert repr(info) == "{'protocolVersion': 1.0}"


@pytest.mark.parametrize(
    ("route", "body", "kind"),
    [
        ("ApplyHessian", {"name": "0" * 64}, "ModelNotFound"),
        ("Evaluate", {"name": "../x", "input": 1}, "ModelNotFound"),
        ("InputSizes", {"name": None}, "ModelNotFound"),
        ("ApplyHessian", {"input": 1}, "UnsupportedFeature"),
        ("Evaluate", {}, "InvalidInput"),
        ("Evaluate", {"input": [STATE, STATE]}, "InvalidInput"),
        ("Evaluate", {"input": [[1.0]]}, "InvalidInput"),
        ("Evaluate", {"input": [[*STATE[1:], None]]}, "InvalidInput"),
        ("Evaluate", {"input": [STATE], "config": {"times": [1]}}, "InvalidInput"),
        ("Gradient", {**PART, "sens": [1]}, "InvalidInput"),
        ("ApplyJacobian", {**PART, "vec": STATE, "inWrt": 1}, "InvalidInput"),
    ],
)
def test_refusals_come_in_the_protocol_s_form_and_order(service_url, name, route, body, kind):
    reply = httpx.post(f"{service_url}/umbridge/{route}", json={"name": name} | body)
    assert reply.status_code == 400
    assert reply.json() == {"error": {"type": kind, "message": reply.json()["error"]["message"]}}
