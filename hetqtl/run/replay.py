"""Fit genes of a finished run again from its inputs, for what its tables do not keep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.io.tables.positions import Span
from hetqtl.options import flag
from hetqtl.prepare.load.loading import load_study
from hetqtl.run.identity import fingerprints_of, stored_paths
from hetqtl.run.info import RunInfo
from hetqtl.run.migration import earlier_inputs
from hetqtl.run.worker import analysed
from hetqtl.settings import Inputs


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
    inputs = Inputs(**(paths := _paths(run, moved_to)))
    try:
        found = fingerprints_of(inputs)
    except InputError as error:
        raise InputError(f"{error} If the run's inputs have moved, give --inputs DIR.") from None
    for name, fingerprint in found.items():
        if fingerprint != run.identity.fingerprints[name]:
            raise InputError(
                f"{', '.join(paths[name])}: has changed since it was this run's {flag(name)}."
            )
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


def _paths(run: RunInfo, moved_to: Path | None) -> dict[str, Any]:
    paths: dict[str, Any] = {}
    for name in run.inputs.keys() - {"gene", "gene_list"}:
        files = [path or "" for path in stored_paths(run.inputs[name])]
        if not all(files):
            raise InputError(
                "This run's inputs were data frames; fit it from files to draw a gene."
            )
        stays = moved_to is None or files == ["auto"]
        paths[name] = [
            path if stays else str(Path(moved_to or "", Path(path).name)) for path in files
        ]
    return paths
