"""Fit genes of a finished run again from its inputs, for what its tables do not keep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.association.streamed_tests import run_streamed_tests
from hetqtl.inference.fitting.analysis import Analysis, analyse
from hetqtl.inference.scan.streamed import sweep
from hetqtl.inference.scan.window import alone
from hetqtl.io.tables.positions import Span
from hetqtl.options import Options, flag
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run.folder import Description
from hetqtl.run.identity import identify, stored_options, stored_paths
from hetqtl.run.migration import may_stream, repeats_donors
from hetqtl.settings import Inputs


@dataclass(frozen=True)
class GeneView:
    """One gene, fitted again. `samples` are those of the whole study."""

    name: str
    span: Span | None
    analysis: Analysis
    options: Options
    samples: list[str]


def replay(run: Description, genes: Sequence[str], moved_to: Path | None) -> Iterator[GeneView]:
    """Fit these genes of a run, in this order. `moved_to` is its inputs' folder, if they moved."""
    names = {spec.name for spec in fields(Options)}
    options = Options(
        **{name: value for name, value in stored_options(run).items() if name in names}
    )
    paths = _paths(run, moved_to)
    try:
        found = identify(Inputs(**paths), options, "", None)["fingerprints"]
    except InputError as error:
        raise InputError(f"{error} If the run's inputs have moved, give --inputs DIR.") from None
    for name, fingerprint in found.items():
        if fingerprint != run["fingerprints"][name]:
            raise InputError(
                f"{', '.join(paths[name])}: has changed since it was this run's {flag(name)}."
            )
    study = load_study(Inputs(**paths, gene=genes), options, repeat_donors=repeats_donors(run))
    study.streams &= may_stream(run)
    study.stage(np.arange(len(study.genes)))
    numbers = {name: number for number, name in enumerate(study.genes)}
    for name in dict.fromkeys(genes):
        gene = numbers[name]
        try:
            with np.errstate(all="ignore"):
                analysis = _analysis(study, gene)
        except SkipGene as reason:
            raise InputError(f"Gene {name!r} has no fit to draw: {reason}.") from None
        yield GeneView(name, study.spans[gene], analysis, options, study.samples)


def _paths(run: Description, moved_to: Path | None) -> dict[str, Any]:
    paths: dict[str, Any] = {}
    for name in run["inputs"].keys() - {"gene", "gene_list"}:
        files = [path or "" for path in stored_paths(run["inputs"][name])]
        if not all(files):
            raise InputError(
                "This run's inputs were data frames; fit it from files to draw a gene."
            )
        stays = moved_to is None or files == ["auto"]
        paths[name] = [
            path if stays else str(Path(moved_to or "", Path(path).name)) for path in files
        ]
    return paths


def _analysis(study: Study, number: int) -> Analysis:
    if not study.streams:
        return analyse(study.gene(number, study.design(number)), study.options)
    running = run_streamed_tests(study.streamed(number), study.options, always_focus=True)
    gene, tests = alone(running, sweep)()
    return analyse(gene, study.options, tests)
