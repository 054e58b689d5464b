import pytest

from postred_service.stack import running


@pytest.fixture(scope="session")
def service_url(tmp_path_factory):
    """The address of a real service: uvicorn, one RQ worker and the embedded Valkey."""
    folder = tmp_path_factory.mktemp("service")
    with running(data_dir=folder / "data", log=folder / "log") as url:
        yield url
