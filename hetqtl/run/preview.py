"""What a run would do, found without fitting."""

import os
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hetqtl.errors import SkipGene
from hetqtl.grants import available_cpus
from hetqtl.options import Options
from hetqtl.prepare.load.checks import cautions, surveyed_markers
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run import resources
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
    jobs: int


def preview(inputs: Inputs, options: Options, execution: Execution) -> Preview:
    """Load and survey a study, or one shard's genes, and estimate what fitting would take."""
    study = load_study(inputs, options)
    genes = np.arange(len(study.genes))
    if execution.shard is not None:
        shard = parse_shard(execution.shard, os.environ)
        genes = np.flatnonzero(assign(study.windows, shard.total) == shard.number)
    jobs = resources.choose_jobs(study, genes, execution.jobs, available_cpus())
    study.stage(genes, surveyed_markers(study))
    log, (markers, skipped) = study.log, _survey(study, genes.tolist())
    dropped = log.dropped | {"markers": log.dropped["markers"] | markers, "genes": skipped}
    sizes = study.window_sizes[genes] if len(genes) else np.zeros(1)
    spread = int(sizes.min()), int(np.median(sizes)), int(sizes.max())
    needs = resources.estimate(study, genes)
    return Preview(
        log.notes, cautions(study), dropped, len(study.samples), len(genes), spread, needs, jobs
    )


def _survey(study: Study, genes: list[int]) -> tuple[dict[str, int], dict[str, int]]:
    """Markers dropped and genes skipped, by reason. Only windows with new markers are read."""
    markers: Counter[str] = Counter()
    skipped: Counter[str] = Counter()
    for gene in sorted(genes, key=study.window):
        try:
            study.analysed(gene)
            markers.update(study.dropped_markers(gene))
            study.gap(gene)  # raises if the gene has no marker to meet
        except SkipGene as reason:
            skipped[f"skipped because {reason}"] += 1
    return dict(markers), dict(skipped)
