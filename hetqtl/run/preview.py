"""What a run would do, found without writing anything."""

import contextlib
import os
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.errors import SkipGene
from hetqtl.grants import available_cpus
from hetqtl.options import Options
from hetqtl.prepare.load.checks import cautions, surveyed_markers
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run import resources
from hetqtl.run.fit import FitJob
from hetqtl.run.job import Worker
from hetqtl.run.pilot import Timing, pilot
from hetqtl.run.shards import assign, parse_shard
from hetqtl.settings import Execution, Inputs


@dataclass(frozen=True)
class Preview:
    """What `check` reports. `dropped` counts what is left out, by kind and then by reason."""

    notes: list[str]
    warnings: list[str]
    dropped: dict[str, dict[str, int]]
    n_samples: int
    n_genes: int
    markers_per_gene: tuple[int, int, int]  # least, median and most, before filters
    needs: resources.Estimate
    timing: Timing
    jobs: int


def preview(inputs: Inputs, options: Options, execution: Execution) -> Preview:
    """Load and survey a study, or one shard's genes, and estimate what fitting would take."""
    job, study = FitJob(options), load_study(inputs, options)
    genes = np.arange(len(study.genes))
    if execution.shard is not None:
        shard = parse_shard(execution.shard, os.environ)
        genes = np.flatnonzero(assign(study.windows, shard.total) == shard.number)
    tasks = min(available_cpus(), int(job.parts(study)[genes].sum()))
    jobs = resources.choose_jobs(study, genes, execution.jobs, tasks)
    study.stage(genes, surveyed_markers(study))
    warnings, (fitted, skipped) = cautions(study), _unskipped(study, genes.tolist())
    timing = pilot(Worker(job, study), fitted)
    if timing.was_interrupted:
        study = replace(study)  # without whatever it had half prepared
    log, markers = study.log, _dropped_markers(study, genes.tolist())
    dropped = log.dropped | {"markers": log.dropped["markers"] | markers, "genes": skipped}
    sizes = study.window_sizes[genes] if len(genes) else np.zeros(1)
    spread = int(sizes.min()), int(np.median(sizes)), int(sizes.max())
    needs = resources.estimate(study, genes)
    return Preview(
        log.notes, warnings, dropped, len(study.samples), len(genes), spread, needs, timing, jobs
    )


def _unskipped(study: Study, genes: list[int]) -> tuple[list[int], dict[str, int]]:
    """The genes that a run would try to fit, and how many it would skip, by reason."""
    fitted, skipped = [], Counter[str]()
    for gene in sorted(genes, key=study.window):
        try:
            study.analysed(gene)
            study.gap(gene)  # raises if the gene has no marker to meet
            fitted.append(gene)
        except SkipGene as reason:
            skipped[f"skipped because {reason}"] += 1
    return fitted, dict(skipped)


def _dropped_markers(study: Study, genes: list[int]) -> dict[str, int]:
    """Markers dropped, by reason. Only windows with new markers are read."""
    markers: Counter[str] = Counter()
    for gene in sorted(genes, key=study.window):
        with contextlib.suppress(SkipGene):
            markers.update(study.dropped_markers(gene))
    return dict(markers)
