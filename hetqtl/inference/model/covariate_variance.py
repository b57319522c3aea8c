"""How a gene's noise depends on its covariates.

Weights fitted freely to fifty covariates would be mostly noise. So covariates enter one at a time
while they are significant, and what the others explain together is shrunk unless it is clear.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.modifiers import further_terms
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.robust import robust_residuals
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals, spanning
from hetqtl.prepare.ranks import normal_scores, tie_counts

# The chance that a gene with equal noise gets weights, in each of the two ways. It is the
# conventional level, so at most about one such gene in ten is weighted needlessly.
LEVEL = 0.05
# Shrinking an effect that is mostly real leaves the quiet samples too quiet, and p-values too big.
MOSTLY_REAL = 0.5
# Scoring stops once no log variance moves by SETTLED, since a change of 2% in a weight hardly
# matters. MOST_STEPS only bounds the time of a fit that does not settle.
MOST_STEPS, SETTLED = 40, 0.02
# A wider range of log variances means that some group has no spread at all.
WIDEST_RANGE = 12.0
# With this share of equal values, no rescaling makes one group's noise look like another's.
TIED_SHARE, FEWEST_TIED = 0.1, 3
# Smaller strata would match their samples' spread better, but leave fewer ways to permute them. As
# many degrees of freedom are asked for before the noise may depend on the covariates at all.
SMALLEST_STRATUM = 12


@dataclass(frozen=True)
class CovariateVariance:
    """How a gene's covariates affect its noise: as weights, or else as strata to permute within."""

    noise: Noise  # each sample's log variance, without kinship
    drivers: Floats  # (drivers, n): orthonormal rows that span the significant covariates
    # For a gene that cannot be weighted: (n,) labels of like samples, to permute within.
    strata: Indices | None = None


def covariate_variance(gene: Gene, loci: Indices) -> CovariateVariance:
    """Fit a log variance that is linear in the covariates, around them and the mean `loci`.

    A gene with many ties, or with a group that has no spread, gets strata and equal noise instead.
    """
    n = gene.n
    plain, none = Noise.plain(n), np.empty((0, n))
    tied = tie_counts(gene.expression).max() >= max(FEWEST_TIED, TIED_SHARE * n)
    if not tied and not _may_differ(gene, len(loci)):
        return CovariateVariance(plain, none)
    rows = np.concatenate([gene.mean.take(loci).rows, further_terms(gene, loci)])
    if not tied:
        log_variance, drivers = _fitted(gene, rows, _centred_covariates(gene))
        if np.ptp(log_variance) <= WIDEST_RANGE:
            return CovariateVariance(Noise(log_variance), drivers)
    excess = _excess(_studentised(normal_scores(gene.expression), rows, plain))
    return CovariateVariance(plain, none, like_samples(gene, excess))


def with_drivers(start: Noise, response: Floats, rows: Floats, drivers: Floats) -> Noise:
    """Return the noise `start`, refitted with `drivers` in its log variance, significant or not.

    `response` is (n,), `rows` (m, n) span its mean, and `drivers` is (drivers, n). The result has
    no kinship.
    """
    directions, log_variance = orthonormal_rows(drivers)[0][1:], start.log_variance
    for _ in range(MOST_STEPS):
        excess = _excess(normal_scores(_studentised(response, rows, Noise(log_variance))))
        step = excess @ directions.T @ directions
        # A step is shortened so that no log variance moves by more than 2, lest it overshoot.
        moved = log_variance + step / max(1.0, np.abs(step).max() / 2)
        if np.abs(step).max() < SETTLED / 10 or np.ptp(moved) > WIDEST_RANGE:
            break
        log_variance = moved
    return Noise(log_variance)


def like_samples(gene: Gene, spread: Floats) -> Indices:
    """Return (n,) labels of strata, in each of which the covariates predict a like `spread`.

    `spread` is any (n,) measure of how far each sample lies from its mean.
    """
    strata = np.zeros(gene.n, dtype=np.intp)
    if not _may_differ(gene, 0):
        return strata
    covariates = _centred_covariates(gene)
    drivers: Floats = np.empty((0, gene.n))
    while len(more := _with_next_driver(drivers, covariates, spread)) > len(drivers):
        drivers = more
    rest, real_share = _rest(gene, drivers, spread)
    fitted = spread @ drivers.T @ drivers + real_share * rest
    # A label that matters keeps its groups apart, whatever the other covariates add to them.
    left = np.linalg.norm(residuals(covariates, drivers), axis=1)
    entered = covariates[left < 1e-6 * np.linalg.norm(covariates, axis=1)]
    labels = [row for row in entered if len(np.unique(row)) == 2]
    groups = np.unique(np.array([strata, *labels]), axis=1, return_inverse=True)[1].ravel()
    for group in range(groups.max() + 1):
        strata[groups == group] = group * gene.n + _runs(fitted[groups == group])
    return strata


