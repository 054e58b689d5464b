import pytest

from tests.operations.processes import Service


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """`postred serve`, on a data directory with spaces and too long for a socket's path."""
    folder = tmp_path_factory.mktemp("service")
    with Service(folder, "--workers", "2", data_dir=folder / ("my data é" * 15)) as service:
        service.await_ready()
        yield service


@pytest.fixture(scope="package")
def api(service):
    return service.api
