"""A second start for the alternation, from a joint fit of the mean and the variance.

Missed mean loci hide unequal noise, and unequal noise hides mean loci, so selecting each in turn
can stall. A penalised fit of both takes small effects in together. It only proposes: every term
that is kept passes the same thresholds as any other, under weights from terms that pass too.
"""

from dataclasses import replace

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.fitting.alternation import Alternation
from hetqtl.inference.fitting.evidence import SEARCH_CHARGE, mean_gain, variance_gain
from hetqtl.inference.model.refit import refit_jointly
from hetqtl.inference.scan.result import TestedFit
from hetqtl.inference.selection.problems import MethodProblem
from hetqtl.inference.selection.selection import Selection
from hetqtl.methods.fits import Fit
from hetqtl.methods.hhr.search import joint_proposal
from hetqtl.prepare.markers.predictors import PredictorSource

# The joint fit sees this many of the best markers from each of three scans. More would let it find
# weaker loci, but would slow it.
SHORTLISTED = 64
# The joint fit doubles a gene's cost, so it is tried only on a hint of unequal noise: a p_variance
# under the first, or residuals with a kurtosis over the second. That is the kurtosis of normal
# noise whose log variance has a standard deviation of one.
HINTING_P, HINTING_KURTOSIS = 0.1, 8.0
# A second look finds fewer outliers than this too easily by chance, and so few mask little.
FEWEST_MASKED = 3


def fit_mean_and_variance(tests: GeneTests, mean: Selection) -> TestedFit:
    """Alternate from the `mean` loci, and again from a joint fit if the noise seems unequal.

    The first result is returned unless the second finds more mean loci or outliers, and its mean
    loci pass the further checks in this module.
    """
    first = _no_surer_than_its_weights(tests, Alternation(tests, mean).run())
    found, options = first.fit.mean.terms, tests.options
    if not (options.starts_jointly and len(found) and _is_worth_it(tests, first.fit)):
        return first
    joint = _joint_fit(tests, first)
    if joint is None or not len(joint.variance_terms) + len(joint.outlying):
        return first
    again = Alternation(tests, Selection(found, mean.tuning))
    again.start_from(joint)
    if max(len(again.mean.terms), len(again.doubtful)) <= len(found):
        return first
    unconfirmed, second = again.mean_result, again.run()
    while second.mean is not unconfirmed and _finds_more(second.fit, first.fit):
        p = _unaided_p_values(tests, second)
        if p.max() <= options.alpha:
            if (margin := _margin(tests, second.fit, first.fit)) <= 0:
                return first
            # The added loci are no surer than they are together, without the weights.
            is_new = ~np.isin(second.fit.mean.terms, found)
            return replace(
                second, least_p=np.maximum(p, is_new * options.alpha * np.exp(-margin / 2))
            )
        second = again.without_mean_term(int(p.argmax()))
    return first


def _no_surer_than_its_weights(tests: GeneTests, tested_fit: TestedFit) -> TestedFit:
    """Let markers' weights lower a mean term's p-value by at most the factor p_variance.

    Variance loci that barely pass may be there to suit a false mean locus, and it to suit them.
    """
    fit, unweighted = tested_fit.fit, tests.mean
    if not len(fit.variance_terms) or len(fit.mean.terms) < 2:
        return tested_fit
    p = unweighted.p_values(unweighted.model.projection(fit.mean.terms))
    return replace(tested_fit, least_p=p * tests.p_variance)


def _margin(tests: GeneTests, second: Fit, first: Fit) -> float:
    """Return by what chi-squared the `second` fit's mean loci stand without its weights.

    It is zero if the weights do not stand by themselves. The joint fit chose the variance markers
    to suit the mean markers, and these to suit those.
    """
    if not len(second.variance_terms) or _unmasks_outliers(second, first):
        return np.inf
    least = 0.0 if tests.p_variance <= tests.options.alpha else SEARCH_CHARGE
    margin = mean_gain(tests, second.mean.terms, first.mean.terms) - least
    return margin if margin > 0 and variance_gain(tests, second) > 0 else 0.0


def _finds_more(second: Fit, first: Fit) -> bool:
    """Tell whether the `second` fit has more mean loci, or as many and clearly more outliers.

    More loci do not count if they bring a gene its first outliers, and under FEWEST_MASKED of them.
    """
    loci = len(second.mean.terms) - len(first.mean.terms)
    if _unmasks_outliers(second, first):
        return loci >= 0
    return loci > 0 and (len(first.outlying) > 0 or not len(second.outlying))


def _unmasks_outliers(second: Fit, first: Fit) -> bool:
    return len(second.outlying) - len(first.outlying) >= FEWEST_MASKED


def _is_worth_it(tests: GeneTests, fit: Fit) -> bool:
    gene, options = tests.gene, tests.options
    if options.variance != "markers" or tests.p_variance <= max(HINTING_P, options.alpha):
        return True
    squares = ((gene.y - fit.mean.fitted(gene.mean)) * tests.unequal.noise.inverse_deviations) ** 2
    return bool(gene.n * (squares @ squares) > HINTING_KURTOSIS * squares.sum() ** 2)


def _unaided_p_values(tests: GeneTests, tested_fit: TestedFit) -> Floats:
    """Return each mean term's p-value, or that under weights fitted without it if that is larger.

    A false term can fit the quiet samples, which raises their weights, and so confirm itself.
    """
    gene, fit, result = tests.gene, tested_fit.fit, tested_fit.mean
    terms, noise = fit.mean.terms, result.model.noise
    outliers = np.bincount(fit.outlying, minlength=gene.n) > 0
    p = result.p_values(result.model.projection(terms))
    for place in range(len(terms)):
        others = np.delete(terms, place)
        without = refit_jointly(gene, tests.unequal, noise, others, fit.variance_terms, outliers)
        unaided = result.under(without.log_variance(gene), without.outliers)
        p[place] = max(p[place], unaided.p_values(unaided.model.projection(terms))[place])
    return p


def _joint_fit(tests: GeneTests, first: TestedFit) -> Fit | None:
    gene, candidates = tests.gene, tests.candidates
    model, found = first.mean.model, first.fit.mean.terms
    scores = model.first_scores[0], model.next_scores(model.projection(found))[0]
    lists = [_best(gene.mean, model.noise.back(each), candidates) for each in scores]
    if first.variance is not None:
        lists.append(_best(gene.variance, first.variance.model.first_scores[0], candidates))
    terms = np.unique(np.concatenate([found, first.fit.variance_terms, *lists]))
    posed = MethodProblem.whitened(gene, tests.noise_given(found), terms)
    fit = joint_proposal(posed.with_variance(), tests.options.variance)
    return fit and posed.restored(fit)


def _best(source: PredictorSource, scores: Floats, candidates: Indices) -> Indices:
    sizes = np.abs(source.rough_products(scores))[candidates]
    if len(sizes) <= SHORTLISTED:
        return candidates
    return candidates[np.argpartition(-sizes, SHORTLISTED)[:SHORTLISTED]]
