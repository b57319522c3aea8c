"""Which of a gene's markers are causal: the posterior behind sets, colocalisation and weights.

A few markers have effects, and each marker's prior chance follows its weight in the gene test. All
the markers get a Bayes factor beside the loci. Those that could matter form a pool, within which a
sampler allows for the doubt about every locus at once.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, indices
from hetqtl.inference.model.marker_prior import Prior
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import first_largest, log_sum, orthonormalised
from hetqtl.prepare.markers.predictors import residuals
from hetqtl.solvers.causal import EMPTY, NEGLIGIBLE, sample_causal

# The convention in fine-mapping, which makes the sets comparable with those of other programs.
COVERAGE = 0.95
# The pool has about MOST_RIVALS of the loci's likeliest markers, and the MOST_HIDDEN that are
# likeliest beside all the loci. It is capped because the sampler needs every pair's correlation.
MOST_RIVALS, MOST_HIDDEN = 320, 64
# A rival has at least this share of its locus's log BF, as one with r-squared 0.25 has on average.
LEAST_SHARE = 0.25
# The prior odds of a causal marker that selection missed. Higher odds would allow more for missed
# loci, at the price of less certain sets.
ODDS_OF_HIDDEN = 0.3
# The variance of a locus's prior, in squared standard errors. A locus that is stronger still widens
# it, or else two linked markers would gain by splitting that effect between them.
LEAST_SPREAD, MOST_SPREAD = 100.0, 1e8
# Where no locus is known, an effect explains one of these shares of the variance, from a weak eQTL
# to the strongest. Effect k of MOST_EFFECTS is present with the chance FIRST_CHANCE / k.
SHARES, MOST_EFFECTS, FIRST_CHANCE = np.array([0.01, 0.04, 0.16, 0.64]), 8, 0.5
# The sampler's steps trade time against Monte Carlo error. A gene with very many loci gets more, so
# that there are FEWEST_SWEEPS steps for each causal marker.
STEPS, FEWEST_SWEEPS = 300, 4
# A little above the least chance that the sampler gives any marker.
RULED_OUT = np.exp(10 - NEGLIGIBLE)


@dataclass(frozen=True)
class Posterior:
    """Where one locus's causal marker lies, given that it has one."""

    prior: Prior
    locus: int  # the term that names it
    terms: slice  # those of its chromosome
    log_chances: Floats  # (those terms,)
    slopes: Floats  # (those terms,): each one's effect in the locus's place, up to a factor
    log_evidence: float  # the log of the markers' weighted average Bayes factor

    def without(self, others: Iterable[int]) -> "Posterior":
        """Rule out those of these terms that are not its locus, since they name other loci."""
        start, stop, logs = self.terms.start, self.terms.stop, self.log_chances.copy()
        if not (places := [j - start for j in others if start <= j < stop and j != self.locus]):
            return self
        logs[places] = np.minimum(logs[places], np.log(RULED_OUT))
        return replace(self, log_chances=logs - log_sum(logs))

    @property
    def leader(self) -> int:
        """The term of the likeliest marker. A tie goes to the locus."""
        chances = np.exp(self.log_chances) * self.prior.shares[self.terms]
        leads = chances[self.locus - self.terms.start] >= chances.max() * (1 - 1e-9)
        return self.locus if leads else self.terms.start + first_largest(chances)

    @functools.cached_property
    def markers(self) -> Indices:
        """The places in the `prior` of the markers that could be causal."""
        term = self.prior.term
        return np.flatnonzero((term >= self.terms.start) & (term < self.terms.stop))

    @functools.cached_property
    def log_probabilities(self) -> Floats:
        """Of each of the `markers`."""
        prior, term = self.prior, self.prior.term[self.markers]
        shares = prior.weight[self.markers] / prior.masses[term]
        return self.log_chances[term - self.terms.start] + np.log(shares)

    def log_bfs(self, among: Flags | slice = slice(None)) -> Floats:
        """Return some `markers`' log Bayes factors, each times its share of their mean weight.

        A program that takes them all as equally likely then arrives at this posterior.
        """
        weights = self.prior.weight[self.markers]
        scale = np.log(weights.sum() / weights[among].mean())
        return self.log_probabilities[among] + self.log_evidence + scale

    @property
    def signs(self) -> Floats:
        """Whether each of the `markers`' effect allele raises the response (1) or lowers it."""
        term = self.prior.term[self.markers] - self.terms.start
        return np.sign(self.slopes[term]) * self.prior.sign[self.markers]

    def credible_set(self) -> Indices:
        """Return its places among the `markers`."""
        is_own = self.prior.term[self.markers] == self.locus
        return credible_places(np.exp(self.log_probabilities), is_own)


