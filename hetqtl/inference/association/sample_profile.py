"""What one gene says of which genotypes each sample has."""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.prepare.ranks import normal_scores


class Profile(NamedTuple):
    """A gene's expression beside what its loci predict, in standard deviations of the noise."""

    observed: Floats  # (samples,): less the covariates' part; NaN where missing
    predicted: Floats  # (individuals,): NaN without a call at the strongest locus
    signal: float  # the variance of the predictions


def profile_of(gene: Gene, copies: Floats, own: Indices) -> Profile | None:
    """Fit a gene's normal scores on its loci, or return None if they explain nothing.

    `copies` (loci, individuals) has the genotypes of everybody, with or without expression, and
    `own` (samples,) says which individual each of the study's samples is labelled as.
    """
    samples, basis = gene.design.samples, gene.mean.basis
    is_called = ~np.isnan(theirs := copies[:, own[samples]])
    means = theirs.sum(axis=1, where=is_called) / np.maximum(is_called.sum(axis=1), 1)
    centred = np.nan_to_num(copies - means[:, None])
    rows = residuals(centred[:, own[samples]], basis)
    # Ties stay tied, and an outlier cannot spread along the covariates.
    scores = residuals(normal_scores(gene.expression), basis)
    effects = np.linalg.lstsq(rows.T, scores)[0]
    left = scores - (fitted := effects @ rows)
    if (df := gene.mean.df - len(rows)) < 1 or not fitted.any() or left @ left < 1e-9 * gene.n:
        return None
    noise = np.sqrt(left @ left / df)
    predicted, observed = effects @ centred / noise, np.full(len(own), np.nan)
    observed[samples] = predicted[own[samples]] + left / noise
    predicted[np.isnan(copies[np.argmax(effects**2 * np.vecdot(rows, rows))])] = np.nan
    return Profile(observed, predicted, float(fitted.var() / noise**2))
