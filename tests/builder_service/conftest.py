import pytest

from builder_service.builder_process import Builder


@pytest.fixture(scope="module")
def builder(tmp_path_factory):
    with Builder(tmp_path_factory.mktemp("builder")) as running:
        yield running
