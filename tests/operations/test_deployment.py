"""What service managers, proxies, probes and Kubernetes do to a service."""

import configparser
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from postred_infra.settings import Settings
from tests.operations.processes import BIN, Service, eventually
from tests.service.api import Api, problem, system

UNIT = Path(__file__).parents[2] / "deploy" / "postred.service"
THREAD = "import threading\nthreading.Thread(target=threading.Event().wait, daemon=True).start()\n"


@pytest.mark.slow
def test_a_stop_that_signals_every_process_is_no_crash(tmp_path):
    fields = system()
    with Service(tmp_path, max_build_attempts=1) as service:
        with service.gate("rename.models") as held:
            model_id = service.api.submit(fields)
            for _ in range(2):
                held()
                for process in service.family():
                    with suppress(psutil.NoSuchProcess):
                        process.terminate()
                service.process.wait()
                service.start()
        service.api.assert_answers(model_id, fields)
        assert service.events("build crashed") == []


def test_probes_and_proxies(tmp_path):
    with Service(tmp_path, workers=0, path_prefix="lab/postred/", api_keys="k") as service:
        bare, key = service.api, {"authorization": "Bearer k", "x-forwarded-proto": "https"}
        for prefix in ("", "/lab/postred"):  # A proxy may strip it, or not.
            api = Api(f"{str(bare.base_url).rstrip('/')}{prefix}", headers=key)
            assert (reply := bare.head(f"{prefix}/healthz")).status_code == 200
            assert (reply.content, reply.headers["content-length"]) == (b"", "15")
            assert (
                api.post("/v1/models/?wait=1").headers["location"]
                == "/lab/postred/v1/models?wait=1"
            )
            location = api.send_model(system(seed=0)).headers["location"]
            assert bare.get(location, headers=key).json()["status"] == "queued"
            assert location.startswith("/lab/postred/v1/models/")
            problem(api.query(location[-64:]), 409, "not-ready")
            assert api.put(f"/v1/models/{location[-64:]}").headers["allow"] == "GET, PATCH, DELETE"
            assert "/lab/postred/openapi.json" in api.get("/docs").text
            script = api.get("/docs").text.partition('<script src="')[2].partition('"')[0]
            assert api.get(script.removeprefix("/lab/postred")).is_success
            assert api.get("/Info").json()["protocolVersion"] == 1
            problem(bare.get(f"{prefix}/"), 401, "unauthenticated")


def test_the_port_that_kubernetes_sets_is_none_of_ours(monkeypatch):
    monkeypatch.setenv("POSTRED_PORT", "tcp://10.0.0.7:8145")
    assert Settings().port == 8000


@pytest.mark.slow
def test_a_worker_with_a_thread_starts_its_builds_afresh(tmp_path):
    """So does every worker on macOS."""
    (tmp_path / "sitecustomize.py").write_text(THREAD)
    with Service(tmp_path, environment={"PYTHONPATH": str(tmp_path)}) as service:
        fields = system()
        model_id = service.api.submit(fields)
        eventually(
            lambda: any(
                "postred_worker.horse" in each.cmdline()
                for each in service.child("worker").children()
            )
        )
        service.api.assert_answers(model_id, fields)
        assert service.events("build ended", model_id=model_id)[0]["request_id"]


def test_the_unit_file_names_our_settings_and_outwaits_a_stop(tmp_path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    names = [each.partition("=")[0] for each in unit["Service"]["Environment"].split()]
    assert {name[8:].lower() for name in names if name.startswith("POSTRED_")} <= set(
        Settings.model_fields
    )
    assert (
        int(unit["Service"]["TimeoutStopSec"])
        > Settings.model_fields["shutdown_seconds"].default + 10
    )
    if shutil.which("systemd-analyze"):
        (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("/opt/postred/bin", str(BIN)))
        done = subprocess.run(
            ["systemd-analyze", "verify", tmp_path / UNIT.name], capture_output=True
        )
        assert (done.returncode, UNIT.name.encode() in done.stderr) == (0, False)
