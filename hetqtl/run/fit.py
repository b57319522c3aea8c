"""The job of `hetqtl fit`: each gene's analysis as its rows of the result tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice, starmap
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.association.groups import null_ranks
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.effect_sizes import genotype_classes
from hetqtl.inference.output.marker_tests import marker_tests
from hetqtl.inference.output.streamed_pairs import StreamedPairs
from hetqtl.inference.output.tables import gene_row, term_tables
from hetqtl.inference.permutation.exchangeability import StudyExchange
from hetqtl.io.results.schema import GeneRow
from hetqtl.prepare.study import Study
from hetqtl.run.across_genes import GeneOutline
from hetqtl.run.fit_tables import write_tables
from hetqtl.run.folder import FIT
from hetqtl.run.job import Job
from hetqtl.run.records import Record, Task
from hetqtl.run.resources import gene_seconds
from hetqtl.run.sample_checks import with_profile
from hetqtl.run.worker import Analysed, analysed, attempt, status_of

# Costly tests are cut into parts of about this many markers. Smaller parts spread better over the
# workers, but each worker that gets one must fit the gene again.
MARKERS_PER_PART = 256
# Under --pairs, streamed genes share a pass over the markers until they have this many rows between
# them, which take some 200 MB. More would prepare the markers less often.
MOST_HELD_ROWS = 1_000_000


@dataclass(frozen=True)
class FitJob(Job):
    """A task is a gene, or a share of its markers if the method's tests of them are costly."""

    # The gene whose parts may go on in the next batch, and would otherwise be fitted again.
    _latest: dict[int, Analysed] = field(default_factory=dict, init=False)
    outputs = FIT
    part_name = "blocks of tests"
    outlined = ("genes", "coefficients")
    outline = staticmethod(GeneOutline.of)
    finish = staticmethod(write_tables)

    def parts(self, study: Study) -> Indices:
        is_cut = self.options.entry.costly_tests
        return np.maximum(1, -(-study.window_sizes // MARKERS_PER_PART) * is_cut)

    def seconds(self, study: Study) -> Floats:
        return gene_seconds(study) / self.parts(study)

    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        if study.streams and self.options.pairs:
            yield from _with_streamed_pairs(study, tasks)
            return
        known, parts = self._latest.copy(), self.parts(study)
        genes = {gene: list(own) for gene, own in groupby(tasks, lambda task: task.gene)}
        fresh = analysed(study, [gene for gene in genes if gene not in known])
        for gene, own in genes.items():
            found = known.get(gene) or next(fresh)
            self._latest.clear()
            if own[-1].part + 1 < parts[gene]:
                self._latest[gene] = found
            yield from (_record(study, task, int(parts[gene]), found) for task in own)


def _with_streamed_pairs(study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
    """Yield the genes' records, with one more pass over the markers for each few of them."""
    each_gene = zip(tasks, analysed(study, [task.gene for task in tasks]), strict=True)

    def begun(task: Task, found: Analysed) -> tuple[Task, Record, StreamedPairs | Exception | None]:
        record = _record(study, task, 1, found)
        if isinstance(found.analysis, Exception) or record.failed:
            return task, record, None
        return task, record, attempt(partial(StreamedPairs, study, task.gene), found.analysis.tests)

    most = max(1, MOST_HELD_ROWS // len(study.reader.order))
    while group := [*starmap(begun, islice(each_gene, most))]:
        pairs = {task: each for task, _, each in group if each is not None}
        for block in range(len(study.designs.fixed_ranges(study.window(0)))):
            for task, each in pairs.items():
                if isinstance(each, StreamedPairs) and block < len(each.spans):
                    pairs[task] = attempt(each.with_block, block)
        while group:
            task, record, _ = group.pop(0)
            if task in pairs:
                rows = attempt(lambda each: Record.of([each.rows()], {}, {}), pairs.pop(task))
                if isinstance(rows, Exception):
                    record = _record(study, task, 1, Analysed(rows, record.dropped))
                else:
                    record = replace(record, tables=record.tables + rows.tables)
            yield record


def _record(study: Study, task: Task, parts: int, found: Analysed) -> Record:
    span, dropped = study.spans[task.gene], {} if task.part else found.dropped
    labels = RowLabels(study.samples, span, study.covariate_names)
    place: dict[str, Any] = {"chrom": span.chrom, "start_site": span.start_site} if span else {}

    def of(analysis: Analysis) -> Record:
        tests = marker_tests(analysis, labels, task.part, parts)
        if task.part:
            return Record.of([tests], dropped, {})
        row = replace(gene_row(analysis, study.relatedness), **place)
        calls_of = partial(study.reader.read, samples=study.tested_places)
        classes = genotype_classes(analysis, calls_of, study.genotypes.coding.ploidy)
        tables = [row, *term_tables(analysis, labels), classes, tests]
        record = Record.of(tables, dropped, _nulls(study, task.gene, analysis))
        return with_profile(record, study, analysis.tests)

    if isinstance(record := attempt(of, found.analysis), Record):
        return record
    n_samples = int(np.sum(~np.isnan(study.expression[task.gene])))
    return Record.of([GeneRow(**status_of(record), n_samples=n_samples, **place)], dropped, {})


def _nulls(study: Study, gene: int, analysis: Analysis) -> dict[str, Any]:
    nulls: dict[str, Any] = {"threshold_power": analysis.threshold.power}
    if gene in study.grouped:
        donors = study.relatedness.donors if study.relatedness else None
        exchange = StudyExchange(analysis.gene.design.samples, len(study.samples), donors)
        results = {"mean": analysis.tests.mean, "variance": analysis.tests.variance}
        nulls |= {name: null_ranks(each, exchange) for name, each in results.items() if each}
    return nulls
