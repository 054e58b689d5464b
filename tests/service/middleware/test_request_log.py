"""Logs, metrics and health."""

import json

from prometheus_client.parser import text_string_to_metric_families

from tests.operations.processes import eventually
from tests.service.api import as_npz, system


def test_a_request_s_id_and_its_model_s_follow_it_from_the_api_to_the_worker(service, api):
    reply = api.post(
        "/v1/models?wait=150", content=as_npz(system()), headers={"x-request-id": "mine-1"}
    )
    assert reply.headers["x-request-id"] == "mine-1"
    ids = {"request_id": "mine-1", "model_id": reply.json()["id"]}
    eventually(lambda: service.events("request", process="api", status=200, **ids))
    eventually(lambda: service.events("build ended", process="worker", status="ready", **ids))
    reply = api.query(ids["model_id"], indices=[-1])
    ids["request_id"] = reply.headers["x-request-id"]
    eventually(lambda: service.events("request", status=422, problem="invalid-input", **ids))
    for line in service.log_text().split("\n")[:-1]:
        assert {"event", "level", "timestamp", "pid"} <= set(json.loads(line))


def test_metrics_count_builds_queue_depth_cache_hits_and_latency(service, api):
    eventually(lambda: api.metric("postred_queue_depth") == 0)
    names = ("build_duration_seconds_count", "cache_misses_total", "cache_hits_total")
    before = [api.metric(f"postred_{name}") for name in names]
    with service.gate("rename.models"):
        model_id = api.submit(system())
        assert api.metric("postred_queue_depth") == 1
    eventually(lambda: service.events("build ended", model_id=model_id))
    for _ in range(3):
        api.query(model_id).raise_for_status()
    after = [api.metric(f"postred_{name}") for name in names]
    builds, misses, hits = (new - old for new, old in zip(after, before, strict=True))
    assert builds >= 1  # An earlier test's build may be counted late.
    assert (misses, hits) in ((1, 2), (2, 1))  # News of the build's end may empty the cache.
    families = {f.name: f for f in text_string_to_metric_families(api.get("/metrics").text)}
    routes = {
        sample.labels["route"] for sample in families["postred_request_duration_seconds"].samples
    }
    assert "/v1/models/{id}/posterior" in routes
    assert not any(model_id in route for route in routes)


def test_health(api):
    assert api.get("/healthz").json() == {"status": "ok"}
    assert api.get("/readyz").json()["checks"] == {"store": "ok", "redis": "ok", "workers": "ok"}
    eventually(lambda: api.metric("postred_workers") == 2)
