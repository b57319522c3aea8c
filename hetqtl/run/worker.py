"""A batch of tasks, from the study to their records. A failure is a row, not the end of the run."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.association.groups import null_ranks
from hetqtl.inference.association.mean_variance import run_gene_tests
from hetqtl.inference.association.streamed_tests import Tested, run_streamed_tests
from hetqtl.inference.fitting.analysis import Analysis, analyse
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.marker_tests import marker_tests
from hetqtl.inference.output.tables import gene_row, term_tables
from hetqtl.inference.permutation.exchangeability import StudyExchange
from hetqtl.inference.scan.streamed import sweep
from hetqtl.inference.scan.window import scan, together
from hetqtl.io.results.schema import GeneRow, Rows
from hetqtl.methods.abilities import HasCostlyTests, load_method
from hetqtl.prepare.study import Study
from hetqtl.run.batches import scanned_together
from hetqtl.run.records import Outcome, Record, Task

# Costly tests are cut into parts of about this many markers. Smaller parts spread better over the
# workers, but each worker that gets one must fit the gene again.
MARKERS_PER_PART = 256


def parts_of(study: Study, gene: int) -> int:
    """How many tasks a gene is cut into: one, unless its method's tests are costly."""
    if not isinstance(load_method(study.options.method), HasCostlyTests):
        return 1
    return max(1, -(-int(study.window_sizes[gene]) // MARKERS_PER_PART))


@dataclass
class _Progress:
    """What is known of one gene. Its parts share one of these, and so one fit."""

    number: int
    dropped: dict[str, int] = field(default_factory=dict)
    tested: Callable[[], Tested] | Exception | None = None
    analysis: Analysis | None = None


class Worker:
    """Called with a batch of tasks, it yields the outcome of each.

    `parts` has each gene's number of tasks. The worker is pickled, with its study, to other
    processes.
    """

    def __init__(self, study: Study, parts: list[int]) -> None:
        self.study, self.parts = study, parts
        self._latest: _Progress | None = None

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Outcome]:
        for group in scanned_together(self.study, tasks):
            started, latest = time.perf_counter(), self._latest
            genes = {task.gene: _Progress(task.gene) for task in group}
            if latest is not None and latest.number in genes:
                genes[latest.number] = latest
            fresh = [gene for gene in genes.values() if gene.tested is None]
            with np.errstate(all="ignore"):
                found = together([*map(self._tests, fresh)], sweep if self.study.streams else scan)
            for gene, tested in zip(fresh, found, strict=True):
                gene.tested = tested
            share = (time.perf_counter() - started) / len(group)
            for task in group:
                yield self._outcome(task, genes[task.gene], share)
            last = group[-1]
            self._latest = genes[last.gene] if last.part + 1 < self.parts[last.gene] else None

    def _tests(self, progress: _Progress) -> Generator[Any, Any, Callable[[], Tested]]:
        study, number = self.study, progress.number
        progress.dropped = study.dropped_markers(number)
        if study.streams:
            return (yield from run_streamed_tests(study.streamed(number), study.options))
        gene = study.gene(number, study.design(number))
        tests = yield from run_gene_tests(gene, study.options)
        return lambda: (gene, tests)

    def _outcome(self, task: Task, progress: _Progress, seconds: float) -> Outcome:
        started, failed, nulls = time.perf_counter(), False, dict[str, Any]()
        try:
            with np.errstate(all="ignore"):
                analysis = self._analysis(task, progress)
                tables = self._tables(task, analysis)
                nulls = self._nulls(task.gene, analysis) if task.part == 0 else {}
        except (InputError, OSError):
            raise  # the files are at fault, not this gene
        except Exception as error:
            failed = not isinstance(error, SkipGene)
            row = GeneRow(
                status="failed" if failed else "skipped",
                message=f"{type(error).__name__}: {error}" if failed else str(error),
                n_samples=int(np.sum(~np.isnan(self.study.expression[task.gene]))),
            )
            tables = [row]
        if (span := self.study.spans[task.gene]) and isinstance(tables[0], GeneRow):
            tables[0].chrom, tables[0].start_site = span.chrom, span.start_site
        dropped = progress.dropped if task.part == 0 else {}
        record = Record.of(tables, dropped, seconds + time.perf_counter() - started, nulls)
        return Outcome(task, failed, record.encode())

    def _analysis(self, task: Task, progress: _Progress) -> Analysis:
        study, tested = self.study, progress.tested
        if isinstance(tested, Exception):
            raise tested
        assert tested is not None
        if (analysis := progress.analysis) is None:
            gene, gene_tests = tested()
            analysis = analyse(gene, study.options, gene_tests)
        progress.analysis = analysis if task.part + 1 < self.parts[task.gene] else None
        return analysis

    def _tables(self, task: Task, analysis: Analysis) -> list[Rows]:
        study = self.study
        labels = RowLabels(study.options, study.samples, study.spans[task.gene])
        tests = marker_tests(analysis, labels, task.part, self.parts[task.gene])
        return [tests] if task.part else [gene_row(analysis), *term_tables(analysis, labels), tests]

    def _nulls(self, gene: int, analysis: Analysis) -> dict[str, Any]:
        study, nulls = self.study, dict[str, Any](threshold_power=analysis.threshold.power)
        if gene in study.grouped:
            donors = study.relatedness.donors if study.relatedness else None
            exchange = StudyExchange(analysis.gene.design.samples, len(study.samples), donors)
            results = {"mean": analysis.tests.mean, "variance": analysis.tests.variance}
            nulls |= {name: null_ranks(each, exchange) for name, each in results.items() if each}
        return nulls
