"""What the jobs on a finished run have in common: its inputs, and its loci as they were stored."""

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError, SkipGene, counted, examples
from hetqtl.inference.fitting.loci import COMPONENTS, Located, Loci
from hetqtl.inference.scan.regions import FLANK
from hetqtl.io.results.files import atomic_write
from hetqtl.io.results.table_writer import TableWriter
from hetqtl.io.shard_cache.store import SharedWork, short_digest
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.load.shared_study import shared_study
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.info import RunInfo
from hetqtl.run.job import Job
from hetqtl.run.migration import earlier_inputs
from hetqtl.run.records import Record, Task
from hetqtl.run.resources import gene_seconds
from hetqtl.run.stored_inputs import verified
from hetqtl.run.worker import attempt, status_of
from hetqtl.settings import Inputs

# In a scan without a window, a locus's region reaches this far each way, as a cis window does.
REACH = 1_000_000


class StoredLocus(NamedTuple):
    """A row of a run's coefficients."""

    component: str
    term: str
    q_locus: float


def stored_loci(coefficients: pd.DataFrame) -> dict[str, list[StoredLocus]]:
    """Each gene's loci of the mean and the variance, and its outliers."""
    found: dict[str, list[StoredLocus]] = {}
    rows = coefficients[coefficients["component"].isin([*COMPONENTS, "outlier"])]
    for gene, *locus in rows[["gene", *StoredLocus._fields]].itertuples(index=False):
        found.setdefault(gene, []).append(StoredLocus(*locus))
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
    loci: dict[str, list[StoredLocus]]
    surveys = False
    part_name = "genes"
    outlined: ClassVar[tuple[str, ...]] = ("genes",)
    folds: ClassVar[int] = 0  # into which its study is divided

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        loci = {"the run's loci": short_digest(json.dumps(self.loci))} if self.loci else {}
        return verified(self.run, inputs, shared) | loci

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple[Job, Study]:
        """The fit has told of the inputs, so the study's log starts afresh."""
        inputs = earlier_inputs(inputs, self.options, self.run.begun_in_format)
        study = shared_study(inputs, self.options, shared, self.folds)
        if len(study.samples) != self.run.n_samples:
            raise InputError(
                f"hetqtl {self.run.program_version} found {self.run.n_samples:,} samples in the "
                f"run's files, and this version finds {len(study.samples):,}. Fit the run again."
            )
        return self, replace(study, log=LoadLog(dropped={"markers": {}}))

    def parts(self, study: Study) -> Indices:
        return np.ones(len(study.genes), np.intp)

    def seconds(self, study: Study) -> Floats:
        return gene_seconds(study) / 3  # since nothing is permuted or selected

    def located(self, study: Study, number: int) -> tuple[Located, dict[Any, StoredLocus]]:
        """A gene's stored loci on its markers, and each of them by its component and term."""
        stored = self.loci.get(study.genes[number], [])
        loci = [each for each in stored if each.component in COMPONENTS]
        gene = self._gene(study, number, [each.term for each in loci])
        design, by_term = gene.design, {}
        if loci:
            usable = np.flatnonzero(design.term >= 0)
            terms = dict(zip(design.markers.names(usable), design.term[usable], strict=True))
            if absent := [each.term for each in loci if each.term not in terms]:
                raise LookupError(f"its locus {examples(absent)} is no longer among its markers")
            by_term = {(each.component, int(terms[each.term])): each for each in loci}
        outlying = {each.term for each in stored if each.component == "outlier"}
        outliers = [k for k, j in enumerate(design.samples) if study.samples[j] in outlying]
        found = (indices(sorted(j for kind, j in by_term if kind == c)) for c in COMPONENTS)
        chosen = Loci(next(found), next(found), indices(outliers)).independent(gene)
        return Located(gene, self.options, chosen), by_term

    def _gene(self, study: Study, number: int, loci: list[str]) -> Gene:
        if not study.streams:
            return study.gene(number, study.design(number))
        if not loci:
            raise SkipGene("it has no locus")
        sites = (name if name in self._sites(study) else name[:-4] for name in loci)  # less :het
        return study.streamed(number).on(self._sites(study)[name] for name in sites)[0]

    def _sites(self, study: Study) -> dict[str, Range]:
        """The range of markers around each of the run's loci, by the name of its site."""
        if not self._regions:
            terms = {each.term for stored in self.loci.values() for each in stored}
            terms |= {term.removesuffix(":het").removesuffix(":hom") for term in terms}
            sites = study.genotypes.sites.take(study.reader.order)
            found = {}
            for j in np.flatnonzero(pd.Index(sites.name).isin(terms)).tolist():
                start, stop = study.chromosome_ranges[sites.chrom[j]]
                reach = sites.pos[j] + np.array([-REACH, REACH + 1])
                low, high = (start + sites.pos[start:stop].searchsorted(reach)).tolist()
                low, high = (low, high) if sites.chrom[j] else (j, j)
                found[sites.name[j]] = (
                    max(min(low, j - FLANK), start),
                    min(max(high, j + FLANK), stop),
                )
            self._regions.update(found)
        return self._regions

    @cached_property
    def _regions(self) -> dict[str, Range]:
        return {}

    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        for task in tasks:
            found = attempt(lambda task: self.record(study, task), task)
            if isinstance(found, Exception):
                found = Record([("genes", {name: [v] for name, v in status_of(found).items()})])
            yield found

    def record(self, study: Study, task: Task) -> Record:
        """Do one task. An error, or a `SkipGene`, becomes the gene's status."""
        raise NotImplementedError

    @staticmethod
    def outline(name: str, records: Sequence[Record]) -> Any:
        """A failure outranks a skip. Of several skips, only the last task's counts."""
        ends = [dict(record.tables).get("genes", {}) for record in records]
        end = next((each for each in ends if each.get("status") == ["failed"]), ends[-1])
        return Status(name, *(end.get(c, [d])[0] for c, d in (("status", "ok"), ("message", ""))))


@contextlib.contextmanager
def table_writer(checkpoint: Checkpoint, table: str) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield what adds rows to one of the job's TSV tables, which is whole or absent."""
    with atomic_write(checkpoint.folder.path / f"{table}.tsv") as stream:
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
