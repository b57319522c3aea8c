"""What it costs to split a cis study into shards, from each kind of genotype file.

Start-up is what any process pays whatever its input: starting Python, the imports, building the
command line's parser and loading compiled kernels. To leave out exactly that, this process fits a
toy study with other samples and another seed, and each measured command runs in a fork of it.
Start-up is measured apart, as the toy study in a new process.
"""

import gc
import gzip
import os
import resource
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from benchmarks.common import HETQTL, ONE_THREAD, WORKSPACE, measure, scratch, with_range
from benchmarks.scale import WINDOW, write_study
from hetqtl import fit_gene
from hetqtl.cli.app import app
from hetqtl.io.genotypes.plink import PlinkGenotypes, fileset_files

COMMAND, SHARDS, ROUNDS = typer.main.get_command(app), 50, 3
# Samples, markers, genes and base pairs. A window has 200 markers, and a shard 20 windows' width.
STUDY = (500, 200_000, 2000, 2_000_000_000)
TOY = (60, 1000, 4, 10_000_000)
VCF_HEADER = """##fileformat=VCFv4.2
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"""


def write_formats(prefix: Path) -> dict[str, list[object]]:
    """A PLINK fileset's genotypes as text and as VCF too; the options that name each."""
    genotypes = PlinkGenotypes(fileset_files(prefix))
    sites, samples = genotypes.sites, "\t".join(genotypes.sample_names[0])
    text, vcf, positions = (scratch(f"shards.{end}") for end in ("tsv", "vcf.gz", "positions"))
    counts, calls = np.array([b"\t0", b"\t1", b"\t2"]), np.array([b"\t0/0", b"\t0/1", b"\t1/1"])
    with text.open("wb") as matrix, gzip.open(vcf, "wb", compresslevel=1) as records:
        matrix.write(f"marker\t{samples}\n".encode())
        records.write(f"{VCF_HEADER}\t{samples}\n".encode())
        for markers in np.array_split(np.arange(len(sites)), len(sites) // 1000):
            for j, row in zip(markers, genotypes.read(markers).astype(int), strict=True):
                site = f"{sites.chrom[j]}\t{sites.pos[j]:.0f}\t{sites.name[j]}\tG\tA\t.\t.\t.\tGT"
                matrix.write(sites.name[j].encode() + counts[row].tobytes() + b"\n")
                records.write(site.encode() + calls[row].tobytes() + b"\n")
    places = {"marker": sites.name, "chrom": sites.chrom, "pos": sites.pos.astype(int)}
    pd.DataFrame(places).to_csv(positions, sep="\t", index=False)
    return {
        "Text": ["--markers", text, "--marker-positions", positions],
        "VCF": ["--markers", vcf],
        "PLINK .bed": ["--markers", prefix],
    }


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def hetqtl(*words: object) -> None:
    if COMMAND(list(map(str, words)), standalone_mode=False):
        sys.exit(f"{words} failed")


def forked_seconds(*words: object) -> float:
    """The CPU time of a command in a fork of this process."""
    before, log = children_seconds(), scratch("shards.log")
    if not (child := os.fork()):
        status = 1
        try:
            with log.open("w") as stream:
                for output in (sys.stdout, sys.stderr):
                    os.dup2(stream.fileno(), output.fileno())
            hetqtl(*words)
            status = 0
        except BaseException as error:
            print(repr(error), file=sys.stderr, flush=True)
        finally:
            os._exit(status)
    if os.waitpid(child, 0)[1]:
        sys.exit(f"{words} failed:\n{log.read_text()[-2000:]}")
    return children_seconds() - before


def emptied(name: str) -> Path:
    shutil.rmtree(scratch(name), ignore_errors=True)
    return scratch(name)


def start_up() -> float:
    """Pay it in this process, and return what it costs a new one."""
    # A gene with loci loads the kernels that the toy study does not reach.
    random = np.random.default_rng(0)
    x = random.integers(0, 3, (120, 8)).astype(float)
    fit_gene(3 * x[:, 0] + 3 * x[:, 1] + np.exp(x[:, 2] - 1) * random.standard_normal(120), x)
    expression, prefix = write_study(*TOY)
    toy = ["fit", "--genes", expression, "--cis-window", WINDOW, "--jobs", 1, "--seed", 2]
    for markers in write_formats(prefix).values():
        hetqtl(*toy, *markers, "--out", emptied("shards-toy"))
    before = children_seconds()
    measure(*HETQTL, *toy, *markers, "--out", emptied("shards-toy"))
    return children_seconds() - before


def one_round(fit: list[object], shards: int) -> tuple[float, float, float]:
    """The seconds of one run, of the shards with their merge, and of the first shard.

    The one run comes halfway through the shards, so that a drift in speed touches both alike.
    """
    whole, split, each = emptied("shards-whole"), emptied("shards-split"), []
    for number in range(1, shards + 1):
        each.append(forked_seconds(*fit, "--out", split, "--shard", f"{number}/{shards}"))
        if number == (shards + 1) // 2:
            one = forked_seconds(*fit, "--out", whole)
    total = sum(each) + forked_seconds("merge", split)
    for table in whole.glob("*.tsv"):
        assert table.read_bytes() == (split / table.name).read_bytes(), table
    return one, total, each[0]


def main(study: tuple[int, int, int, int] = STUDY, shards: int = SHARDS) -> None:
    start = start_up()
    expression, prefix = write_study(*study)
    formats, rows = write_formats(prefix), []
    gc.freeze()  # else a fork's collector would copy every page of this process
    for name, markers in formats.items():
        fit = ["fit", "--genes", expression, *markers, "--cis-window", WINDOW, "--jobs", 1]
        one, total, first = np.array([one_round(fit, shards) for _ in range(ROUNDS)]).T
        with_start_up = (total + (shards + 1) * start) / (one + start)
        rows.append(
            {
                "Genotypes": name,
                "One run": float(np.median(one)),
                f"{shards} shards and merge": float(np.median(total)),
                "Ratio": with_range(total / one),
                "First shard": float(np.median(first)),
                "Ratio with start-up": float(np.median(with_start_up)),
            }
        )
    note = (
        f"CPU seconds for {study[2]:,} genes, {study[1]:,} markers and {study[0]:,} samples, as "
        f"medians of {ROUNDS} rounds. They leave out {start:.1f} s a process of start-up: Python, "
        "imports and loading kernels."
    )
    WORKSPACE.table("shards", rows, note)


if __name__ == "__main__":
    if any(os.environ.get(name) != value for name, value in ONE_THREAD.items()):
        # BLAS has started its threads by now, and they do not survive a fork.
        os.execve(sys.executable, sys.orig_argv, os.environ | ONE_THREAD)
    main()
