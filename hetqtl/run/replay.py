"""Go back to a finished run's inputs, for what its tables do not keep."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.tables.positions import Span
from hetqtl.options import flag
from hetqtl.prepare.load.loading import load_study
from hetqtl.run.identity import fingerprints_of, stored_paths
from hetqtl.run.info import RunInfo
from hetqtl.run.migration import earlier_inputs
from hetqtl.run.worker import analysed
from hetqtl.settings import File, Inputs

_SUBSETS = {"gene", "gene_list"}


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
        own = study.conditioned(numbers[name])
        analysis = next(analysed(own, [numbers[name]], for_plots=True)).analysis
        if isinstance(analysis, SkipGene):
            raise InputError(f"Gene {name!r} has no fit to draw: {analysis}.")
        if isinstance(analysis, Exception):
            raise analysis
        span = study.spans[numbers[name]]
        yield GeneView(name, span, analysis, study.samples, own.covariate_names)


def inputs_of(run: RunInfo, moved_to: File | Mapping[str, Any] | None) -> Inputs:
    """The run's inputs, for all its file's genes.

    `moved_to` is their folder if they moved, or else some of the inputs themselves, by name.
    """
    given = dict(moved_to) if isinstance(moved_to, Mapping) else {}
    folder = None if isinstance(moved_to, Mapping) else moved_to
    if unknown := sorted(given.keys() - (names := run.inputs.keys() - _SUBSETS)):
        raise InputError(f"The run had no input {unknown[0]!r}; it had {', '.join(sorted(names))}.")
    for name in sorted(names - given.keys()):
        files = [path or "" for path in stored_paths(run.inputs[name])]
        if not all(files):
            raise InputError(
                f"This run's inputs were data frames, such as its {name}. Fit it from files, or "
                "give a Python function the same frames as `inputs`."
            )
        given[name] = [
            str(Path(folder, Path(f).name)) if folder is not None and Path(f).is_absolute() else f
            for f in files
        ]
    return Inputs(**given)


def verified(run: RunInfo, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
    """The fingerprints of `inputs`. Raises if one is missing, or is not the run's."""
    try:
        found = fingerprints_of(inputs, shared)
    except InputError as error:
        raise InputError(f"{error} If the run's inputs have moved, give --inputs DIR.") from None
    for name in sorted(found.keys() - _SUBSETS):
        if found[name] != run.identity.fingerprints[name]:
            given = getattr(inputs, name)
            each = given if isinstance(given, list) else [given]
            files = ", ".join(
                str(one) if isinstance(one, str | Path) else "A frame" for one in each
            )
            raise InputError(
                f"{files}: has changed since it was this run's {flag(name)}. Put it back, or fit "
                "the run again."
            )
    return found
