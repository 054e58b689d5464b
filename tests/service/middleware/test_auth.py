"""Keys, foreign web pages, open ports, and ids that try to be paths."""

import http.client
import json

import psutil
import pytest

from tests.operations.processes import Service
from tests.service.api import Api, as_json, problem, system

KEYS = ("first-secret-key", "second secret key")


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locked")
    with Service(folder, api_keys=", ".join(KEYS), log_level="debug") as service:
        yield service


def test_every_route_but_the_two_probes_needs_a_key(locked, api):
    routes = [("get", "/docs"), ("get", "/openapi.json"), ("get", "/healthz/../metrics")]
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        routes += [(method, path.format(id="0" * 64)) for method in methods]
    locked.await_ready()
    for method, path in routes:
        reply = locked.api.request(method, path)
        if path in ("/healthz", "/readyz"):
            assert reply.status_code == 200
        else:
            problem(reply, 401, "unauthenticated")
            assert reply.headers["www-authenticate"] == "Bearer"


def test_only_a_whole_key_lets_in_and_none_is_logged(locked):
    wrong = ("Bearer", f"Bearer {KEYS[0][:-1]}", f"Bearer {KEYS[0]}x", f"Basic {KEYS[0]}", KEYS[0])
    for header in (*wrong, "Bearer second", b"Bearer \xff"):
        reply = locked.api.get(f"/v1/models?key={KEYS[0]}", headers={"authorization": header})
        assert "secret" not in problem(reply, 401, "unauthenticated")["detail"]
    for key in KEYS:
        headers = {"authorization": f"Bearer {key}", "host": "postred.example"}
        api, fields = Api(locked.api.base_url, headers=headers), system()
        api.assert_answers(api.submit(fields), fields)
        problem(api.get(f"/v1/models/{key}"), 404, "not-found")
    assert locked.events("request", status=401)
    assert "secret" not in locked.log_text()
    assert KEYS[0] not in str(locked.child("worker").environ())


@pytest.mark.parametrize(
    ("headers", "field"),
    [
        ({"host": "rebound.example:8000"}, "Host"),
        ({"host": "localhost.example"}, "Host"),
        ({"host": "127.0.0.1.example"}, "Host"),
        ({"origin": "https://page.example"}, "Origin"),
        ({"origin": "http://127.0.0.1:1"}, "Origin"),
        ({"origin": "null"}, "Origin"),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "image"}, "Origin"),
    ],
    ids=str,
)
def test_a_foreign_page_cannot_drive_a_service_with_no_keys(api, headers, field):
    for path in ("/v1/models", f"/v1/models/{'0' * 64}/posterior"):
        reply = api.post(path, json=as_json(system()), headers=headers)
        assert problem(reply, 403, "forbidden")["field"] == field


def test_its_own_pages_and_names_can(api):
    own = f"http://127.0.0.1:{api.base_url.port}"
    link = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    for headers in ({"origin": own}, {"host": "localhost:8000"}, {"host": "[::1]:8000"}, link):
        assert api.get("/v1/models", headers=headers).status_code == 200


def test_the_only_tcp_port_is_the_api_s_on_loopback(service, api):
    assert service.children("valkey")
    ports = {
        tuple(connection.laddr)
        for process in (service.process, *service.process.children())
        for connection in process.net_connections("inet")
        if connection.status == psutil.CONN_LISTEN
    }
    assert ports == {("127.0.0.1", api.base_url.port)}


def test_no_id_reaches_the_file_system_unchecked(service, api):
    model_id = api.build(system())
    decoy = service.data_dir / "store" / "requests" / "decoy.npz"
    decoy.write_bytes(b"not ours")
    connection = http.client.HTTPConnection("127.0.0.1", api.base_url.port)
    names = ("decoy", "..", "%2e%2e%2fdecoy", "%00", "*", "a" * 5000, model_id[:-1])
    for name in (*names, f"{model_id}%0a", model_id.upper()):
        for method, route in (("GET", ""), ("DELETE", ""), ("POST", "/posterior")):
            connection.request(method, f"/v1/models/{name}{route}")
            assert json.load(connection.getresponse())["status"] == 404
    assert decoy.exists()
    assert api.get("/v1/models").is_success
    assert api.query(model_id).is_success
