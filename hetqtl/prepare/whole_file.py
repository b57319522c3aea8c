"""What a study takes from every gene in the expression file, whichever genes it fits."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.matrix import Matrix
from hetqtl.io.schema import Columns
from hetqtl.options import Options
from hetqtl.prepare.counts import Libraries, is_tally
from hetqtl.prepare.factors import GENES_PER_FACTOR, Components
from hetqtl.prepare.gene import FEWEST_DEGREES_OF_FREEDOM
from hetqtl.prepare.predictors import orthonormal_rows
from hetqtl.prepare.transform import Transform


@dataclass
class WholeFile:
    """Derives library sizes and hidden factors, adding to `notes`, `warnings` and `tables`."""

    matrix: Matrix
    samples_in: str
    samples: list[str]  # the study's
    places: Indices  # of those in the file
    options: Options
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, Columns] = field(default_factory=dict)  # to be written with the results

    def genes(self) -> list[int]:
        """The places of the features that are genes."""
        names, counts = self.matrix.features(self.samples_in), self.options.transform == "counts"
        return [place for place, name in enumerate(names) if not (counts and is_tally(name))]

    def transform(self) -> Transform:
        """The study's transformation, with the library sizes if it is of counts."""
        if self.options.transform != "counts":
            return Transform(self.options.transform)
        matrix, libraries = self.matrix, Libraries.of(self.matrix, self.samples_in)
        totals = libraries.totals[self.places]
        if empty := [self.samples[j] for j in np.flatnonzero(totals == 0)]:
            raise InputError(
                f"{matrix.name}: has no reads for {examples(empty)}. Leave such samples out with "
                "--samples."
            )
        self.tables["library_sizes"] = {
            "sample": matrix.ids(self.samples_in),
            "library_size": libraries.totals.tolist(),
            "norm_factor": libraries.factors.tolist(),
        }
        factors = libraries.factors[self.places]
        tallies = list(filter(is_tally, matrix.features(self.samples_in)))
        self.notes.append(
            f"Counts: libraries of {totals.min():,.0f} to {totals.max():,.0f} reads, with TMM "
            f"factors of {factors.min():.2f} to {factors.max():.2f}."
            + (f" Left out as unassigned reads: {examples(tallies)}." if tallies else "")
        )
        return Transform("counts", libraries.sizes[self.places], float(np.nanmean(libraries.sizes)))

    def hidden_factors(self, transform: Transform, covariates: Floats) -> Floats:
        """The factors (factors, samples) of --hidden-factors, given (covariates, samples)."""
        asked = self.options.hidden_factors
        if asked is None:
            return covariates[:0]
        found = Components.of(self._analysed(transform), orthonormal_rows(covariates)[0])
        count = min(found.above_noise, found.most_advisable) if asked == "auto" else int(asked)
        most = max(0, min(len(found.shares) - 1, found.df - FEWEST_DEGREES_OF_FREEDOM))
        if count > most:
            raise InputError(
                f"--hidden-factors is {asked}, but {self.matrix.name} has "
                f"{counted(found.genes, 'usable gene')} in {len(self.samples):,} samples with "
                f"{len(covariates)} covariate{'s' * (len(covariates) != 1)}. "
                f"That allows at most {most}; 'auto' chooses a number."
            )
        self._describe(found, count)
        factors = found.leading(count)
        columns = {f"factor_{j + 1}": row.tolist() for j, row in enumerate(factors)}
        self.tables["hidden_factors"] = {"sample": self.samples} | columns
        return factors

    def _analysed(self, transform: Transform) -> Iterator[Floats]:
        genes = set(self.genes())
        for places, block in self.matrix.by_feature(self.samples_in):
            rows = zip(places.tolist(), block.take(self.places, 1), strict=True)
            usable = [row for j, row in rows if j in genes and not transform.unusable_because(row)]
            if usable:
                yield np.array([transform.analysed(row) for row in usable])

    def _describe(self, found: Components, count: int) -> None:
        note = f"Hidden factors: {count}"
        if self.options.hidden_factors == "auto":
            those, stand = ("the one", "stands") if found.above_noise == 1 else ("those", "stand")
            limited = f"the most that it takes of the {found.above_noise} that {stand} above noise"
            why = limited if count < found.above_noise else f"{those} that {stand} above noise"
            note = f"Hidden factors: auto chose {count}, {why}"
        explain = "It explains" if count == 1 else "They explain"
        self.notes.append(
            f"{note}. {explain} {found.shares[:count].sum():.0%} of the variance that the "
            f"covariates leave in {counted(found.genes, 'gene')}."
        )
        if count and self.options.cis_window is None:
            self.warnings.append(
                "hidden factors absorb hotspots: a locus that affects many genes becomes a factor, "
                "and is then found for none of them. Use them with --cis-window."
            )
        if count * GENES_PER_FACTOR > found.genes:
            many = "1 hidden factor is a lot" if count == 1 else f"{count} hidden factors are many"
            self.warnings.append(
                f"{many} for a file of {found.genes:,} usable genes, so "
                f"{'it takes' if count == 1 else 'they take'} up the genes' own loci. "
                "Give the whole expression file, and choose genes with --gene-list."
            )
