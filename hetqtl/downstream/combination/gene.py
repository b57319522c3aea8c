"""One gene in all its contexts: its tests, its loci one after another, and their effects.

These are generators. Each yields what it wants done in every context, and is sent the answers, so
that a worker need hold the markers of only one context at a time.
"""

from collections.abc import Callable, Generator, Sequence
from operator import methodcaller
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.downstream.combination.differences import Effects, p_differs
from hetqtl.downstream.combination.in_context import Estimated, InContext, Scan
from hetqtl.downstream.combination.joint import JointScan
from hetqtl.downstream.combination.patterns import CORRELATIONS, SIZES
from hetqtl.inference.model.posterior import credible_places

Value = TypeVar("Value")
# The answers are by the numbers of the contexts that have one.
Asking = Generator[Callable[[InContext], Any], dict[int, Any], Value]

# A gene is located if it passes at this level, which leaves room for the weights that are learnt
# later. A further locus must pass a strict one, since it gets no FDR of its own.
LOCATED_LEVEL, FURTHER_LEVEL = 0.2, 0.005
# A round cap that bounds the time, since each further locus costs several scans in each context.
MOST_LOCI = 10
# A marker has some of a causal marker's effect from this r-squared on.
TAGGING_R2 = 0.1
# Differences are tested at the best marker for a common effect, whose choice they cannot sway.
# This share of the level goes to the locus's own marker instead, corrected for its choice.
CHOSEN_SHARE = 0.25


class Joined(NamedTuple):
    """The contexts' scans, on all the markers that any of them tested."""

    markers: Indices
    contexts: Indices
    scan: JointScan
    left: Floats  # as in a `Scan`, averaged

    @classmethod
    def of(cls, scans: dict[int, Scan]) -> "Joined | None":
        if not scans:
            return None
        each = [*scans.values()]
        markers = each[0].markers
        for scan in each[1:]:
            markers = (
                markers
                if np.array_equal(markers, scan.markers)
                else np.union1d(markers, scan.markers)
            )
        z, sums = np.full((len(markers), len(each)), np.nan), np.zeros((4, len(markers)))
        for column, scan in enumerate(each):
            rows = (
                markers.searchsorted(scan.markers)
                if len(scan.markers) < len(markers)
                else slice(None)
            )
            z[rows, column] = scan.z
            sums[:, rows] += np.array(
                [np.ones(len(scan.z)), scan.weights, scan.kurtoses, scan.left]
            )
        if not (kept := ~np.isnan(z).all(axis=1)).any():
            return None
        weights, kurtoses, left = sums[1:, kept] / sums[0, kept]
        given = np.array([s.donors for s in each]), np.array([s.df for s in each], float)
        joint = JointScan(z[kept], weights / weights.sum(), kurtoses, *given)
        return cls(markers[kept], indices([*scans]), joint, left)

    @property
    def lead(self) -> int:
        return int(self.markers[self.scan.lead])


class Locus(NamedTuple):
    """A joint locus, with its effects in all the contexts."""

    marker: int
    members: Indices  # of its credible set, likeliest first
    probabilities: Floats
    reach: float  # the chance that its marker is linked to the causal one
    effects: Effects
    p_differs: float


class Component(NamedTuple):
    """What is found for a gene's mean or its variance. Arrays have NaN for absent contexts."""

    tests: Floats  # as `JointScan.tests`
    log_bfs: Floats  # as `JointScan.log_bfs`
    loci: list[Locus]
    random: Floats  # (markers, 1 + 2 * contexts): each one's number, its effects and their errors
    p: float  # before any weights are learnt


