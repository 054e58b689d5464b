"""The SDK against a real service, beside the exact posterior and the model made in process."""

import asyncio
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import postred
import postred_client as sdk
from postred.examples import heat_plate
from postred_contract.fields import INCLUDES
from postred_service.stack import running
from tests.client.problems import FIELDS, Y, exact


@pytest.fixture(scope="module")
def client(service_url):
    with sdk.Client(service_url) as client:
        yield client


@pytest.fixture(scope="module")
def model(client):
    # One that another test sent by columns rounds otherwise, and so has other checkpoints.
    client.delete(client.reduce(**FIELDS))
    return client.reduce(**FIELDS)


@pytest.fixture(scope="module")
def local():
    return postred.reduce(**FIELDS)


def assert_same(ours, theirs):
    assert set(ours) == set(theirs)
    for name in set(ours) - {"accuracy", "warnings", "reasons"}:
        assert np.shape(ours[name]) == np.shape(theirs[name]), name
        values = (np.array(side[name], dtype=float) for side in (ours, theirs))
        assert_allclose(*values, rtol=1e-6, atol=1e-9, err_msg=name)


def test_the_posterior_is_the_exact_one(model):
    posterior, (mean, std) = model.posterior(Y), exact()
    assert_allclose([posterior.mean, posterior.std], [mean, std], atol=1e-7)
    assert_allclose(
        posterior.credible_interval(), [mean - 1.96 * std, mean + 1.96 * std], atol=1e-4
    )
    assert posterior.accuracy.tolerance_met is True
    assert posterior.mean.flags.writeable
    assert f"pd-bt, rank {model.rank} of 6 states" in repr(model)


def test_a_result_that_was_not_asked_for_says_how_to_get_it(model):
    with pytest.raises(AttributeError, match="add 'variance' to the query's include"):
        model.posterior(Y, include="mean").credible_interval()


def test_both_kinds_of_model_have_the_same_attributes_and_methods(model, local):
    names = {name for name in dir(local) if not name.startswith("_")}
    served = {name for name in dir(model) if not name.startswith("_")}
    assert served == names | {"name", "labels", "tag"}  # Only a service keeps names.
    for name in names - {"id"}:
        ours, theirs = getattr(model, name), getattr(local, name)
        if callable(ours):
            parameters = [
                inspect.signature(method).parameters.values() for method in (ours, theirs)
            ]
            assert [(p.name, p.kind) for p in parameters[0]] == [
                (p.name, p.kind) for p in parameters[1]
            ]
        else:
            assert type(ours) is type(theirs), name
    assert set(local.summary()) <= set(model.summary())


@pytest.mark.parametrize(
    "query",
    [
        {"measurements": Y, "include": INCLUDES, "sample_count": 3, "seed": 2**62 + 1},
        {"measurements": [Y, 2 * Y], "include": set(INCLUDES), "seed": 0},
        {"measurements": [0.9, None, 0.5, 0.1, np.nan, 0.7], "include": "misfit"},
        {"measurements": np.ma.masked_less(Y, 0), "indices": range(1, 3)},
        {"measurements": Y[:2], "times": [0.15, 0.5], "predict_times": [0.6]},
        {"measurements": Y, "quantities": sparse.eye_array(2, 6)},
    ],
)
def test_every_query_field_gives_what_it_gives_in_process(model, local, query):
    assert_same(model.posterior(**query), local.posterior(**query))


def test_forward_operators_and_diagnostics_are_those_made_in_process(model, local):
    for state, times in ((np.ones(6), None), (np.eye(6), [0.25])):
        assert_same(*({"outputs": m.forward(state, times=times)} for m in (model, local)))
    # The sign of each reduced state is arbitrary.
    assert_same(*({k: abs(a) for k, a in m.operators().items()} for m in (model, local)))
    assert_same(model.diagnostics(), local.diagnostics())


def test_forward_warns_where_its_accuracy_is_unknown(client):
    plate = client.reduce(**heat_plate(40, members=5))
    with pytest.warns(RuntimeWarning, match="time_range"):
        plate.forward(np.ones(1600), times=[1e-4])


def test_base_needs_only_what_changes(client, model, local):
    quiet = client.reduce(base=model, noise_std=0.01)
    assert quiet.id == client.submit(**FIELDS | {"noise_std": 0.01}).id
    assert_allclose(quiet.posterior(Y).mean, exact(noise_std=0.01)[0], atol=1e-7)
    assert client.reduce(base=quiet.id, unset=["tolerance"]).summary()["tolerance"] == 1e-3
    with pytest.raises(sdk.InvalidInputError, match="base must be a model on the service"):
        client.reduce(base=local)


