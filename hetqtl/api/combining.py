"""Several runs, mapped together."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hetqtl.api.downstream import Moved, inputs_for, opened
from hetqtl.api.runs import Run
from hetqtl.downstream.combination.contexts import Named, refuse_unlike
from hetqtl.downstream.combination.job import MOST_RANDOM, RANDOM_PAIRS, CombineJob
from hetqtl.downstream.job import additive
from hetqtl.downstream.replication.claims import standing_loci
from hetqtl.errors import InputError, RunError, examples
from hetqtl.io.results.files import read_table
from hetqtl.run import driver
from hetqtl.run.folder import COMBINATION, RunFolder
from hetqtl.run.info import RunInfo
from hetqtl.run.reporter import Reporter
from hetqtl.settings import Execution, File


class Combination(NamedTuple):
    """What `combine` returns: its tables, as data frames."""

    genes: pd.DataFrame
    effects: pd.DataFrame
    credible_sets: pd.DataFrame
    sharing: pd.DataFrame
    patterns: pd.DataFrame


def read_combination(folder: Path) -> tuple[Combination, RunInfo]:
    """The tables in the folder of a finished `combine`, and its description."""
    if (info := RunFolder(folder, COMBINATION).finished()) is None:
        raise InputError(
            f"{folder}: holds no finished combination. Resume it, or merge its shards."
        )
    genes = read_table(folder, "combined_genes", "tsv", stem="genes")
    others = (read_table(folder, t, "tsv", info.position_unit) for t in Combination._fields[1:])
    return Combination(genes, *others), info


def combine_job(
    runs: Mapping[str, Run | File], gene: Sequence[str], moved: Mapping[str, Moved]
) -> CombineJob:
    """The job of `combine`. `moved` says where a context's inputs are, if not where they were."""
    if len(runs) < 2:
        raise InputError("combine needs at least two runs, as in: liver=RUN blood=RUN.")
    gene, named = [gene] if isinstance(gene, str) else [*gene], []
    for name, given in runs.items():
        run = opened(given)  # one at a time, since only a little of each is kept
        info, p_values = RunInfo.of(run.info), run.genes.set_index("gene")[["p_mean", "p_variance"]]
        loci = standing_loci(info, run.coefficients).query("component == 'mean'")[
            ["gene", "marker"]
        ]
        try:
            own = inputs_for(
                run, [each for each in gene if each in p_values.index], moved.get(name)
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        named.append(Named(name, info, own, p_values, loci))
    refuse_unlike(named)
    every = dict.fromkeys(each for run in named for each in run.p_values.index)
    if absent := [each for each in gene if each not in every]:
        raise InputError(f"No run has the gene {examples(absent)}; they have {examples(every, 3)}.")
    draws = min(-(-RANDOM_PAIRS // len(every)), MOST_RANDOM)
    chosen = [each for each in every if not gene or each in gene]
    return CombineJob(additive(named[0].info.options), named, chosen, draws)


def run_combination(job: CombineJob, execution: Execution, reporter: Reporter) -> RunInfo | None:
    """Do the job, or one shard of it."""
    if RunFolder(Path(execution.out)).begun(lenient=True):
        raise InputError(
            f"{execution.out}: holds a run, whose tables have the same names. Choose another --out."
        )
    return driver.run(job, job.runs[0].inputs, execution, reporter)


def combine(
    runs: Mapping[str, Run | File],
    *,
    out: File | None = None,
    gene: Sequence[str] = (),
    inputs: "File | Mapping[str, Moved] | None" = None,
    jobs: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
) -> Combination | None:
    """Map several tissues, cell types or conditions together, as `hetqtl combine` does.

    - `runs`: a `Run` or its folder for each context, by the context's name.
    - `out`: the folder for the results. Without it, nothing stays on disk.
    - `inputs`: the folder of the runs' input files if they have moved, or a dictionary that gives
      for some of the contexts what `coloc` takes.

    `gene`, `jobs`, `shard` and `overwrite` are as for `coloc`, and so are the errors. Returns a
    `Combination`.
    """
    moved = inputs if isinstance(inputs, Mapping) else dict.fromkeys(runs, inputs)
    job = combine_job(runs, gene, moved)
    with tempfile.TemporaryDirectory(prefix="hetqtl-") as temporary:
        folder = Path(out or temporary)
        execution = Execution(out=folder, jobs=jobs, shard=shard, overwrite=overwrite)
        if (info := run_combination(job, execution, Reporter())) is None:
            return None
        if info.summary["failed"]:
            raise RunError(info.warnings[-1])
        return read_combination(folder)[0]
