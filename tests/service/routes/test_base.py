"""`base`: a request that gives only what changes."""

import numpy as np
import pytest

from tests.operations.processes import MID_BUILD
from tests.service.api import problem, projected, system

FIELDS = system(seed=1) | {"prior_mean": 2.0, "rank": 3, "method": "lis-bt"}


@pytest.mark.parametrize(
    ("change", "dropped"),
    [
        ({}, []),
        ({"noise_covariance": [[2, 1], [1, 2]]}, ["noise_std"]),
        ({"prior_std": 3}, ["prior_ensemble", "prior_mean"]),
        ({"prior_ensemble": np.eye(6)}, ["prior_mean"]),
        ({"prior_mean": 5}, []),
        ({"tolerance": 1e-2}, ["rank"]),
        ({"unset": ["rank", "method"]}, ["rank", "method"]),
        ({"C": np.eye(6)[:3]}, []),  # The one noise level now stands for three sensors.
        ({"times": [1, 5]}, []),  # The default time range follows.
    ],
    ids=lambda value: "+".join(value),
)
def test_base_gives_the_id_of_the_whole_request(api, change, dropped):
    whole = {n: v for n, v in (FIELDS | change).items() if n not in (*dropped, "unset")}
    assert api.build({"base": api.submit(FIELDS), **change}) == api.submit(whole)


def test_a_new_ensemble_uses_the_cached_basis_and_gives_the_cold_model(api):
    fields = projected()
    change = {"prior_ensemble": projected()["prior_ensemble"]}
    base, hits = api.build(fields), api.metric("postred_basis_cache_hits_total")
    api.assert_answers(api.submit({"base": base, **change}), fields | change)
    assert api.metric("postred_basis_cache_hits_total") == hits + 1


def test_large_fields_are_shared_on_disk_and_outlive_their_base(service, api):
    fields = projected(members=1000)
    base = api.build(fields)
    with service.gate(MID_BUILD) as held:
        child = api.submit({"base": base, "noise_std": 0.2})
        held()
        shared = [path for path in service.files("store/inputs") if base in path.name]
        assert [path.stat().st_nlink for path in shared] == [2]
        api.delete(f"/v1/models/{base}").raise_for_status()
    api.assert_answers(child, fields | {"noise_std": 0.2})
    on_disk = sum(path.stat().st_size for path in service.stored(child))
    assert on_disk < 1.5 * fields["prior_ensemble"].nbytes  # The model holds no second copy.
    api.assert_answers(api.submit({"base": child, "noise_std": 1}), fields | {"noise_std": 1})


def test_a_failed_model_can_be_mended_through_base(api):
    fields = system() | {"A": np.eye(6)}
    failed = api.ended(api.submit(fields | {"method": "pd-bt"}))
    assert failed["status"] == "failed"
    api.assert_answers(api.submit({"base": failed["id"], "unset": "method"}), fields)


@pytest.mark.parametrize("base", ["0" * 64, "../requests/x", "", 5, ["a", "b"]], ids=repr)
def test_an_unknown_base_is_refused_by_name(api, base):
    reply = api.post("/v1/models", json={"base": base, "rank": 1})
    assert problem(reply, 422, "invalid-input")["field"] == "base"
