"""Memory and responsiveness under load."""

import http.client
import json
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from postred_contract import npz
from tests.operations.processes import Service, eventually, peak_memory
from tests.service.api import NPZ, Y, as_npz, system

pytestmark = pytest.mark.slow

MB = 10**6


def test_an_upload_passes_through_the_api_without_a_copy_in_memory(tmp_path):
    ensemble = np.random.default_rng(0).random((200_000, 600))
    arrays = npz.flatten(system(states=200_000) | {"prior_ensemble": ensemble})
    with Service(tmp_path, workers=0) as service:
        service.api.submit(system())
        before = peak_memory(service.child("api"))
        reply = service.api.post("/v1/models", content=npz.stream(arrays))
        assert reply.status_code == 202
        service.api.submit({"base": reply.json()["id"], "rank": 2})
        assert peak_memory(service.child("api")) - before < ensemble.nbytes / 2
        assert service.files("tmp") == []
        for path in service.files("store/inputs"):
            path.unlink()


def test_small_queries_are_answered_while_a_build_and_a_large_query_run(tmp_path):
    """A blocked event loop would answer none between the large query's start and its end."""
    fields = system(states=150, members=200)
    with Service(tmp_path) as service, ThreadPoolExecutor() as pool:
        api = service.api
        model_id = api.build(fields)
        batch = np.random.default_rng(0).standard_normal((100, 40, 2))
        batch[batch > 1.5] = np.nan  # Each set then needs an update of its own.
        query = as_npz({"measurements": batch, "times": np.linspace(0.1, 0.5, 40)})
        with service.gate("rename.models") as held:
            api.submit(system())
            held()
            large = pool.submit(api.post, f"/v1/models/{model_id}/posterior", content=query)
            answered = 0
            while not large.done():
                answered += api.query(model_id).is_success
        assert large.result().status_code == 200
        assert answered > 20


def test_a_soak_of_100_000_mixed_requests_has_no_error_and_flat_memory(tmp_path):
    budget = 1 << 20
    with Service(tmp_path, cache_bytes=budget, log_level="warning") as service:
        api, choice = service.api, random.Random(0).choice
        ids = [api.build(system(states=30)) for _ in range(16)]
        connection = http.client.HTTPConnection("127.0.0.1", api.base_url.port, timeout=120)
        one, gappy = {"measurements": Y}, {"measurements": [Y, [[1, None], [2, 3], [4, 5]]]}
        mix = [
            *[("POST", "/v1/models/{}/posterior", as_npz(one), 200)] * 40,
            *[("POST", "/v1/models/{}/posterior", json.dumps(one), 200)] * 25,
            *[("POST", "/v1/models/{}/forward", as_npz({"state": np.ones(30)}), 200)] * 15,
            *[("GET", "/healthz", None, 200)] * 10,
            *[("POST", "/v1/models/{}/posterior", "{", 422)] * 3,
            *[("GET", "/{}", None, 404)] * 2,
            ("POST", "/v1/models/{}/posterior", json.dumps(gappy), 200),
            *(("GET", "/v1/models/{}" + end, None, 200) for end in ("", "/operators")),
        ]
        processes, memory = [service.child(role) for role in ("api", "worker", "valkey")], []
        for count in range(100_000):
            method, path, body, status = choice(mix)
            model_id = choice(ids if count % 100 == 0 else ids[-4:])
            headers = {"accept": choice([NPZ, "*/*"])}
            connection.request(method, path.format(model_id), body, headers)
            reply = connection.getresponse()
            assert (reply.status, bool(reply.read())) == (status, True)
            if count % 2000 == 0:
                ids.append(api.build(system(states=30)))
                api.delete(f"/v1/models/{ids.pop(0)}").raise_for_status()
                assert 0 < api.metric("postred_cache_bytes") <= budget
                memory.append([p.memory_info().rss for p in processes] + [processes[0].num_fds()])
        growth = np.median(memory[-10:], axis=0) - np.median(memory[10:20], axis=0)
        assert max(growth[:3]) < 4 * MB  # 60 bytes a request would show.
        assert growth[3] < 8
        assert api.metric("postred_cache_misses_total") > 100  # The budget did evict.
        assert service.log_text() == ""
        eventually(lambda: not service.files("tmp"))
