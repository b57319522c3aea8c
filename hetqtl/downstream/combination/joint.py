"""A window's z in all the contexts at once: the gene's tests, and each marker's posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, erfc

from hetqtl.arrays import Floats, Indices
from hetqtl.downstream.combination.patterns import (
    CORRELATIONS,
    RIDGE,
    SIZES,
    Patterns,
    first_weights,
)
from hetqtl.inference.model.rank_model import MATCHED_AT
from hetqtl.inference.model.statistic import first_largest, log_sum
from hetqtl.inference.model.tails import cauchy_combination, cauchy_sum
from hetqtl.prepare.markers.predictors import cached_slices

# The share of each shared pattern's weight that goes to the test of one common effect. The rest
# goes to the test of any effects.
COMMON_SHARES = np.array([1.0, 1.0, 0.5, 0.0])
# A Bayes factor is taken as at least this share of the largest, in logs.
LEAST_LOG = np.float32(-60)


def error_correlation(donors: Floats) -> Floats:
    """Return V, from each context's (contexts, donors) scores, with zero for those it lacks.

    Given the scores, that is how the z of a marker without effect correlate, whatever the overlap.
    """
    units = donors / np.sqrt(np.vecdot(donors, donors) + 1e-300)[:, None]
    found = units @ units.T
    np.fill_diagonal(found, 1.0)
    return found


def weights_of_tests(patterns: Floats) -> Floats:
    """Turn (..., patterns) weights into those of the tests that `JointScan.tests` gives.

    A single context's goes half to its z beside the others', and half to its run's own test.
    """
    shared, singles = np.split(patterns, [len(CORRELATIONS)], axis=-1)
    both = shared @ np.array([COMMON_SHARES, 1 - COMMON_SHARES]).T
    return np.concatenate([both, singles / 2, singles / 2], axis=-1)


@dataclass(frozen=True)
class JointScan:
    """`z` is (markers, contexts), with NaN where a context cannot test a marker."""

    z: Floats
    weights: Floats  # (markers,): prior weights, which add up to one
    kurtoses: Floats  # (markers,): of the genotypes
    donors: Floats  # (contexts, donors): the sums of each donor's scores
    sizes: Floats  # (contexts,): degrees of freedom

    @cached_property
    def _errors(self) -> Floats:
        correlation = error_correlation(self.donors)
        # Contexts that share no donor need no ridge.
        return correlation + RIDGE * np.abs(correlation - np.eye(len(correlation))).max() * np.eye(
            len(correlation)
        )

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self._errors[None], np.sqrt(self.sizes)[None])

    @cached_property
    def _gaps(self) -> tuple[Indices, Floats, Indices]:
        """The markers that lack a context, the distinct sets that they have, and each one's."""
        has = ~np.isnan(self.z)
        rows = np.flatnonzero(~has.all(axis=1))
        keys = np.packbits(has[rows], axis=1)
        _, firsts, kinds = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
        return rows, 1.0 * has[rows[firsts]], kinds

    def _filled(self, z: Floats) -> Floats:
        """Give each gap its expected value without an effect, so that it adds no evidence."""
        (rows, sets, kinds), errors, z = self._gaps, self._errors, z.copy()
        for span in cached_slices(len(rows), len(errors) ** 2):
            own, places = np.unique(kinds[span], return_inverse=True)
            masked = errors * sets[own, None] * sets[own, :, None]
            masked += np.eye(len(errors)) * (1 - sets[own, None])
            known = np.nan_to_num(z[rows[span]])[:, :, None]
            z[rows[span]] = (np.linalg.inv(masked)[places] @ known)[:, :, 0] @ errors
        return z

    @cached_property
    def _tempered(self) -> Floats:
        """The filled z, shrunk where a rare allele meets scores whose contrasts have long tails.

        They have if donors overlap in part, or a few disagree between contexts that are alike.
        """
        units = self.donors / np.linalg.norm(self.donors, axis=1, keepdims=True)
        contrasts = self._patterns.precision[0] @ units
        fourth = [
            np.sum(each**4, axis=1) / np.vecdot(each, each) ** 2 for each in (contrasts, units)
        ]
        excesses = self.kurtoses * max(float(np.mean(fourth[0] - fourth[1])), 0.0)
        return self._filled(self.z) / np.sqrt(1 + excesses * MATCHED_AT / 12)[:, None]

    @cached_property
    def common(self) -> Floats:
        """Each marker's z for one effect that is the same share of every context's variance."""
        direction = (sizes := np.sqrt(self.sizes)) @ self._patterns.precision[0]
        return self._tempered @ direction / np.sqrt(direction @ sizes)

    @cached_property
    def tests(self) -> Floats:
        """The gene's -log p for a common effect, for any effects, and for each context's alone.

        Each combines the markers' exact p-values by their weights, by Cauchy's rule.
        """
        precision, has = self._patterns.precision[0], ~np.isnan(self.z)
        scores = self._tempered @ precision
        singles = erfc(np.abs(scores) / np.sqrt(2 * precision.diagonal()))
        anything = chdtrc(has.sum(axis=1), np.maximum(np.vecdot(scores, self._tempered), 0))
        p = np.column_stack([erfc(np.abs(self.common) / 2**0.5), anything, singles])
        p[:, 2:][~has] = np.nan
        return cauchy_sum(p, self.weights[:, None])

    @property
    def p(self) -> float:
        """The gene's p-value, before the patterns' weights are learnt."""
        weights, count = weights_of_tests(first_weights(len(self.sizes))), len(self.sizes)
        weights[2 : 2 + count] *= 2
        return float(np.exp(-cauchy_combination(self.tests[:, None], weights[:-count])[0]))

    def _weighed(self, z: Floats) -> tuple[Floats, Floats]:
        """Return each marker's log posterior, up to a constant, and each component's log BF."""
        logs = self._patterns.log_bfs(z[None])[0]
        # Single precision is quicker, and the floor spares the slow numbers that underflow.
        shares = (logs - (top := logs.max())).astype(np.float32)
        np.exp(np.maximum(shares, LEAST_LOG, out=shares), out=shares)
        prior = first_weights(len(self.sizes)).repeat(len(SIZES)) / len(SIZES)
        by_marker, by_component = (
            shares @ prior.astype(np.float32),
            self.weights.astype(np.float32) @ shares,
        )
        return np.log(by_marker * self.weights), np.log(by_component, dtype=float) + top

    @cached_property
    def _first(self) -> tuple[Floats, Floats]:
        return self._weighed(self._tempered)

    @property
    def log_bfs(self) -> Floats:
        """The gene's log Bayes factor for each pattern at each size."""
        return self._first[1]

    @property
    def lead(self) -> int:
        return first_largest(self._first[0] - self._first[0].min())

    @property
    def common_lead(self) -> int:
        """The marker with the most evidence of one common effect."""
        return first_largest(self.common**2 / 2 + np.log(self.weights / self.weights.min()))

    @cached_property
    def probabilities(self) -> Floats:
        """Each marker's chance of being the one causal marker.

        Where a context lacks a marker, it is taken to follow the lead as it does in the others.
        Otherwise a causal marker would lose to any neighbour that more contexts have.
        """
        logs, lead = self._first[0], np.nan_to_num(self.z[self.lead])
        if len(self._gaps[0]):
            slopes = np.nan_to_num(self.z) @ lead / (~np.isnan(self.z) @ lead**2 + 1)
            followed = np.clip(slopes, -1, 1)[:, None] * lead
            logs = self._weighed(followed + self._filled(self.z - followed))[0]

        return np.exp(logs - log_sum(logs))
