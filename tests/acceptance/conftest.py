import pytest

import postred
from postred_client import Client


@pytest.fixture(scope="session")
def client(service_url):
    with Client(service_url) as client:
        yield client


@pytest.fixture(scope="module", params=["process", "service"])
def reduce(request):
    """`postred.reduce`, and then the SDK's `reduce` on a real service."""
    return (
        postred.reduce if request.param == "process" else request.getfixturevalue("client").reduce
    )
