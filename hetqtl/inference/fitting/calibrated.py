"""`--tune calibrated`: a method's path proposes, and permutation thresholds decide.

The path is walked only for a gene whose own test has passed.
"""

from dataclasses import replace

import numpy as np

from hetqtl.arrays import indices
from hetqtl.inference.association.mean_variance import (
    REFERENCE_ALPHA,
    GeneTests,
    multi_response_test,
)
from hetqtl.inference.fitting.joint_start import fit_mean_and_variance
from hetqtl.inference.model.estimates import average_effects
from hetqtl.inference.model.refit import refit_jointly
from hetqtl.inference.scan.result import PermutationResult, TestedFit
from hetqtl.inference.selection.problems import MethodProblem, mean_proposals
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.methods.fits import Fit
from hetqtl.methods.method import load_method
from hetqtl.methods.mgap.bases import reduction_note

# A multi-response method follows p_mean, so that a gene that passes has a locus. Its own test, at
# this share of alpha, lets in the clear effects that do not move the mean.
OWN_TEST_SHARE = 0.1


def calibrated_fit(tests: GeneTests) -> TestedFit:
    """Select among the candidates at permutation thresholds, and refit without penalty.

    Mean terms are sought only if the gene's test passes. A method that models the variance then
    alternates between the mean and the variance. Returns the fit with its results.
    """
    gene, candidates, options = tests.gene, tests.candidates, tests.options
    entry, level, result = options.entry, options.alpha, mean_result(tests).among(candidates)
    if entry.multi_response and options.averages:
        level *= 1 if tests.p_mean <= level else OWN_TEST_SHARE
        if tests.p_mean < result.p:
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


def mean_result(tests: GeneTests) -> PermutationResult:
    """Return the test by which this method's mean terms are judged.

    That is the gene's own test of the mean, except that a multi-response method gets a test of all
    its transformations of expression.
    """
    if not (options := tests.options).entry.multi_response:
        return tests.mean
    posed = MethodProblem.for_method(tests.gene, tests.unequal.noise, indices(), options)
    return multi_response_test(tests, load_method(options.method).responses(posed.problem, options))