def analysed(
    component: str, count: int, mean_loci: Sequence[int], draws: Floats
) -> Asking[Component | None]:
    """Analyse a `component` in `count` contexts. Uniform `draws` choose markers at random."""
    known: dict[tuple[int, ...], Joined | None] = {}
    removed = mean_loci if component == "variance" else None

    def beside(given: Sequence[int]) -> Asking[Joined | None]:
        if (key := tuple(sorted(given))) not in known:
            known[key] = Joined.of((yield methodcaller("scan", key, removed)))
        return known[key]

    if (first := (yield from beside(()))) is None:
        return None
    loci, every = [first.lead], None
    if is_located := first.scan.p <= LOCATED_LEVEL:
        loci = yield from _loci(beside, loci)
        every = yield from beside(loci)
    others, scans = [[m for m in loci if m != locus] for locus in loci], []
    for given in others:
        scans.append((yield from beside(given)) or first)
    rivals = [int(each.markers[each.scan.common_lead]) for each in scans]
    chosen = np.unique(first.markers[(draws * len(first.markers)).astype(np.intp)]).tolist()
    asked = [*zip(loci + rivals, others * 2, strict=True), *((m, []) for m in chosen)]
    fitted = loci * is_located if component == "mean" else mean_loci
    effects = _effects((yield methodcaller("estimated", component, asked, fitted)), count)
    found = [
        _locus(marker, scans[j], every, effects[j], effects[len(loci) + j], marker == rivals[j])
        for j, marker in enumerate(loci)
    ]
    random = [
        [m, *e.values, *e.errors] for m, e in zip(chosen, effects[2 * len(loci) :], strict=True)
    ]
    tests, log_bfs = np.full(2 + count, np.nan), np.zeros((len(CORRELATIONS) + count, len(SIZES)))
    tests[np.append([0, 1], 2 + first.contexts)] = first.scan.tests
    patterns = np.append(range(len(CORRELATIONS)), len(CORRELATIONS) + first.contexts)
    log_bfs[patterns] = first.scan.log_bfs.reshape(-1, len(SIZES))
    return Component(tests, log_bfs.ravel(), found, np.array(random), first.scan.p)


def _loci(
    beside: Callable[[Sequence[int]], Asking[Joined | None]], loci: list[int]
) -> Asking[list[int]]:
    """Add loci while one passes. Then find each again beside the others, or drop it."""
    while len(loci) < MOST_LOCI and (more := (yield from beside(loci))):
        if more.scan.p > FURTHER_LEVEL:
            break
        loci.append(more.lead)
    for locus in loci.copy():
        again = yield from beside([marker for marker in loci if marker != locus])
        if again is None or (len(loci) > 1 and again.scan.p > FURTHER_LEVEL):
            loci.remove(locus)
        else:
            loci[loci.index(locus)] = int(again.markers[again.scan.probabilities.argmax()])
    return loci


def _effects(answers: dict[int, Estimated], count: int) -> list[Effects]:
    """Return each asked marker's effects in all `count` contexts."""
    one = next(iter(answers.values()))
    absent = Estimated(one.values * np.nan, one.errors * np.nan, 1.0, 0.0, 1, 0, 0 * one.donors)
    values, errors, *shared, donors = map(
        np.array, zip(*(answers.get(k, absent) for k in range(count)), strict=True)
    )
    spreads, doubts, steps, sizes = shared
    return [
        Effects(values[:, j], errors[:, j], spreads, doubts, steps, sizes, donors[:, j])
        for j in range(values.shape[1])
    ]


def _locus(
    marker: int,
    own: Joined,
    every: Joined | None,
    effects: Effects,
    rival: Effects,
    is_common: bool,
) -> Locus:
    """`own` is the scan beside the other loci, and `every` that beside this one too."""
    chances, is_own = own.scan.probabilities, own.markers == marker
    inside = credible_places(chances, is_own)
    is_linked = is_own
    if every is not None:
        left = np.zeros(len(chances))
        _, rows, theirs = np.intersect1d(own.markers, every.markers, True, True)
        left[rows] = every.left[theirs]
        # A marker that the last scan lacks may be the locus's copy, or absent from those contexts.
        is_linked = left < (1 - TAGGING_R2) * own.left
    # A context that lacks one of the other loci has that locus's effect in its estimates.
    is_fair = np.isin(np.arange(len(effects.values)), own.contexts)
    fair, rival = (e._replace(values=np.where(is_fair, e.values, np.nan)) for e in (effects, rival))
    if (own.left[is_own] < 1 - TAGGING_R2).any():
        effects = fair._replace(errors=fair.errors + 0 * fair.values)
    p = p_differs(rival)
    if not is_common:
        tries = max(chances[is_own].sum() / max(own.scan.weights[is_own].sum(), 1e-300), 1.0)
        both = p / (1 - CHOSEN_SHARE), p_differs(fair) * tries / CHOSEN_SHARE
        p = float(np.minimum(np.fmin(*both), 1.0))
    reach = min(float(chances[is_linked].sum()), 1.0)
    return Locus(marker, own.markers[inside], chances[inside], reach, effects, p)
