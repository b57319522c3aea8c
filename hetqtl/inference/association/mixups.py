"""Which samples fit the genotypes of another individual, or of nobody, better than their own.

A sample's expression at genes with strong loci is compared with what each individual's genotypes
predict (after Broman et al. 2015). Likelihoods are in natural logarithms throughout.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Singles
from hetqtl.inference.association.sample_profile import Profile

# A gene is left out if it shares more of its predictions, or of its noise, with a stronger one.
# Otherwise one wrong call, or one unusual sample, would be counted in every gene of a hotspot.
MOST_SHARED = 0.8
# More genes add time and no certainty. So many samples are enough to compare two of them.
MOST_GENES, COMPARED_SAMPLES = 200, 2000
# A sample is judged if it has so many genes. It is cleared only if they carry enough information to
# single out one of all the individuals, or of this many if there are fewer.
FEWEST_GENES, FEWEST_INDIVIDUALS = 8, 100
# The errors follow a t law, so that no one gene can decide.
T_DF = 6.0
# A Bayes factor exceeds k in under one in k of the samples that are rightly labelled.
DECISIVE = float(np.log(1000))
# Under the t law, a sample is compared with the individuals who fit it best by least squares: so
# many if the best comes within CLOSE of its own, and otherwise one.
RIVALS, CLOSE = 12, 10.0
# If k of n samples are shuffled, each step has prior odds of about e / n, by Stirling's formula.
# Without enough information chance would then close long rings, so the odds are left at 1 / n.
STEP_BONUS = 1.0
# In the noise's factors and the comparison with a stranger, errors are cut off at so many SD.
LARGEST_ERROR = 3.0
# Each sample is judged by a fit to the other folds, or its own errors would pass for a factor.
FOLDS = 3
CLEAR_ODDS = 10.0  # a match is named if it is this much likelier than all else together
CELLS_PER_BLOCK = 16_000_000  # pairs compared at once, in 64 MB


class Verdicts(NamedTuple):
    """For each sample."""

    evidence: Floats  # the log Bayes factor against its own genotypes; NaN if it is untested
    is_mismatched: Flags
    match: Indices  # the individual that a mismatched sample clearly fits, or -1
    n_genes: int


def find_mixups(profiles: Sequence[Profile], own: Indices) -> Verdicts:
    """Judge each sample, given the individual that it is labelled as. The strongest genes lead."""
    found = Verdicts(np.full(len(own), np.nan), np.zeros(len(own), bool), np.full(len(own), -1), 0)
    if len(profiles) < FEWEST_GENES:
        return found
    profiles = _distinct(profiles, own)
    observed, predicted = (np.array([p[k] for p in profiles], np.float32).T for k in (0, 1))
    folds = np.unique(own, return_inverse=True)[1] % FOLDS
    shortlists: list[Indices] = []
    for is_final in (False, True):  # the second time, without the mismatched samples in the fit
        trusted = [~found.is_mismatched & (folds != fold) for fold in range(FOLDS)]
        panels = [_Panel.of(observed, predicted, own, each) for each in trusted]
        found = _judged(panels, folds, shortlists, names_matches=is_final)
        if len(own) <= COMPARED_SAMPLES:  # among more, the search costs most and changes least
            shortlists.clear()
        if not found.is_mismatched.any():
            break
    return found


def _distinct(profiles: Sequence[Profile], own: Indices) -> list[Profile]:
    some = slice(None, None, -(-len(own) // COMPARED_SAMPLES))
    predicted = np.array([each.predicted[own[some]] for each in profiles], np.float32)
    noise = np.array([each.observed[some] for each in profiles], np.float32) - predicted
    units = np.nan_to_num([predicted, noise])
    units /= np.sqrt(np.vecdot(units, units) + 1e-30)[:, :, None]
    kept, is_free = list[Profile](), np.ones(len(profiles), bool)
    while is_free.any() and len(kept) < MOST_GENES:
        kept.append(profiles[gene := int(is_free.argmax())])
        for each in units:
            is_free &= (each @ each[gene]) ** 2 < MOST_SHARED
        is_free[gene] = False
    return kept


@dataclass(frozen=True)
class _Panel:
    """The chosen genes, in units of their noise. What is missing is zero."""

    observed: Singles  # (samples, genes)
    seen: Singles  # (samples, genes): one where a sample has a value and its own call
    predicted: Singles  # (individuals, genes)
    own: Indices
    is_informed: Flags  # whether a sample has the information to be cleared
    excess: float  # the factor by which noise that genes share widens a sum over them
    variances: Floats  # (genes,): of the predictions, along their principal `axes`
    axes: Floats  # (genes, genes), in columns

    @classmethod
    def of(cls, observed: Singles, predicted: Singles, own: Indices, trusted: Flags) -> "_Panel":
        """Fit each gene's slope and the noise again, in the `trusted` samples."""
        seen = (~np.isnan(observed + predicted[own])).astype(np.float32)
        observed, predicted = np.nan_to_num(observed) * seen, np.nan_to_num(predicted)
        present, counts = seen[trusted], np.maximum(seen[trusted].sum(axis=0), 1)
        y, x = observed[trusted], predicted[own[trusted]] * present
        slopes = np.vecdot(x.T, y.T) / (np.vecdot(x.T, x.T) + 1e-9)
        whitening = _whitening(y - slopes * x, present, counts)
        observed, predicted = observed @ whitening * seen, (predicted * slopes) @ whitening
        x = predicted[own[trusted]] * present
        signals, some = np.vecdot(x.T, x.T) / counts, slice(COMPARED_SAMPLES)
        needed = np.log(max(len(predicted), FEWEST_INDIVIDUALS))
        is_informed, x = seen @ np.log1p(signals) / 2 >= needed, x[some]
        excess = _spread_along_others(observed[trusted][some] - x, x, present[some])
        variances, axes = np.linalg.eigh(x.T @ x / len(x))
        return cls(observed, seen, predicted, own, is_informed, excess, variances.clip(0), axes)

    def rivals(self, samples: Indices) -> Indices:
        """Return the (samples, RIVALS) others who fit best; -1 fills a row."""
        halves, rows = self.predicted**2 / 2, np.arange(len(samples))
        fits, seen = self.observed[samples] @ self.predicted.T, self.seen[samples]
        fits -= halves.sum(axis=1) if seen.all() else seen @ halves.T
        own = fits[rows, self.own[samples]]
        fits[rows, self.own[samples]] = -np.inf
        found = np.full((len(samples), count := min(RIVALS, len(self.predicted) - 1)), -1)
        found[:, 0] = fits.argmax(axis=1)
        close = fits[rows, found[:, 0]] > own - CLOSE * self.excess
        found[close] = np.argpartition(fits[close], -count)[:, -count:]
        return found

    def log_ratios(self, samples: Indices, rivals: Indices) -> Floats:
        """Return the (samples, RIVALS) log likelihoods of the `rivals`, less that of one's own.

        A sample that is noisier than the others, whoever it is taken for, gets its own scale.
        """
        rows, places = np.nonzero(rivals >= 0)
        rows, each = np.append(np.arange(len(samples)), rows), rivals[rows, places]
        seen, individuals = self.seen[samples[rows]], np.append(self.own[samples], each)
        squares = (self.observed[samples[rows]] - self.predicted[individuals] * seen) ** 2
        scales = np.full(len(samples), np.inf, np.float32)
        np.minimum.at(scales, rows, np.minimum(squares, 9).sum(axis=1) / seen.sum(axis=1))
        squares /= (T_DF - 1) * np.maximum(scales, 1)[rows, None]
        fits = -(T_DF + 1) / 2 * np.log1p(squares).sum(axis=1) / self.excess
        ratios = np.full(rivals.shape, -np.inf)
        ratios[rivals >= 0] = (fits - fits[rows])[len(samples) :]
        return ratios

    def stranger_ratios(self, samples: Indices, individuals: Indices) -> Floats:
        """Return the log likelihood of a stranger, less that of each sample's `individuals` entry.

        A stranger's predictions are drawn from a normal law with the covariance of everybody's.
        Under either, the sample may be noisier than the others.
        """
        seen, expected = self.seen[samples], self.predicted[individuals] * self.seen[samples]
        errors = (self.observed[samples] - expected).clip(-LARGEST_ERROR, LARGEST_ERROR)
        squares, counts = np.vecdot(errors, errors), seen.sum(axis=1)
        along = ((expected + errors) @ self.axes) ** 2
        signals = self.variances * seen.mean(axis=1, keepdims=True)

        def strangers(scale: Floats) -> Floats:
            shares = signals / scale[:, None]
            parts = along / (1 + shares) / scale[:, None] + np.log1p(shares)
            return np.asarray(parts.sum(axis=1) + counts * np.log(scale))

        scale = np.maximum(squares / counts, 1)
        least = np.min([strangers(scale**power) for power in (0, 0.5, 1)], axis=0)
        return np.asarray(squares / scale + counts * np.log(scale) - least) / 2 / self.excess

    def are_alike(self, individual: int, others: Indices) -> Flags:
        """Tell which `others` have the same predictions, as twins and an inbred line do."""
        apart = self.predicted[others] - self.predicted[individual]
        return (
            np.vecdot(apart, apart) < 0.1 * self.predicted[individual] @ self.predicted[individual]
        )


