"""The two tests of a gene against a streamed genome, and the candidates for its loci.

P-values and thresholds count every marker. Loci are then sought in the few regions where a marker
comes near its threshold. To save memory, a gene does not hold those regions' markers while other
genes are swept. It has a stand-in design instead, of the genome's first block.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hetqtl.arrays import Floats, indices
from hetqtl.inference.association.mean_variance import (
    REFERENCE_ALPHA,
    GeneTests,
    Spreads,
    mean_models,
    reference_loci,
    spreads_given,
)
from hetqtl.inference.model.covariate_variance import CovariateVariance, covariate_variance
from hetqtl.inference.scan.regions import REACH, CandidateRegions, StreamedResult, Sweeping, swept
from hetqtl.inference.selection.selection import Selection
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene, StreamedGene
from hetqtl.prepare.markers.design_cache import Range
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals

Tested = tuple[Gene, GeneTests]


class _MeanLoci(NamedTuple):
    """A streamed gene's mean loci, and what its variance test needs once they are removed."""

    regions: set[Range]  # the ranges of sites in which the loci were sought
    loci: Selection  # numbered by `CandidateRegions.names_of`, and not as terms
    unequal: CovariateVariance
    spreads: Spreads  # on the stand-in design
    basis: Floats  # (rank, n): orthonormal rows that span the unpenalised terms and the loci


def run_streamed_tests(
    streamed: StreamedGene, options: Options, *, always_focus: bool = False
) -> Sweeping[Callable[[], Tested]]:
    """Test a gene's mean and variance as `run_gene_tests` does, but by sweeps of the genome.

    This generator yields the sweeps that it needs. It returns a function, which loads the candidate
    regions and gives the gene on them with its `GeneTests`. A gene that fails both tests needs no
    regions and keeps the stand-in design, unless `always_focus` is true.
    """
    gene, genome = streamed.gene, streamed.genome
    unequal = covariate_variance(gene, indices())
    means, shared = mean_models(gene, unequal)
    mean = yield from StreamedResult.on(
        streamed, genome.mean, means, shared, unequal.strata, options
    )

    if mean.p > REFERENCE_ALPHA:
        spreads = spreads_given(gene, indices(), unequal)
        given = _MeanLoci(set(), Selection(), unequal, spreads, gene.mean.basis)
    else:
        given = _mean_loci(streamed, mean, mean.candidates(genome, REFERENCE_ALPHA), options)
        # A strong locus hides weaker ones, so the genome is swept again without it.
        left = [replace(each, response=residuals(each.response, given.basis)) for each in means]
        hidden = yield from swept(gene, left, mean.weighting)
        threshold = mean.threshold(REFERENCE_ALPHA)
        if hidden.largest.max() >= threshold:
            more = given.regions | mean.regions(genome, hidden, threshold - REACH)
            given = _mean_loci(streamed, mean, more, options)

    variance, (model, strata, _) = None, given.spreads
    if model:
        variance = yield from StreamedResult.on(
            streamed, genome.variance, model, model[0].shared, strata, options
        )

    results, regions = [mean, variance] if variance else [mean], given.regions
    if always_focus or regions or any(each.p <= options.alpha for each in results):
        has_means = bool(regions) and options.alpha == REFERENCE_ALPHA  # they were sought above
        rest = results[has_means:]
        regions = regions.union(*(each.candidates(genome, options.alpha) for each in rest))
    return partial(_focused, streamed, regions, mean, given, variance)


def _mean_loci(
    streamed: StreamedGene, mean: StreamedResult, regions: set[Range], options: Options
) -> _MeanLoci:
    focus = CandidateRegions(streamed, regions)
    gene = focus.gene
    loci = reference_loci(gene, focus.result(mean, gene.mean), options)
    unequal = covariate_variance(gene, loci.terms)
    spreads = spreads_given(gene, loci.terms, unequal)
    model = [replace(each, predictors=streamed.gene.variance) for each in spreads.model]
    basis = orthonormal_rows(gene.mean.of_terms(loci.terms), gene.mean.basis)[0]
    named = replace(loci, terms=focus.names_of(loci.terms))
    return _MeanLoci(regions, named, unequal, spreads._replace(model=model), basis)


def _focused(
    streamed: StreamedGene,
    regions: set[Range],
    mean: StreamedResult,
    given: _MeanLoci,
    variance: StreamedResult | None,
) -> Tested:
    focus, whole = CandidateRegions(streamed, regions), streamed.gene.segments
    segments = [whole[number]._replace(terms=terms) for number, terms in focus.segments(mean)]
    gene = replace(focus.gene, segments=segments, streamed_terms=mean.weighting.terms)
    return gene, GeneTests(
        focus.result(mean, gene.mean),
        replace(given.loci, terms=focus.terms_named(given.loci.terms)),
        given.unequal,
        whole[int(mean.segment_of(mean.best))].for_mean,
        focus.result(variance, gene.variance) if variance else None,
        [],
        given.spreads.message,
    )
