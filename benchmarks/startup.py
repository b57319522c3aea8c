"""How long a user waits before anything is fitted."""

import compileall
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import HETQTL, ROOT, WORKSPACE, YEAST, Measured, checkout, measure, scratch
from studies.workspace import Row

EARLIER, ROUNDS = "21a66b3", 9


def until_fitting() -> float:
    shutil.rmtree(scratch("start"), ignore_errors=True)
    command = map(str, [*HETQTL, "fit", *YEAST, "--out", scratch("start")])
    started = time.perf_counter()
    with subprocess.Popen(list(command), stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        next(line for line in process.stderr if line.startswith("Fitting"))
        seconds = time.perf_counter() - started
        process.terminate()
        process.communicate()
    return seconds


def one_gene(package: Path, *, first: bool) -> Measured:
    """A run of the hetqtl in the folder `package`, which has a compile cache of its own."""
    cache, out = scratch(f"cache-{package.name}"), scratch("one")
    for folder in (out, cache) if first else (out,):
        shutil.rmtree(folder, ignore_errors=True)
    command = [sys.executable, "-P", "-m", "hetqtl", "fit", *YEAST, "--gene", "YNL145W"]
    return measure(*command, "--out", out, HETQTL_CACHE=str(cache), PYTHONPATH=str(package))


def main() -> None:
    compileall.compile_dir(ROOT / "hetqtl", quiet=1)  # as the earlier commit's is
    packages, rows = (ROOT, checkout(EARLIER)), list[Row]()
    for words in (["--help"], ["fit", "--help"]):
        seconds = statistics.median(measure(*HETQTL, *words).seconds for _ in range(ROUNDS))
        rows.append({"Wait": f"`hetqtl {' '.join(words)}`", "Seconds": seconds})
    for wait, rounds, first in (
        ("A first run of one gene, compiling", 1, True),
        ("A later run of one gene, start to end", ROUNDS, False),
    ):
        pairs = [[one_gene(package, first=first) for package in packages] for _ in range(rounds)]
        ratios = [now.cpu_seconds / earlier.cpu_seconds for now, earlier in pairs]
        seconds = statistics.median(now.seconds for now, _ in pairs)
        share = {f"Share of {EARLIER}'s CPU time": round(statistics.median(ratios), 2)}
        rows.append({"Wait": wait, "Seconds": seconds} | share)
    measure(*HETQTL, "fit", *YEAST, "--gene", "YNL145W", "--out", scratch("one"), "--overwrite")
    wait = "A later run of all yeast, until it starts fitting"
    WORKSPACE.table("startup", [*rows, {"Wait": wait, "Seconds": until_fitting()}])


if __name__ == "__main__":
    main()
