"""The X chromosome of a cross, on which each sex and direction has two genotypes of its own.

It is coded and tested as by Broman et al. (2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices

# The groups of individuals. The females differ by the direction of the cross.
UNKNOWN, MALE, FEMALE, REVERSED_FEMALE = -1, 0, 1, 2
# A marker at which more of the males are heterozygous lies on Y too.
PSEUDOAUTOSOMAL = 0.2


@dataclass(frozen=True)
class XChromosome:
    """Which chromosome is X, and the group of each of some individuals."""

    name: str
    groups: Indices
    # The groups whose calls are one homozygote or the heterozygote. Other males have no
    # heterozygote, and other females may have any genotype, as in an advanced intercross.
    backcrossed: list[int]
    ploidy: int

    def among(self, individuals: Indices) -> "XChromosome":
        return replace(self, groups=self.groups[individuals])

    @property
    def members(self) -> list[Flags]:
        """Who is in each group that has anybody."""
        return [self.groups == group for group in np.unique(self.groups) if group != UNKNOWN]

    def impossible(self, copies: Floats) -> Flags:
        """Tell which of the (markers, individuals) calls their group cannot have.

        Which homozygote that is depends on the counted allele, so it is taken to be the rarer.
        """
        is_male = self.groups == MALE
        found = (copies == 1) & is_male & (self.ploidy == 2)
        found[found.sum(axis=1) > PSEUDOAUTOSOMAL * is_male.sum()] = False
        for group in self.backcrossed:
            own = copies[:, is_member := self.groups == group]
            found[:, is_member] = own == rarer_homozygotes(own)
        return found

    def recoded(self, copies: Floats) -> Floats:
        """Return (markers, individuals) calls with impossible ones missing and males homozygous."""
        coded = np.where(self.impossible(copies), np.nan, copies)
        if MALE in self.backcrossed:
            own = coded[:, is_male := self.groups == MALE]
            coded[:, is_male] = np.where(own == 1, rarer_homozygotes(copies[:, is_male]), own)
        return coded

    def filled(self, copies: Floats) -> Floats:
        """Return (markers, individuals) calls with each gap at its group's mean, if it has one."""
        for is_member in self.members:
            called = is_member & ~np.isnan(copies)
            counts = np.where(called.any(axis=1), called.sum(axis=1), np.nan)
            means = copies.sum(axis=1, where=called) / counts
            copies = np.where(is_member & ~called, means[:, None], copies)
        return copies

    def codings(self, copies: Floats) -> tuple[Floats, Floats, Floats]:
        """Return (markers, individuals) calls for an effect in one sex, the other, or opposite.

        If all are females, the directions take the place of the sexes.
        """
        is_first = self.groups == self.groups.min()
        return copies * is_first, copies * ~is_first, np.where(is_first, copies, -copies)


def rarer_homozygotes(copies: Floats) -> Floats:
    """Return, as a column, the copies in the rarer homozygote of each row of calls."""
    return 2.0 * ((copies == 2).sum(axis=1) <= (copies == 0).sum(axis=1))[:, None]
