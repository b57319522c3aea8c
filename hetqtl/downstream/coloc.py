"""The job of `hetqtl coloc`: whether each locus shares its causal marker with a GWAS."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.builds import build_of
from hetqtl.downstream.job import Downstream, concluded, table_writer
from hetqtl.downstream.matching import Counts, Gwas
from hetqtl.downstream.signals import Signal, signals_of
from hetqtl.downstream.stored import StoredLocus
from hetqtl.errors import InputError, counted
from hetqtl.inference.fitting.loci import Located
from hetqtl.inference.model.statistic import first_largest, log_sum
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.results.downstream_schema import ColocRows
from hetqtl.io.results.files import read_table
from hetqtl.io.results.schema import REPORTED_FDR
from hetqtl.io.shard_cache.store import SharedWork, short_digest
from hetqtl.io.text import as_path
from hetqtl.io.units import BASE_PAIRS
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import COLOC
from hetqtl.run.identity import fingerprint
from hetqtl.run.info import RunInfo
from hetqtl.run.records import Record, Task
from hetqtl.settings import Inputs

# coloc's prior chances that a marker affects the gene alone, the trait alone, and both.
GENE_ALONE, TRAIT_ALONE, BOTH = 1e-4, 1e-4, 5e-6
# The usual level for claiming a shared marker, and coloc's least overlap for any result at all.
CONVINCING, LEAST_OVERLAP = 0.8, 0.5
# A direction is given if the markers of one sign are likelier than those of the other by this much.
LEAST_MARGIN = 0.5


def hypotheses(gene: Floats, trait: Floats) -> Floats:
    """Return the probabilities of H0 to H4, from two sets of log BFs at the same markers.

    This is the model of Giambartolomei et al. (2014), in which each has at most one causal marker.
    """
    first, second, same = log_sum(gene), log_sum(trait), log_sum(gene + trait)
    with np.errstate(divide="ignore"):
        apart = first + second + np.log(-np.expm1(min(same - first - second, 0.0)))
    priors = np.log([1, GENE_ALONE, TRAIT_ALONE, GENE_ALONE * TRAIT_ALONE, BOTH])
    logs = priors + np.array([0.0, first, second, apart, same])
    return np.exp(logs - log_sum(logs))


class Comparison(NamedTuple):
    """One locus beside one GWAS."""

    stored: StoredLocus
    signal: Signal
    gwas: str
    shared: Indices  # the places among the signal's sites of those that the GWAS has
    z: Floats  # the GWAS's, at those
    columns: dict[str, Any]  # the results, as in `ColocRows`


@dataclass(frozen=True)
class ColocJob(Downstream):
    """`files` are the GWAS by their names, and `matched` has them once the job is loaded."""

    files: dict[str, Path]
    by_id: bool
    matched: dict[str, Gwas] = field(default_factory=dict)
    outputs = COLOC
    verb = "Colocalising"

    def settings(self, fingerprints: dict[str, str]) -> dict[str, Any]:
        return super().settings(fingerprints) | {"by_id": self.by_id}

    def further_inputs(self) -> list[Path]:
        return [*self.files.values()]

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        each = [(name, fingerprint(path, "gwas", shared)) for name, path in self.files.items()]
        return super().fingerprints(inputs, shared) | {"gwas": short_digest(repr(each))}

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple["ColocJob", Study]:
        study = super().loaded(inputs, shared)[1]
        sites = study.genotypes.sites.take(study.reader.order)
        if study.genotypes.unit != BASE_PAIRS:
            sites = replace(sites, pos=np.full(len(sites), np.nan))
        build = build_of(filter(None, map(as_path, expanded(inputs.markers))))
        if inputs.marker_positions is not None:  # which take the place of the genotypes' own
            build = ""
        matched = {
            name: Gwas(**shared.arrays(f"gwas {name}", partial(self._read, path, sites, build)))
            for name, path in self.files.items()
        }
        counts = {name: Counts(*each.counts.tolist()) for name, each in matched.items()}
        study.log.notes += [_sentence(name, each) for name, each in counts.items()]
        study.log.sample_tables["variants"] = {
            "gwas": [*matched],
            **{name: [getattr(c, name) for c in counts.values()] for name in Counts._fields},
            "prior_sd": [float(each.prior) for each in matched.values()],
        }
        return replace(self, matched=matched), study

    def _read(self, path: Path, sites: Sites, build: str) -> dict[str, Any]:
        return vars(Gwas.read(path, sites, self.by_id, build, self.options.autosomes))

    def comparisons(self, study: Study, gene: int) -> tuple[Located, list[Comparison]]:
        """Compare each of a gene's loci with each GWAS."""
        located, stored = self.stored.located(study, gene)
        markers, found = located.gene.design.markers, []
        for signal in signals_of(located):
            for name, gwas in self.matched.items():
                is_shared, places = gwas.among(markers.number[signal.sites])
                shared, locus = np.flatnonzero(is_shared), signal.posterior.locus
                names = markers.sites.name[signal.sites[shared]]
                columns = _columns(signal, shared, gwas.log_bfs(places), gwas.signs[places], names)
                given = signal, name, shared, gwas.z[places], columns
                found.append(Comparison(stored[signal.component, locus], *given))
        return located, found

    def record(self, study: Study, task: Task) -> Record:
        if study.genes[task.gene] not in self.stored.loci:
            return Record([])
        return Record.of(_rows(self.comparisons(study, task.gene)[1]), {}, {})

    @staticmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        counts = dict.fromkeys(("pairs", "compared", "convincing", "passing", "little_overlap"), 0)
        with table_writer(checkpoint, "coloc") as add:
            for number, gene in enumerate(genes):
                tables = next(checkpoint.records(number, ["coloc"])).tables
                for row in (rows for table, rows in tables if table == "coloc"):
                    add(row | {"gene": [gene.gene]})
                    counts["pairs"] += 1
                    counts["compared"] += "pp_h4" in row
                    if row.get("pp_h4", [0])[0] > CONVINCING:
                        counts["convincing"] += 1
                        counts["passing"] += row["q_locus"][0] < REPORTED_FDR
                        counts["little_overlap"] += row["overlap"][0] < LEAST_OVERLAP
        with table_writer(checkpoint, "coloc_variants") as add:
            add(checkpoint.manifest.sample_tables["variants"])
        warnings = [
            f"for {counts['little_overlap']:,} of those over {CONVINCING}, the GWAS probably lacks "
            "the locus's causal marker, and the result rests on its neighbours; see 'overlap'."
        ] * bool(counts["little_overlap"])
        if counts["pairs"] and not counts["compared"]:
            warnings.append("no locus has a marker in common with a GWAS.")
        return concluded(info, genes, counts, warnings)