def _whitening(noise: Singles, seen: Singles, counts: Singles) -> Singles:
    """Return the matrix that gives (samples, genes) `noise` unit variance and no shared factor.

    A factor is a component larger than chance gives (Marchenko and Pastur 1967).
    """

    def spreads(values: Singles) -> Singles:
        return np.asarray(np.sqrt(np.vecdot(values.T, values.T) / counts + 1e-6))

    n, genes = noise.shape
    units = (noise / (scales := spreads(noise))).clip(-LARGEST_ERROR, LARGEST_ERROR)
    variances, axes = np.linalg.eigh(units.T @ units / n)
    shared = variances > (1 + (genes / n) ** 0.5) ** 2
    removed = (axes[:, shared] * (1 - variances[shared] ** -0.5)) @ axes[:, shared].T
    matrix = (np.eye(genes, dtype=np.float32) - removed) / scales[:, None]
    return np.asarray(matrix / spreads(noise @ matrix * seen))


def _spread_along_others(values: Floats, predicted: Floats, seen: Floats) -> float:
    """Return the variance of each row of `values` along some other rows' `predicted` directions."""
    others = np.arange(0, len(values), len(values) // 50 + 1)
    lengths = seen @ (predicted[others] ** 2).T
    lengths[others, np.arange(len(others))] = 0
    squares = (values @ predicted[others].T)[lengths > 0] ** 2 / lengths[lengths > 0]
    return max(float(squares.mean()), 1.0) if len(squares) else 1.0


def _judged(
    panels: Sequence[_Panel], folds: Indices, shortlists: list[Indices], *, names_matches: bool
) -> Verdicts:
    """Judge each sample with its fold's panel. Each block's rivals are kept in `shortlists`."""
    own, individuals = panels[0].own, len(panels[0].predicted)
    evidence, match = np.full(len(own), np.nan), np.full(len(own), -1)
    is_mismatched = np.zeros(len(own), bool)
    is_informed = np.choose(folds, [panel.is_informed for panel in panels])
    found: list[tuple[Indices, Floats]] = []
    judged = np.flatnonzero(panels[0].seen.sum(axis=1) >= FEWEST_GENES)
    judged = judged[np.argsort(folds[judged], kind="stable")]
    for fold, panel in enumerate(panels):
        samples = judged[folds[judged] == fold]
        for block in np.array_split(samples, len(samples) * individuals // CELLS_PER_BLOCK + 1):
            if len(shortlists) == len(found):
                shortlists.append(panel.rivals(block))
            ratios = panel.log_ratios(block, rivals := shortlists[len(found)])
            another = np.logaddexp.reduce(ratios, axis=1) - np.log(individuals - 1)
            stranger = panel.stranger_ratios(block, own[block])
            evidence[block] = np.logaddexp(another, stranger) - np.log(2)
            found.append((rivals, ratios))
    if len(judged):
        rivals, ratios = map(np.concatenate, zip(*found, strict=True))
        gains = ratios - np.log(individuals) + STEP_BONUS * is_informed[judged, None]
        moved = _moved(own[judged], rivals, gains, evidence[judged], individuals)
        is_mismatched[judged[moved]] = True
        is_free = np.bincount(own[~is_mismatched], minlength=individuals) == 0
        for row in np.flatnonzero(moved & names_matches):
            panel = panels[folds[sample := judged[row]]]
            match[sample] = _clear_match(panel, sample, rivals[row], ratios[row], is_free)
    evidence[~is_informed & ~is_mismatched] = np.nan
    return Verdicts(evidence, is_mismatched, match, panels[0].observed.shape[1])


def _moved(own: Indices, rivals: Indices, gains: Floats, evidence: Floats, count: int) -> Flags:
    """Tell which samples leave their `own` genotypes in the likeliest labelling of all.

    A sample may leave by itself on DECISIVE evidence. It needs less to take the place of another
    who leaves, so that the two halves of a swap, or the steps of a ring, add up their `gains`.
    """
    alone = evidence - DECISIVE
    if alone.max() <= 0 and gains.max() <= 0:
        return alone > 0
    from scipy.sparse import csgraph, csr_array  # here, since most runs do without

    place_of = np.full(count + 1, -1)
    order = np.argsort(evidence, kind="stable")  # so that a donor offers its most doubtful sample's
    place_of[own[order]] = order
    rows, ranks = np.nonzero((place_of[rivals] >= 0) & (gains > -DECISIVE))
    # The solver's time is quadratic, so it gets only the samples at either end of some step.
    linked, ends = np.unique(np.append(rows, place_of[rivals[rows, ranks]]), return_inverse=True)
    every, moved = np.arange(n := len(linked)), alone > 0
    if not n:
        return moved
    # The places are those of the samples, and one more for each, which stands for leaving alone.
    places = np.concatenate([every, n + every, ends[len(rows) :]]).astype(np.int32)
    costs = -np.concatenate([np.zeros(n), alone[linked], gains[rows, ranks]])
    edges = np.concatenate([every, every, ends[: len(rows)]]).astype(np.int32), places
    # Whole costs, since the solver can cycle on ties in rounded ones. Zero would mean no edge.
    graph = csr_array((np.rint(100 * (costs - costs.min())) + 1, edges), (n, 2 * n))
    moved[linked] = csgraph.min_weight_full_bipartite_matching(graph)[1] != every
    return moved


def _clear_match(
    panel: _Panel, sample: int, rivals: Indices, ratios: Floats, is_free: Flags
) -> int:
    """Return the one of its `rivals` that a mismatched sample clearly fits, or -1.

    Beforehand it is as likely a stranger's as it is that of an individual who `is_free`, without
    a sample that fits. A second sample of somebody else is a tenth as likely.
    """
    weights = ratios + np.log(is_free[rivals] / max(is_free.sum(), 1) + 0.1 / len(is_free))
    best = np.array([weights.argmax()])
    is_same = panel.are_alike(rivals[best[0]], rivals) & (rivals >= 0)
    stranger = ratios[best] + panel.stranger_ratios(np.array([sample]), rivals[best])
    others = np.logaddexp.reduce(np.append(weights[~is_same], stranger))
    if np.logaddexp.reduce(weights[is_same]) - others < np.log(CLEAR_ODDS):
        return -1
    # Of twins, the first that is free, so that no stray call decides.
    return int(min(rivals[is_same], key=lambda each: (not is_free[each], each)))
