import pytest

from tests.helpers import tiny_data


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    tiny_data(folder).setup("fit")
    return folder


@pytest.fixture
def data(cache):
    return tiny_data(cache)
