"""The rows that describe one gene's selected terms, in the units of its expression."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.estimates import dominance_estimates, mean_estimates, modifiers_shown
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.refit import (
    independent_terms,
    refit_jointly,
)
from hetqtl.inference.model.tails import nominal_p, p_and_log
from hetqtl.inference.model.variance_estimates import variance_estimates
from hetqtl.inference.output.credible_sets import credible_sets
from hetqtl.inference.output.effect_sizes import (
    describe_ratios,
    interaction_explained,
    variance_explained,
)
from hetqtl.inference.output.intervals import support_intervals
from hetqtl.inference.output.modifier_columns import describe_modifiers
from hetqtl.inference.output.variance_classes import classify, explaining_modifiers
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.selection.vetting import vetted_p_values
from hetqtl.io.results.schema import CoefficientRows, Columns, Rows
from hetqtl.io.tables.positions import Span
from hetqtl.methods.fits import Effects, Estimates, Fit
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.windows import distance


@dataclass(frozen=True)
class RowLabels:
    """What a row needs from outside the analysis."""

    samples: list[str]  # the IDs of all the study's samples
    span: Span | None  # where the gene lies, if that is known
    covariates: list[str]  # their names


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
    noise = joint_noise = tests.noise_given(reduced.mean.terms)
    refit = reduced
    if reduced.variance is not None:
        outliers = np.bincount(fit.outlying, minlength=gene.n) > 0
        start = noise.with_variance(reduced.log_variance(gene))
        terms = reduced.mean.terms, reduced.variance.terms
        refit = refit_jointly(gene, tests.unequal, start, *terms, outliers)
        joint_noise = noise.with_variance(refit.log_variance(gene), refit.outliers)
    parts: list[Rows] = []
    if len(fit.mean.terms):
        weighted = analysis.options.entry.models_variance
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
    options, gene, fit = analysis.options, analysis.gene, analysis.fit
    tested, units = reduced.mean.terms, gene.scale / gene.mean.scale
    robust = analysis.tests.estimates_robustly
    rows = _marker_rows("mean", analysis, fit.mean, units, labels)
    estimates = fit.estimates if len(tested) == len(fit.mean.terms) else None
    if estimates is None and options.entry.own_loss and len(tested):
        estimates = load_method(options.method).refit(gene.problem(tested), options).estimates
    estimates = estimates or mean_estimates(gene, tested, noise, robust)
    _describe_refit(rows, fit.mean.terms, tested, estimates, units)
    if len(tested):
        modifiers = modifiers_shown(gene, tested, reduced.variance_terms, noise)
        by_term = dict(zip(tested, modifiers, strict=True))
        each = [by_term.get(term) for term in fit.mean.terms]
        describe_modifiers(rows, gene, each, tested, labels.covariates)
    if len(tested) and not options.samples_extremes:  # which would overstate every share
        shares = variance_explained(gene, tested)
        rows.variance_explained = _spread_over(fit.mean.terms, tested, shares)
    if gene.mean.codings and len(tested):
        dominance = gene.scale * dominance_estimates(gene, tested, noise, robust)
        spread = partial(_spread_over, fit.mean.terms, tested)
        rows.dominance, rows.dominance_se = map(spread, dominance)
    sets = _judge(rows, analysis, "mean", tested)
    if options.entry.multi_response:
        _describe_basis(rows, analysis, tested, estimates)
    return [rows, *sets]


def _variance_rows(analysis: Analysis, refit: Fit, noise: Noise, labels: RowLabels) -> list[Rows]:
    gene, tests, fit = analysis.gene, analysis.tests, analysis.fit
    assert fit.variance is not None
    units, result = 1 / gene.variance.scale, analysis.tested_fit.variance
    rows = _marker_rows("variance", analysis, fit.variance, units, labels)
    spread = result.model.noise if result else Noise.plain(gene.n)
    estimates = variance_estimates(gene, tests.unequal, refit, spread, tests.estimates_robustly)
    terms, tested = fit.variance.terms, refit.variance_terms
    _describe_refit(rows, terms, tested, estimates, units)
    describe_ratios(rows, gene, terms, estimates.df)
    sets = _judge(rows, analysis, "variance", tested)
    loci = fit.mean.terms if len(fit.mean.terms) else tests.loci.terms
    explained = explaining_modifiers(gene, terms, loci)
    classify(rows, gene, terms, loci, noise, explained)
    describe_modifiers(rows, gene, explained, loci, labels.covariates)
    return [rows, *sets]


def gxe_rows(analysis: Analysis, labels: RowLabels) -> list[Rows]:
    """Return the coefficient rows of the interacting loci, one for each environmental effect."""
    gene, gxe = analysis.gene, analysis.gxe
    if gxe.estimates is None or gene.environment is None:
        return []
    names, units = gene.environment.labels, np.full(gene.mean.p, gene.scale)
    effects = Effects(np.empty(0), gxe.terms.repeat(len(names)), gxe.estimates.values)
    rows = _marker_rows("gxe", analysis, effects, units, labels)
    rows.estimate, rows.se = rows.coefficient, gxe.estimates.errors * gene.scale
    rows.p_nominal, rows.neg_log10_p = nominal_p(gxe.estimates)
    rows.p_adjusted, rows.environment = gxe.p_adjusted.repeat(len(names)), names * len(gxe.terms)
    shares = interaction_explained(gene, analysis.tests.loci.terms, gxe.terms)
    rows.variance_explained = shares.repeat(len(names))
    return [rows]


def _marker_rows(
    component: str, analysis: Analysis, effects: Effects, units: Floats, labels: RowLabels
) -> CoefficientRows:
    design, terms = analysis.gene.design, effects.terms
    return CoefficientRows(
        component=[component] * len(terms),
        **marker_columns(design, design.columns[terms], labels.span, analysis.options),
        coefficient=effects.values * units[terms],
        proxies=[";".join(design.markers.sites.name[design.sites_of(j)[1:]]) for j in terms],
    )


def marker_columns(
    design: Design, columns: Indices, span: Span | None, options: Options
) -> Columns:
    """Return what the tables say of these `columns` of the markers, for a gene at `span`."""
    markers, to_body = design.markers, options.cis_anchor == "body"
    sites = markers.sites.take(site := markers.site[columns])
    away = np.full(len(site), np.nan)
    if span is not None:
        away = np.where(sites.chrom == span.chrom, distance(span, sites.pos, to_body), away)
    texts = {n: getattr(sites, n).tolist() for n in ("chrom", "effect_allele", "other_allele")}
    numbers = {"pos": sites.pos, "af": markers.frequency[site], "distance": away}
    return {"term": markers.names(columns), **texts, **numbers}


def _describe_refit(
    rows: CoefficientRows, terms: Indices, tested: Indices, estimates: Estimates, units: Floats
) -> None:
    """Fill in the estimates and nominal p-values, which only the `tested` terms have."""
    if len(tested):
        spread = partial(_spread_over, terms, tested)
        rows.estimate = spread(estimates.values * units[tested])
        rows.se = spread(estimates.errors * units[tested])
        rows.p_nominal, rows.neg_log10_p = map(spread, nominal_p(estimates))


def _judge(rows: CoefficientRows, analysis: Analysis, kind: str, tested: Indices) -> list[Rows]:
    """Fill in the corrected p-values and the `tested` terms' intervals, and give their sets."""
    design, options = analysis.gene.design, analysis.options
    result: PermutationResult | None = getattr(analysis.tested_fit, kind)
    terms = getattr(analysis.fit, kind).terms
    unaided = analysis.admitting if kind == "mean" else analysis.tests.variance
    rows.p_adjusted = analysis.tested_fit.p_values.get(kind)
    if unaided and options.rule != "calibrated" and options.entry.selects:
        rows.p_adjusted = vetted_p_values(unaided, terms, options.alpha)
    if result is None or not (parts := analysis.located.parts(kind)):
        return []
    spread, bounds = partial(_spread_over, terms, tested), np.empty((2, len(tested)))
    if rows.p_adjusted is None:
        rows.p_adjusted = spread(result.p_values(result.model.projection(tested)))
    for each, own in parts:
        bounds[:, tested.searchsorted(own.terms)] = support_intervals(design, each, own)
    rows.interval_start, rows.interval_end = map(spread, bounds)
    if not options.entry.selects:
        return []
    return [credible_sets(kind, design, analysis.located.posteriors(kind))]


def _spread_over(terms: Indices, tested: Indices, values: Floats) -> Floats:
    result = np.full(len(terms), np.nan)
    result[np.searchsorted(terms, tested)] = values
    return result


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
