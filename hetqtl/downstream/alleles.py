"""Whether two sources give a marker the same alleles, and count the same one."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetqtl.arrays import Flags, Floats, Indices, indices

# A/T and C/G variants are taken to be on the study's strand unless more of the others are not.
MOST_ON_OTHER_STRAND = 0.01
# How well a variant's alleles agree with a marker's, from worst to best.
DIFFERENT, UNKNOWN, OTHER_STRAND, SAME_STRAND = range(4)
_COMPLEMENTS = {"A": "T", "C": "G", "G": "C", "T": "A"}


class Alleles:
    """How the alleles agree in each of some pairs of a variant and a marker."""

    def __init__(self, *columns: pa.Array) -> None:
        """Take the variants' effect alleles and their other ones, and then the markers'."""
        every = pa.concat_arrays([pa.array(["", *_COMPLEMENTS]), *columns]).fill_null("")
        coded = pc.utf8_upper(every).dictionary_encode()
        names = coded.dictionary.to_pylist()  # so zero is no allele, and one to four are the bases
        effect, other, ours, our_other = coded.indices.to_numpy()[5:].reshape(4, -1)
        is_dna = np.array([bool(re.fullmatch("[ACGT]+", name)) for name in names])
        opposite = indices([0, 4, 3, 2, 1] + [-1] * (len(names) - 5))

        def orientation(effect: Indices, other: Indices) -> Floats:
            def matches(first: Indices, second: Indices) -> Flags:
                return (effect == first) & (effect > 0) & ((other == second) | (other == 0))

            return 1.0 * matches(ours, our_other) - matches(our_other, ours)

        direct, turned = orientation(effect, other), orientation(opposite[effect], opposite[other])
        is_known = is_dna[effect] & (is_dna[other] | (other == 0))
        is_known &= is_dna[ours] & is_dna[our_other]
        kinds = [direct != 0, turned != 0, ~is_known], [SAME_STRAND, OTHER_STRAND, UNKNOWN]
        self.agreement = np.select(*kinds, DIFFERENT)
        self.signs = np.where(direct != 0, direct, turned)
        self.is_ambiguous = (direct != 0) & (turned != 0)

    def sure_signs(self, pairs: Indices) -> Floats:
        """Return some pairs' `signs`, with zero for A/T and C/G if the strand is in doubt."""
        signs, is_ambiguous = self.signs[pairs], self.is_ambiguous[pairs]
        others = np.sum(self.agreement[pairs] == OTHER_STRAND)
        in_doubt = others > MOST_ON_OTHER_STRAND * np.sum(~is_ambiguous)
        return np.where(is_ambiguous & in_doubt, 0.0, signs)
