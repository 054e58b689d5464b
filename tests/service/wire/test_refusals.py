"""Bad input gets a clear 4xx, from a service whose memory is capped, and is never queued."""

import io
import json
import resource
import socket
import zipfile

import numpy as np
import pytest
from scipy import sparse

from tests.operations.processes import Service, eventually
from tests.service.api import NPZ, Y, as_json, as_npz, problem, system

FIELDS = as_json(system(seed=3))
SPARE_BYTES = 1 << 30


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The default limits, with too little memory to allocate what these bodies declare."""
    folder, few_arenas = tmp_path_factory.mktemp("capped"), {"MALLOC_ARENA_MAX": "2"}
    with Service(folder, environment=few_arenas, max_build_bytes=1 << 30) as service:
        service.model_id, api = service.api.build(system(seed=3)), service.child("api")
        api.rlimit(resource.RLIMIT_AS, (api.memory_info().vms + SPARE_BYTES,) * 2)
        service.api.timeout = 60
        yield service
        assert service.children("api") == [api]
        assert len(service.events("build queued")) == 1


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    limits = {
        **{"max_body_bytes": 100_000, "max_json_bytes": 10_000, "max_unpacked_bytes": 200_000},
        **{"max_dimension": 5000, "max_nesting": 4, "max_batch": 10, "max_reply_bytes": 50_000},
        **{"max_query_flops": 1e7, "max_queue_length": 2, "max_wait_seconds": 0.5},
    }
    with Service(tmp_path_factory.mktemp("strict"), body_timeout_seconds=2, **limits) as service:
        yield service


def refused(reply, code="invalid-input", status=422):
    found = problem(reply, status, code)
    assert "too little memory" not in found["detail"]  # That would mean it tried to allocate.
    return found


def entry(rows, columns, row=0, col=0):
    return {"shape": [rows, columns], "row": [row], "col": [col], "data": [-1]}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"noise": 1}, "noise", "noise_std"),
        ({"noise_std": None}, "noise_std", "missing"),
        ({"noise_std": "0.1"}, "noise_std", "numbers"),
        ({"noise_std": float("nan")}, "noise_std", "finite"),
        ({"noise_std": 10**400}, "noise_std", "too large"),
        ({"times": [0.3, 0.2]}, "times", "increas"),
        ({"C": [[1, 2], [3]]}, "C", "rectangular"),
        ({"C": [[1, "x" * 10**6]] * 3}, "C", "numbers"),
        ({"C": [[1, 2, 3]]}, "C", "one column per state"),
        ({"A": entry(6, 6, row=6)}, "A", "from 0 to 5"),
        ({"A": entry(6, 6, col=-1)}, "A", "from 0 to 5"),
        ({"A": entry(6, 6, col=0.5)}, "A", "whole numbers"),
        ({"A": entry(6, 6, col=2**32)}, "A", "from 0 to 5"),
        ({"A": entry(6, 6) | {"data": [1, 2]}}, "A", "equally long"),
        ({"A": entry(6, -6)}, "A", "shape"),
        ({"A": {"shape": [6, 6]}}, "A", "sparse"),
        ({"method": "pdbt"}, "method", "pd-bt"),
        ({"rank": 2, "tolerance": 0.1}, "rank", "not both"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_field_is_named(capped, change, field, words):
    found = refused(capped.api.post("/v1/models", content=json.dumps(FIELDS | change)))
    assert (found["field"], words in found["detail"]) == (field, True), found


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"A": entry(10**12, 10**12)}, "max_dimension"),
        ({"prior_ensemble": entry(10**6, 10**6)}, "max_unpacked_bytes"),
        ({"times": entry(10**7, 10**7)}, "max_unpacked_bytes"),
        ({"times": json.loads("[" * 50 + "]" * 50)}, "max_nesting"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_huge_declared_shape_is_refused_before_it_is_allocated(capped, change, limit):
    reply = capped.api.post("/v1/models", json=FIELDS | change)
    found = refused(reply, "limit-exceeded")
    assert (found["field"], limit in found["detail"]) == (*change, True)


@pytest.mark.parametrize(
    "fields",
    [
        {"A": entry(10**6, 10**6), "C": entry(5000, 10**6), "times": [1]},
        {"A": entry(300, 300), "C": entry(300, 300), "times": list(range(10**5))},
    ],
    ids=["sensors", "times"],
)
def test_a_build_that_cannot_fit_in_memory_is_refused(capped, fields):
    reply = capped.api.post("/v1/models", json=fields | {"prior_std": 1, "noise_std": 1})
    found = refused(reply, "limit-exceeded")
    assert "max_build_bytes" in found["detail"]
    assert found["found"] > found["limit"]


def zipped(header, zeros=0):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("G.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, {"fortran_order": False, **header})
        for _ in range(zeros >> 20):
            member.write(bytes(1 << 20))
    return file.getvalue()


BODIES = {
    "empty": (b"", "empty"),
    "cut JSON": (b'{"G": [1, ', "not valid JSON"),
    "not UTF-8": (b'{"G": "\xff"}', "not valid JSON"),
    "a list": (b"[1]", "JSON object"),
    "twice": (b'{"rank": 1, "rank": 2}', "twice"),
    "surrogate": (rb'{"\ud800": 1}', "not a field's name"),
    "digits": (b'{"G": ' + b"9" * 10**5 + b"}", "not valid JSON"),
    "large, cut JSON": (b'{"G": [' + b"1," * (2 << 20), "not valid JSON"),
    "cut npz": (as_npz(system(seed=3))[:-30], "cut short"),
    "large, cut npz": (b"PK" + bytes(9 << 20), "cut short"),
    "pickle": (as_npz({"G": np.array([{}])}), "pickles"),
    "complex": (as_npz({"G": np.array([1j])}), "complex"),
    "false shape": (zipped({"descr": "<f8", "shape": (10**6, 10**6)}), "it holds 0"),
}


@pytest.mark.parametrize("case", BODIES)
def test_a_body_that_cannot_be_read_is_refused_with_the_cause(capped, case):
    body, words = BODIES[case]
    assert words in refused(capped.api.post("/v1/models", content=body))["detail"]


def test_bombs_are_not_unpacked(capped):
    bombs = {
        "max_nesting": b'{"G":' + b"[" * 10**6,
        "max_compression_ratio": zipped({"descr": "<f8", "shape": (300, 1 << 17)}, 300 << 20),
    }
    for limit, body in bombs.items():
        reply = capped.api.post("/v1/models", content=body)
        assert limit in refused(reply, "limit-exceeded")["detail"]


@pytest.mark.parametrize(
    ("query", "limit"),
    [
        ({"include": ["samples"], "sample_count": 10**12}, "max_reply_bytes"),
        ({"quantities": entry(10**9, 6)}, "max_dimension"),
        ({"quantities": entry(10**7, 6), "measurements": [Y] * 1000}, "max_reply_bytes"),
        ({"measurements": entry(10**7, 10**7)}, "max_unpacked_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_small_query_cannot_ask_for_a_huge_reply(capped, query, limit):
    path = f"/v1/models/{capped.model_id}/posterior"
    reply = capped.api.post(path, json={"measurements": Y} | query)
    assert limit in refused(reply, "limit-exceeded")["detail"]


def test_wrong_routes_methods_types_and_parameters_are_problems_too(capped):
    api = capped.api
    refused(api.get("/v2"), "not-found", 404)
    reply = api.put("/v1/models")
    refused(reply, "method-not-allowed", 405)
    assert reply.headers["allow"] == "GET, POST"
    for headers in ({"content-type": "text/csv"}, {"content-encoding": "gzip"}):
        refused(api.post("/v1/models", content="1", headers=headers), "unsupported-media-type", 415)
    reply = api.post("/v1/models", json=FIELDS, headers={"content-type": NPZ})
    assert "not an npz" in refused(reply)["detail"]
    for name, value in (("wait", "-1"), ("wait", "nan")):
        assert refused(api.post("/v1/models", json=FIELDS, params={name: value}))["field"] == name
    assert refused(api.get("/v1/models?limit=0"))["field"] == "limit"


def exchange(service, data, hang_up=False):
    with socket.create_connection(("127.0.0.1", service.api.base_url.port), 60) as connection:
        connection.sendall(b"POST /v1/models HTTP/1.1\r\nHost: localhost\r\n" + data)
        return b"" if hang_up else connection.recv(10_000)


def test_a_body_that_is_declared_too_large_is_refused_unread(capped):
    assert b" 413 " in exchange(capped, b"Content-Length: 5000000000\r\n\r\n")


def test_an_upload_that_breaks_off_leaves_no_file(capped):
    exchange(capped, b"Content-Length: 99000000\r\n\r\nPK" + bytes(20 << 20), hang_up=True)
    eventually(lambda: capped.events("request", problem="incomplete-body"))
    assert capped.files("tmp") == []


def test_a_body_that_stalls_is_given_up(strict):
    assert b" 408 " in exchange(strict, b"Content-Length: 100\r\n\r\n{")


def test_each_limit_on_a_body_is_a_setting(strict):
    large = as_npz({"G": np.ones((200, 200))})
    for body, limit in (
        (large, "max_body_bytes"),
        (iter([large]), "max_body_bytes"),
        (json.dumps({"G": [1] * 4000}), "max_json_bytes"),
        (as_npz({"G": np.ones((200, 200))}, np.savez_compressed), "max_unpacked_bytes"),
        (as_npz({"G": np.ones((200, 200), np.int8)}), "max_unpacked_bytes"),
        (as_npz({"G": sparse.eye_array(1, 5001)}), "max_dimension"),
        (as_npz({"G": np.ones((1,) * 5)}), "max_nesting"),
        ('{"G": [[[[1]]]]}', "max_nesting"),
    ):
        reply = strict.api.post("/v1/models", content=body)
        assert limit in reply.json()["detail"]
        assert reply.status_code == (413 if limit in ("max_body_bytes", "max_json_bytes") else 422)


def test_each_limit_on_a_query_is_a_setting(strict):
    api, model_id = strict.api, strict.api.submit(system())
    eventually(lambda: api.query(model_id, measurements=[Y] * 10).is_success)
    for query, limit in (
        ({"measurements": [Y] * 11}, "max_batch"),
        ({"include": ["samples"], "sample_count": 1000}, "max_reply_bytes"),
        (
            {"times": list(range(1, 301)), "measurements": [[0, 0]] * 300, "fit": ["noise"]},
            "max_query_flops",
        ),
    ):
        assert limit in refused(api.query(model_id, **query), "limit-exceeded")["detail"]


def test_a_full_queue_refuses_new_builds_until_there_is_room(strict):
    api, first, last = strict.api, system(), system()
    eventually(lambda: api.metric("postred_queue_depth") == 0)
    with strict.gate("rename.models"):
        ids = [api.submit(first), api.submit(system())]
        reply = api.send_model(last)
        refused(reply, "queue-full", 429)
        assert reply.headers["retry-after"]
        assert api.submit(first) == ids[0]
        assert api.model(ids[1], wait=1000)["status"] == "queued"  # max_wait_seconds ends this.
        api.delete(f"/v1/models/{ids[1]}").raise_for_status()
        model_id = api.submit(last)
    eventually(lambda: api.query(model_id).is_success)
    assert strict.events("build started", model_id=ids[1]) == []