def credible_places(chances: Floats, is_own: Flags) -> Indices:
    """Return a credible set's places, likeliest first, and the locus's own first among equals.

    The set takes the likeliest until their sum reaches COVERAGE, any that tie, and the locus.
    """
    ordered = np.sort(chances)[::-1]
    least = ordered[ordered.cumsum().searchsorted(COVERAGE)] * (1 - 1e-9)
    inside = np.flatnonzero((chances >= least) | is_own)
    return inside[np.lexsort((~is_own[inside], -chances[inside].round(12)))]


def posteriors(
    model: ScoreModel, response: Floats, loci: Indices, prior: Prior, seed: int
) -> list[Posterior]:
    """Locate each of the `loci` on its chromosome, from the `model`'s (n,) whitened `response`."""
    homes = prior.homes[loci]
    ends = (prior.homes.searchsorted(homes, side).tolist() for side in ("left", "right"))
    ranges = list(zip(*ends, strict=True))
    window = _Window(model, response, prior, [slice(*each) for each in sorted(set(ranges))])
    places = window.terms.searchsorted(loci)
    spreads = np.array([window.spread_of(places)])
    log_bfs, slopes = window.beside(places, spreads[0])
    log_bfs[:-1][homes[:, None] != prior.homes[window.terms]] = -np.inf
    pool = window.pool(places, log_bfs)
    allowed = np.isfinite(log_bfs[:, pool])
    odds = np.append(np.full(len(loci), np.inf), ODDS_OF_HIDDEN)
    sampled = window.sampled(pool, places, len(loci), allowed, odds, log_bfs[-1], spreads, seed)
    found = []
    for k, (start, stop) in enumerate(ranges):
        logs = log_bfs[k] + window.log_masses
        own = slice(first := int(window.terms.searchsorted(start)), first + stop - start)
        total = log_sum(logs[own])
        logs -= total
        # The sampler does not tell apart the markers that it all but rules out.
        refined = np.log(np.maximum(sampled[k], RULED_OUT)) + log_sum(logs[pool])
        logs[pool] = np.where(sampled[k] > RULED_OUT, refined, np.minimum(logs[pool], refined))
        given = logs[own], slopes[k, own], total - log_sum(window.log_masses[own])
        found.append(Posterior(prior, int(loci[k]), slice(start, stop), *given))
    return found


class UnknownLoci:
    """The posterior where no locus is known beforehand, of up to MOST_EFFECTS causal markers.

    Its pool is gathered around some `leads`, which are added in turn while one more is likelier
    than not. There is always a first.
    """

    def __init__(self, model: ScoreModel, response: Floats, prior: Prior) -> None:
        """`response` (n,) is whitened, as the `model`'s is."""
        df = model.predictors.df
        chances = FIRST_CHANCE / np.arange(1, min(MOST_EFFECTS, df - 2) + 1)
        self._window = window = _Window(model, response, prior, [slice(0, len(prior.masses))])
        self._odds, self._spreads = chances / (1 - chances), SHARES * df
        self._length, self.leads = np.linalg.norm(response), indices()
        self._log_bfs = window.beside(self.leads, self._spreads[-2])[0]
        for odds in self._odds:
            weighted = self._log_bfs[-1] + window.log_masses
            weighted[self.leads] = -np.inf
            if len(self.leads) and np.log(odds) + log_sum(weighted) < 0:
                break
            self.leads = np.append(self.leads, first_largest(weighted))
            self._log_bfs = window.beside(self.leads, self._spreads[-2])[0]

    def mean_effects(self, seed: int) -> tuple[Indices, Floats]:
        """Return the terms of the pool, and the posterior means of their effects."""
        window, pool = self._window, self._window.pool(self.leads, self._log_bfs)
        allowed = np.ones((len(self._odds), len(pool)), bool)
        given = allowed, self._odds, self._log_bfs[-1], self._spreads
        (effects,) = window.sampled(pool, self.leads, 0, *given, seed)
        return pool, effects * self._length / window.lengths[pool]


