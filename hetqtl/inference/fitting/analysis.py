"""One gene from its tests to a judged fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetqtl.arrays import Indices, indices
from hetqtl.catalog import Entry
from hetqtl.inference.association.gxe import GxE, run_gxe_test
from hetqtl.inference.association.mean_variance import GeneTests, tests_of
from hetqtl.inference.association.thresholds import (
    Threshold,
    largest_draws,
    threshold_of_regressions,
    threshold_of_scores,
)
from hetqtl.inference.fitting.calibrated import calibrated_fit, mean_result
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

    entry: Entry  # of the method
    gene: Gene
    tests: GeneTests  # the tests of the mean and the variance
    tested_fit: TestedFit  # the method's fit, and the results on its terms
    gxe: GxE  # the test of marker by environment
    candidates: Indices  # the terms that the method saw

    @property
    def fit(self) -> Fit:
        return self.tested_fit.fit

    @cached_property
    def threshold(self) -> Threshold:
        """The nominal p-value that the gene's best marker for the mean reaches by chance."""
        if self.entry.reports_scans:
            return threshold_of_regressions(self.gene, self.tests.mean)
        return threshold_of_scores(self.tests.mean)


def analyse(gene: Gene, options: Options, tests: GeneTests | None = None) -> Analysis:
    """Test one gene, and fit it by the method and the tuning rule of the `options`.

    `tests` are the gene's own, if they have already been run in a batch with other genes.
    """
    tests = tests or tests_of(gene, options)
    candidates, gxe = np.arange(gene.mean.p), run_gxe_test(gene, tests, options)
    if options.screen is not None:
        candidates = screened_terms(gene, tests.noise_given(gene, indices()), options.screen)
        tests = tests.among(candidates)
    fit_by = calibrated_fit if options.rule == "calibrated" else _fit_by_rule
    tested_fit = fit_by(gene, tests, candidates, options)
    return Analysis(options.entry, gene, tests, tested_fit, gxe, candidates)


def _posed(
    gene: Gene, tests: GeneTests, candidates: Indices, options: Options
) -> tuple[MethodProblem, Problem]:
    noise = tests.noise_given(gene, tests.loci.terms)
    posed = MethodProblem.for_method(gene, noise, candidates, options)
    return posed, posed.with_variance() if options.entry.models_variance else posed.problem


def penalty_path(analysis: Analysis, options: Options) -> list[Fit]:
    """Return every fit that the paper's tuning rule chooses among, in the gene's own terms."""
    if options.rule == "calibrated":
        options = replace(options, tune=options.papers_rule, alpha=Options.alpha, joint_start=None)
    posed, problem = _posed(analysis.gene, analysis.tests, analysis.candidates, options)
    return [posed.restored(fit) for fit in load_method(options.method).path(problem, options)]


def _fit_by_rule(gene: Gene, tests: GeneTests, candidates: Indices, options: Options) -> TestedFit:
    """Fit under a paper's rule or at fixed penalties, and filter the fit if the paper does."""
    method, (posed, problem) = load_method(options.method), _posed(gene, tests, candidates, options)
    if options.rule == "fixed":
        fit = posed.restored(method.fit_at(problem, options, given_penalties(options)))
    else:
        fit = posed.restored(method.fit(problem, options))
    result = tests.mean
    if fit.variance is not None:
        noise = result.model.noise.with_variance(fit.log_variance(gene))
        result = result.weighing(replace(result.model, noise=noise))
    if len(fit.mean.terms) and options.entry.multi_response:
        result = mean_result(gene, tests, options)
    if options.filters_backward:
        fit = _filtered(fit, gene, tests, result, options)
    return TestedFit(fit, result, tests.variance)


def _filtered(
    fit: Fit, gene: Gene, tests: GeneTests, result: PermutationResult, options: Options
) -> Fit:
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
