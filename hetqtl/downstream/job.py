"""What the jobs on a finished run have in common: its inputs, and its loci as they were stored."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.stored import StoredLoci
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.results.files import atomic_write
from hetqtl.io.results.table_writer import TableWriter
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.options import Options
from hetqtl.prepare.load.shared_study import shared_study
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.info import RunInfo
from hetqtl.run.job import Job
from hetqtl.run.migration import earlier_inputs
from hetqtl.run.records import Record, Task
from hetqtl.run.replay import verified
from hetqtl.run.resources import gene_seconds
from hetqtl.run.worker import attempt, status_of
from hetqtl.settings import Inputs


def as_record(found: Record | Exception) -> Record:
    """A task's own record, or one with the status that its error gives the gene."""
    if isinstance(found, Exception):
        return Record([("genes", {name: [v] for name, v in status_of(found).items()})])
    return found


class Status(NamedTuple):
    """How a gene's tasks ended."""

    gene: str
    status: str
    message: str


@dataclass(frozen=True)
class Downstream(Job):
    """A job on the genes of a finished `run`. A task is a gene, unless a subclass cuts it up."""

    run: RunInfo
    stored: StoredLoci
    surveys = False
    part_name = "genes"
    outlined: ClassVar[tuple[str, ...]] = ("genes",)
    folds: ClassVar[int] = 0  # into which its study is divided

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        return verified(self.run, inputs, shared) | {"the run's loci": self.stored.digest}

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple[Job, Study]:
        load = partial(shared_study, shared=shared, folds=self.folds)
        return self, loaded_again(self.run, inputs, self.options, load)

    def parts(self, study: Study) -> Indices:
        return np.ones(len(study.genes), np.intp)

    def seconds(self, study: Study) -> Floats:
        return gene_seconds(study) / 3  # since nothing is permuted or selected

    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        for task in tasks:
            yield as_record(attempt(lambda task: self.record(study, task), task))

    @abstractmethod
    def record(self, study: Study, task: Task) -> Record:
        """Do one task. An error, or a `SkipGene`, becomes the gene's status."""

    @staticmethod
    def outline(name: str, records: Sequence[Record]) -> Any:
        """A failure outranks a skip. Of several skips, only the last task's counts."""
        ends = [dict(record.tables).get("genes", {}) for record in records]
        end = next((each for each in ends if each.get("status") == ["failed"]), ends[-1])
        return Status(name, *(end.get(c, [d])[0] for c, d in (("status", "ok"), ("message", ""))))


def loaded_again(
    run: RunInfo, inputs: Inputs, options: Options, load: Callable[[Inputs, Options], Study]
) -> Study:
    """A finished run's study. The fit has told of the inputs, so its log starts afresh."""
    study = load(earlier_inputs(inputs, options, run.begun_in_format), options)
    if len(study.samples) != run.n_samples:
        raise InputError(
            f"hetqtl {run.program_version} found {run.n_samples:,} samples in the run's files, and "
            f"this version finds {len(study.samples):,}. Fit the run again."
        )
    return replace(study, log=LoadLog(dropped={"markers": {}}))


def additive(options: Options) -> Options:
    """The options under which each of a run's markers has one column, and keeps its dominance."""
    is_coded = options.coding == "genotypic"
    return replace(options, coding="additive", dominance=True) if is_coded else options


@contextlib.contextmanager
def table_writer(
    checkpoint: Checkpoint, table: str, stem: str = ""
) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield what adds rows to a TSV table, which is whole or absent. `stem` may name its file."""
    with atomic_write(checkpoint.folder.path / f"{stem or table}.tsv") as stream:
        writer = TableWriter(stream, table, "tsv", checkpoint.manifest.position_unit)
        yield writer.add
        writer.close()


def concluded(
    info: RunInfo, genes: list[Status], counts: dict[str, int], warnings: Sequence[str] = ()
) -> RunInfo:
    """`info` with the genes' statuses and these `counts` as its summary, and its warnings."""
    summary = {s: sum(gene.status == s for gene in genes) for s in ("ok", "skipped", "failed")}
    if failed := [gene for gene in genes if gene.status == "failed"]:
        warnings = [
            *warnings,
            f"{counted(len(failed), 'gene')} failed: {examples(each.gene for each in failed)}. The "
            f"first says: {failed[0].message}. The same command tries them again.",
        ]
    return replace(info, summary=summary | counts, warnings=[*info.warnings, *warnings])
