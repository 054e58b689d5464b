"""openapi/openapi.json is current, and true of the running service."""

import json
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from postred_contract.fields import BUILD, FORWARD, POSTERIOR
from postred_service.schemas import examples
from tests.operations.processes import BIN, Service, clean_environment
from tests.service.api import Y, system
from tests.service.routes.test_queries import EVERYTHING

FILE = Path(__file__).parents[3] / "openapi" / "openapi.json"
DOCUMENT = json.loads(FILE.read_text())
SCHEMAS = DOCUMENT["components"]["schemas"]


def validate(value, schema):
    jsonschema.validate(value, schema | {"components": DOCUMENT["components"]})


def test_the_file_is_what_the_service_serves(api):
    assert api.get("/openapi.json").json() == DOCUMENT, "Run `make openapi`."


def test_every_json_body_has_a_schema_and_an_example_that_fits_it():
    for path, methods in DOCUMENT["paths"].items():
        for operation in methods.values():
            for body in (operation.get("requestBody", {}), *operation["responses"].values()):
                for media in [m for t, m in body.get("content", {}).items() if "json" in t]:
                    values = [example["value"] for example in media.get("examples", {}).values()]
                    assert media["schema"], path
                    for value in values or [media["example"]]:
                        validate(value, media["schema"])


def test_the_schemas_have_the_fields_that_the_core_takes():
    assert set(SCHEMAS["ModelRequest"]["properties"]) == set(BUILD)
    assert set(SCHEMAS["PosteriorQuery"]["properties"]) == set(POSTERIOR)
    assert set(SCHEMAS["ForwardQuery"]["properties"]) == set(FORWARD)


def test_real_replies_fit_their_schemas_and_have_no_other_members(api):
    model_id = api.build(system())
    path = f"/v1/models/{model_id}"
    replies = {
        "ModelResource": api.get(path),
        "ModelPage": api.get("/v1/models"),
        "Posterior": api.query(model_id, include=EVERYTHING, predict_times=[0.4]),
        "Outputs": api.post(f"{path}/forward", json={"state": [1] * 6}),
        "Operators": api.get(f"{path}/operators"),
        "Diagnostics": api.get(f"{path}/diagnostics"),
        "Health": api.get("/readyz"),
    }
    batch = api.query(model_id, measurements=[Y, Y], include=EVERYTHING)
    for name, reply in (*replies.items(), ("Posterior", batch)):
        validate(reply.json(), SCHEMAS[name] | {"additionalProperties": False})


def test_the_example_requests_give_the_example_replies(api):
    by_schema = examples.BY_SCHEMA
    models = {
        name: api.post("/v1/models?wait=150", json=fields).json()
        for name, fields in by_schema["ModelRequest"].items()
    }
    assert {model["status"] for model in models.values()} == {"ready"}
    path = f"/v1/models/{models['system']['id']}"
    for route, query, reply, member in (
        ("posterior", "PosteriorQuery", "Posterior", "mean"),
        ("forward", "ForwardQuery", "Outputs", "outputs"),
    ):
        for name, body in by_schema[query].items():
            found = api.post(f"{path}/{route}", json=body).raise_for_status().json()
            if expected := by_schema[reply].get(name):
                np.testing.assert_allclose(found[member], expected[member], atol=1e-3)


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_undocumented_reply(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with Service(tmp_path, max_wait_seconds=1, max_build_seconds=20) as service:
        service.await_ready()
        api, fields = service.api, examples.BY_SCHEMA["ModelRequest"]["system"]
        model_id = api.submit(fields)
        (tmp_path / "schemathesis.toml").write_text(
            f'[[operations]]\ninclude-path-regex = "id}}/"\nparameters = {{ id = "{model_id}" }}\n'
        )
        command = [
            *(BIN / "schemathesis", "run", FILE, "--url", str(api.base_url)),
            *("--checks", f"{checks},response_schema_conformance", "--request-timeout", "120"),
            *("--phases", "examples,coverage,fuzzing", "--max-examples", "25"),
            *("--generation-deterministic", "--suppress-health-check", "all", "--no-color"),
        ]
        options = {"cwd": tmp_path, "env": clean_environment(), "text": True}
        for choice in ("--exclude-method", "--include-method"):  # The queries need their model.
            done = subprocess.run([*command, choice, "DELETE"], capture_output=True, **options)
            assert done.returncode == 0, done.stdout[-8000:] + done.stderr
        assert service.events("request", route="/v1/models/{id}/posterior", status=200)
        assert [e for e in service.log_text().splitlines() if '"level":"error"' in e] == []
