"""Long work is stopped once nobody wants it, and never holds up shorter work."""

import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from tests.operations.processes import Service, alive, eventually
from tests.service.api import as_npz, problem, system

pytestmark = pytest.mark.slow

HOURS = as_npz(
    {
        "measurements": np.zeros((20_000, 10)),
        "include": "samples",
        "indices": [0],
        "sample_count": 1000,
    }
)


def wide(seed):
    return {
        "G": np.random.default_rng(seed).standard_normal((10, 2000)),
        "prior_std": 1,
        "noise_std": 0.1,
    }


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("long")) as service:
        yield service


def busy(service, count):
    def found():
        runners = [
            each
            for each in service.child("api").children()
            if alive(each) and each.cpu_times().user > 4
        ]
        return runners if len(runners) == count else None

    return eventually(found)


def test_work_ends_when_its_client_goes_and_shorter_work_passes_it(service):
    api, fields = service.api, system()
    small, large = api.build(fields), api.build(wide(0))
    head = f"POST /v1/models/{large}/posterior HTTP/1.1\r\nhost: localhost\r\n"
    head += f"content-length: {len(HOURS)}\r\n\r\n"
    clients = [socket.create_connection(("127.0.0.1", api.base_url.port)) for _ in range(3)]
    for client in clients:
        client.sendall(head.encode() + HOURS)
    runners = busy(service, 2)
    api.assert_answers(small, fields)
    medium = as_npz(
        {"measurements": np.zeros(10), "include": "samples", "sample_count": 9000, "indices": [0]}
    )
    assert api.post(f"/v1/models/{large}/posterior", content=medium).is_success
    assert api.get(f"/v1/models/{small}/report").is_success
    assert api.query(
        small, measurements=np.zeros((99_000, 6)) + 1e-9 / 3, include=["misfit"]
    ).is_success
    assert all(map(alive, runners))
    for client in clients:
        client.close()
    eventually(lambda: not any(map(alive, runners)))
    api.delete(f"/v1/models/{small}"), api.delete(f"/v1/models/{large}")
    eventually(lambda: not service.child("api").children())


@pytest.mark.parametrize(
    ("strike", "status", "code"), [("delete", 404, "not-found"), ("kill", 503, "unavailable")]
)
def test_work_ends_with_its_model_or_its_process(service, strike, status, code):
    model_id = service.api.build(wide(1))
    with ThreadPoolExecutor() as pool:
        reply = pool.submit(service.api.post, f"/v1/models/{model_id}/posterior", content=HOURS)
        (runner,) = busy(service, 1)
        runner.kill() if strike == "kill" else service.api.delete(f"/v1/models/{model_id}")
        problem(reply.result(), status, code)
    eventually(lambda: not alive(runner))


def test_a_query_has_a_time_limit_and_cheap_ones_are_admitted(tmp_path):
    with Service(tmp_path, max_query_seconds=3) as service:
        api = service.api
        reply = api.post(f"/v1/models/{api.build(wide(2))}/posterior", content=HOURS)
        assert "max_query_seconds" in problem(reply, 422, "limit-exceeded")["detail"]
        G = sparse.random_array((20, 250_000), density=0.001, rng=np.random.default_rng(0))
        model_id = api.build({"G": G, "prior_std": 1, "noise_std": 0.1})
        for query in (
            {"include": "covariance", "indices": [0, 1]},
            {"quantities": np.ones((1, 250_000))},
        ):
            assert api.post(
                f"/v1/models/{model_id}/posterior",
                content=as_npz(query | {"measurements": np.zeros(20)}),
            ).is_success
