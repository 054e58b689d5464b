"""Small problems of the kinds that break other libraries, with answers worked out to 80 digits."""

import json
from pathlib import Path

import httpx
import numpy as np
import pytest

import postred

CASES = json.loads(Path(__file__).with_name("hard_inputs.json").read_text())
ANSWERED = [pytest.param(case, id=case["name"]) for case in CASES if "mean" in case]
REFUSED = [pytest.param(case, id=case["name"]) for case in CASES if "refused_field" in case]
CAUSES = {
    "infinite horizon, unstable": "unstable",
    "singular mass matrix of index 2": "index of 2",
    "unsymmetric covariance": "not symmetric",
    "indefinite covariance": "indefinite",
    "times out of order": "increasing",
    "zero noise": "positive",
    "sparse index out of range": "index 2",
}


def check(case, mean, variance):
    expected, spread, prior = (np.array(case[k]) for k in ("mean", "variance", "prior_variance"))
    allowed = 1e-4 * np.sqrt(spread) + 1e-9 * np.abs(expected) + 1e-12 * np.sqrt(prior)
    assert (np.abs(mean - expected) <= allowed).all()
    assert (np.asarray(variance) >= 0).all()
    assert (np.abs(variance - spread) <= 1e-4 * spread + 1e-24 * prior).all()


@pytest.mark.parametrize("case", ANSWERED)
def test_answers(case, reduce):
    posterior = reduce(**case["request"]).posterior(**case["query"])
    check(case, posterior.mean, posterior.variance)


@pytest.mark.parametrize("case", ANSWERED)
def test_answers_over_plain_json(case, service_url):
    with httpx.Client(base_url=service_url, timeout=90, trust_env=False) as http:
        model = http.post("/v1/models?wait=60", json=case["request"]).json()
        reply = http.post(f"/v1/models/{model['id']}/posterior", json=case["query"]).json()
    check(case, reply["mean"], reply["variance"])


@pytest.mark.parametrize("case", REFUSED)
def test_refusals(case, reduce):
    with pytest.raises(postred.InvalidInputError, match=CAUSES[case["name"]]) as refusal:
        reduce(**case["request"])
    assert refusal.value.field == case["refused_field"]
