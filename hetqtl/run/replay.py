"""Fit genes of a finished run again from its inputs, for what its tables do not keep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.tables.positions import Span
from hetqtl.prepare.load.loading import load_study
from hetqtl.run.info import RunInfo
from hetqtl.run.migration import earlier_inputs
from hetqtl.run.stored_inputs import inputs_of, verified
from hetqtl.run.worker import analysed


@dataclass(frozen=True)
class GeneView:
    """One gene, fitted again. `samples` are those of the whole study."""

    name: str
    span: Span | None
    analysis: Analysis
    samples: list[str]
    covariates: list[str]  # their names


def replay(run: RunInfo, genes: Sequence[str], moved_to: Path | None) -> Iterator[GeneView]:
    """Fit these genes of a run, in this order. `moved_to` is its inputs' folder, if they moved."""
    verified(run, inputs := inputs_of(run, moved_to), SharedWork())
    inputs = earlier_inputs(replace(inputs, gene=genes), run.options, run.begun_in_format)
    study = load_study(inputs, run.options)
    study.stage(np.arange(len(study.genes)))
    numbers = {name: number for number, name in enumerate(study.genes)}
    for name in dict.fromkeys(genes):
        analysis = next(analysed(study, [numbers[name]], for_plots=True)).analysis
        if isinstance(analysis, SkipGene):
            raise InputError(f"Gene {name!r} has no fit to draw: {analysis}.")
        if isinstance(analysis, Exception):
            raise analysis
        span = study.spans[numbers[name]]
        yield GeneView(name, span, analysis, study.samples, study.covariate_names)
