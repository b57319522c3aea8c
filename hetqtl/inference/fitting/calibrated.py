"""`--tune calibrated`: a method's path proposes, and permutation thresholds decide.

The path is walked only for a gene whose own test has passed.
"""

from dataclasses import replace

import numpy as np

from hetqtl.arrays import Floats, indices
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA, GeneTests
from hetqtl.inference.fitting.joint_start import fit_mean_and_variance
from hetqtl.inference.fitting.loci import COMPONENTS, Located, Loci
from hetqtl.inference.model.estimates import average_effects
from hetqtl.inference.model.refit import refit_jointly
from hetqtl.inference.scan.result import PermutationResult, TestedFit
from hetqtl.inference.selection.problems import mean_proposals
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.methods.fits import Effects, Fit
from hetqtl.methods.method import load_method
from hetqtl.methods.mgap.bases import reduction_note


def calibrated_fit(tests: GeneTests, result: PermutationResult) -> tuple[TestedFit, Located]:
    """Select among the candidates at permutation thresholds, and refit without penalty.

    Mean terms are sought only if the test in `result` passes. A method that models the variance
    then alternates between the mean and the variance. Each locus then moves to its likeliest
    marker, and keeps the p-value with which it was selected.
    """
    gene, options = tests.gene, tests.options
    tested, loci = _selected(tests, result)
    p_values = {c: _p_values(tested, loci, c) for c in COMPONENTS if len(getattr(loci, c))}
    located = Located(gene, options, loci.independent(gene))
    if all(map(np.array_equal, located.loci, loci)):
        located, origins = located.led()
        loci, p_values = located.loci, {c: p[origins[c]] for c, p in p_values.items()}
    refit = _joint_refit if options.entry.models_variance else _refit
    return replace(tested, fit=refit(tests, tested.fit, loci), p_values=p_values), located


def _selected(tests: GeneTests, result: PermutationResult) -> tuple[TestedFit, Loci]:
    """Only a method that models the variance has any effects in its fit yet."""
    gene, candidates, options = tests.gene, tests.candidates, tests.options
    entry, level = options.entry, options.alpha
    if options.averages and tests.p_mean <= level < result.p:  # every gene that passes has a locus
        result = replace(result, lead=tests.mean.lead, p=tests.p_mean)
    mean = Selection()
    if entry.lasso_path and len(candidates) == gene.mean.p and level == REFERENCE_ALPHA:
        mean = tests.loci  # which the gene's tests selected in just this way
    elif result.p <= level:
        noise = tests.unequal.noise if entry.multi_response else result.model.noise
        points = mean_proposals(gene, noise, candidates, options)
        mean = select(result, points, candidates, options.alpha)
    if entry.models_variance:
        tested = fit_mean_and_variance(tests, mean)
        return tested, Loci.of(tested.fit)
    variance = indices()
    if entry.reports_scans and tests.variance and tests.p_variance <= options.alpha:
        variance = select(tests.variance, [], candidates, options.alpha).terms
    note = reduction_note(result.model.response, options) if entry.multi_response else ""
    fit = Fit(Effects(np.empty(0), indices(), np.empty(0)), mean.tuning, mean.converged)
    tested = TestedFit(replace(fit, message=note), result, tests.variance)
    return tested, Loci(mean.terms, variance, indices())


def _p_values(tested: TestedFit, loci: Loci, component: str) -> Floats:
    result: PermutationResult = getattr(tested, component)
    p = result.p_values(result.model.projection(getattr(loci, component)))
    return p if component != "mean" or tested.least_p is None else np.maximum(p, tested.least_p)


def _refit(tests: GeneTests, selected: Fit, loci: Loci) -> Fit:
    gene, options, noise = tests.gene, tests.options, tests.noise_given(loci.mean)
    if options.entry.own_loss:
        fit = load_method(options.method).refit(gene.problem(loci.mean), options)
        fit = fit.renumbered(loci.mean)
    else:
        fit = Fit(average_effects(gene, loci.mean, noise, tests.estimates_robustly))
    if len(loci.variance):
        none = np.zeros(gene.n, dtype=bool)
        joint = refit_jointly(gene, tests.unequal, noise, loci.mean, loci.variance, none)
        fit = replace(fit, variance=joint.variance, converged=joint.converged)
    converged, message = fit.converged and selected.converged, selected.message or fit.message
    return replace(fit, tuning=selected.tuning | fit.tuning, converged=converged, message=message)


def _joint_refit(tests: GeneTests, fit: Fit, loci: Loci) -> Fit:
    gene = tests.gene
    if not len(loci.mean) + len(loci.variance):
        return fit
    noise = tests.noise_given(loci.mean)
    if not all(map(np.array_equal, loci, Loci.of(fit))):
        start = noise.with_variance(fit.log_variance(gene), fit.outliers)
        outliers = np.bincount(loci.outliers, minlength=gene.n) > 0
        moved = refit_jointly(gene, tests.unequal, start, loci.mean, loci.variance, outliers)
        fit = replace(moved, tuning=fit.tuning, converged=fit.converged and moved.converged)
    if not len(loci.mean):
        return fit
    noise = noise.with_variance(fit.log_variance(gene), fit.outliers)
    return replace(fit, mean=average_effects(gene, loci.mean, noise, tests.estimates_robustly))
