"""Names and labels: outside the id, in place of it, and kept in the store."""

import pytest

from postred_client import Client, NotFoundError
from tests.operations.processes import eventually
from tests.service.api import problem, system


def tag(api, model_id, **change):
    return api.patch(f"/v1/models/{model_id}", json=change)


def test_a_name_serves_wherever_an_id_does_and_outlives_redis(service, api):
    fields = system()
    with Client(str(api.base_url)) as client:
        model = client.reduce(**fields, name="Wall-1.b", labels={"site": "<b>", "floor": 2})
        assert (model.id, model.name, model.labels) == (
            api.submit(fields),
            "Wall-1.b",
            {"site": "<b>", "floor": "2"},
        )
        service.child("valkey").kill()
        api.assert_answers("Wall-1.b", fields)
        service.await_ready()
        assert client.submit(base="Wall-1.b", rank=1).id == client.submit(base=model, rank=1).id
        assert "Wall-1.b" in api.get("/Info").json()["models"]
        assert api.post("/umbridge/InputSizes", json={"name": "Wall-1.b"}).json() == {
            "inputSizes": [6]
        }
        model.tag(labels={"floor": None})
        assert client.get("Wall-1.b").labels == {"site": "<b>"}
        client.delete("Wall-1.b")
        for gone in ("Wall-1.b", model.id):
            with pytest.raises(NotFoundError):
                client.get(gone)
    assert service.stored(model.id) == []


def test_a_name_moves_once_the_newer_model_is_ready_and_never_moves_back(service, api):
    old, new_fields = api.build(system()), system()
    tag(api, old, name="current")
    with service.gate("rename.models") as held:
        new = api.submit(new_fields)
        held()
        assert tag(api, new, name="current").json()["name"] is None
        assert api.model("current")["id"] == old
    eventually(lambda: api.model("current")["id"] == new)
    api.assert_answers("current", new_fields)
    assert (api.model(old)["name"], api.model(new)["name"]) == (None, "current")
    api.delete(f"/v1/models/{new}")
    problem(api.get("/v1/models/current"), 404, "not-found")


@pytest.mark.parametrize(
    "change",
    [
        *({"name": name} for name in ("", "a/b", "..", "x" * 64, "abc123", 7)),
        {"labels": [1]},
        {"labels": {"a": 1}},
        {"rank": 1},
    ],
)
def test_a_wrong_change_names_its_field_and_changes_nothing(api, change):
    model_id = api.submit(system(seed=1))
    assert problem(tag(api, model_id, **change), 422, "invalid-input")["field"] in change
    assert (api.model(model_id)["name"], api.model(model_id)["labels"]) == (None, {})
