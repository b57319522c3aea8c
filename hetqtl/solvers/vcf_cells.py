"""Dosages from the sample columns of VCF text, as `io.genotypes.vcf_calls` has them from htslib."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hetqtl.arrays import Indices, Singles
from hetqtl.solvers.compile import kernel

Bytes = NDArray[np.uint8]
TAB, NEWLINE, SPACE, COMMA, MINUS, DOT, SLASH, ZERO, NINE, COLON, E, BAR = b"\t\n ,-./09:e|"
# Up to these limits, the digits and the power of ten are both exact in a double, so their quotient
# is rounded as strtod rounds. 10^22 is the last exact power.
MOST_DIGITS, POWERS = 14, np.array([float(10**k) for k in range(23)])
# Imputation programs round some dosages just outside their range. This matches `io.codings.SLACK`.
SLACK = 0.01
# A lower DS counts as missing. It is a single, since that is how htslib gives a DS.
LOWEST_DOSAGE = np.float32(-SLACK)
# Places in the text are unsigned, which spares each look-up the test for a negative one.
ONE = np.uint64(1)


@njit(inline="always")
def _number(text: Bytes, i: np.uint64) -> tuple[np.float32, np.uint64]:
    """The number at `i`, and the place after it. A dot is NaN, and anything unusual infinite."""
    negative = text[i] == MINUS
    i += np.uint64(negative)
    whole = digits = decimals = 0
    value = np.inf
    while ZERO <= text[i] <= NINE:
        whole, digits, i = 10 * whole + text[i] - ZERO, digits + 1, i + ONE
    if text[i] == DOT:
        i += ONE
        while ZERO <= text[i] <= NINE:
            whole, decimals, i = 10 * whole + text[i] - ZERO, decimals + 1, i + ONE
        digits += decimals
        if not (negative or digits):
            value = np.nan
    # `| 32` puts an ASCII letter in lower case.
    if digits and text[i] | 32 == E and text[i + ONE] == MINUS:
        i += ONE + ONE
        exponent = 0
        while ZERO <= text[i] <= NINE and exponent < len(POWERS):
            exponent, i = 10 * exponent + text[i] - ZERO, i + ONE
        decimals += exponent if exponent else len(POWERS)
    if 0 < digits <= MOST_DIGITS and decimals < len(POWERS):
        value = whole / POWERS[decimals] * (-1.0 if negative else 1.0)
    return np.float32(value), i


@kernel
def _from_chances(
    text: Bytes, i: np.uint64, of_genotypes: bool, ploidy: int
) -> tuple[float, np.uint64]:
    """The dosage in the field at `i` of `text`, and the place after it.

    The field is GP if `of_genotypes`, and otherwise HDS. It is scaled to `ploidy` copies.
    """
    count = gaps = 0
    total = weighted = 0.0
    while True:
        chance, i = _number(text, i)
        if chance < 0 or chance > np.float32(1 + SLACK):
            return np.inf, i
        total, weighted = total + np.float64(chance), weighted + count * np.float64(chance)
        count, gaps = count + 1, gaps + np.isnan(chance)
        if text[i] != COMMA:
            break
        i += ONE
    if gaps == count:
        return np.nan, i
    if gaps or not 0 < count - of_genotypes <= ploidy:
        return np.inf, i
    # A GP of only zeros gives NaN, and that is how IMPUTE writes a missing one.
    return (weighted / total if of_genotypes else total) * ploidy / (count - of_genotypes), i


@kernel
def parse_cells(
    text: Bytes, records: Indices, ploidy: int, most: float, alt: int, values: Singles
) -> bool:
    """Read the dosages of some VCF records. Return False on meeting anything out of the ordinary.

    `text`: the bytes of the records. Every line ends in a newline.
    `records` (records, 7): where the record's first sample starts in `text`; how many fields FORMAT
        names; whether GT leads them; which are DS, HDS and GP, or -1; and whether some samples are
        haploid for its chromosome as a rule.
    `ploidy`, `most`: the most alleles in a call, and the largest DS, that are ordinary.
    `alt`: the place of ALT among the values of DS, or -1 if the header does not tell.
    `values` (records, samples): receives the dosages. After False it is incomplete.
    """
    fewer = np.zeros(values.shape[1], np.intp)  # a sample's copies, if its DS may need scaling up
    for row in range(len(records)):
        any_fewer = telling = beyond = uncalled_beyond = spells_ploidy = False
        at, fields, has_call, ds_field, hds_field, gp_field, sexed = records[row]
        i = np.uint64(at)
        for sample in range(values.shape[1]):
            call = by_haplotype = by_genotype = np.nan
            field, alleles, dosage = 0, ploidy, np.float32(np.nan)
            while True:
                if field == ds_field:
                    dosage, i = _number(text, i)
                    if alt == 1 and dosage < np.inf and text[i] != COMMA:
                        dosage = np.float32(np.nan)
                    elif alt == 1 and not np.isinf(dosage) and text[i] == COMMA:
                        dosage, i = _number(text, i + ONE)
                    if np.isinf(dosage) or (alt < 0 and text[i] == COMMA):
                        return False
                    if text[i] == COMMA:  # those of further alleles
                        while COMMA <= text[i] <= NINE or text[i] | 32 == E:
                            i += ONE
                elif field == 0 and has_call:
                    alleles, call = 0, 0.0
                    i += np.uint64(text[i] == SLASH or text[i] == BAR)  # as VCF 4.4 allows
                    while True:
                        if text[i] == DOT:
                            call = np.nan
                        elif ZERO <= text[i] <= NINE:
                            call += text[i] > ZERO
                            if text[i] > ZERO and ZERO <= text[i + ONE] <= NINE:
                                i += ONE
                        else:
                            return False
                        alleles, i = alleles + 1, i + ONE
                        if text[i] != SLASH and text[i] != BAR:
                            break
                        i += ONE
                    if alleles != ploidy:
                        call = call * ploidy / alleles
                    # Only NaN, a missing call, is unequal to itself.
                    spells_ploidy |= (sexed or alleles < ploidy) if call == call else alleles > 1
                elif field == hds_field and not dosage >= LOWEST_DOSAGE:
                    by_haplotype, i = _from_chances(text, i, False, ploidy)
                elif field == gp_field and not dosage >= LOWEST_DOSAGE:
                    by_genotype, i = _from_chances(text, i, True, ploidy)
                else:
                    while text[i] > SPACE and text[i] != COLON:
                        i += ONE
                if text[i] != COLON:
                    break
                field, i = field + 1, i + ONE
            if field >= fields or text[i] != (TAB if sample + 1 < values.shape[1] else NEWLINE):
                return False
            i += ONE
            if alleles > ploidy or dosage > np.float32(most):
                return False
            if not dosage >= LOWEST_DOSAGE:
                best = by_haplotype if by_haplotype == by_haplotype else by_genotype
                if np.isinf(best):
                    return False
                values[row, sample] = best if best == best else call
                continue
            values[row, sample] = dosage
            if alleles < ploidy:
                any_fewer, within = True, dosage <= alleles + SLACK
                fewer[sample] = alleles * within
                if call == call:
                    telling, beyond = True, beyond or not within
                else:
                    uncalled_beyond |= not within
        if any_fewer:
            scales = not beyond if telling else spells_ploidy and not uncalled_beyond
            for sample in range(values.shape[1]):
                if fewer[sample] and scales:
                    values[row, sample] = np.float64(values[row, sample]) * ploidy / fewer[sample]
                fewer[sample] = 0
    return True
