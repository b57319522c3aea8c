"""What the check for mixed-up samples adds to a run's time and memory."""

import shutil
import sys

import numpy as np
import pandas as pd

from benchmarks.common import WORKSPACE, YEAST, measure, scratch, with_range
from benchmarks.qtltools import CIS, COVARIATES
from benchmarks.scale import GENOME_BP, WINDOW, write_study
from hetqtl import load_run
from studies.cohorts.mixups import planted

ROUNDS = 3
# Samples, markers, genes and base pairs. Every other gene has a locus with a fifth of its variance.
BIOBANK, EFFECT = (20_000, 20_000, 400, GENOME_BP // 6), 0.5
# The check takes less time than two runs differ by, so its three steps are timed within one.
# With TRACE, the most memory that any of them holds at once is printed instead.
TIMED = """
import atexit, os, runpy, time, tracemalloc
from hetqtl.run import driver, fit, sample_checks
seconds, peaks, trace = [], [], bool(os.environ.get("TRACE"))
def timed(step):
    def run(*given):
        trace and tracemalloc.start()
        started, result = time.perf_counter(), step(*given)
        seconds.append(time.perf_counter() - started)
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
        return result
    return run
driver.copies_in, fit.with_profile = timed(driver.copies_in), timed(fit.with_profile)
sample_checks.SampleChecks.of = timed(sample_checks.SampleChecks.of)
atexit.register(lambda: print(max(peaks) if trace else sum(seconds)))
runpy.run_module("hetqtl", run_name="__main__")
"""


def biobank() -> list[object]:
    expression, markers = write_study(*BIOBANK, EFFECT)
    table = pd.read_parquet(expression)
    values = table.iloc[:, 4:]
    mixed = values.iloc[:, planted(np.random.default_rng(0), values.shape[1])]
    table.iloc[:, :4].join(mixed.set_axis(values.columns, axis=1)).to_parquet(expression)
    return ["--genes", expression, "--markers", markers, "--cis-window", WINDOW]


def timed(options: list[object], **variables: str) -> tuple[float, float]:
    """The whole run's seconds, and what the script prints."""
    shutil.rmtree(out := scratch("samples"), ignore_errors=True)
    command = [sys.executable, "-c", TIMED, "fit", *options, "--jobs", 1, "--out", out]
    measured = measure(*command, **variables)
    return measured.seconds, float(measured.output.split()[-1])


def main() -> None:
    cross = WORKSPACE.data / "two_tissues"
    islets = ["--genes", cross / "islet.tsv.gz", "--markers", cross / "geno.csv.gz"]
    studies: dict[str, list[object]] = {
        "GEUVADIS": [*CIS, "--covariates", COVARIATES],
        "Yeast": [*YEAST],
        "Islets": [*islets, "--marker-positions", cross / "pmap.csv.gz"],
        "Simulated": biobank(),
    }
    rows = []
    for name, options in studies.items():
        rounds = 1 if name == "Simulated" else ROUNDS
        whole, check = np.array([timed(options) for _ in range(rounds)]).T
        megabytes, info = timed(options, TRACE="1")[1], load_run(scratch("samples")).info
        rows.append(
            {
                "Data": name,
                "Samples": info["n_samples"],
                "Mismatches": info["summary"]["samples_mismatch"],
                "Seconds in all": f"{np.median(whole):.1f}",
                "Time added, %": with_range(100 * check / (whole - check)),
                "The check's MB": f"{megabytes:.0f}",
            }
        )
    WORKSPACE.table("samples", rows, f"One core; {ROUNDS} rounds, but one of the simulated study.")


if __name__ == "__main__":
    main()
