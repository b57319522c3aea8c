"""`--tune calibrated`: a method's path proposes, and permutation thresholds decide.

The path is walked only for a gene whose own test has passed.
"""

from dataclasses import replace

import numpy as np

from hetqtl.inference.association.mean_variance import (
    REFERENCE_ALPHA,
    GeneTests,
)
from hetqtl.inference.fitting.joint_start import fit_mean_and_variance
from hetqtl.inference.model.estimates import average_effects
from hetqtl.inference.model.refit import refit_jointly
from hetqtl.inference.scan.result import PermutationResult, TestedFit
from hetqtl.inference.selection.problems import mean_proposals
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.methods.fits import Fit
from hetqtl.methods.method import load_method
from hetqtl.methods.mgap.bases import reduction_note


def calibrated_fit(tests: GeneTests, result: PermutationResult) -> TestedFit:
    """Select among the candidates at permutation thresholds, and refit without penalty.

    Mean terms are sought only if the test in `result` passes. A method that models the variance
    then alternates between the mean and the variance. Returns the fit with its results.
    """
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
        return _with_average_effects(tests, fit_mean_and_variance(tests, mean))
    noise = tests.noise_given(mean.terms)
    if entry.own_loss:
        fit = load_method(options.method).refit(gene.problem(mean.terms), options)
        fit = fit.renumbered(mean.terms)
    else:
        fit = Fit(average_effects(gene, mean.terms, noise, tests.estimates_robustly))
    if entry.reports_scans and tests.variance and tests.p_variance <= options.alpha:
        terms = select(tests.variance, [], candidates, options.alpha).terms
        none = np.zeros(gene.n, dtype=bool)
        joint = refit_jointly(gene, tests.unequal, noise, mean.terms, terms, none)
        fit = replace(fit, variance=joint.variance, converged=joint.converged)
    if entry.multi_response:
        fit = replace(fit, message=reduction_note(result.model.response, options))
    fit = replace(fit, tuning=mean.tuning | fit.tuning, converged=fit.converged and mean.converged)
    return TestedFit(fit, result, tests.variance)


def _with_average_effects(tests: GeneTests, tested: TestedFit) -> TestedFit:
    gene, fit = tests.gene, tested.fit
    if not len(fit.mean.terms):
        return tested
    noise = tests.noise_given(fit.mean.terms).with_variance(fit.log_variance(gene), fit.outliers)
    mean = average_effects(gene, fit.mean.terms, noise, tests.estimates_robustly)
    return replace(tested, fit=replace(fit, mean=mean))
