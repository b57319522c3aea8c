"""One gene's expression beside its window, before anything is known of its noise."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices, Texts
from hetqtl.errors import SkipGene
from hetqtl.io.genotypes.sites import Sites
from hetqtl.options import Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.markers.coding import prepare_markers
from hetqtl.prepare.markers.design import Design, WindowPredictors
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.markers.distance_prior import DistancePrior
from hetqtl.prepare.markers.observed_design import observed_design
from hetqtl.prepare.markers.predictors import DEPENDENCE, residuals
from hetqtl.prepare.markers.streamed_genome import Genome
from hetqtl.prepare.problem import NO_THRESHOLDS, Problem
from hetqtl.prepare.relatedness import Relatedness, Segment

# Below this, a permutation test has too few outcomes to reach any usual level.
FEWEST_DEGREES_OF_FREEDOM = 5


@dataclass(frozen=True)
class Gene:
    """One gene, ready to be tested. `expression` and `y` are (n,), in the design's samples."""

    expression: Floats  # as analysed, after any transformation
    y: Floats  # what the covariates leave of it, scaled to mean square one
    scale: float  # what it was divided by
    design: Design
    segments: list[Segment]  # of the terms; more than one where each chromosome has its kinship
    donors: Indices | None  # a label for each sample, if some share one
    are_genotypes: bool
    thresholds: tuple[float, float]  # of extreme sampling: lower, upper
    site_weights: Floats | None  # by distance from the gene; None if they are equal
    streamed_terms: int = 0  # how many were tested, if the design has only the best of them
    environment: Environment | None = None
    study_environment: Environment | None = None  # the same, in all of the study's samples
    memo: dict[Any, Any] = field(default_factory=dict, init=False)  # work that its steps share

    @classmethod
    def of(
        cls,
        expression: Floats,
        design: Design,
        are_genotypes: bool,
        relatedness: Relatedness | None = None,
        thresholds: tuple[float, float] = NO_THRESHOLDS,
        site_weights: Floats | None = None,
        blocks_on: Texts | None = None,
    ) -> "Gene":
        """Adjust and scale `expression` (n,). Raises `SkipGene` if there is nothing to test.

        For a streamed gene, `blocks_on` has the chromosome of each of the genome's blocks.
        The segments are then ranges of blocks, not of terms.
        """
        mean = design.mean
        if mean.n - mean.k < FEWEST_DEGREES_OF_FREEDOM:
            samples = "1 sample is" if mean.n == 1 else f"{mean.n} samples are"
            raise SkipGene(f"{samples} too few for {mean.k - 1} covariate{'s' * (mean.k != 2)}")
        if mean.p == 0:
            raise SkipGene("no marker is left after filtering")
        # Dividing first keeps the squares of very large or very small values in range.
        unit = float(expression.max() - expression.min()) or 1.0
        centred = (expression - expression.mean()) / unit
        y = residuals(centred, mean.basis)
        spread = float(y @ y / len(y)) ** 0.5
        if not spread > DEPENDENCE * (centred @ centred / len(y)) ** 0.5:
            raise SkipGene("expression is constant after the covariates")
        segments = [Segment(slice(0, mean.p if blocks_on is None else len(blocks_on)), ())]
        segments = relatedness.segments(design, blocks_on) if relatedness else segments
        donors = relatedness.donors if relatedness else None
        donors = None if donors is None else donors[design.samples]
        given = are_genotypes, thresholds, site_weights
        return cls(expression, y / spread, unit * spread, design, segments, donors, *given)

    def exposed_to(self, environment: Environment | None) -> "Gene":
        """This gene with an environment, which is given for all of the study's samples."""
        if environment is None:
            return self
        own = environment.among(self.design.samples)
        return replace(self, environment=own, study_environment=environment)

    @property
    def n(self) -> int:
        """The number of samples."""
        return len(self.y)

    @property
    def mean(self) -> WindowPredictors:
        """The terms as predictors of the mean."""
        return self.design.mean

    @property
    def variance(self) -> WindowPredictors:
        """The terms as predictors of the variance."""
        return self.design.variance

    def problem(self, terms: Indices | None = None) -> Problem:
        """The problem on these terms or all, with the samples independent and equally noisy."""
        mean = self.mean.whole() if terms is None else self.mean.take(terms)
        return Problem(
            self.expression, self.y, self.scale, mean, mean, self.are_genotypes, self.thresholds
        )


def gene_of(expression: Floats, predictors: Floats, ploidy: int = 0) -> Gene:
    """A gene from complete arrays: `expression` (samples,), `predictors` (samples, predictors).

    It has no covariates, and the default options. A `ploidy` of zero means continuous predictors.
    """
    n, p = predictors.shape
    sites = Sites.named([str(j) for j in range(p)])
    markers = prepare_markers(np.array(predictors.T, float, order="C"), sites, ploidy, Options())
    return Gene.of(expression, Design.alone(markers, np.arange(n), np.empty((0, n))), ploidy > 0)


@dataclass(frozen=True)
class StreamedGene:
    """A gene that is scanned against a stored `Genome`.

    `gene` is on the genome's stand-in design, and its segments are ranges of blocks. `near`
    weights the sites by their distance, and is None if the weights are equal.
    """

    gene: Gene
    genome: Genome
    near: DistancePrior | None
    gap: Range  # the sites that it leaves out

    def on(self, regions: Iterable[Range]) -> tuple[Gene, Indices]:
        """The gene on these ranges of sites alone, and the number in genome order of each site."""
        design, sites = self.genome.design(regions, self.gap)
        design = observed_design(design, self.gene.design.samples)
        if (weights := self.near and self.near.of(sites)) is not None:
            design = design.named_by_nearest(weights)
        blocks = self.genome.starts.searchsorted(
            sites[design.markers.site[design.columns]], "right"
        )
        stops = [each.terms.stop for each in self.gene.segments]
        numbers, starts = np.unique(np.searchsorted(stops, blocks - 1, "right"), return_index=True)
        spans = map(slice, starts.tolist(), [*starts[1:].tolist(), len(blocks)])
        segments = [
            self.gene.segments[n]._replace(terms=terms)
            for n, terms in zip(numbers.tolist(), spans, strict=True)
        ]
        return replace(self.gene, design=design, site_weights=weights, segments=segments), sites
