"""Which samples may change places in a permutation."""

from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, Singles
from hetqtl.solvers.permutation import permuted_scores

# A donor trades places only with one that has as many samples. Fewer than four such donors have at
# most six orders, so they count as stuck. If over a fifth of the samples are stuck, permutations
# would keep too much of any true signal, and samples move singly instead.
FEWEST_LIKE_DONORS, MOST_STUCK_SAMPLES = 4, 0.2


class Exchange(NamedTuple):
    """The rule for which samples may change places. By default, any two may."""

    strata: Indices | None = None  # (n,) labels: a sample moves only within its stratum
    donors: Indices | None = None  # (n,) labels: a donor's samples move together, if they can

    def permuted(self, scores: Floats, seed: int, first: int, count: int) -> Singles:
        """Return (count, h, n) permutations of the (h, n) `scores`, from number `first` on.

        Each permutation depends on its number and the `seed`, and not on how they are batched.
        """
        n = scores.shape[1]
        strata = np.zeros(n, dtype=np.intp) if self.strata is None else self.strata
        if self.donors is None or not _can_move_whole(self.donors):
            members = np.argsort(strata, kind="stable")
            starts = np.searchsorted(strata[members], strata[members])
            return permuted_scores(
                np.ascontiguousarray(scores), members, starts, seed, first, count
            )
        _, firsts, donor, sizes = np.unique(self.donors, True, True, True)
        by_donor, starts = np.argsort(donor, kind="stable"), np.cumsum(sizes) - sizes
        place = np.argsort(by_donor) - starts[donor]  # among the donor's own samples
        like = Exchange(strata[firsts] * (n + 1) + sizes)
        others = like.permuted(1.0 * starts[None], seed, first, count)[:, 0].astype(np.intp)
        return scores.astype(np.float32)[:, by_donor[others[:, donor] + place]].swapaxes(0, 1)


class StudyExchange(NamedTuple):
    """The same permutations for every gene of a study, whichever of its samples each one has."""

    samples: Indices  # (n,): the gene's samples, among the study's
    size: int  # the number of the study's samples
    donors: Indices | None  # (size,) labels

    def permuted(self, scores: Floats, seed: int, first: int, count: int) -> Singles:
        """Permute as `Exchange.permuted` does, with a zero for each sample that the gene lacks."""
        filled = np.zeros((len(scores), self.size))
        filled[:, self.samples] = scores
        return (
            Exchange(None, self.donors).permuted(filled, seed, first, count).take(self.samples, 2)
        )


def _can_move_whole(donors: Indices) -> bool:
    """Tell whether enough donors can trade places with others that have as many samples."""
    sizes = np.unique(donors, return_counts=True)[1]
    stuck = np.bincount(sizes)[sizes] < FEWEST_LIKE_DONORS
    return bool(sizes[stuck].sum() <= MOST_STUCK_SAMPLES * len(donors))
