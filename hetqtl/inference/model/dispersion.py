"""Scores that measure how far each sample lies from its mean, and nothing about the mean.

Residuals come from a t regression, and a sample's score is its loss in that same regression. So
the scores do not change, to first order, with an error in the fitted mean. Ranks of absolute
deviations lack that property: under skewed or tied noise they turn a mean effect into a variance
effect.
"""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.modifiers import modifiers_of
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import HEAVY, Law, SpreadLoss, laws_of
from hetqtl.inference.model.robust import robust_residuals
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals, spanning
from hetqtl.prepare.ranks import tie_counts, untied_scores
from hetqtl.solvers.scores import reweight, t_losses

USUAL_LOSS = SpreadLoss()
# One wild value would dominate the loss of a law with light tails. Such a law needs every residual
# to be within this multiple of the largest that normal noise would give.
WILD_MULTIPLE = 1.5
# The t regression takes a fixed number of reweighting steps. More would bring it nearer its
# optimum, at a cost that every gene pays.
ROBUST_STEPS = 12
# A sample with less than this share of its noise left in its residual is alone in its class.
LEAST_FREEDOM = 1e-3
# With fewer values than these, a gene's spread only repeats its mean.
FEWEST_DISTINCT, FEWEST_APART = 4, 20


def untestable_because(expression: Floats) -> str:
    """Return why the variance of (n,) `expression` has no valid test, or "" if it has one."""
    counts = tie_counts(expression)
    distinct, apart = len(counts), len(expression) - counts.max()
    if apart < min(FEWEST_APART, len(expression) / 2):
        return f"only {apart} of its values differ from the commonest, and {FEWEST_APART} must"
    if distinct < FEWEST_DISTINCT:
        return f"it has only {distinct} distinct values, and needs {FEWEST_DISTINCT}"
    return ""


def spread_scores(deviations: Floats, loss: SpreadLoss = USUAL_LOSS) -> Floats:
    """Return the scores log(1 + r^2 / knee) of (..., n) `deviations`, in the same shape.

    Here r is a deviation over its row's mean absolute deviation. Each row of scores is centred, and
    scaled so that it changes as the log variance does. A NaN gets a score of zero.
    """
    rows = np.ascontiguousarray(deviations).reshape(-1, deviations.shape[-1])
    return t_losses(rows, loss.knee).reshape(deviations.shape)


def class_basis(gene: Gene, loci: Indices, noise: Noise) -> Floats:
    """Return (rank, n) orthonormal rows that span the covariates and the `loci`'s genotypes.

    The rows are weighted by the variances in `noise`. A locus gets a dominance term too, if the
    markers are genotypes and the model stays under n / 2 rows, and its products with any modifiers.
    """
    rows = [gene.mean.of_terms(loci)]
    if gene.are_genotypes and len(loci) and 2 * len(loci) + gene.mean.k < gene.n / 2:
        rows.append(np.abs(gene.design.raw(loci) - 1))  # dominance
    rows += [each.product[None] for each in modifiers_of(gene, loci)]
    basis = orthonormal_rows(np.concatenate(rows), gene.mean.basis)[0]
    return basis if noise.is_equal else spanning(basis * noise.inverse_deviations)


def spread_law(gene: Gene, loci: Indices, noise: Noise) -> Law:
    """Return the law that the residuals on the `class_basis` follow best."""
    basis = class_basis(gene, loci, noise)
    ordered = np.sort(robust_residuals(residuals(gene.y * noise.inverse_deviations, basis), basis))
    (law,), usual = laws_of(ordered[None]), untied_scores(gene.n)
    is_wild = np.abs(ordered).max() > WILD_MULTIPLE * usual[-1] * (ordered @ usual) / gene.n
    return HEAVY if is_wild and law.is_near_normal else law


def robust_deviations(
    gene: Gene, loci: Indices, noise: Noise, loss: SpreadLoss = USUAL_LOSS
) -> Floats:
    """Return the (n,) residuals of `gene.y` from a t regression on the `class_basis`.

    The variances in `noise` weight the fit. Each residual is divided by sqrt(1 - leverage), but not
    by its standard deviation, and is stretched if the `loss` is steeper on its side. It is NaN for
    a sample that is alone in its class, and so says nothing about spread; all are NaN if the fit is
    exact.
    """
    return deviations_on(gene, class_basis(gene, loci, noise), noise, loss)


def deviations_on(gene: Gene, basis: Floats, noise: Noise, loss: SpreadLoss) -> Floats:
    """Return the `robust_deviations` from any orthonormal `basis` that is weighted by `noise`."""
    response = gene.y * (root := noise.inverse_deviations)
    deviations = residuals(response, basis)
    free = 1 - np.sum(basis**2, axis=0)
    if np.linalg.norm(deviations) < 1e-7 * np.linalg.norm(response):
        return np.full(gene.n, np.nan)
    reweight(np.ascontiguousarray(basis), deviations, loss.knee, ROBUST_STEPS, loss.steep)
    deviations[deviations < 0] *= loss.steep
    return deviations / root / np.sqrt(np.where(free > LEAST_FREEDOM, free, np.nan))
