"""The rows that describe one gene's selected terms, in the units of its expression."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import (
    independent_terms,
    mean_estimates,
    refit_jointly,
    variance_estimates,
)
from hetqtl.inference.model.tails import LOG_10, t_test_neg_log_p
from hetqtl.inference.output.credible_sets import credible_sets
from hetqtl.inference.output.intervals import support_intervals
from hetqtl.inference.output.variance_classes import classify
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.results.schema import CoefficientRows, Rows
from hetqtl.io.tables.positions import Span
from hetqtl.methods.fits import Effects, Estimates, Fit
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.windows import distance


@dataclass(frozen=True)
class RowLabels:
    """What a row needs from outside the analysis."""

    options: Options
    samples: list[str]  # the IDs of all the study's samples
    span: Span | None  # where the gene lies, if that is known


def neg_log_p_of_estimates(estimates: Estimates) -> Floats:
    """Return -log p of each estimate's two-sided test, by its own statistic or value / error."""
    t = estimates.statistics
    return t_test_neg_log_p(estimates.values / estimates.errors if t is None else t, estimates.df)


def p_and_log(neg_log_p: Floats) -> tuple[Floats, Floats]:
    """Return p and -log10 p for each `neg_log_p`."""
    # Adding zero turns -0.0 into 0.0.
    return np.exp(-neg_log_p), neg_log_p / LOG_10 + 0.0


def refittable(analysis: Analysis) -> Fit:
    """Return the analysis's fit without the terms that a refit cannot tell apart."""
    gene, fit = analysis.gene, analysis.fit
    variance = fit.variance and independent_terms(gene.variance, fit.variance)
    return replace(fit, mean=independent_terms(gene.mean, fit.mean), variance=variance)


def coefficient_rows(analysis: Analysis, reduced: Fit, labels: RowLabels) -> list[Rows]:
    """Return the coefficient rows of a gene's mean terms, variance terms and outliers.

    The credible sets of its loci are in the list too. Every selected term gets a row, but only
    those in `reduced`, the `refittable` fit, get an estimate and tests.
    """
    gene, tests, fit = analysis.gene, analysis.tests, analysis.fit
    if not len(fit.mean.terms) + len(fit.variance_terms) + len(fit.outlying):
        return []
    noise = joint_noise = tests.noise_given(gene, reduced.mean.terms)
    refit = reduced
    if reduced.variance is not None:
        outliers = np.bincount(fit.outlying, minlength=gene.n) > 0
        start = noise.with_variance(reduced.log_variance(gene))
        terms = reduced.mean.terms, reduced.variance.terms
        refit = refit_jointly(gene, tests.unequal, start, *terms, outliers)
        joint_noise = noise.with_variance(refit.log_variance(gene))
    parts: list[Rows] = []
    if len(fit.mean.terms):
        weighted = analysis.entry.models_variance
        parts += _mean_rows(analysis, reduced, joint_noise if weighted else noise, labels)
    if len(fit.variance_terms):
        parts += _variance_rows(analysis, refit, joint_noise, labels)
    if fit.outliers is not None and refit.outliers is not None and len(fit.outlying):
        rows = CoefficientRows(
            component=["outlier"] * len(fit.outlying),
            term=[labels.samples[i] for i in gene.design.samples[fit.outlying]],
            coefficient=fit.outliers[fit.outlying],
            estimate=refit.outliers[fit.outlying],
        )
        parts.append(rows)
    return parts


def _mean_rows(analysis: Analysis, reduced: Fit, noise: Noise, labels: RowLabels) -> list[Rows]:
    entry, gene, fit = analysis.entry, analysis.gene, analysis.fit
    tested, units = reduced.mean.terms, gene.scale / gene.mean.scale
    rows = _marker_rows("mean", gene.design, fit.mean, units, labels)
    estimates = fit.estimates if len(tested) == len(fit.mean.terms) else None
    if estimates is None and entry.refits and len(tested):
        method = load_method(labels.options.method)
        estimates = method.refit(gene.problem(tested), labels.options).estimates
    estimates = estimates or mean_estimates(gene, tested, noise)
    _describe_refit(rows, fit.mean.terms, tested, estimates, units)
    sets = _judge(
        rows, gene.design, fit.mean.terms, tested, analysis.tested_fit.mean, labels.options
    )
    if entry.multi_response:
        _describe_basis(rows, analysis, tested, estimates)
    return [rows, *sets]


def _variance_rows(analysis: Analysis, refit: Fit, noise: Noise, labels: RowLabels) -> list[Rows]:
    gene, tests, fit = analysis.gene, analysis.tests, analysis.fit
    assert fit.variance is not None
    units, result = 1 / gene.variance.scale, analysis.tested_fit.variance
    rows = _marker_rows("variance", gene.design, fit.variance, units, labels)
    spread = result.model.noise if result else Noise.plain(gene.n)
    estimates = variance_estimates(gene, tests.unequal, refit, spread)
    terms, tested = fit.variance.terms, refit.variance_terms
    _describe_refit(rows, terms, tested, estimates, units)
    sets = _judge(rows, gene.design, terms, tested, result, labels.options)
    loci = fit.mean.terms if len(fit.mean.terms) else tests.loci.terms
    classify(rows, gene, fit.variance.terms, loci, noise)
    return [rows, *sets]


