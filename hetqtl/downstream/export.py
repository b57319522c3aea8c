"""The job of `hetqtl export`: a run's pairs, sets and Bayes factors, for the eQTL Catalogue."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.catalogue import write_catalogue
from hetqtl.downstream.job import Downstream, concluded
from hetqtl.downstream.signals import Signal, signals_of
from hetqtl.errors import InputError
from hetqtl.inference.fitting.loci import COMPONENTS, Located
from hetqtl.inference.output.coefficients import RowLabels
from hetqtl.inference.output.marker_tests import rows_of
from hetqtl.inference.output.pairs import PairModels
from hetqtl.io.genotypes.sites import variant_id
from hetqtl.io.results.schema import Columns
from hetqtl.io.units import CENTIMORGANS
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.predictors import cached_slices
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import EXPORT
from hetqtl.run.info import RunInfo
from hetqtl.run.records import Record, Task


@dataclass(frozen=True)
class ExportJob(Downstream):
    """A gene's record has its markers once, and then each locus with places among those."""

    outputs = EXPORT
    verb = "Exporting"

    def __post_init__(self) -> None:
        if self.options.coding != "additive" or self.options.samples_extremes:
            raise InputError(
                "The eQTL Catalogue's effects are slopes of least squares for each copy of an "
                "allele. Export a run without --coding genotypic or extreme sampling."
            )

    def record(self, study: Study, task: Task) -> Record:
        located = self.stored.located(study, task.gene)[0]
        sites, markers = _markers(study, located)
        tables = [("markers", markers)]
        numbers = Counter[str]()
        for signal in signals_of(located):
            numbers[signal.component] += 1
            locus = _locus(located.gene.design, signal, sites)
            tables.append(("locus", locus | {"number": [numbers[signal.component]]}))
        return Record(tables, nulls={"most_loci": max(numbers.values(), default=0)})

    @staticmethod
    def outline(name: str, records: Any) -> Any:
        return Downstream.outline(name, records), records[0].nulls.get("most_loci", 0)

    @staticmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        manifest = checkpoint.manifest
        groups = {j: name for name, members in manifest.gene_groups.items() for j in members}
        each = (
            (name, groups.get(j, name), next(checkpoint.records(j, ("markers", "locus"))).tables)
            for j, name in enumerate(manifest.gene_names)
        )
        counts = write_catalogue(checkpoint.folder.path, each, max(most for _, most in genes))
        return concluded(info, [status for status, _ in genes], counts)


def _markers(study: Study, located: Located) -> tuple[Indices, Columns]:
    """Return the sites that could be causal, ascending, and their columns.

    A neighbour that --merge-adjacent left out has no test, and so no numbers.
    """
    gene, design = located.gene, located.gene.design
    columns, labels = np.flatnonzero(design.term >= 0), RowLabels(study.samples, None, [])
    tests = rows_of(gene, PairModels.beside(located).tested(), columns, labels, located.options)
    numbers = _allele_counts(design, columns, study.genotypes.coding.ploidy)
    for component, prefix in zip(COMPONENTS, ("", "variance_"), strict=True):
        for name, source in (("beta", "estimate"), ("se", "se"), ("pvalue", "p_value")):
            numbers[f"{component}_{name}"] = getattr(tests, prefix + source)
    sites = design.markers.sites.take(own := np.sort(located.prior.site))
    found: Columns = {}
    for name, values in numbers.items():
        found[name] = np.full(len(own), np.nan)
        found[name][own.searchsorted(design.markers.site[columns])] = values
    pos = sites.pos + (np.nan if study.genotypes.unit == CENTIMORGANS else 0)
    texts = [t.tolist() for t in (sites.name, sites.chrom, sites.other_allele, sites.effect_allele)]
    found |= dict(zip(("rsid", "chromosome", "ref", "alt"), texts, strict=True))
    variants = [*map(variant_id, texts[1], pos.tolist(), *texts[2:])]
    uses = Counter(variants)
    found["variant"] = [
        v if v and uses[v] == 1 else n for v, n in zip(variants, texts[0], strict=True)
    ]
    return own, found | {"position": pos}


def _allele_counts(design: Design, columns: Indices, ploidy: int) -> dict[str, Any]:
    """Those of the gene's samples, in which a missing call counts as it was imputed."""
    if not ploidy:
        return dict.fromkeys(("ac", "an", "maf", "ma_samples"))
    n = len(design.samples)
    copies, some, lacking = np.empty((3, len(columns)))
    for span in cached_slices(len(columns), n):
        values = design.values(columns[span])
        values = values if values.shape[1] == n else values.take(design.samples, 1)
        copies[span], some[span] = values.sum(axis=1), np.count_nonzero(values >= 0.5, axis=1)
        lacking[span] = np.count_nonzero(values <= ploidy - 0.5, axis=1)
    frequency = copies / (ploidy * n)
    return {
        "ac": copies.round(),
        "an": ploidy * n,
        "maf": np.minimum(frequency, 1 - frequency),
        "ma_samples": np.where(frequency <= 0.5, some, lacking),
    }


def _locus(design: Design, signal: Signal, sites: Indices) -> Columns:
    posterior = signal.posterior
    members = posterior.markers[inside := posterior.credible_set()]
    return {
        "component": [signal.component],
        "places": sites.searchsorted(signal.sites),
        "log_bfs": signal.log_bfs,
        "members": sites.searchsorted(posterior.prior.site[members]),
        "pip": np.exp(posterior.log_probabilities[inside]),
        "least_r2": [_least_r2(design.raw(np.unique(posterior.prior.term[members])))],
    }


def _least_r2(rows: Floats) -> float:
    rows = rows - rows.mean(axis=1, keepdims=True)
    units = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)
    spans = cached_slices(len(units), len(units))
    return min(min(float(np.abs(units[s] @ units[s.start :].T).min()) for s in spans) ** 2, 1.0)
