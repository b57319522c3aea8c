"""What a study takes from every gene in the expression file, whichever genes it fits."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.tables.matrix import Matrix
from hetqtl.options import Options
from hetqtl.prepare.counts import Libraries
from hetqtl.prepare.gene import FEWEST_DEGREES_OF_FREEDOM
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.predictors import (
    DEPENDENCE,
    extended_basis,
    orthonormal_rows,
)
from hetqtl.prepare.transform import EXPRESSING_PERCENT, Transform

# A component must pass the largest that noise would give by this many of Tracy and Widom's units,
# which noise does about once in a hundred times.
NOISE_MARGIN = 2.0
# K components of G genes take about K / G of each gene's own variation, its loci's included.
GENES_PER_FACTOR = 10
# Each factor costs every gene a degree of freedom, so `auto` spends at most a quarter of them.
SAMPLES_PER_FACTOR = 4
# A value this many mean absolute deviations out, about ten standard deviations, counts as missing.
# A few such values would make a factor of their sample, through which they spread to the others.
WILD = 12.0


@dataclass(frozen=True)
class Components:
    """The principal components of the genes' standardised residuals."""

    genes: int  # that went into them
    df: int  # that the covariates leave
    shares: Floats  # of the variance, in descending order
    vectors: Floats  # (components, samples), of length one

    @classmethod
    def of(cls, blocks: Iterable[Floats], basis: Floats) -> "Components":
        """Decompose (genes, samples) blocks of expression, with NaN for missing.

        The orthonormal rows of `basis` (k, samples) span the covariates. The smaller of the two
        Gram matrices is decomposed, and genes are held only while they are fewer than the samples.
        """
        k, n = basis.shape
        held, gram, genes = np.empty((0, n)), None, 0
        for block in blocks:
            rows = _standardised(block, basis)
            held, genes = np.concatenate([held, rows]), genes + len(rows)
            if genes >= n:
                held, gram = held[:0], held.T @ held + (0 if gram is None else gram)
        values, vectors = np.linalg.eigh(held @ held.T if gram is None else gram)
        real = np.flatnonzero(values > 1e-9 * values.max(initial=0.0))[::-1]
        values, vectors = values[real], vectors.T[real]
        if gram is None:
            vectors = vectors @ held / np.sqrt(values)[:, None]
        return cls(genes, n - k, values / max(genes, 1), vectors)

    @property
    def above_noise(self) -> int:
        """How many components explain more than the largest would in pure noise.

        This is parallel analysis in its deterministic form (Dobriban and Owen 2019).
        """
        if not self.genes:
            return 0
        reach = self.genes**0.5 + self.df**0.5
        unit = reach * (self.genes**-0.5 + self.df**-0.5) ** (1 / 3)
        return int(np.sum(self.shares * self.genes * self.df > reach**2 + NOISE_MARGIN * unit))

    @property
    def most_advisable(self) -> int:
        """The most factors that `auto` takes from so many genes and samples."""
        return min(self.genes // GENES_PER_FACTOR, self.df // SAMPLES_PER_FACTOR)

    @property
    def most(self) -> int:
        """The most factors that leave something to test."""
        return max(0, min(len(self.shares) - 1, self.df - FEWEST_DEGREES_OF_FREEDOM))

    def count_for(self, asked: int | str) -> int:
        """The number of factors that a value of --hidden-factors means."""
        return min(self.above_noise, self.most_advisable) if asked == "auto" else int(asked)

    def leading(self, count: int) -> Floats:
        """The first components as (count, samples), with variance one.

        Each is signed so that its largest value in size is positive.
        """
        rows = self.vectors[:count] * self.vectors.shape[1] ** 0.5
        return rows * np.sign(rows[np.arange(count), np.abs(rows).argmax(axis=1)])[:, None]


def _standardised(block: Floats, basis: Floats, among: Flags | slice = slice(None)) -> Floats:
    """What the covariates leave of each gene, at length one. A missing value is the gene's mean.

    All that is learnt comes from the samples `among`, in which the `basis` is orthonormal.
    """
    sizes = np.abs(block - np.nanmean(block[:, among], axis=1, keepdims=True))
    is_wild = sizes > WILD * np.nanmean(sizes[:, among], axis=1, keepdims=True)
    block = np.where(is_wild, np.nan, block)
    centred = np.nan_to_num(block - np.nanmean(block[:, among], axis=1, keepdims=True), copy=False)
    centred /= np.maximum(np.ptp(centred[:, among], axis=1, keepdims=True), 1e-300)
    left = centred - (centred[:, among] @ basis[:, among].T) @ basis
    lengths = np.linalg.norm(left[:, among], axis=1)
    usable = lengths > DEPENDENCE * np.linalg.norm(centred[:, among], axis=1)
    return left[usable] / lengths[usable, None]


@dataclass
class WholeFile:
    """Derives library sizes and hidden factors, and records them in the `log`."""

    matrix: Matrix
    samples_in: str
    samples: list[str]  # the study's
    places: Indices  # of those in the file
    options: Options
    log: LoadLog
    no_traits: Collection[int] = ()  # the places of features like a cross's sex or a read tally

    def genes(self) -> list[int]:
        """The places of the features that are genes."""
        places = range(len(self.matrix.features(self.samples_in)))
        return [place for place in places if place not in self.no_traits]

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
        self.log.sample_tables["library_sizes"] = {
            "sample": matrix.ids(self.samples_in),
            "library_size": libraries.totals.tolist(),
            "norm_factor": libraries.factors.tolist(),
        }
        factors = libraries.factors[self.places]
        if (least := self.options.min_count) is None:
            least = libraries.min_count(self.places)
        self.log.notes.append(
            f"Counts: libraries of {totals.min():,.0f} to {totals.max():,.0f} reads, with TMM "
            f"factors of {factors.min():.2f} to {factors.max():.2f}. A gene needs "
            f"{counted(least, 'read')} (--min-count) in {EXPRESSING_PERCENT}% of the samples."
        )
        sizes = libraries.sizes
        return Transform("counts", sizes[self.places], float(np.nanmean(sizes)), least)

    def hidden_factors(self, transform: Transform, covariates: Floats) -> Floats:
        """The factors (factors, samples) of --hidden-factors, given (covariates, samples)."""
        asked = self.options.hidden_factors
        if asked is None:
            return covariates[:0]
        found = Components.of(self._analysed(transform), orthonormal_rows(covariates)[0])
        if (count := found.count_for(asked)) > (most := found.most):
            raise InputError(
                f"--hidden-factors is {asked}, but {self.matrix.name} has "
                f"{counted(found.genes, 'usable gene')} in {len(self.samples):,} samples with "
                f"{len(covariates)} covariate{'s' * (len(covariates) != 1)}. "
                f"That allows at most {most}; 'auto' chooses a number."
            )
        self._describe(found, count)
        factors = found.leading(count)
        columns = {f"factor_{j + 1}": row.tolist() for j, row in enumerate(factors)}
        self.log.sample_tables["hidden_factors"] = {"sample": self.samples} | columns
        return factors

    def held_out_factors(
        self, transform: Transform, covariates: Floats, trainings: list[Flags]
    ) -> list[Floats]:
        """For each set of training samples, every sample's factors as learnt from those alone.

        The other samples are scored by the genes' loadings, so they have no say in any factor.
        """
        if self.options.hidden_factors is None or not trainings:
            return [covariates[:0]] * len(trainings)
        blocks, found = list(self._analysed(transform)), list[Floats]()
        for training in trainings:
            basis = extended_basis(covariates, training)
            usable = [block[(~np.isnan(block[:, training])).any(axis=1)] for block in blocks]
            learnt = Components.of((block[:, training] for block in usable), basis[:, training])
            count = min(learnt.count_for(self.options.hidden_factors), learnt.most)
            factors = np.zeros((count, len(training)))
            for rows in (_standardised(block, basis, training) for block in usable):
                factors += (learnt.vectors[:count] @ rows[:, training].T) @ rows
            found.append(factors)
        return found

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
        self.log.notes.append(
            f"{note}. {explain} {found.shares[:count].sum():.0%} of the variance that the "
            f"covariates leave in {counted(found.genes, 'gene')}."
        )
        if count and self.options.cis_window is None:
            self.log.warnings.append(
                "hidden factors absorb hotspots: a locus that affects many genes becomes a factor, "
                "and is then found for none of them. Use them with --cis-window."
            )
        if count * GENES_PER_FACTOR > found.genes:
            many = "1 hidden factor is a lot" if count == 1 else f"{count} hidden factors are many"
            self.log.warnings.append(
                f"{many} for a file of {found.genes:,} usable genes, so "
                f"{'it takes' if count == 1 else 'they take'} up the genes' own loci. "
                "Give the whole expression file, and choose genes with --gene-list."
            )
