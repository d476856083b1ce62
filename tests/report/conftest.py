import pytest

from jaxnearnormal.report import save
from tests.report.results import result_of, stars


@pytest.fixture(scope="session")
def plain():
    return result_of(stars())


@pytest.fixture(scope="session")
def saved(plain, tmp_path_factory):
    """A folder for reading only."""
    return save(plain, tmp_path_factory.mktemp("saved"))
