"""A finished run's loci, put back on each gene's markers without any test or selection."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import indices
from hetqtl.errors import SkipGene, examples
from hetqtl.inference.fitting.loci import COMPONENTS, Located, Loci
from hetqtl.inference.scan.regions import FLANK
from hetqtl.io.shard_cache.store import short_digest
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.study import Study

# In a scan without a window, a locus's region reaches this far each way, as a cis window does.
REACH = 1_000_000


class StoredLocus(NamedTuple):
    """A row of a run's coefficients."""

    component: str
    term: str
    q_locus: float


@dataclass(frozen=True)
class StoredLoci:
    """Each gene's loci of the mean and the variance, and the IDs of its outlying samples."""

    loci: dict[str, list[StoredLocus]] = field(default_factory=dict)
    outliers: dict[str, list[str]] = field(default_factory=dict)
    _regions: dict[str, Range] = field(default_factory=dict, init=False)  # by term, if streamed

    @classmethod
    def of(cls, coefficients: pd.DataFrame) -> "StoredLoci":
        found = cls()
        for gene, *row in coefficients[["gene", *StoredLocus._fields]].itertuples(index=False):
            if (locus := StoredLocus(*row)).component in COMPONENTS:
                found.loci.setdefault(gene, []).append(locus)
            elif locus.component == "outlier":
                found.outliers.setdefault(gene, []).append(locus.term)
        return found

    @property
    def digest(self) -> str:
        return short_digest(json.dumps([self.loci, self.outliers]))

    def located(
        self, study: Study, number: int
    ) -> tuple[Located, dict[tuple[str, int], StoredLocus]]:
        """A gene's loci on its markers, and each of them by its component and term."""
        name, by_term = study.genes[number], {}
        gene = self._gene(study, number, loci := self.loci.get(name, []))
        if loci:
            usable = np.flatnonzero((term := gene.design.term) >= 0)
            terms = dict(zip(gene.design.markers.names(usable), term[usable].tolist(), strict=True))
            if absent := [each.term for each in loci if each.term not in terms]:
                raise LookupError(f"its locus {examples(absent)} is no longer among its markers")
            by_term = {(each.component, terms[each.term]): each for each in loci}
        mean, variance = (
            indices(sorted(j for kind, j in by_term if kind == c)) for c in COMPONENTS
        )
        outlying = set(self.outliers.get(name, ()))
        outliers = [k for k, j in enumerate(gene.design.samples) if study.samples[j] in outlying]
        chosen = Loci(mean, variance, indices(outliers)).independent(gene)
        return Located(gene, study.options, chosen), by_term

    def _gene(self, study: Study, number: int, loci: list[StoredLocus]) -> Gene:
        if not study.streams:
            return study.gene(number, study.design(number))
        if not loci:
            raise SkipGene("it has no locus")
        if not self._regions:
            self._regions.update(self._regions_in(study))
        return study.streamed(number).on(self._regions[each.term] for each in loci)[0]

    def _regions_in(self, study: Study) -> dict[str, Range]:
        """The range of markers around each of the run's loci."""
        terms = sorted({each.term for own in self.loci.values() for each in own})
        names = [
            term.rpartition(":")[0] if study.options.coding == "genotypic" else term
            for term in terms
        ]
        sites, found = study.genotypes.sites.take(study.reader.order), {}
        for term, j in zip(terms, pd.Index(sites.name).get_indexer(names).tolist(), strict=True):
            start, stop = study.chromosome_ranges[sites.chrom[j]]
            reach = sites.pos[j] + np.array([-REACH, REACH + 1])
            near = (
                (start + sites.pos[start:stop].searchsorted(reach)).tolist()
                if sites.chrom[j]
                else []
            )
            ends = [*near, j - FLANK, j + FLANK]
            found[term] = max(min(ends), start), min(max(ends), stop)
        return found
