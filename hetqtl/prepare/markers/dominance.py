"""A marker's other codings, by which its effect may be tested when it need not be additive."""

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import InputError
from hetqtl.options import Options
from hetqtl.prepare.markers.coding import MarkerSet

# The prior weights of the counted allele's being dominant, recessive or overdominant. The additive
# coding keeps the rest, since most loci are nearly additive. In an intercross, the best of the four
# has at least 0.79 of the variance that any pattern of three means explains.
CODING_WEIGHTS = (0.1, 0.1, 0.1)
# With fewer samples in a genotype class, a few of them would decide a marker's dominance.
SMALLEST_CLASS = 5
# In an intercross, half of the alleles are of each kind and half of the samples are heterozygous.
# A marker may miss that by this much and two and a half standard errors, as under distorted
# segregation. This share of at least so many markers must comply, which leaves room for an X
# that is not known as such.
LEEWAY, COMPLYING_SHARE, FEWEST_MARKERS = 0.03, 0.8, 10


def refuse_dominance(options: Options, ploidy: int, markers: str) -> None:
    """Refuse --dominance unless the file `markers` has the genotypes of diploids."""
    if options.dominance and ploidy != 2:
        raise InputError(f"--dominance needs three genotypes, which {markers} does not have.")


def allows_dominance(
    markers: MarkerSet, ploidy: int, options: Options, for_x: bool = False
) -> bool:
    """Tell whether these markers get their other codings: if asked, or if from an intercross.

    `for_x` says that they are wanted for the X of any cross, whose effects may differ by sex.
    """
    if (ploidy != 2 and not for_x) or options.unused_because("dominance"):
        return False
    if options.dominance is not None or for_x:
        return options.dominance is not False
    count, n = markers.values.shape
    judged = ~markers.on_x(np.arange(count))
    even = np.abs(markers.means[judged] - 1) / 2 <= LEEWAY + 2.5 * (8 * n) ** -0.5
    if len(even) < FEWEST_MARKERS or even.mean() < COMPLYING_SHARE:
        return False
    halved = np.abs(heterozygous(markers.values).mean(axis=1)[judged] - 0.5)
    return bool(np.mean(even & (halved <= LEEWAY + 2.5 * (4 * n) ** -0.5)) >= COMPLYING_SHARE)


def heterozygous(copies: Floats) -> Floats:
    """Return one for a heterozygote and zero for a homozygote, with dosages in between."""
    return 1 - np.abs(copies - 1)


def has_three_classes(copies: Floats) -> Flags:
    """Tell for each row of (markers, samples) `copies` whether dominance can be told in it."""
    classes = np.maximum(1 - copies, 0), heterozygous(copies), np.maximum(copies - 1, 0)
    return np.min([each.sum(axis=1) for each in classes], axis=0) >= SMALLEST_CLASS


def recoded(markers: MarkerSet, columns: Indices, samples: Indices) -> list[Floats]:
    """Return some `columns` as (columns, samples) in each coding, in the order of CODING_WEIGHTS.

    A marker without three classes stays additive. X has codings of its own.
    """
    copies, on_x = markers.values[np.ix_(columns, samples)].astype(float), markers.on_x(columns)
    three = has_three_classes(copies)[:, None]
    codings = np.minimum(copies, 1), np.maximum(copies - 1, 0), heterozygous(copies)
    found = [np.where(three, rows, copies) for rows in codings]
    if markers.x and on_x.any():
        for rows, own in zip(found, markers.x.among(samples).codings(copies[on_x]), strict=True):
            rows[on_x] = own
    return found
