"""Dosages from the sample columns of VCF text, as htslib would give them."""

import numpy as np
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


@kernel
def parse_cells(text: Bytes, records: Indices, ploidy: int, most: float, values: Singles) -> bool:
    """Read the dosages of some VCF records. Return False on meeting anything out of the ordinary.

    A dosage is the sample's DS if it has one, or else its count of alternative alleles in GT scaled
    to the ploidy, or else NaN. The DS of samples with fewer copies, such as haploid ones, is scaled
    up too if those with a call show that the record counts only their own copies.

    `text`: the bytes of the records. Every line ends in a newline.
    `records` (records, 4): where the record's first sample starts in `text`, how many fields FORMAT
        names, whether GT leads them, and which is DS, or -1.
    `ploidy`, `most`: the most alleles in a call, and the largest DS, that are ordinary.
    `values` (records, samples): receives the dosages. After False it is incomplete.
    """
    one = np.uint64(1)  # an unsigned place spares each look-up the test for a negative one
    fewer = np.zeros(values.shape[1], np.intp)  # a sample's copies, if its DS may need scaling up
    for row in range(len(records)):
        telling = beyond = any_fewer = False
        at, fields, has_call, dosage_field = records[row]
        i = np.uint64(at)
        for sample in range(values.shape[1]):
            call = dosage = np.nan
            field, alleles = 0, ploidy
            while True:
                if field == dosage_field:
                    negative = text[i] == MINUS
                    i += np.uint64(negative)
                    whole = digits = decimals = 0
                    while ZERO <= text[i] <= NINE:
                        whole, digits, i = 10 * whole + text[i] - ZERO, digits + 1, i + one
                    if text[i] == DOT:
                        i += one
                        while ZERO <= text[i] <= NINE:
                            whole, decimals, i = 10 * whole + text[i] - ZERO, decimals + 1, i + one
                        digits += decimals
                        if negative and not digits:
                            return False
                    elif not digits:
                        return False
                    # `| 32` puts an ASCII letter in lower case.
                    if digits and text[i] | 32 == E and text[i + one] == MINUS:
                        # Unsigned too: Numba would not keep `i` unsigned if a plain 2 were added.
                        i += one + one
                        exponent = 0
                        while ZERO <= text[i] <= NINE and exponent < len(POWERS):
                            exponent, i = 10 * exponent + text[i] - ZERO, i + one
                        decimals += exponent if exponent else len(POWERS)
                    if digits > MOST_DIGITS or decimals >= len(POWERS):
                        return False
                    if digits:
                        dosage = whole / POWERS[decimals] * (-1.0 if negative else 1.0)
                    if text[i] == COMMA:  # those of further alleles
                        while COMMA <= text[i] <= NINE or text[i] | 32 == E:
                            i += one
                elif field == 0 and has_call:
                    alleles = 0
                    call = 0.0
                    while True:
                        if text[i] == DOT:
                            call = np.nan
                        elif ZERO <= text[i] <= NINE:
                            call += text[i] > ZERO
                            if text[i] > ZERO and ZERO <= text[i + one] <= NINE:
                                i += one
                        else:
                            return False
                        alleles, i = alleles + 1, i + one
                        if text[i] != SLASH and text[i] != BAR:
                            break
                        i += one
                    if alleles != ploidy:
                        call = call * ploidy / alleles
                else:
                    while text[i] > SPACE and text[i] != COLON:
                        i += one
                if text[i] != COLON:
                    break
                field, i = field + 1, i + one
            if field >= fields or text[i] != (TAB if sample + 1 < values.shape[1] else NEWLINE):
                return False
            i += one
            value = np.float32(dosage)
            if alleles > ploidy or value > np.float32(most):
                return False
            values[row, sample] = value if value >= LOWEST_DOSAGE else call
            if alleles < ploidy and value >= LOWEST_DOSAGE:
                any_fewer, within = True, value <= alleles + SLACK
                fewer[sample] = alleles * within
                # Only NaN, a missing call, is unequal to itself.
                if call == call:
                    telling, beyond = True, beyond or not within
        if any_fewer:
            for sample in range(values.shape[1]):
                if fewer[sample] and telling and not beyond:
                    values[row, sample] = np.float64(values[row, sample]) * ploidy / fewer[sample]
                fewer[sample] = 0
    return True
