"""A full disk or a damaged file gives a clear error, and never a wrong answer."""

import itertools
import resource
import shutil
from contextlib import contextmanager

import pytest

from tests.operations.processes import Service, eventually
from tests.service.api import problem, projected, system


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("disk")) as service:
        service.await_ready()
        yield service


@contextmanager
def room_for(size, process):
    """Have the kernel refuse this process's writes beyond `size` bytes of any file."""
    before = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(("room", "members"), [(0, 9), (1 << 20, 300), (1 << 20, 2000)])
def test_a_request_that_cannot_be_stored_is_not_accepted(service, room, members):
    api, old, new = service.api, system(), projected(members)
    old_id = api.build(old)
    eventually(lambda: not service.files("store/pending"))
    before = sorted(service.data_dir.glob("store/*/*"))
    with room_for(room, service.child("api")):
        assert "disk" in problem(api.send_model(new), 507, "storage-full")["detail"]
        api.assert_answers(old_id, old)
        if not room:
            assert "disk" in problem(api.get("/readyz"), 503, "unavailable")["checks"]["store"]
    assert (sorted(service.data_dir.glob("store/*/*")), service.files("tmp")) == (before, [])
    api.assert_answers(api.submit(new), new)


def test_a_model_that_cannot_be_stored_fails_with_that_reason(service):
    api, fields = service.api, projected()
    with room_for(20_000, service.child("worker")):
        model = api.ended(api.submit(fields))
    assert model["error"]["type"] == "urn:postred:problem:storage-full"
    api.assert_answers(api.submit(fields), fields)


@pytest.mark.slow
def test_a_worker_that_can_write_nothing_puts_the_build_off_and_says_so(service):
    api, fields = service.api, system()
    with room_for(0, service.child("worker")):
        model_id = api.submit(fields)
        assert "disk" in eventually(lambda: api.model(model_id)["warnings"])[0]
    api.assert_answers(model_id, fields)


def file_of(service, model_id, folder):
    (path,) = [path for path in service.stored(model_id) if path.parent.name == folder]
    return path


def flip(path):
    """Change one bit in the largest array, as an ageing disk might."""
    data = bytearray(path.read_bytes())
    starts = [i for i in range(0, len(data), 64) if data[i : i + 6] == b"\x93NUMPY"]
    start, _ = max(
        itertools.pairwise([*starts, data.index(b"PK\1\2", starts[-1])]), key=lambda s: s[1] - s[0]
    )
    data[start + 134] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "bit": flip,
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "empty": lambda path: path.write_bytes(b""),
    "gone": lambda path: path.unlink(),
    "another's": lambda path: shutil.copy(
        next(p for p in path.parent.iterdir() if p != path), path
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_model_is_refused_and_built_again(service, damage):
    api, fields = service.api, system()
    api.build(system())
    model_id = api.build(fields)
    DAMAGE[damage](file_of(service, model_id, "models"))
    assert "being built again" in problem(api.query(model_id), 409, "not-ready")["detail"]
    api.assert_answers(model_id, fields)


def test_a_model_in_memory_is_mended_on_disk_too(service):
    api, fields = service.api, system()
    model_id = api.build(fields)
    right = api.query(model_id).json()
    flip(file_of(service, model_id, "models"))

    def noticed():
        reply = api.query(model_id)
        assert reply.status_code == 409 or reply.json() == right
        return reply.status_code == 409

    eventually(noticed)
    api.assert_answers(model_id, fields)


def test_a_damaged_outcome_is_built_again(service):
    fields = system()
    model_id = service.api.build(fields)
    flip(file_of(service, model_id, "outcomes"))
    service.api.assert_answers(model_id, fields)
    assert len(service.events("build started", model_id=model_id)) == 2


def test_a_damaged_input_fails_the_model_until_it_is_posted_again(service):
    api, fields = service.api, projected(members=300)
    model_id = api.build(fields)
    flip(file_of(service, model_id, "inputs"))
    problem(api.query(model_id), 409, "not-ready")
    error = api.ended(model_id)["error"]
    assert error["type"] == "urn:postred:problem:damaged-file"
    assert "Post the request again" in error["detail"]
    reply = api.send_model({"base": model_id, "rank": 1})
    assert problem(reply, 500, "damaged-file")["field"] == "base"
    api.assert_answers(api.submit(fields), fields)


def test_a_damaged_basis_is_computed_again(service):
    api, fields, before = service.api, projected(), set(service.files("store/bases"))
    base = api.build(fields)
    (basis,) = set(service.files("store/bases")) - before
    flip(basis)
    api.assert_answers(api.submit({"base": base, "noise_std": 1}), fields | {"noise_std": 1})
    assert "A cached basis is not used" in service.log_text()


@pytest.mark.slow
def test_a_basis_that_is_not_used_is_cleared_and_its_model_kept(tmp_path):
    fields = projected()
    with Service(tmp_path, basis_seconds=1, sweep_seconds=1) as service:
        with service.gate("remove.bases") as held:
            model_id = service.api.build(fields)
            held()
            assert service.files("store/bases")
        eventually(lambda: not service.files("store/bases"))
        service.api.assert_answers(model_id, fields)