def colocalised(folder: Path) -> pd.DataFrame:
    """The rows of a finished coloc.tsv that convince at a locus that passes, surest first."""
    rows = read_table(folder, "coloc", "tsv")
    passing = rows[(rows["pp_h4"] > CONVINCING) & (rows["q_locus"] < REPORTED_FDR)]
    return passing.sort_values("pp_h4", ascending=False, kind="stable")


def gwas_names(paths: list[Path]) -> dict[str, Path]:
    """Name each file, with as many of its folders as tell it from the others."""
    if not paths:
        raise InputError("--gwas is needed.")
    parts = [path.absolute().parts for path in paths]
    if len({*parts}) < len(parts):
        raise InputError("--gwas names the same file twice; give it once.")
    depth = next(k for k in range(1, 999) if len({each[-k:] for each in parts}) == len(parts))
    return {"/".join(each[-depth:]): Path(*each) for each in parts}


def _sentence(name: str, counts: Counts) -> str:
    def listed(fields: tuple[str, ...]) -> str:
        return ", ".join(f"{getattr(counts, f):,} {f.replace('_', ' ')}" for f in fields)

    return (
        f"{name}: {counted(counts.variants, 'variant')}, {counts.matched:,} matched "
        f"({listed(Counts._fields[2:6])}). Left out: {listed(Counts._fields[:5:-1])}."
    )


def _columns(
    signal: Signal, shared: Indices, trait: Floats, signs: Floats, names: Any
) -> dict[str, Any]:
    """`trait`, `signs` and `names` are the GWAS's log BFs and signs, and the markers' IDs."""
    columns: dict[str, Any] = {"n_markers": len(shared)}
    columns["overlap"] = min(float(signal.probabilities[shared].sum()), 1.0)
    if len(shared):
        gene = signal.log_bfs[shared]
        columns |= {f"pp_h{k}": float(p) for k, p in enumerate(hypotheses(gene, trait))}
        chances, signs = np.exp(gene + trait - log_sum(gene + trait)), signs * signal.signs[shared]
        columns["term"], known = names[first_largest(chances)], chances @ np.abs(signs)
        # Markers of unknown sign leave the say to their neighbours, if those are likely at all.
        if known > 1 - CONVINCING and abs(chances @ signs) > LEAST_MARGIN * known:
            columns["direction"] = int(np.sign(chances @ signs))
    return columns


def _rows(comparisons: list[Comparison]) -> Iterator[ColocRows]:
    for (component, locus, q_locus), _, gwas, _, _, columns in comparisons:
        named = {"component": component, "locus": locus, "gwas": gwas, "q_locus": q_locus}
        yield ColocRows(**{name: [value] for name, value in (named | columns).items()})
