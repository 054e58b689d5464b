"""Every query route gives, in both encodings, what the model gives in process."""

import io
import json

import numpy as np
import pytest
from scipy import sparse

import postred
from tests.client import problems
from tests.service.api import NPZ, Y, as_json, as_npz, problem, system

FIELDS = system(seed=2)
EVERYTHING = [
    *("mean", "variance", "covariance", "covariance_factor", "samples", "ensemble"),
    *("log_evidence", "information_gain", "misfit"),
]


@pytest.fixture(scope="module")
def path(api):
    return f"/v1/models/{api.build(FIELDS)}"


@pytest.fixture(scope="module")
def local():
    return postred.reduce(**FIELDS)


@pytest.fixture(params=["json", "npz"])
def call(request, api):
    def call(path, fields=None):
        method = "GET" if fields is None else "POST"
        if request.param == "json":
            body = fields and json.dumps(as_json(fields)).replace("NaN", "null")
            return api.request(method, path, content=body).raise_for_status().json()
        body = fields and as_npz(fields)
        reply = api.request(method, path, content=body, headers={"accept": NPZ}).raise_for_status()
        assert reply.headers["content-type"] == NPZ
        arrays = dict(np.load(io.BytesIO(reply.content), allow_pickle=False))
        return json.loads(arrays.pop("json").item()) | arrays

    return call


def assert_same(found, expected):
    assert set(found) == set(expected)
    for name in set(expected) - {"accuracy", "warnings"}:
        assert np.shape(found[name]) == np.shape(expected[name]), name
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-9)


def test_the_posterior_is_that_of_bayes_rule(api, call):
    path = f"/v1/models/{api.build(problems.FIELDS)}/posterior"
    y = problems.forward_matrix() @ problems.ENSEMBLE[:, 0] + 0.1 * problems.Y.ravel()
    found, (mean, std) = call(path, {"measurements": y}), problems.exact(y)
    np.testing.assert_allclose([found["mean"], found["variance"]], [mean, std**2], rtol=1e-7)
    assert (found["accuracy"]["tolerance_met"], found["warnings"]) == (True, [])


@pytest.mark.parametrize(
    "query",
    [
        {"include": EVERYTHING, "seed": 3, "sample_count": 4},
        {"include": "samples", "seed": 2**53 + 1, "sample_count": 2},
        {"measurements": [Y]},
        {"measurements": [Y, [[1, np.nan], [2, 3], [np.nan, 0]]], "include": EVERYTHING[:4]},
        {"measurements": np.arange(180_000).reshape(-1, 6)},  # A streamed reply.
        {"measurements": [Y, Y], "include": "samples", "seed": 0, "sample_count": 20_000},
        {"times": [0.15, 0.2, 0.5], "predict_times": [0.4]},
        {"indices": [5, 0]},
        {"quantities": sparse.eye_array(2, 6)},
    ],
    ids=lambda query: "+".join(query),
)
def test_posterior(call, path, local, query):
    query = {"measurements": Y} | query
    assert_same(call(f"{path}/posterior", query), local.posterior(**query))


@pytest.mark.parametrize("query", [{"state": np.ones(6)}, {"state": np.eye(6), "times": [0.25]}])
def test_forward(call, path, local, query):
    found = call(f"{path}/forward", query)
    assert_same({"outputs": found["outputs"]}, {"outputs": local.forward(**query)})


def test_operators(call, path, local):
    assert_same(call(f"{path}/operators"), local.operators())


def test_diagnostics(call, path, local):
    found, expected = call(f"{path}/diagnostics"), local.diagnostics()
    assert set(found) == set(expected)
    for name in ("singular_values", "ranks", "mean_error", "hinf_bound"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-9)


def test_the_resource(call, path, local):
    found = call(path)
    assert (found["status"], found["rank"], found["error"]) == ("ready", local.rank, None)


def test_the_archive_answers_offline(api, path, local, tmp_path):
    (tmp_path / "model.npz").write_bytes(api.get(f"{path}/archive").content)
    assert_same(postred.load(tmp_path / "model.npz").posterior(Y), local.posterior(Y))


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("posterior", {}, "measurements"),
        ("posterior", {"measurements": [1, 2]}, "measurements"),
        ("posterior", {"measurements": Y, "include": ["maen"]}, "include"),
        ("posterior", {"measurements": Y, "indices": [6]}, "indices"),
        ("forward", {"state": [1, None, 3, 4, 5, 6]}, "state"),
    ],
)
def test_a_wrong_query_is_refused_by_name(api, path, route, body, field):
    assert problem(api.post(f"{path}/{route}", json=body), 422, "invalid-input")["field"] == field
