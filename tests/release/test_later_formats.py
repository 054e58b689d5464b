"""What a later release stored is refused by name on every path, and is never written over."""

import json

import numpy as np
import pytest

from postred_contract import npz
from tests.operations.processes import Service, eventually
from tests.service.api import problem, system


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("later"), sweep_seconds=0.2) as service:
        service.await_ready()
        yield service


def make_later(path, member):
    arrays = npz.loads(path.read_bytes())
    if member == "format_version":
        arrays[member] = np.array(99)
    else:
        header = json.loads(arrays[member].tobytes()) | {"format": 99}
        arrays[member] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    path.write_bytes(npz.dumps(arrays))


@pytest.mark.parametrize(
    "outcome", ["whole", "damaged", pytest.param("missing", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("folder", "member"),
    [
        ("models", "format_version"),
        *((f, "postred.json") for f in ("models", "requests", "inputs")),
    ],
)
def test_every_path_refuses_it_and_leaves_it_alone(service, folder, member, outcome):
    api, fields = service.api, system(members=25_000 if folder == "inputs" else 9)
    model_id, store = api.build(fields), service.data_dir / "store"
    make_later(next(store.glob(f"{folder}/{model_id}.*")), member)
    if outcome == "damaged":
        (store / "outcomes" / f"{model_id}.npz").write_bytes(b"PK")
    if outcome == "missing":  # A worker takes it for a build that has not ended.
        (store / "outcomes" / f"{model_id}.npz").unlink()
        eventually(lambda: service.events("build put off", model_id=model_id))

    def stored():
        kept = ("requests", "inputs", "models", "outcomes")
        return {p: p.read_bytes() for kind in kept for p in store.glob(f"{kind}/{model_id}.*")}

    before, path = stored(), f"/v1/models/{model_id}"
    for reply in (
        *(api.get(path + end) for end in ("", "/operators", "/diagnostics", "/report", "/archive")),
        api.query(model_id),
        api.post(f"{path}/forward", json={"state": [1] * 6}),
        api.post("/umbridge/InputSizes", json={"name": model_id}),
        api.send_model(fields),
    ):
        problem(reply, 500, "newer-format")
    listed = {model["id"]: model for model in api.get("/v1/models").json()["models"]}
    assert listed[model_id]["error"]["type"].endswith("newer-format")
    assert stored() == before
    assert len(service.events("build started", model_id=model_id)) == 1
    assert api.delete(path).status_code == 204
