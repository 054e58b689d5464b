"""Two APIs and two workers, each with a folder of its own, that share only Redis and S3."""

from contextlib import ExitStack

import pytest

from tests.operations.processes import S3, Postred, Redis, Service, eventually
from tests.service.api import problem, projected, system

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machines")
    with ExitStack() as stack:
        redis, s3 = (stack.enter_context(kind(folder / kind.__name__)) for kind in (Redis, S3))
        shared = {"redis_url": redis.url, "s3_url": s3.url, "environment": s3.variables}
        workers = [stack.enter_context(Postred(folder / n, "worker", **shared)) for n in "ab"]
        apis = [stack.enter_context(Service(folder / n, workers=0, **shared)) for n in "cd"]
        eventually(lambda: apis[0].api.metric("postred_workers") == 2)
        yield s3, [service.api for service in apis], workers
        assert list(folder.glob("*/data/store")) == []


def test_a_model_built_through_one_is_answered_and_once_deleted_refused_by_the_other(site):
    _, (one, other), _ = site
    fields = projected(members=300)
    model_id = one.submit(fields)
    other.assert_answers(model_id, fields)
    assert other.send_model(fields).status_code == 200
    assert other.get(f"/v1/models/{model_id}/diagnostics").json()["ranks"]
    other.build({"base": model_id, "rank": 2})
    assert one.metric("postred_basis_cache_hits_total") == 1
    child = other.submit({"base": model_id, "noise_std": 1})
    other.query(model_id).raise_for_status()
    one.delete(f"/v1/models/{model_id}").raise_for_status()
    problem(other.query(model_id), 404, "not-found")
    one.assert_answers(child, fields | {"noise_std": 1})


def test_builds_are_spread_over_the_workers(site):
    _, apis, workers = site
    requests = [system() for _ in range(12)]
    ids = [apis[place % 2].submit(fields) for place, fields in enumerate(requests)]
    for model_id, fields in zip(ids, requests, strict=True):
        apis[0].assert_answers(model_id, fields)
    built = [[event["model_id"] for event in w.events("build started")] for w in workers]
    assert all(set(own) & set(ids) for own in built)
    assert all((built[0] + built[1]).count(model_id) == 1 for model_id in ids)


def test_without_s3_nothing_is_accepted_and_the_reason_is_given(site):
    s3, (api, _), _ = site
    s3.kill()
    assert "S3" in problem(api.send_model(system()), 503, "unavailable")["detail"]
    assert "S3" in problem(api.get("/readyz"), 503, "unavailable")["checks"]["store"]
