"""`postred serve` and `postred worker`: starting, stopping, and refusing to start."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.operations.processes import MID_BUILD, Postred, Service, alive, eventually
from tests.service.api import problem, projected, system


def refusal(folder, *arguments, **settings):
    with Postred(folder, *arguments, **settings) as program:
        assert program.process.wait(120) == 2
        assert "Traceback" not in program.log_text()
        return " ".join(program.log_text().split())


def test_a_stop_is_clean_and_a_restart_loses_nothing(tmp_path):
    ready, unfinished = system(), projected()
    with Service(tmp_path, shutdown_seconds=3) as service, ThreadPoolExecutor() as pool:
        ready_id = service.api.build(ready)
        with service.gate(MID_BUILD) as held:
            waiting = pool.submit(service.api.send_model, unfinished, wait=150)
            held()
            family = service.family()
            service.process.send_signal(signal.SIGINT)
            reply = waiting.result()  # Let go with the state so far, and not cut off.
            assert reply.status_code == 202
            assert service.process.wait(120) == 0
            eventually(lambda: not any(map(alive, family)))
        assert '"level":"error"' not in service.log_text()
        service.start()
        service.api.assert_answers(ready_id, ready)
        service.api.assert_answers(reply.json()["id"], unfinished)
        assert [event["attempt"] for event in service.events("build started")] == [1, 1, 1]


@pytest.mark.slow
def test_a_stop_lets_a_build_and_a_query_end_within_the_grace(tmp_path):
    with Service(tmp_path, shutdown_seconds=100) as service, ThreadPoolExecutor() as pool:
        model_id = service.api.build(system())
        with service.gate(MID_BUILD) as building:
            service.api.submit(projected())
            building()
            with service.gate("open.models") as querying:
                answer = pool.submit(service.api.query, model_id)
                assert querying() in service.children("api")
                service.process.terminate()
                eventually(lambda: service.events("stopping"))
        assert answer.result().status_code == 200
        assert service.process.wait(120) == 0
        assert len(service.events("build ended", status="ready")) == 2


@pytest.mark.slow
def test_no_process_outlives_a_killed_serve(tmp_path):
    with Service(tmp_path) as service:
        with service.gate("rename.models") as held:
            model_id = service.api.submit(system())
            held()
            family = service.family()
            assert len(family) == 5
            service.process.kill()
            service.process.wait()
            eventually(lambda: not any(map(alive, family)))
        service.start()
        assert service.api.ended(model_id)["status"] == "ready"


@pytest.mark.slow
def test_two_api_processes_and_a_worker_that_is_added_later(tmp_path):
    fields = system()
    with Service(tmp_path, "--workers", "0", "--api-processes", "2") as service:
        api = service.api
        assert "No worker" in problem(api.get("/readyz"), 503, "unavailable")["detail"]
        model = api.send_model(fields).json()
        assert (model["status"], "No worker" in model["warnings"][0]) == ("queued", True)
        assert "Another `postred serve`" in refusal(
            tmp_path / "b", "serve", data_dir=service.data_dir
        )
        with Postred(tmp_path / "worker", "worker", "--data-dir", service.data_dir) as worker:
            api.assert_answers(model["id"], fields)
        assert worker.process.returncode == 0
        eventually(lambda: len(service.events("API started")) == 2)
        for resting in service.children("api"):
            resting.suspend()
            try:
                api.query(model["id"]).raise_for_status()
            finally:
                resting.resume()
        queries = lambda: service.events("request", route="/v1/models/{id}/posterior")  # noqa: E731
        eventually(lambda: len(queries()) == 3)
        assert len({event["pid"] for event in queries()}) == 2
        counted = 'postred_request_duration_seconds_count{method="POST",route="/v1/models/{id}/po'
        assert api.metric(counted) == 3


def test_with_no_keys_it_does_not_listen_beyond_loopback(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:  # So that it could not, if it tried.
        message = refusal(tmp_path, "serve", "--host", "0.0.0.0", port=taken.getsockname()[1])
    assert "POSTRED_API_KEYS" in message


@pytest.mark.slow
def test_a_wrong_set_up_is_named(tmp_path):
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal(tmp_path / "a", "serve", port=taken.getsockname()[1])
    assert "POSTRED_MAX_BATCH" in refusal(tmp_path / "b", "serve", max_batch="many")
    assert "data directory" in refusal(tmp_path / "c", "serve", data_dir=tmp_path / "file")
    message = refusal(tmp_path / "e", "worker", redis_url="redis://:pass/word@127.0.0.1")
    assert ("POSTRED_REDIS_URL" in message, "pass/" in message) == (True, False)
    assert "--redis-url" in refusal(tmp_path / "d", "worker")


@pytest.mark.slow
def test_serve_ends_when_its_workers_cannot_start(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'postred_worker.main' in sys.orig_argv: os._exit(3)"
    )
    message = refusal(tmp_path, "serve", environment={"PYTHONPATH": str(tmp_path)})
    assert "The worker process cannot start: it exited with code 3." in message