def test_a_downloaded_model_gives_the_same_answers(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = model.download()
    assert [entry.name for entry in tmp_path.iterdir()] == [path.name]
    assert_same(postred.load(path).posterior(Y), model.posterior(Y))
    assert_same(postred.load(path).operators(), model.operators())


@pytest.mark.parametrize(
    ("change", "kind", "field"),
    [
        ({"noise_std": 0}, sdk.InvalidInputError, "noise_std"),
        ({"tolerence": 1}, sdk.InvalidInputError, "tolerence"),
        ({"C": [[1, 2], [3]]}, sdk.InvalidInputError, "C"),
        ({"A": 1j * np.eye(6)}, sdk.InvalidInputError, "A"),
        ({"A": np.eye(6), "method": "pd-bt"}, sdk.UnstableSystemError, "A"),
    ],
)
def test_a_fault_raises_the_same_error_as_in_process(client, change, kind, field):
    for reduce in (client.reduce, postred.reduce):
        with pytest.raises(kind) as refusal:
            reduce(**FIELDS | change)
        assert refusal.value.field == field


def test_list_and_delete(client):
    doomed = client.reduce(G=[[1, 2]], prior_std=3, noise_std=4)
    assert doomed.id in [listed.id for listed in client.models()]
    client.delete(doomed)
    for call in (lambda: doomed.posterior([1]), lambda: client.delete(doomed.id)):
        with pytest.raises(sdk.NotFoundError):
            call()


def test_a_streamed_upload_arrives_whole_and_reports_progress(client):
    members, seen = np.random.default_rng(0).standard_normal((30_000, 40))[:, ::2], []
    fields = {"G": sparse.eye_array(1, 30_000), "prior_ensemble": members, "noise_std": 1}
    built = client.reduce(**fields, progress=lambda *state: seen.append(state))
    prior = built.posterior([0], include="prior_variance").prior_variance
    assert_allclose(prior, members.var(axis=1, ddof=1))
    fractions = [fraction for stage, fraction in seen if stage == "uploading"]
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.5 < fractions[-1] == 1


def test_threads_share_a_client(model):
    with ThreadPoolExecutor(4) as pool:
        means = list(pool.map(lambda k: model.posterior(k * Y).mean, range(20)))
    assert_allclose(means, [exact(k * Y)[0] for k in range(20)], atol=1e-6)


def test_a_model_and_its_results_can_be_sent_to_another_process(model):
    sent = pickle.loads(pickle.dumps(model.posterior))
    assert_same(pickle.loads(pickle.dumps(sent(Y))), model.posterior(Y))


def test_the_async_client_does_the_same(service_url, model, tmp_path):
    async def use():
        async with sdk.AsyncClient(service_url) as client:
            first, second = await asyncio.gather(*(client.reduce(**FIELDS) for _ in range(2)))
            with pytest.raises(sdk.InvalidInputError, match="transposed"):
                await first.posterior(Y.T)
            many = np.broadcast_to(Y, (100_000, 3, 2))  # Large enough to be streamed.
            batch = await first.posterior(many, indices=[0])
            return second.id, batch, await first.download(tmp_path / "m.npz")

    model_id, batch, path = asyncio.run(use())
    assert model_id == model.id
    assert_allclose(batch.mean, exact()[0][0], atol=1e-7)
    assert_array_equal(postred.load(path).singular_values, model.singular_values)


@pytest.mark.slow
def test_a_wait_rides_out_a_restart_and_a_deadline_does_not_cancel(tmp_path):
    settings = {"data_dir": tmp_path, "api_keys": ["open-sesame"], "max_body_bytes": 1 << 20}
    with ThreadPoolExecutor(1) as pool:
        with running(**settings, workers=0) as url:
            with pytest.raises(sdk.AuthenticationError):
                sdk.Client(url).models()
            client = sdk.Client(url, api_key="open-sesame")
            with pytest.raises(sdk.LimitExceededError, match="max_body_bytes"):
                client.reduce(G=np.ones((2000, 2000)), prior_std=1, noise_std=1)
            with pytest.raises(sdk.DeadlineError) as late:
                client.reduce(**FIELDS, timeout=0.2)
            model, stages = client.get(late.value.extra["id"]), set()
            with pytest.raises(sdk.NotReadyError):
                model.posterior(Y)
            waiting = pool.submit(model.wait, 120, progress=lambda stage, _: stages.add(stage))
        with running(**settings, port=int(url.rpartition(":")[2])):
            waiting.result()
            assert_allclose(model.posterior(Y).mean, exact()[0], atol=1e-7)
    assert "waiting for the service" in stages
