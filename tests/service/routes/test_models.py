"""Building, reading, listing and deleting models."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from tests.operations.processes import MID_BUILD, alive, eventually
from tests.service.api import as_json, as_npz, problem, projected, system


def test_a_build_is_accepted_reports_progress_and_ends_ready(service, api):
    fields = projected()
    with service.gate(MID_BUILD) as held:
        reply = api.send_model(fields)
        model_id = reply.json()["id"]
        assert reply.status_code == 202
        assert held().parent() in service.children("worker")
        running = api.get(reply.headers["location"], params={"wait": 0.1}).json()
        assert running["status"] == "running"
        assert running["progress"]["stage"]
        assert 0 < running["progress"]["fraction"] < 1
        for route in ("operators", "diagnostics", "archive", "report"):
            problem(api.get(f"/v1/models/{model_id}/{route}"), 409, "not-ready")
        assert problem(api.query(model_id), 409, "not-ready")["model_status"] == "running"
    api.assert_answers(model_id, fields)
    again = api.send_model(fields)
    assert again.status_code == 200
    model = again.json()
    assert (model["method"], model["state_dim"], model["prior_rank"]) == ("pd-bt", 600, 8)
    assert (model["stable"], model["error"], model["warnings"]) == (True, None, [])
    assert model["accuracy"]["tolerance_met"]
    assert model["timings"]["total"] > 0
    assert len(model["singular_values"]) >= model["rank"] > 0


def test_one_problem_has_one_id_however_it_is_sent(service, api):
    fields = system(states=40) | {"C": np.arange(80).reshape(2, 40)}
    model_id, coo = api.build(fields), fields["A"].tocoo()
    halves = (np.tile(coo.data / 2, 2), (np.tile(coo.row, 2)[::-1], np.tile(coo.col, 2)[::-1]))
    changes = [
        {"A": coo.toarray()},
        {"A": sparse.coo_array((halves[0][::-1], halves[1]))},
        {"C": fields["C"].astype(">f4"), "times": [[0.1], [0.2], [0.3]]},
        {"prior_ensemble": np.asfortranarray(fields["prior_ensemble"])},
        {"prior_ensemble": fields["prior_ensemble"].T},
        {"noise_std": [0.1, 0.1], "E": np.eye(40)},
        {"method": "auto", "tolerance": 1e-3, "make_compatible": False},
    ]
    for change in changes:
        for body in (
            json.dumps(as_json(fields | change)),
            as_npz(fields | change),
            as_npz(fields | change, np.savez_compressed),
        ):
            reply = api.post("/v1/models", content=body)
            assert (reply.status_code, reply.json().get("id")) == (200, model_id), change.keys()
    assert len(service.events("build started", model_id=model_id)) == 1
    others = [{"rank": 2}, {"rank": 3}, {"method": "olr"}, {"noise_std": np.nextafter(0.1, 1)}]
    assert len({model_id, *(api.submit(fields | change) for change in others)}) == 5


def test_sixteen_posts_at_once_give_one_build(service, api):
    fields = system()
    with ThreadPoolExecutor(16) as pool:
        replies = list(pool.map(lambda _: api.send_model(fields, wait=150), range(16)))
    (model_id,) = {reply.json()["id"] for reply in replies}
    assert {reply.status_code for reply in replies} == {200}
    assert len(service.events("build started", model_id=model_id)) == 1


def test_a_large_body_gives_the_same_model_in_every_encoding(api):
    fields = system(states=4000, members=270)  # Over what is kept in memory, even as npz.
    model_id = api.submit(fields)
    api.assert_answers(model_id, fields)
    text, packed = json.dumps(as_json(fields)).encode(), as_npz(fields)
    for body in (text, iter([packed[:1], packed[1:]]), as_npz(fields, np.savez_compressed)):
        assert api.post("/v1/models", content=body).json().get("id") == model_id


def test_what_only_the_build_finds_out_ends_as_failed_and_can_be_tried_again(service, api):
    fields = system() | {"A": np.eye(6), "method": "pd-bt"}
    for attempt in (1, 2):
        reply = api.send_model(fields, wait=150)
        model = reply.json()
        assert (reply.status_code, model["status"]) == (202, "failed")
        assert model["error"]["type"] == "urn:postred:problem:unstable-system"
        assert model["error"]["field"]
        assert len(service.events("build started", model_id=model["id"])) == attempt
    assert model["error"]["detail"] in problem(api.query(model["id"]), 409, "not-ready")["detail"]


def test_a_model_posted_again_while_its_old_build_lingers_starts_afresh(service, api):
    fields = system()
    with service.gate("rename.models") as held:
        model_id = api.submit(fields)
        worker = held().parent()
        worker.suspend()  # It keeps its lease, so the other worker turns the new job away.
        try:
            api.delete(f"/v1/models/{model_id}").raise_for_status()
            api.submit(fields)
            worker.children()[0].kill()
        finally:
            worker.resume()
    api.assert_answers(model_id, fields)
    started = service.events("build started", model_id=model_id)
    assert [event["attempt"] for event in started] == [1, 1]


def test_pages_list_every_model_once(api):
    ids = {api.build(system()) for _ in range(3)}
    found, after = [], ""
    while after is not None:
        page = api.get("/v1/models", params={"limit": 2, "after": after}).json()
        assert 1 <= len(page["models"]) <= 2
        found += [model["id"] for model in page["models"]]
        after = page["next"]
    assert found == sorted(set(found))
    assert ids <= set(found)


def test_delete_removes_a_model_and_its_files(service, api):
    fields = projected(members=300)
    bases = service.files("store/bases")
    model_id = api.build(fields)
    assert api.query(model_id).is_success
    assert len(service.files("store/bases")) == len(bases) + 1
    assert api.delete(f"/v1/models/{model_id}").status_code == 204
    for reply in (api.query(model_id), api.delete(f"/v1/models/{model_id}")):
        problem(reply, 404, "not-found")
    assert (service.stored(model_id), service.files("store/bases")) == ([], bases)
    assert api.build(fields) == model_id


@pytest.mark.parametrize("gate", [MID_BUILD, "rename.models"])
def test_delete_stops_a_running_build_and_frees_its_space(service, api, gate):
    fields = projected(members=300)
    with service.gate(gate) as held, ThreadPoolExecutor() as pool:
        waiting = pool.submit(api.send_model, fields, wait=150)
        horse = held()
        model_id = service.events("build started")[-1]["model_id"]
        assert api.delete(f"/v1/models/{model_id}").status_code == 204
        assert waiting.result().json()["status"] == "cancelled"
        eventually(lambda: not alive(horse))
    eventually(lambda: not service.stored(model_id) and not service.files("tmp"))
    api.assert_answers(api.submit(fields), fields)
