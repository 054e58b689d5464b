"""A store that any release has written opens, answers as it did, and can be built on."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from postred_infra.store.files import FORMAT_VERSION
from tests.fixtures.write_store import REQUESTS, SMALL
from tests.operations.processes import Service

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_this_format_still_serves(version, tmp_path):
    folder = FIXTURES / f"format_{version}"
    expected = json.loads((folder / "expected.json").read_text())
    shutil.unpack_archive(folder / "data.tar.xz", tmp_path / "data", filter="data")
    kept = [p for kind in ("requests", "inputs", "models") for p in tmp_path.glob(f"*/*/{kind}/*")]
    before = [path.read_bytes() for path in kept]
    with Service(tmp_path) as service:
        api = service.api
        for name, then in expected["ended"].items():
            model_id = then["model"]["id"]
            assert then["model"].items() <= api.model(model_id).items()
            assert bool(then["answers"]) == (name != "failed")
            if name != "failed":
                assert api.submit(REQUESTS[name]) == model_id
                for route in ("operators", "diagnostics", "archive"):
                    api.get(f"/v1/models/{model_id}/{route}").raise_for_status()
            for answer in then["answers"]:
                reply = api.post(f"/v1/models/{model_id}/posterior", json=answer["query"])
                found = reply.raise_for_status().json()
                for member in set(answer["reply"]) - {"accuracy", "warnings"}:
                    np.testing.assert_allclose(found[member], answer["reply"][member], 1e-8, 1e-10)
        base = expected["ended"]["projected"]["model"]["id"]
        change = {"noise_std": 1}
        api.assert_answers(api.submit({"base": base, **change}), REQUESTS["projected"] | change)
        api.assert_answers(expected["queued"], SMALL)
        assert service.events("model damaged") == []
    assert len(kept) > len(expected["ended"])
    assert [path.read_bytes() for path in kept] == before
