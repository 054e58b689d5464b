"""Memory and responsiveness under load."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from postred_contract import npz
from tests.operations.processes import Service, peak_memory
from tests.service.api import as_npz, system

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
