"""The runs that are combined: what they must have in common, and their studies, held leanly."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.job import additive, loaded_again
from hetqtl.errors import InputError, examples
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.store import RowStore, share_memory
from hetqtl.prepare.kinship import MarkerKinship
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.study import Study
from hetqtl.run.info import RunInfo
from hetqtl.settings import Inputs


class Named(NamedTuple):
    """A finished run, as it is given."""

    name: str
    info: RunInfo
    inputs: Inputs  # for the genes to combine
    p_values: pd.DataFrame  # by gene: those of its own tests of the mean and the variance
    loci: pd.DataFrame  # its mean loci: gene and marker


def refuse_unlike(runs: list[Named]) -> None:
    """Raise, with the cause, unless these runs can be combined."""

    def apart(what: str, values: list[Any], fix: str) -> None:
        if other := next((j for j, value in enumerate(values) if value != values[0]), 0):
            raise InputError(
                f"{runs[0].name} and {runs[other].name} cannot be combined, since "
                f"{what.format(values[0], values[other])}. {fix}"
            )

    seen: dict[str, str] = {}
    for name, info, *_ in runs:
        if info.options.samples_extremes:
            raise InputError(f"{name} cannot be combined, since it sampled only the extremes.")
        inputs = {
            k: v for k, v in info.identity.fingerprints.items() if k not in ("gene", "gene_list")
        }
        key = repr([inputs.get(k) for k in ("genes", "samples", "sample_map")] + [info.n_samples])
        if seen.setdefault(key, name) != name:
            raise InputError(
                f"{seen[key]} and {name} have the same expression in the same samples, so they "
                "are one context. Give it once."
            )
    options = [run.info.options for run in runs]
    for control in ("shuffle", "decoy"):
        flags = [getattr(each, control) is not None for each in options]
        apart(f"only one is a control with --{control}", flags, "Combine like with like.")
    apart("their decoys have the seeds {} and {}", [o.decoy for o in options], "Use one seed.")
    units = [run.info.position_unit for run in runs if run.info.chromosome_ends]
    if len(units) == len(runs):
        apart("their maps are in {} and {}", units, "Fit them on one map.")
    for run in runs:
        others = {gene for each in runs if each is not run for gene in each.p_values.index}
        if others.isdisjoint(run.p_values.index):
            raise InputError(
                f"{run.name} shares no gene with another run. It has "
                f"{examples(run.p_values.index, 3)}, and they have {examples(sorted(others), 3)}. "
                "Use the same gene IDs."
            )


@dataclass(frozen=True)
class _StoredRows:
    """Stands in for a study's expression, of which fifty would not fit in memory."""

    store: RowStore
    nbytes: int = 0

    def __getitem__(self, gene: Any) -> Floats:
        return self.store.take(np.array([gene]), 0)[0]


@dataclass
class Context:
    """One run's study. The alignment fills in how its markers and donors are everyone's."""

    name: str
    study: Study
    stored: RowStore  # its expression
    numbers: dict[str, int]  # of its genes
    p_values: dict[str, tuple[float, float]]
    loci: dict[str, list[str]]
    markers: Indices = field(init=False)  # the common number of each of its own, or -1
    signs: Floats = field(init=False)  # -1 where it counts the other allele
    donors: Indices = field(init=False)  # the common number of each sample's genotypes
    step: int = 1  # the copies between two genotype classes
    kinship_root: Floats | None = None  # (donors, donors), if any context has relatives

    def forget(self) -> None:
        """Let go of its prepared markers."""
        relatedness = self.study.relatedness and replace(self.study.relatedness, _spectra={})
        self.study = replace(self.study, relatedness=relatedness)


def load_contexts(runs: list[Named]) -> list[Context]:
    """Load each run's study. Those of one file of genotypes then share it."""
    contexts: list[Context] = []
    load = partial(load_study, known={})
    for name, info, inputs, p_values, loci in runs:
        try:
            study = loaded_again(info, inputs, additive(info.options), load)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if study.streams:
            raise InputError(
                f"{name} cannot be combined, since its genome-wide scan is too large to be held. "
                "Fit it with --cis-window, or thin its markers."
            )
        for earlier, other in zip(runs, contexts, strict=False):
            if _are_alike(earlier.info, other.study, info, study):
                study = _on_genotypes_of(other.study, study)
                break
        (stored := RowStore(len(study.samples))).append(study.expression)
        rows: Any = _StoredRows(stored.finish())
        contexts.append(
            Context(
                name,
                replace(study, expression=rows),
                stored,
                {gene: j for j, gene in enumerate(study.genes)},
                dict(zip(p_values.index, p_values.itertuples(False, None), strict=True)),
                loci.groupby("gene")["marker"].agg(list).to_dict(),
            )
        )
        share_memory([each.stored for each in contexts])
    return contexts


def _are_alike(first: RunInfo, one: Study, second: RunInfo, other: Study) -> bool:
    """Whether two runs read the same file of genotypes in the same way."""
    return (
        first.identity.fingerprints["markers"] == second.identity.fingerprints["markers"]
        and (one.genotypes.coding, one.options.missing)
        == (other.genotypes.coding, other.options.missing)
        and one.genotypes.sample_names == other.genotypes.sample_names
        and np.array_equal(one.reader.order, other.reader.order)
        and one.genotypes.sites.equals(other.genotypes.sites)
    )


def _on_genotypes_of(other: Study, study: Study) -> Study:
    reader = replace(study.reader, genotypes=other.genotypes, order=other.reader.order)
    vars(reader)["chromosomes"], related = other.reader.chromosomes, study.relatedness
    if related and isinstance(related.kinship, MarkerKinship):
        related = replace(related, kinship=MarkerKinship(reader, study.true_places, SharedWork()))
    return replace(study, reader=reader, relatedness=related)
