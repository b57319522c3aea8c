"""What follows a finished run: colocalisation, weights, export and replication."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from hetqtl.api.runs import Run, load_run
from hetqtl.downstream.coloc import ColocJob, gwas_names
from hetqtl.downstream.combination.job import CombineJob
from hetqtl.downstream.export import ExportJob
from hetqtl.downstream.job import Downstream, additive
from hetqtl.downstream.replication import claims
from hetqtl.downstream.replication.job import ReplicateJob
from hetqtl.downstream.stored import StoredLoci
from hetqtl.downstream.weights import WeightsJob
from hetqtl.errors import InputError, RunError, counted, examples
from hetqtl.io.results.files import read_table
from hetqtl.run import driver
from hetqtl.run.info import RunInfo
from hetqtl.run.job import Job
from hetqtl.run.replay import inputs_of
from hetqtl.run.reporter import Reporter
from hetqtl.settings import Execution, File, Inputs, Source

Moved: TypeAlias = "File | Mapping[str, Any] | None"
# For the merge, by the name of the file that describes their results.
JOBS: dict[str, type[Job]] = {
    kind.outputs.info: kind for kind in (ColocJob, WeightsJob, ExportJob, ReplicateJob, CombineJob)
}


class Weights(NamedTuple):
    """What `weights` returns: the tables `weights` and `models`, as data frames."""

    weights: pd.DataFrame
    models: pd.DataFrame


def coloc_job(run: Run, gwas: File | Sequence[File], by_id: bool) -> ColocJob:
    """The job of `coloc`."""
    info, files = RunInfo.of(run.info), [gwas] if isinstance(gwas, str | os.PathLike) else gwas
    if not info.options.entry.selects:
        raise InputError(
            f"{run.path}: --method {info.options.method} selects no loci to colocalise. Fit the "
            "run with another method."
        )
    names = gwas_names([Path(file) for file in files])
    return ColocJob(info.options, info, StoredLoci.of(run.coefficients), names, by_id)


def weights_job(run: Run) -> WeightsJob:
    """The job of `weights`. It takes no loci, since those were selected in all the samples."""
    info = RunInfo.of(run.info)
    return WeightsJob(replace(info.options, coding="additive", dominance=False), info, StoredLoci())


def export_job(run: Run) -> ExportJob:
    """The job of `export`."""
    info = RunInfo.of(run.info)
    loci = StoredLoci.of(run.coefficients) if info.options.entry.selects else StoredLoci()
    return ExportJob(info.options, info, loci)


def replicate_job(
    run: Run, loci: "Run | Source", gene: Sequence[str]
) -> tuple[ReplicateJob, list[str]]:
    """The job of `replicate`, and those of the run's genes that it concerns."""
    info, genes, source = RunInfo.of(run.info), run.genes["gene"].tolist(), None
    if info.options.samples_extremes:
        raise InputError(
            f"{run.path}: sampled only the extremes, in which these tests are not valid. Its own "
            "table of tests has every marker."
        )
    if isinstance(loci, Run) or (isinstance(loci, str | os.PathLike) and Path(loci).is_dir()):
        source = RunInfo.of((other := opened(loci)).info)
        found = claims.of_run(source, other.coefficients, other.genes, other.credible_sets)
        name = str(other.path)
        shared = {*other.sample_checks["sample"]} & {*run.sample_checks["sample"]}
        notes = [
            f"Both runs have the IDs of {counted(len(shared), 'sample')}. As far as those share "
            "their noise, a false locus will be seen again too."
        ] * bool(shared)
    else:
        found, name, notes = claims.of_list(loci, genes)
    if not found["is_claimed"].any():
        raise InputError(f"{name}: has no locus that passes 5% FDR, and so none to replicate.")
    found = found.assign(own_gene=claims.own_genes(found["gene"], genes))
    is_wanted = found["own_gene"].isin(gene := _known(run, gene)) | (not gene)
    found = found[is_wanted & found["is_claimed"].groupby(found["gene"]).transform("any")]
    if not (wanted := sorted({*found["own_gene"]} - {""})):
        raise InputError(
            f"{name}: has no locus of {'the gene' if gene else 'a gene of the run, such as'} "
            f"{examples(gene or genes)}."
        )
    own = claims.standing_loci(info, run.coefficients)
    given = found.reset_index(drop=True), source, own[own["gene"].isin(wanted)], notes
    return ReplicateJob(
        additive(info.options), info, StoredLoci.of(run.coefficients), *given
    ), wanted


def _known(run: Run, gene: Sequence[str]) -> list[str]:
    gene, known = [gene] if isinstance(gene, str) else list(gene), run.genes["gene"].tolist()
    if absent := sorted({*gene} - {*known}):
        raise InputError(
            f"{run.path}: has no gene {examples(absent)}; its IDs look like {examples(known, 3)}."
        )
    return gene


def inputs_for(run: Run, gene: Sequence[str], moved: Moved) -> Inputs:
    """The run's inputs, for these of its genes or else all of them."""
    info, known, gene = RunInfo.of(run.info), run.genes["gene"].tolist(), _known(run, gene)
    is_subset = bool(info.inputs.get("gene") or info.inputs.get("gene_list"))
    return replace(inputs_of(info, moved), gene=gene or known * is_subset)


