"""The store by itself, on a folder and on S3."""

import itertools
import os
import time

import numpy as np
import pytest
from botocore.exceptions import ClientError

from postred.problem.parse import parse_problem
from postred_contract.errors import (
    DamagedFileError,
    NewerFormatError,
    NotFoundError,
    UnavailableError,
)
from postred_infra.store import files, scratch
from postred_infra.store.identity import content_id
from postred_infra.store.layout import Folder
from postred_infra.store.requests import Request
from postred_infra.store.store import Status, Store
from tests.core.systems import build
from tests.operations.processes import S3
from tests.service.api import projected, system

_prefixes = itertools.count()


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with S3(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def local(tmp_path):
    return Store(tmp_path)


@pytest.fixture(params=["folder", pytest.param("S3", marks=pytest.mark.slow)])
def store(request, tmp_path, monkeypatch):
    if request.param == "folder":
        return Store(tmp_path)
    server = request.getfixturevalue("s3")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in server.variables.items():
        monkeypatch.setenv(name, value)
    return Store(tmp_path, f"{server.url}/{next(_prefixes)}")


def request_of(fields):
    return Request.of(parse_problem(fields), fields, [])


def every_key(store):
    return [key for folder in Folder for key in store.backend.keys(f"{folder}/")]


def test_both_backends_keep_the_same_promises(store):
    backend = store.backend

    def read(key):
        with backend.fetch(key) as path:
            return path.read_bytes()

    def broken():
        yield b"half"
        raise KeyboardInterrupt

    backend.put("a/one", [b"12", b"3"])
    version = backend.stat("a/one").version
    with pytest.raises(KeyboardInterrupt):
        backend.put("a/one", broken())
    backend.link("a/one", "a/two")
    backend.put("a/one", [b"new"])
    assert (read("a/one"), read("a/two")) == (b"new", b"123")
    assert backend.stat("a/one").version != version
    assert (backend.keys("a/"), backend.keys("a/t"), backend.keys("b/")) == (
        ["a/one", "a/two"],
        ["a/two"],
        [],
    )
    for _ in range(2):
        backend.delete("a/one")
    assert backend.stat("a/one") is None
    for missing in (lambda: read("a/one"), lambda: backend.link("a/one", "a/three")):
        with pytest.raises(FileNotFoundError):
            missing()


def test_a_sweep_removes_only_stale_files_of_no_request(store):
    kept, orphan = request_of(projected(300)), request_of(projected(300))
    store.accept(kept)
    keys = every_key(store)
    store.accept(orphan)
    store.backend.delete(Folder.REQUESTS.key(orphan.id))
    store.clear_pending(kept.id)  # As a partial restore might leave it.
    store.sweep(stale_seconds=3600)
    assert set(every_key(store)) > set(keys)
    store.sweep(stale_seconds=-1)
    assert every_key(store) == keys


@pytest.mark.parametrize("step", range(10))
def test_a_fault_at_any_write_leaves_no_model_that_is_ready_but_not_whole(local, step, monkeypatch):
    fields, calls = projected(300), itertools.count()
    request, model = request_of(fields), build(parse_problem(fields))

    def failing(operation):
        def attempt(*arguments):
            if next(calls) >= step:
                raise UnavailableError("The power is off.")
            operation(*arguments)

        return attempt

    for name in ("put", "delete"):
        monkeypatch.setattr(local.backend, name, failing(getattr(local.backend, name)))
    accepted = False
    with pytest.raises(UnavailableError):  # noqa: PT012
        local.accept(request)
        accepted = True
        local.models.write(request.id, model, {})
        local.finish(request.id, model.summary())
        accepted = False
        local.delete(request.id)
    monkeypatch.undo()
    assert local.exists(request.id) or not accepted
    if local.exists(request.id):
        status = local.state(request.id).status
        assert local.is_sound(request.id, status)
        assert status is Status.READY or local.ids(Folder.PENDING) == [request.id]
    else:
        local.sweep(stale_seconds=-1)
        assert every_key(local) == []


def test_a_change_of_any_byte_is_noticed_or_harmless(local, tmp_path):
    arrays, path = {"x": np.arange(5.0)}, tmp_path / "store" / "a" / "b"
    files.write(local.backend, "a/b", "subject", {"n": 1}, arrays)
    data, noticed = path.read_bytes(), 0
    for place in range(len(data)):
        path.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        try:
            content, found = files.read(local.backend, "a/b", "subject")
        except DamagedFileError:
            noticed += 1
        else:
            assert (content, found["x"].tolist()) == ({"n": 1}, [0, 1, 2, 3, 4])
    assert noticed > len(data) / 2


def test_a_file_of_a_later_format_is_left_alone(local, monkeypatch):
    request = request_of(system())
    with monkeypatch.context() as later:
        later.setattr(files, "FORMAT_VERSION", files.FORMAT_VERSION + 1)
        local.accept(request)
        local.finish(request.id, {})
    keys = every_key(local)
    with pytest.raises(NewerFormatError, match="Upgrade"):
        local.state(request.id)
    local.sweep(stale_seconds=-1)
    assert every_key(local) == keys


@pytest.mark.parametrize("name", ["..", "a" * 63, "a" * 64 + "\n", "A" * 64, "../" + "a" * 61])
def test_no_key_is_made_from_what_is_no_id(local, name):
    for use in (local.state, local.delete, local.requests.read, local.models.read):
        with pytest.raises(NotFoundError):
            use(name)


def test_a_sweep_spares_temporary_files_that_are_in_use_or_not_ours(local, tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "UNLOCKED_SECONDS", 0)
    with local.scratch.file() as used:
        left, foreign = used.with_stem("left"), tmp_path / "tmp" / "notes.txt"
        left.touch()
        foreign.touch()
        time.sleep(0.02)
        local.scratch.sweep()
        assert (used.exists(), left.exists(), foreign.exists()) == (True, False, True)


def test_hashes_tell_apart_shapes_names_and_last_bits_and_nothing_else():
    x = np.arange(6.0).reshape(2, 3)
    same = [x, np.asfortranarray(x), x.astype(">f8"), np.where(x == 0, -0.0, x)]
    assert len({content_id({"x": value}) for value in same}) == 1
    others = [{"x": x}, {"y": x}, {"x": x.reshape(3, 2)}, {"x": np.nextafter(x, 9)}, {"x": 1.0}]
    assert len(set(map(content_id, others))) == len(others)


@pytest.mark.slow
@pytest.mark.parametrize("store", ["S3"], indirect=True)
def test_the_parts_of_an_upload_that_was_killed_are_swept(store):
    backend = store.backend
    with backend._client() as client:
        names = [backend._prefix + key for key in (Folder.MODELS.key("0" * 64), "another's")]
        for name in names:
            client.create_multipart_upload(Bucket=backend._bucket, Key=name)
        for stale_seconds, left in ((1e10, names), (0, names[1:])):
            store.sweep(stale_seconds)
            uploads = client.list_multipart_uploads(Bucket=backend._bucket, Prefix=backend._prefix)
            assert sorted(upload["Key"] for upload in uploads["Uploads"]) == sorted(left)


@pytest.mark.slow
@pytest.mark.parametrize("store", ["S3"], indirect=True)
def test_a_403_is_a_missing_key_only_if_a_listing_shows_that(store):
    def refuse(**_):
        raise ClientError({"Error": {"Code": "403"}}, "any")

    store.backend.put("models/there", [b""])
    with store.backend._client() as client:
        client.meta.events.register("before-call.s3.HeadObject", refuse)
    assert store.backend.stat("models/gone") is None
    with pytest.raises(UnavailableError, match="s3:GetObject"):
        store.backend.stat("models/there")
    client.meta.events.register("before-call.s3.ListObjectsV2", refuse)
    with pytest.raises(UnavailableError, match="s3:ListBucket"):
        store.backend.stat("models/gone")
