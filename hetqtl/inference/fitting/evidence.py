"""What a set of loci gains as a whole, by a likelihood that heavy tails cannot mislead.

Loci that each pass beside the others may still have been chosen to suit one another, or to suit
the weights. A few markers can always set a gene's outliers apart, so the likelihood is a t law's.
"""

import numpy as np
from scipy.special import betaln

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.dispersion import ROBUST_STEPS, USUAL_LOSS
from hetqtl.inference.model.modifiers import dominance_terms
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.methods.fits import Fit
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals, spanning
from hetqtl.solvers.scores import reweight

# The degrees of freedom of the t laws that the noise may follow, from Cauchy's to nearly normal.
TAIL_DEGREES = np.array([1.0, 2.0, 4.0, 8.0, 32.0])
# Loci that a second search of the same residuals finds, or keeps, must together pass a level 100
# times as strict. Otherwise each search would add its own false ones.
SEARCH_CHARGE = 2 * np.log(100)


def mean_gain(tests: GeneTests, terms: Indices, instead_of: Indices) -> float:
    """Return what mean `terms` gain over others, less their further thresholds, as chi-squared.

    No marker weights the samples here.
    """
    noise, result = tests.noise_given(instead_of), tests.mean
    new, old = (
        _deviance(tests.gene, each, noise) + _charge(tests, result, each)
        for each in (terms, instead_of)
    )
    return old - new


def variance_gain(tests: GeneTests, fit: Fit) -> float:
    """Return what the variance loci of a `fit` gain, less their thresholds, as chi-squared."""
    gene, terms = tests.gene, fit.mean.terms
    assert fit.variance is not None
    assert tests.variance is not None
    without = tests.noise_given(terms)
    weighted = without.with_variance(fit.variance.fitted(gene.variance))
    gain = _deviance(gene, terms, without) - _deviance(gene, terms, weighted)
    return gain - _charge(tests, tests.variance, fit.variance_terms)


def _charge(tests: GeneTests, result: PermutationResult, terms: Indices) -> float:
    gene = tests.gene
    return gene.n * float(result.charges(terms, tests.options.alpha, gene.mean.df).sum())


def _deviance(gene: Gene, terms: Indices, noise: Noise) -> float:
    """Return -2 log likelihood of a t regression on the mean `terms`, under the likeliest law.

    The `noise`'s variances have a geometric mean of one, so they add no term of their own. Each
    dominance term is charged two, as by AIC.
    """
    dominance = dominance_terms(gene, terms)[1]
    rows = np.concatenate([gene.mean.of_terms(terms), dominance])
    rows = spanning(noise.whiten(orthonormal_rows(rows, gene.mean.basis)[0]))
    left = residuals(noise.whiten(gene.y), rows)
    reweight(rows, left, USUAL_LOSS.knee, ROBUST_STEPS, USUAL_LOSS.steep)
    return float(_t_deviances(left**2).min()) + 2 * len(dominance)


def _t_deviances(squares: Floats) -> Floats:
    df, variances = TAIL_DEGREES[:, None], np.median(squares) + 1e-300
    for _ in range(ROBUST_STEPS):  # of EM, for each law's scale
        weighted = (df + 1) * squares / (df + squares / variances)
        variances = weighted.mean(axis=1, keepdims=True) + 1e-300
    constants = np.log(df * variances) + 2 * betaln(df / 2, 0.5)
    return np.sum(constants + (df + 1) * np.log1p(squares / (df * variances)), axis=1)