def _may_differ(gene: Gene, loci: int) -> bool:
    return gene.variance.k > 1 and gene.n - gene.mean.k - loci >= SMALLEST_STRATUM


def _centred_covariates(gene: Gene) -> Floats:
    return gene.design.covariates - gene.design.covariates.mean(axis=1, keepdims=True)


def _fitted(gene: Gene, rows: Floats, covariates: Floats) -> tuple[Floats, Floats]:
    """Return the log variance that spreads the residuals' normal scores evenly, and its drivers.

    That is what the mean test needs, and an outlier has no more say in it than its rank.
    """
    log_variance: Floats = np.zeros(gene.n)
    drivers: Floats = np.empty((0, gene.n))
    for _ in range(MOST_STEPS):
        excess = _excess(normal_scores(_studentised(gene.y, rows, Noise(log_variance))))
        before, drivers = len(drivers), _with_next_driver(drivers, covariates, excess)
        rest, real_share = _rest(gene, drivers, excess)
        if len(drivers) == before and real_share > MOSTLY_REAL:
            drivers = np.vstack([drivers, rest / np.linalg.norm(rest)])
        step = excess @ drivers.T @ drivers
        # A step is shortened so that no log variance moves by more than 2, lest it overshoot.
        log_variance = log_variance + step / max(1.0, np.abs(step).max() / 2)
        settled = len(drivers) == before and np.abs(step).max() < SETTLED
        if settled or np.ptp(log_variance) > WIDEST_RANGE:
            break
    return log_variance + real_share * rest, drivers


def _studentised(response: Floats, rows: Floats, noise: Noise) -> Floats:
    basis = spanning(noise.whiten(rows))
    free = 1 - np.sum(basis**2, axis=0)
    left = robust_residuals(residuals(noise.whiten(response), basis), basis)
    # A sample that the model fits almost exactly says nothing of spread, and gets a zero.
    return left / np.sqrt(np.where(free > 1e-3, free, np.inf))


def _excess(scores: Floats) -> Floats:
    """Return scores^2 / mean(scores^2) - 1, whose regression is a step for the log variance."""
    return scores**2 / max(float(np.mean(scores**2)), 1e-300) - 1


def _with_next_driver(drivers: Floats, covariates: Floats, excess: Floats) -> Floats:
    """Add the covariate that best explains `excess`, if it passes Bonferroni's test at LEVEL."""
    left = residuals(covariates, drivers)
    lengths = np.linalg.norm(left, axis=1)
    usable = lengths > 1e-6 * np.linalg.norm(covariates, axis=1)
    directions = left / np.where(usable, lengths, np.inf)[:, None]
    gains = (directions @ excess) ** 2
    if gains.max() <= chdtri(1, LEVEL / len(covariates)) * excess.var() + 1e-12:
        return drivers
    return np.vstack([drivers, directions[np.argmax(gains >= gains.max() * (1 - 1e-9))]])


def _rest(gene: Gene, drivers: Floats, excess: Floats) -> tuple[Floats, float]:
    """Return the other covariates' fit to `excess`, and its real share (James and Stein 1961)."""
    basis = gene.variance.basis[1:]
    explained, df = residuals(excess @ basis.T @ basis, drivers), len(basis) - len(drivers)
    statistic = float(explained @ explained) / max(float(excess.var()), 1e-12)
    # James and Stein's shrinkage gains only in three or more dimensions.
    significant = df >= 3 and statistic > chdtri(df, LEVEL)
    return explained, 1 - df / statistic if significant else 0.0


def _runs(spread: Floats) -> Indices:
    """Label runs of samples in order of their fitted `spread`, keeping equal ones together."""
    _, level, counts = np.unique(np.round(spread, 8), return_inverse=True, return_counts=True)
    labels, label, size = np.empty(len(counts), dtype=np.intp), 0, 0
    for place, count in enumerate(counts.tolist()):
        if size >= SMALLEST_STRATUM:
            label, size = label + 1, 0
        labels[place], size = label, size + count
    merged_tail = label - (label > 0 and size < SMALLEST_STRATUM)
    return np.minimum(labels, merged_tail)[level]
