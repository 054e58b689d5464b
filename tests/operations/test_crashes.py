"""An accepted request ends as ready, or failed with a reason, whatever is killed and when."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from tests.operations.processes import MID_BUILD, Redis, Service, alive, eventually
from tests.service.api import problem, projected, system

pytestmark = pytest.mark.slow

RESUME_SECONDS = 30
# In mid-build; with the model written but not in its place; in its place but not yet called ready.
MOMENTS = {"mid-build": MID_BUILD, "mid-write": "rename.models", "last write": "rename.outcomes"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("crashes")) as service:
        yield service


@pytest.fixture
def service(shared):
    shared.await_ready()
    yield shared
    eventually(lambda: not shared.files("tmp") and not shared.files("store/pending"))
    assert shared.events("model damaged") == []
    eventually(lambda: not shared.child("worker").children())


def await_attempt(service, model_id, attempt):
    service.await_ready()
    look = lambda: service.events("build started", model_id=model_id, attempt=attempt)  # noqa: E731
    eventually(look, RESUME_SECONDS)


@pytest.mark.parametrize("victim", ["horse", "worker", "all"])
@pytest.mark.parametrize("moment", ["mid-build", "mid-write"])
def test_a_build_resumes_when_its_process_is_killed(service, victim, moment):
    fields = projected()
    with service.gate(MOMENTS[moment]) as held:
        model_id = service.api.submit(fields)
        horse = held()
        {"horse": horse, "worker": horse.parent(), "all": service}[victim].kill()
        eventually(lambda: not alive(horse))  # No orphan, though nothing has let it go.
    if victim == "all":
        assert [p for p in service.stored(model_id) if p.parent.name == "models"] == []
        service.start()
    await_attempt(service, model_id, 2)
    service.api.assert_answers(model_id, fields)


@pytest.mark.parametrize("victim", ["api", "valkey"])
@pytest.mark.parametrize("moment", ["mid-build", "mid-write"])
def test_a_build_goes_on_when_another_process_is_killed(service, victim, moment):
    running, queued = projected(), system()
    with service.gate(MOMENTS[moment]) as held:
        ids = [service.api.submit(fields) for fields in (running, queued)]
        held()
        child = service.child(victim)
        child.kill()
        eventually(lambda: not alive(child))
    for model_id, fields in zip(ids, (running, queued), strict=True):
        await_attempt(service, model_id, 1)
        service.api.assert_answers(model_id, fields)
        assert len(service.events("build started", model_id=model_id)) == 1


def test_a_model_is_not_ready_before_its_last_write(service):
    fields = system()
    with service.gate(MOMENTS["last write"]) as held:
        model_id = service.api.submit(fields)
        held()
        problem(service.api.query(model_id), 409, "not-ready")
        service.kill()
    service.start()
    service.api.assert_answers(model_id, fields)


def test_a_request_cut_off_in_mid_write_was_not_accepted_and_leaves_nothing(tmp_path):
    fields = projected(members=300)
    with Service(tmp_path, stale_seconds=5, sweep_seconds=1) as service:
        with service.gate("rename.requests") as held, ThreadPoolExecutor() as pool:
            posting = pool.submit(service.api.send_model, fields)
            api = held()
            assert service.files("store/inputs")
            api.kill()
            assert isinstance(posting.exception(), httpx.TransportError)
        assert service.api.get("/v1/models").json()["models"] == []
        eventually(lambda: not list(service.data_dir.glob("store/*/*")) + service.files("tmp"))
        assert service.events("build started") == []


def test_a_build_that_keeps_crashing_fails_and_says_why(service):
    api, fields = service.api, system()
    with service.gate("rename.models") as held:
        model_id = api.submit(fields)
        for number in (signal.SIGKILL, signal.SIGKILL, signal.SIGSEGV):
            held().send_signal(number)
        error = api.ended(model_id)["error"]
    assert (error["type"], error["attempts"]) == ("urn:postred:problem:build-crashed", 3)
    assert "signal 11" in error["detail"]
    api.assert_answers(api.submit(fields), fields)


def test_a_flush_of_redis_loses_neither_the_running_build_nor_the_queued_ones(tmp_path):
    requests = [projected(), system(), system()]
    with Redis(tmp_path / "redis") as redis, Service(tmp_path, redis_url=redis.url) as service:
        with service.gate(MID_BUILD) as held:
            ids = [service.api.submit(fields) for fields in requests]
            held()
            redis.run("FLUSHALL")
            eventually(lambda: service.api.model(ids[0])["status"] == "running")
        for model_id, fields in zip(ids, requests, strict=True):
            await_attempt(service, model_id, 1)
            service.api.assert_answers(model_id, fields)
        assert len(service.events("build started")) == 3


@pytest.mark.parametrize("outage", ["dead", "hanging"])
def test_while_redis_is_down_models_answer_and_requests_are_kept(tmp_path, outage):
    old, running, new = system(), projected(), system()
    with Redis(tmp_path / "redis") as redis, Service(tmp_path, redis_url=redis.url) as service:
        api = service.api
        old_id = api.build(old)
        try:
            with service.gate(MID_BUILD) as held:
                running_id = api.submit(running)
                held()
                redis.kill() if outage == "dead" else redis.process.suspend()
                found = problem(api.get("/readyz"), 503, "unavailable")
            assert "Redis cannot be reached" in found["detail"]
            assert found["checks"]["store"] == "ok"
            assert api.get("/healthz").is_success
            assert api.metric("postred_redis_up") == 0
            api.assert_answers(old_id, old)  # Read from the store, as it has had no query.
            api.assert_answers(running_id, running)
            reply = api.send_model(new)
            assert reply.status_code == 202
            assert "Redis cannot be reached" in reply.json()["warnings"][0]
        finally:
            redis.start() if outage == "dead" else redis.process.resume()
        await_attempt(service, reply.json()["id"], 1)
        api.assert_answers(reply.json()["id"], new)


def test_the_time_limit_ends_a_build_inside_lapack(tmp_path):
    """The Schur form of this matrix is one call of a minute or so, which no signal handler ends."""
    A = np.random.default_rng(0).standard_normal((4000, 4000)) - 80 * np.eye(4000)
    with Service(tmp_path, max_build_seconds=3, max_build_bytes=1 << 40) as service:
        worker = service.child("worker")
        model_id = service.api.submit(system(states=4000) | {"A": A})
        (horse,) = eventually(worker.children)
        started = time.monotonic()
        error = service.api.ended(model_id)["error"]
        assert time.monotonic() - started < 20
        assert (error["type"], error["limit"]) == ("urn:postred:problem:build-time-limit", 3)
        assert not alive(horse)
        assert service.children("worker") == [worker]


def test_a_build_that_outgrows_its_memory_fails_with_that_reason(tmp_path):
    with Service(tmp_path, max_build_bytes=1 << 20) as service, service.gate("rename.models"):
        error = service.api.ended(service.api.submit(system()))["error"]
    assert "ran out of memory" in error["detail"]
