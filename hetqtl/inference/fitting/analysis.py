"""One gene from its tests to a judged fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetqtl.arrays import indices
from hetqtl.inference.association.dependence import dependence_test
from hetqtl.inference.association.gxe import GxE, run_gxe_test
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.association.thresholds import Threshold, largest_draws
from hetqtl.inference.fitting.calibrated import calibrated_fit
from hetqtl.inference.fitting.loci import Located, Loci
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.scan.result import PermutationResult, TestedFit
from hetqtl.inference.selection.problems import MethodProblem
from hetqtl.inference.selection.screening import screened_terms
from hetqtl.inference.selection.selection import backward_filter
from hetqtl.methods.common.penalties import given_penalties
from hetqtl.methods.fits import Effects, Fit
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.problem import Problem


@dataclass(frozen=True)
class Analysis:
    """All that was found for one gene, from which its rows in the result tables are made."""

    tests: GeneTests  # the tests of the mean and the variance
    tested_fit: TestedFit  # the method's fit, and the results on its terms
    gxe: GxE  # the test of marker by environment
    admitting: PermutationResult  # the test that admits mean loci: of the mean, or of dependence
    located: Located  # those of the fit's terms that a refit can tell apart

    @property
    def gene(self) -> Gene:
        return self.tests.gene

    @property
    def options(self) -> Options:
        return self.tests.options

    @property
    def fit(self) -> Fit:
        return self.tested_fit.fit

    @cached_property
    def threshold(self) -> Threshold:
        return Threshold.of(self.tests)


def analyse(tests: GeneTests) -> Analysis:
    """Fit a tested gene by the method and the tuning rule of its options."""
    gxe, options = run_gxe_test(tests), tests.options
    if options.screen is not None:
        tests = tests.among(
            screened_terms(tests.gene, tests.noise_given(indices()), options.screen)
        )
    admitting = dependence_test(tests) if options.entry.multi_response else tests.mean
    if options.rule == "calibrated":
        tested, located = calibrated_fit(tests, admitting)
    else:  # A paper's rule reports its own markers, whether or not they are the likeliest.
        tested = _fit_by_rule(tests, admitting)
        located = Located(tests.gene, options, Loci.of(tested.fit).independent(tests.gene))
    return Analysis(tests, tested, gxe, admitting, located)


def _posed(tests: GeneTests, options: Options) -> tuple[MethodProblem, Problem]:
    noise = tests.noise_given(tests.loci.terms)
    posed = MethodProblem.for_method(tests.gene, noise, tests.candidates, options)
    return posed, posed.with_variance() if options.entry.models_variance else posed.problem


def penalty_path(tests: GeneTests) -> list[Fit]:
    """Return every fit that the paper's tuning rule chooses among, in the gene's own terms."""
    if (options := tests.options).rule == "calibrated":
        options = replace(options, tune=options.papers_rule, alpha=Options.alpha, joint_start=None)
    posed, problem = _posed(tests, options)
    return [posed.restored(fit) for fit in load_method(options.method).path(problem, options)]


def _fit_by_rule(tests: GeneTests, result: PermutationResult) -> TestedFit:
    """Fit under a paper's rule or at fixed penalties, and filter the fit if the paper does."""
    options = tests.options
    method, (posed, problem) = load_method(options.method), _posed(tests, options)
    if options.rule == "fixed":
        fit = posed.restored(method.fit_at(problem, options, given_penalties(options)))
    else:
        fit = posed.restored(method.fit(problem, options))
    if fit.variance is not None:
        result = result.under(fit.log_variance(tests.gene), fit.outliers)
    if options.filters_backward:
        fit = _filtered(fit, tests, result)
    return TestedFit(fit, result, tests.variance)


def _filtered(fit: Fit, tests: GeneTests, result: PermutationResult) -> Fit:
    gene, options = tests.gene, tests.options
    # Sun and Wright (2010): the ratio of the permutation p-value to the nominal one.
    ratio = options.alpha * np.exp(largest_draws(tests.mean).threshold(options.alpha))
    effective = options.effective_tests or max(1.0, float(ratio))
    mean, rows, model = fit.mean, fit.basis_rows, result.model
    if rows is None:  # the paper's test is of expression itself, even where the gene's is of ranks
        model = ScoreModel(gene.mean, gene.y[None], model.noise)
    sizes = np.abs(mean.values) if rows is None else np.linalg.norm(rows, axis=1)
    sizes = sizes / gene.mean.scale[mean.terms] if gene.are_genotypes else sizes
    kept = backward_filter(model, mean.terms, sizes, options.alpha / effective)
    return replace(
        fit,
        mean=Effects(mean.fixed, mean.terms[kept], mean.values[kept]),
        basis_rows=None if rows is None else rows[kept],
        tuning=fit.tuning | {"effective_tests": effective},
    )
