"""A request keeps its id, and an archive of any release opens and answers as it did."""

import json
import shutil

import numpy as np
import pytest

import postred
from postred_client import Client
from postred_service.stack import running
from tests.release.answers import answers
from tests.release.requests import REQUESTS


@pytest.fixture(scope="module")
def archives(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("archives")
    shutil.unpack_archive(release / "archives.tar.xz", folder, filter="data")
    return folder


def test_requests_keep_their_ids_in_any_order_of_fields(release):
    expected = json.loads((release / "ids.json").read_text())
    with running(workers=0) as url, Client(url) as client:
        for order in (list, reversed):
            found = {n: client.submit(**dict(order(REQUESTS[n].items()))).id for n in expected}
            assert found == expected


@pytest.mark.parametrize("name", REQUESTS)
def test_an_archive_answers_as_it_did_and_does_so_after_saving_again(archives, name, tmp_path):
    model = postred.load(archives / f"{name}.npz")
    for each in (model, postred.load(model.save(tmp_path / "again.npz"))):
        found, expected = answers(each), dict(np.load(archives / f"{name}.answers.npz"))
        then, now = (json.loads(one.pop("summary").item()) for one in (expected, found))
        assert then.items() <= now.items()
        for member, value in expected.items():
            floor = 1e-9 * np.nanmax(np.abs(value), initial=1)
            np.testing.assert_allclose(found[member], value, 1e-7, floor, err_msg=member)
