"""Run a command on one BLAS thread, and measure it."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hetqtl import Run, load_run
from hetqtl.arrays import Floats
from studies.workspace import Workspace

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
WORKSPACE = Workspace(
    Path(os.environ.get("RESULTS", "results")),
    Path(os.environ.get("HETQTL_DATA", "data")),
)
YEAST_FILES = (
    WORKSPACE.data / "yeast/expression.parquet",
    WORKSPACE.data / "yeast/genotypes.parquet",
)
YEAST = ["--genes", YEAST_FILES[0], "--markers", YEAST_FILES[1]]
HETQTL = [sys.executable, "-m", "hetqtl"]
ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / "benchmarks/peers"  # scripts for other programs


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float  # user and system, with the children that were waited for
    megabytes: float  # the peak of the largest process
    output: str


def scratch(name: str) -> Path:
    return WORKSPACE.path("benchmarks", name)


def need(program: str, package: str) -> None:
    if not shutil.which(program):
        sys.exit(f"This benchmark needs {program}; Debian has it in {package}.")


def checkout(revision: str) -> Path:
    """A folder with the package as of a commit. Run it with `python -P` and this PYTHONPATH."""
    need("git", "git")
    folder = scratch(f"checkout-{revision}").resolve()
    if not folder.exists():
        archive = subprocess.run(
            ["git", "archive", revision, "hetqtl"], cwd=ROOT, capture_output=True, check=False
        )
        if archive.returncode:
            sys.exit(f"This benchmark needs commit {revision} in the repository's history.")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)  # as an installation does
    return folder


def measure(*command: object, **variables: str) -> Measured:
    """Through GNU time: a child of this process would inherit its peak memory."""
    need("time", "time")
    peak, started = scratch(f"peak-{os.getpid()}.txt"), time.perf_counter()
    done = subprocess.run(
        ["time", "-f", "%M %U %S", "-o", str(peak), *map(str, command)],
        env=os.environ | ONE_THREAD | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    kilobytes, user, system = map(float, peak.read_text().split())
    peak.unlink()
    return Measured(seconds, user + system, kilobytes / 1024, done.stdout)


def fit(name: str, *options: object) -> tuple[Run, Measured]:
    shutil.rmtree(scratch(name), ignore_errors=True)
    measured = measure(*HETQTL, "fit", *options, "--out", scratch(name))
    return load_run(scratch(name)), measured


def alternately(rounds: int, **contenders: Callable[[], float]) -> dict[str, Floats]:
    """Each one's seconds in every round. They take turns, since a machine's speed drifts."""
    seconds = np.array([[run() for run in contenders.values()] for _ in range(rounds)])
    return dict(zip(contenders, seconds.T, strict=True))


def with_range(values: Floats) -> str:
    """The median, then the least and the most."""
    median, least, most = (f"{value:.3g}" for value in np.percentile(values, [50, 0, 100]))
    return f"{median} ({least} to {most})"


def in_r(task: str, *files: Path) -> Measured:
    need("Rscript", "r-cran-glmnet")
    return measure("Rscript", PEERS / "glmnet.R", task, *files)
