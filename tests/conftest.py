import subprocess
import tarfile

import pytest
from gwas_study import write_study
from helpers import ROOT, fit, program, python, saved
from threadpoolctl import threadpool_limits

RELEASES = {"0.1.0": "8465b71", "0.6.0": "21a66b3"}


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


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    """A release's code from the repository's history, in a folder named for its version."""
    commit, folder = RELEASES[request.param], tmp_path / request.param
    archive = [program("git"), "archive", "--output", tmp_path / "release.tar", commit, "hetqtl"]
    if subprocess.run(archive, cwd=ROOT, capture_output=True).returncode:
        pytest.skip(f"needs commit {commit} in the history")
    with tarfile.open(tmp_path / "release.tar") as tar:
        tar.extractall(folder, filter="data")
    assert python(folder, "-m", "hetqtl", "--version").split()[-1] == request.param
    return folder


@pytest.fixture(scope="session")
def scanned(tmp_path_factory):
    """A run of `gwas_study`. Tests only read it, and so give later commands an --out."""
    folder = tmp_path_factory.mktemp("scanned")
    return fit(folder / "run", **write_study(folder))