def opened(run: Run | File) -> Run:
    """A run, whether it is given as such or by its folder."""
    return run if isinstance(run, Run) else load_run(run)


@contextlib.contextmanager
def _done(
    job: Downstream, run: Run, gene: Sequence[str], moved: Moved, out: File | None, **given: Any
) -> Iterator[tuple[Path, RunInfo | None]]:
    """Do a job, and yield its folder, which is temporary if the run has none, and its result."""
    with tempfile.TemporaryDirectory(prefix="hetqtl-") as temporary:
        folder = Path(out or (run.path if run.path.exists() else temporary))
        inputs = inputs_for(run, gene, moved)
        info = driver.run(job, inputs, Execution(out=folder, **given), Reporter())
        if info and info.summary["failed"]:
            raise RunError(info.warnings[-1])
        yield folder, info


def coloc(
    run: Run | File,
    gwas: File | Sequence[File],
    *,
    by_id: bool = False,
    out: File | None = None,
    gene: Sequence[str] = (),
    inputs: Moved = None,
    jobs: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame | None:
    """Colocalise each locus of a run with one or more GWAS, as `hetqtl coloc` does.

    - `run`: a `Run`, or its folder.
    - `gwas`: a file of summary statistics, or a list of them.
    - `by_id`: whether to match variants by ID alone, as when the genome builds differ.
    - `out`: the folder for the results; by default the run's own, if it has one.
    - `gene`: the IDs of the genes to take; all the run's by default.
    - `inputs`: the folder of the run's input files if they have moved, or a dictionary of some of
      its inputs by their names in `map_genes`. A run of data frames needs the dictionary.
    - `jobs`: the number of processes; by default, the processors that this one may use.
    - `shard`: do only the part "I/N" and return None; `hetqtl merge` then joins the parts.
    - `overwrite`: whether to replace different results in `out`.

    Returns the table `coloc`. Raises `InputError` for bad input, and `RunError` if a gene fails.
    """
    job, given = coloc_job(run := opened(run), gwas, by_id), (run, gene, inputs, out)
    with _done(job, *given, jobs=jobs, shard=shard, overwrite=overwrite) as (folder, info):
        return info and read_table(folder, "coloc", "tsv")


def weights(
    run: Run | File,
    *,
    out: File | None = None,
    gene: Sequence[str] = (),
    inputs: Moved = None,
    jobs: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
) -> Weights | None:
    """Fit and cross-validate weights that predict each gene, as `hetqtl weights` does.

    `run`, `out`, `gene`, `inputs`, `jobs`, `shard` and `overwrite` are as for `coloc`, and so are
    the errors. Returns the tables `weights` and `models`; the database is in the folder.
    """
    job, given = weights_job(run := opened(run)), (run, gene, inputs, out)
    with _done(job, *given, jobs=jobs, shard=shard, overwrite=overwrite) as (folder, info):
        if info is None:
            return None
        return Weights(*(read_table(folder, t, "tsv", info.position_unit) for t in Weights._fields))


def export(
    run: Run | File,
    *,
    out: File | None = None,
    gene: Sequence[str] = (),
    inputs: Moved = None,
    jobs: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
) -> dict[str, Path] | None:
    """Write a run in the eQTL Catalogue's layout, as `hetqtl export` does.

    `run`, `out`, `gene`, `inputs`, `jobs`, `shard` and `overwrite` are as for `coloc`, and so are
    the errors. Returns the paths of the Parquet files, by names such as "mean.lbf_variable".
    """
    job, given = export_job(run := opened(run)), (run, gene, inputs, out)
    if out is None and not run.path.exists():
        raise InputError("This run has no folder, so export needs `out`.")
    with _done(job, *given, jobs=jobs, shard=shard, overwrite=overwrite) as (folder, info):
        return {path.stem: path for path in job.outputs.tables(folder, {})} if info else None


def replicate(
    run: Run | File,
    loci: "Run | Source",
    *,
    out: File | None = None,
    gene: Sequence[str] = (),
    inputs: Moved = None,
    jobs: int | None = None,
    shard: str | None = None,
    overwrite: bool = False,
) -> pd.DataFrame | None:
    """Test another study's loci in a run's samples, as `hetqtl replicate` does.

    `loci` is another `Run` or its folder, or a table of genes and markers. `run`, `out`, `gene`,
    `inputs`, `jobs`, `shard` and `overwrite` are as for `coloc`, and so are the errors. Returns the
    table `replication`, whose `attrs["summary"]` lists the rows of `replication_summary`.
    """
    job, gene = replicate_job(run := opened(run), loci, gene)
    given = run, gene, inputs, out
    with _done(job, *given, jobs=jobs, shard=shard, overwrite=overwrite) as (folder, info):
        if info is None:
            return None
        found = read_table(folder, "replication", "tsv")
        found.attrs["summary"] = read_table(folder, "replication_summary", "tsv").to_dict("records")
        return found
