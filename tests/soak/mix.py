"""The requests of a soak, each with the status and the answer that the library gives."""

import json
from typing import NamedTuple

import numpy as np

import postred
from tests.service.api import Y, as_json, as_npz, system

SOURCES = {"source_kind": "smooth", "source_std": 1, "source_time": 0.3}
SPRINGS = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)


class Sent(NamedTuple):
    weight: float
    method: str
    path: str
    body: bytes | None
    status: int
    expected: dict | None = None


def problems():
    plain = system(states=30, seed=1)
    structure = {"stiffness": SPRINGS, "order": 2, "damping": [0.1, 0.01], "C": np.eye(1, 6)}
    structure |= {"C_acceleration": np.eye(1, 6, 5), "times": plain["times"], "noise_std": 0.1}
    matern = {"coordinates": np.arange(6), "prior_std": 1, "prior_length": 2}
    return {
        "plain": plain,
        "projected": system(states=600, seed=2),
        "driven": plain | SOURCES | {"source_matrix": np.eye(30, 1), "B": np.ones((30, 1))},
        "structure": structure | matern | {"sensor_names": ["q", "a"], "time_unit": "s"},
    }


def requests_for(name, fields):
    model, path = postred.reduce(**fields), f"/v1/models/{name}"
    inputs = {"inputs": [1, 2, 3]} if "B" in fields else {}
    checkpoint = model.posterior(Y, include="checkpoint", **inputs).checkpoint
    queries = [
        (40, {}),
        (3, {"measurements": [Y, [[1, np.nan], [2, 3], [4, 5]]]}),
        (3, {"times": [0.15, 0.2, 0.4], "predict_times": [0.5], "indices": [0, 1]}),
        (2, {"include": ["residuals", "log_evidence"], "noise_std": [[1, 2], [3, 4], [5, 6]]}),
        (0.3, {"fit": ["noise"]}),
        (3, {"state_times": [0.25, 0.5], "indices": [2]}),
    ]
    if name != "projected":  # A tracker that is built on demand may round otherwise in a runner.
        queries.append(
            (3, {"checkpoint": checkpoint, "times": [0.4, 0.5, 0.6], "state_times": 0.6})
        )
    for weight, options in queries:
        query = {"measurements": Y, **inputs, **options}
        expected = model.posterior(**query)
        for body in (as_npz(query), json.dumps(as_json(query)).encode()):
            yield Sent(weight, "POST", f"{path}/posterior", body, 200, expected)
    state = {"state": np.ones(model.state_dim), **inputs}
    yield Sent(
        10, "POST", f"{path}/forward", as_npz(state), 200, {"outputs": model.forward(**state)}
    )
    yield Sent(1, "POST", f"{path}/placement", b'{"count": 2}', 200, model.placement(2))
    yield Sent(1, "GET", path, None, 200)
    yield Sent(0.3, "GET", f"{path}/archive", None, 200)
    yield Sent(0.1, "GET", f"{path}/operators", None, 200)
    yield Sent(0.003, "GET", f"{path}/report", None, 200)
    yield Sent(0.05, "PATCH", path, b'{"labels": {"run": "soak"}}', 200)
    yield Sent(1, "POST", "/InputSizes", json.dumps({"name": name}).encode(), 200)
    wrong = [{"measurements": [1]}, {"measurements": Y, "checkpoint": checkpoint[:-1], **inputs}]
    for body in (b"{", b"PK\3\4", *map(as_npz, wrong)):
        yield Sent(1, "POST", f"{path}/posterior", body, 422)
    if name == "structure":
        for weight, body, status in ((0.003, b"t,q,a\n0.1,1,2\n", 200), (0.003, b"\0\1", 422)):
            yield Sent(weight, "POST", f"/page/{name}/readings", body, status)


def mix():
    sent = [each for name, fields in problems().items() for each in requests_for(name, fields)]
    sent += [Sent(20, "GET", "/healthz", None, 200), Sent(1, "HEAD", "/", None, 200)]
    sent += [Sent(4, "GET", path, None, 404) for path in ("/v1/models/none", "/none")]
    sent += [Sent(0.3, "GET", path, None, 200) for path in ("/v1/models", "/metrics")]
    return [*sent, Sent(2, "POST", "/v1/models", b'{"A": 1}', 422)]
