import pytest
from helpers import fit, saved
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def baseline(tmp_path_factory):
    """The simulated set with the defaults, in one process. Tests only read it."""
    return fit(tmp_path_factory.mktemp("baseline"))


@pytest.fixture
def file(tmp_path):
    """Writes text, or a frame in the format that the name implies."""

    def write(name, content, **settings):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content)
        elif path.suffix == ".parquet":
            content.to_parquet(path, **settings)
        elif path.suffix == ".xlsx":
            content.to_excel(path, **settings)
        else:
            saved(content, path, **{"sep": "," if ".csv" in name else "\t"} | settings)
        return path

    return write