def gxe_rows(analysis: Analysis, labels: RowLabels) -> list[Rows]:
    """Return the coefficient rows of the interacting loci, one for each environmental effect."""
    gene, gxe = analysis.gene, analysis.gxe
    if gxe.estimates is None or gene.environment is None:
        return []
    names, units = gene.environment.labels, np.full(gene.mean.p, gene.scale)
    effects = Effects(np.empty(0), gxe.terms.repeat(len(names)), gxe.estimates.values)
    rows = _marker_rows("gxe", gene.design, effects, units, labels)
    rows.estimate, rows.se = rows.coefficient, gxe.estimates.errors * gene.scale
    rows.p_nominal, rows.neg_log10_p = p_and_log(neg_log_p_of_estimates(gxe.estimates))
    rows.p_adjusted, rows.environment = gxe.p_adjusted.repeat(len(names)), names * len(gxe.terms)
    return [rows]


def _marker_rows(
    component: str, design: Design, effects: Effects, units: Floats, labels: RowLabels
) -> CoefficientRows:
    markers, sites, terms = design.markers, design.markers.sites, effects.terms
    site = markers.site[design.columns[terms]]
    return CoefficientRows(
        component=[component] * len(terms),
        term=design.names(terms),
        chrom=sites.chrom[site].tolist(),
        pos=sites.pos[site],
        effect_allele=sites.effect_allele[site].tolist(),
        other_allele=sites.other_allele[site].tolist(),
        af=markers.frequency[site],
        distance=distances(sites, site, labels),
        coefficient=effects.values * units[terms],
        proxies=[";".join(sites.name[design.sites_of(term)[1:]]) for term in terms],
    )


def _describe_refit(
    rows: CoefficientRows, terms: Indices, tested: Indices, estimates: Estimates, units: Floats
) -> None:
    """Fill in the estimates and nominal p-values, which only the `tested` terms have."""
    if len(tested):
        spread = partial(_spread_over, terms, tested)
        rows.estimate = spread(estimates.values * units[tested])
        rows.se = spread(estimates.errors * units[tested])
        rows.p_nominal, rows.neg_log10_p = p_and_log(spread(neg_log_p_of_estimates(estimates)))


def _judge(
    rows: CoefficientRows,
    design: Design,
    terms: Indices,
    tested: Indices,
    result: PermutationResult | None,
    options: Options,
) -> list[Rows]:
    """Fill in the `tested` terms' corrected p-values and intervals, and give their sets."""
    if result is None or not len(tested):
        return []
    spread, model = partial(_spread_over, terms, tested), result.model
    projection = model.projection(tested)
    if projection.df < len(model.response):
        return []
    rows.p_adjusted = spread(result.p_values(projection))
    bounds = support_intervals(design, model, projection)
    rows.interval_start, rows.interval_end = map(spread, bounds)
    if not options.entry.selects:
        return []
    assert rows.component is not None
    return [credible_sets(rows.component[0], design, model, projection, options.seed)]


def _spread_over(terms: Indices, tested: Indices, values: Floats) -> Floats:
    result = np.full(len(terms), np.nan)
    result[np.searchsorted(terms, tested)] = values
    return result


def distances(sites: Sites, which: Indices, labels: RowLabels) -> Floats:
    """Return how far each of the sites `which` lies from the gene; negative is upstream.

    A distance is NaN on another chromosome, or if the gene has no position.
    """
    if (span := labels.span) is None:
        return np.full(len(which), np.nan)
    found = distance(span, sites.pos[which], labels.options.cis_anchor == "body")
    return np.where(sites.chrom[which] == span.chrom, found, np.nan)


def _describe_basis(
    rows: CoefficientRows, analysis: Analysis, tested: Indices, linear: Estimates
) -> None:
    """Report each term's h coefficients, and their length with the sign of its linear effect."""
    fit, mean, model = analysis.fit, analysis.gene.mean, analysis.tested_fit.mean.model
    terms, values = fit.mean.terms, fit.basis_rows
    if values is None:
        values = np.linalg.lstsq(mean.of_terms(terms).T, model.response.T)[0]
    values = values / mean.scale[terms, None]
    projection = model.projection(tested)
    if len(tested) and projection.df >= len(model.response) > 1:
        neg_log_p = _spread_over(terms, tested, model.neg_log_p(projection))
        rows.p_nominal, rows.neg_log10_p = p_and_log(neg_log_p)
    signs = np.nan_to_num(_spread_over(terms, tested, np.sign(linear.values)), nan=1.0)
    rows.coefficient = signs * np.linalg.norm(values, axis=1)
    rows.basis_coefficients = [";".join(f"{value:.6g}" for value in row) for row in values]
