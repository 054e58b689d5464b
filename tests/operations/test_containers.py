"""The container files, as far as they can be tried with no Docker engine."""

import json
import re
import shutil
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.operations.processes import BIN, Program, eventually, free_port
from tests.service.api import Api, system

ROOT = Path(__file__).parents[2]
COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def need(program):
    return shutil.which(program) or pytest.skip(f"{program} is not installed")


@pytest.mark.slow
def test_the_compose_file_is_valid():
    schema = ("--builtin-schema", "vendor.compose-spec")
    subprocess.run([BIN / "check-jsonschema", *schema, COMPOSE], check=True)
    subprocess.run([need("docker-compose"), "-f", COMPOSE, "config", "-q"], check=True)


def test_only_the_api_is_published_and_only_on_loopback():
    ports = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert ports == {"api": ["127.0.0.1:8000:8000"]}
    assert SERVICES["api"]["volumes"] == SERVICES["worker"]["volumes"]


def test_the_image_is_not_root_s_and_gets_all_that_the_wheel_needs():
    user = re.findall(r"^USER (\d+)$", DOCKERFILE.rpartition("FROM")[2], re.M)[-1]
    assert f"--uid {user} " in DOCKERFILE
    assert int(user) > 0
    sent = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = [
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        *("pyproject.toml", project["project"]["readme"]),
        *re.findall(r"^COPY (\w\S+) ", DOCKERFILE, re.M),
    ]
    for path in map(Path, needed):
        assert (ROOT / path).exists()
        assert any(map(path.is_relative_to, sent)), path


@pytest.mark.slow
def test_the_compose_file_s_own_commands_variables_and_health_checks_work(tmp_path):
    """Only the addresses and the volume's place differ from those in the containers."""
    need("redis-server")
    api_port, redis_port = free_port(), free_port()
    changes = {
        **{"8000": str(api_port), "6379": str(redis_port), "/data": str(tmp_path)},
        **{"0.0.0.0": "127.0.0.1", "//redis:": "//127.0.0.1:", "${POSTRED_API_KEYS:-}": ""},
    }
    pattern = "|".join(map(re.escape, changes))
    services = json.loads(re.sub(pattern, lambda found: changes[found[0]], json.dumps(SERVICES)))
    services["redis"]["command"] += ["--bind", "127.0.0.1"]

    def start(name, folder):
        service = services[name]
        program = Program(tmp_path / folder, service["command"], service.get("environment", {}))
        return stack.enter_context(program)

    def healthy(name, program):
        kind, *command = services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        return not subprocess.run(command, env=program.environment, capture_output=True).returncode

    with ExitStack() as stack:
        programs = {"redis": start("redis", "redis")}
        eventually(lambda: healthy("redis", programs["redis"]))
        programs |= {name: start(name, name) for name in ("api", "worker")}
        second = start("worker", "second")
        for name, program in programs.items():
            eventually(lambda: healthy(name, program))  # noqa: B023
        api, fields = Api(f"http://127.0.0.1:{api_port}", headers={"host": "api:8000"}), system()
        eventually(lambda: api.metric("postred_workers") == 2)
        api.assert_answers(api.submit(fields), fields)
        programs["redis"].stop()
        programs["redis"].start()
        eventually(lambda: api.get("/readyz").is_success)
        assert api.metric("postred_builds_total") == 1  # Redis has kept its data.
        second.stop()
        for name in ("worker", "api", "redis"):
            programs[name].stop()
            assert programs[name].process.returncode == 0
            eventually(lambda: not healthy(name, programs[name]))  # noqa: B023