class _Window:
    """Some ranges of a model's terms. Its methods number those terms on from zero."""

    def __init__(
        self, model: ScoreModel, response: Floats, prior: Prior, spans: list[slice]
    ) -> None:
        self.model, self.spans, self.unit = model, spans, orthonormalised(response[None])
        self.terms = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self.lengths = np.concatenate([model.rough_lengths(span) for span in spans])
        self.log_masses = np.log((masses := prior.masses[self.terms]) / masses.sum())
        self._correlations: dict[int, Floats] = {}  # of a term, or of the response at -1

    def _units(self, places: Indices) -> Floats:
        """Return the whitened terms, and then the response, at length one."""
        rows, noise = self.model.rows(self.terms[places]), self.model.marker_noise
        rows = rows if noise.is_plain else residuals(rows, self.model.basis)
        return np.concatenate([orthonormalised(rows[:, None])[:, 0], self.unit])

    def spread_of(self, loci: Indices) -> float:
        """Return the prior variance that suits the strongest of these loci."""
        units = self._units(loci)
        inverse = np.linalg.inv(units @ units.T + np.eye(len(units)) / MOST_SPREAD)
        shares = inverse[-1, :-1] ** 2 / (inverse[-1, -1] * inverse.diagonal()[:-1])
        squared_z = shares.max() / max(1 - shares.max(), 1e-300) * self.model.predictors.df
        return float(np.clip(squared_z, LEAST_SPREAD, MOST_SPREAD))

    def beside(self, loci: Indices, spread: float) -> tuple[Floats, Floats]:
        """Return every term's log BF and slope in each locus's place, and last beside them all.

        Both are (loci + 1, terms), and come from the rounded markers.
        """
        model, units, names = self.model, self._units(loci), [*loci.tolist(), -1]
        if new := [k for k, name in enumerate(names) if name not in self._correlations]:
            vectors = model.marker_noise.back(units[new])
            parts = [model.predictors.rounded_products(vectors, span) for span in self.spans]
            rows = np.concatenate(parts, axis=1) / self.lengths
            self._correlations.update(zip([names[k] for k in new], rows, strict=True))
        rows, gram = np.array([self._correlations[name] for name in names]), units @ units.T
        rows[:, loci] = gram[:, :-1]
        inverse = np.linalg.inv(gram[:-1, :-1] + np.eye(len(loci)) / spread)
        fitted, effects = inverse @ rows[:-1], inverse @ gram[-1, :-1]
        left, along = 1 - np.sum(fitted * rows[:-1], axis=0), rows[-1] - effects @ rows[:-1]
        # Leaving a locus out gives back its part. The last row leaves none out.
        roots = np.sqrt(inverse.diagonal())
        back = np.vstack([fitted / roots[:, None], 0 * left])
        own = np.append(effects / roots, 0.0)[:, None]
        left, along = np.maximum(left + back**2, 0) + 1 / spread, along + back * own
        shares = along**2 / (left * np.maximum(1 - effects @ gram[-1, :-1] + own**2, 1e-300))
        fits = model.predictors.df * np.log(np.maximum(1 - shares, 1e-12))
        return -(np.log(spread * left) + fits) / 2, along / left

    def pool(self, loci: Indices, log_bfs: Floats) -> Indices:
        """Return the terms that could be causal, ascending, given what is found `beside` loci."""
        parts, weighted = [loci], log_bfs + self.log_masses
        for own, sizes, locus in zip(log_bfs, weighted, loci, strict=False):
            rivals = np.flatnonzero(own >= LEAST_SHARE * own[locus])
            parts.append(_largest(rivals, sizes, 1 + 2 * MOST_RIVALS // (1 + len(loci))))
        hidden = np.flatnonzero(log_bfs[-1] > 0)
        return np.unique(np.concatenate([*parts, _largest(hidden, weighted[-1], MOST_HIDDEN)]))

    def sampled(
        self,
        pool: Indices,
        start: Indices,
        loci: int,
        allowed: Flags,
        odds: Floats,
        log_bfs: Floats,
        spreads: Floats,
        seed: int,
    ) -> Floats:
        """Run `sample_causal`, with each slot's `odds` of an effect and its `allowed` of the pool.

        An effect outside the pool, where the terms have these `log_bfs`, counts as no effect.
        """
        units, outside = self._units(pool), np.exp(np.minimum(log_bfs, 0) + self.log_masses)
        empty = 1 / odds + np.isfinite(odds) * (outside.sum() - outside[pool].sum())
        priors = np.column_stack([allowed * np.exp(self.log_masses[pool]), empty])
        first = np.append(pool.searchsorted(start), np.full(len(odds) - len(start), EMPTY))
        uniforms = _uniforms(seed, max(STEPS, FEWEST_SWEEPS * len(odds)))
        df = self.model.predictors.df
        return sample_causal(units @ units.T, first, loci, priors, spreads, df, uniforms)


def _largest(terms: Indices, sizes: Floats, most: int) -> Indices:
    return terms if len(terms) <= most else terms[sizes[terms].argpartition(-most)[-most:]]


@functools.lru_cache(maxsize=4)
def _uniforms(seed: int, count: int) -> Floats:
    return np.random.default_rng(seed).uniform(size=count)
