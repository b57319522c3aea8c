import pytest
from helpers import fit
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def baseline(tmp_path_factory):
    """The simulated set with the defaults, in one process. Tests only read it."""
    return fit(tmp_path_factory.mktemp("baseline"))
