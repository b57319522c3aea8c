"""What all the genes together say of how the contexts share effects, and each gene's use of it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import ndtr, softmax

from hetqtl.arrays import Flags, Floats
from hetqtl.downstream.combination.joint import weights_of_tests
from hetqtl.downstream.combination.patterns import RIDGE, SIZES, Patterns, first_weights
from hetqtl.inference.model.tails import cauchy_sum
from hetqtl.prepare.markers.predictors import cached_slices

# Weights are fitted in so many steps of EM, as if this many more genes had followed the first
# weights, and as many again had had no effect.
STEPS, PRIOR_GENES = 100, 5
# A gene's test takes the weights that the genes of the other folds give, so it cannot suit them to
# its own noise. The first weights keep this share, for the genes that are unlike the others.
FOLDS, FIRST_SHARE = 5, 0.1
# Groups of contexts are sought once so many genes are likelier than not to have an effect.
FEWEST_FOR_GROUPS = 20


def mixture_weights(likelihoods: Floats, prior: Floats, counts: Floats | float = 1.0) -> Floats:
    """Fit the weights of a mixture by EM, from (genes, components) `likelihoods`.

    The `prior` is in genes, and each real gene counts for its entry in `counts`.
    """
    weights = prior / prior.sum()
    for _ in range(STEPS):
        weights = weights * (counts / (likelihoods @ weights + 1e-300) @ likelihoods) + prior
        weights /= weights.sum()
    return weights


class GeneResults(NamedTuple):
    """Each gene's joint p-value and its chance of any effect, and the patterns' shares."""

    p: Floats
    chances: Floats
    shares: Floats


def gene_results(tests: Floats, log_bfs: Floats) -> GeneResults:
    """Take each gene's -log p in the order of `weights_of_tests`, and its `Component.log_bfs`."""
    first = first_weights((tests.shape[1] - 2) // 2)
    prior = PRIOR_GENES * np.append(1, first.repeat(len(SIZES)) / len(SIZES))
    likelihoods = softmax(np.column_stack([np.zeros(len(tests)), log_bfs]), axis=1)
    likelihoods[likelihoods < 1e-200] = 0

    def shares_of(weights: Floats) -> Floats:
        return np.asarray(weights[1:].reshape(-1, len(SIZES)).sum(axis=1) / weights[1:].sum())

    p, folds = np.empty(len(tests)), np.arange(len(tests)) % FOLDS
    for fold in range(FOLDS):
        learnt = shares_of(mixture_weights(likelihoods[folds != fold], prior))
        weights = weights_of_tests(FIRST_SHARE * first + (1 - FIRST_SHARE) * learnt)
        p[folds == fold] = np.exp(-cauchy_sum(np.exp(-tests[folds == fold].T), weights[:, None]))
    weights = mixture_weights(likelihoods, prior)
    chances = 1 - weights[0] * likelihoods[:, 0] / (likelihoods @ weights)
    return GeneResults(p, chances, shares_of(weights))


class Leads(NamedTuple):
    """The markers of some loci. Arrays are (loci, contexts), but where it says otherwise."""

    z: Floats  # NaN where a context has no estimate
    sensitivities: Floats  # the z of an effect of one standard deviation of the noise
    correlations: Floats  # (loci, contexts, contexts): of the errors
    chances: Floats  # (loci,): that the marker has any effect

    def patterns(self, groups: list[Flags]) -> Iterator[tuple[slice, Patterns, Floats]]:
        """Yield some loci at a time, with their patterns, and their z with zero for a gap."""
        count = self.z.shape[1]
        for span in cached_slices(len(self.z), 10 * count**2):
            has = ~np.isnan(self.z[span])
            errors = self.correlations[span] * (has[:, None] & has[:, :, None])
            errors = errors + np.eye(count) * (~has[:, None] + RIDGE)
            sizes = np.where(has, self.sensitivities[span], 0.0)
            yield span, Patterns(errors, sizes, groups), np.nan_to_num(self.z[span])


def groups_of(leads: Leads) -> list[Flags]:
    """Return the sets of contexts that join one another as the strong effects are clustered."""
    z, count = np.nan_to_num(leads.z[leads.chances > 0.5]), leads.z.shape[1]
    if len(z) < FEWEST_FOR_GROUPS or count < 3:
        return []
    units = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300)
    units /= np.linalg.norm(units, axis=0) + 1e-300
    groups = [*np.eye(count, dtype=bool)]
    for one, other, *_ in linkage(units.T, "average")[:-1].astype(int):
        groups.append(groups[one] | groups[other])
    return groups[count:]


def shrunken(leads: Leads) -> tuple[Floats, Floats]:
    """Return the posterior mean of each z, and its local false sign rate.

    The patterns' weights are learnt from the loci. So is each context's chance of lacking an effect
    that its pattern gives it, without which a context could borrow an effect that it does not have.
    """
    groups, count = groups_of(leads), leads.z.shape[1]
    first = np.append(first_weights(count), np.full(len(groups), 0.5 / count))
    prior = PRIOR_GENES * first.repeat(len(SIZES)) / len(SIZES) / first.sum()
    likelihoods = np.empty((len(leads.z), len(prior)))
    for span, patterns, z in leads.patterns(groups):
        likelihoods[span] = softmax(patterns.log_bfs(z[:, None])[:, 0], axis=1)
    chances = likelihoods * mixture_weights(likelihoods, prior, leads.chances)
    chances /= chances.sum(axis=1, keepdims=True)
    none, lacking, positive, negative, means = parts = np.empty((5, *leads.z.shape))
    for span, patterns, z in leads.patterns(groups):
        own, variances, log_odds = patterns.conditional(z)
        has, above = variances > 1e-12, ndtr(own / np.sqrt(variances + 1e-300))
        each = ~has, has * np.exp(np.minimum(log_odds, 300)), has * above, has * (1 - above), own
        parts[:, span] = [(chances[span, None] @ part)[:, 0] for part in each]
    counts, gaps = leads.chances[:, None] * ~np.isnan(leads.z), np.full(count, 0.5)
    for _ in range(STEPS):
        totals = none + gaps * lacking + (1 - gaps) * (positive + negative)
        lacks, has = (
            np.sum(counts * part / totals, axis=0) + PRIOR_GENES / 2
            for part in (gaps * lacking, (1 - gaps) * (positive + negative))
        )
        gaps = lacks / (lacks + has)
    kept = (
        leads.chances[:, None]
        * (1 - gaps)
        / (none + gaps * lacking + (1 - gaps) * (positive + negative))
    )
    return kept * means + 0 * leads.z, np.maximum(
        1 - kept * np.maximum(positive, negative), 0
    ) + 0 * leads.z
