"""Tell whether a GWAS and a run count positions in the same build of the genome."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Indices
from hetqtl.errors import InputError
from hetqtl.io.gwas.layout import Layout, build_in
from hetqtl.io.text import first_bytes

# Markers moved by this many base pairs, a prime, show how many variants they meet by chance. In the
# same build they meet hundreds of times as many, so LEAST_MULTIPLE is lenient.
DECOY_SHIFT, LEAST_MULTIPLE = 10_007, 3
# The lengths of chromosomes 1 and 22 in each build, as a VCF's header may give them.
_LENGTHS = {
    "NCBI36": (247_249_719, 49_691_432),
    "GRCh37": (249_250_621, 51_304_566),
    "GRCh38": (248_956_422, 50_818_468),
}
HEADER_BYTES = 2**18  # enough for a few thousand contigs


def build_of(markers: Iterable[Path]) -> str:
    """The build that the header of a run's first VCF names, or ""."""
    path = next(filter(Path.is_file, markers), None)
    header = first_bytes(path, HEADER_BYTES).decode(errors="replace") if path else ""
    lengths = {int(length) for length in re.findall(r"(?m)^##contig=.*length=(\d+)", header)}
    by_length = (name for name, known in _LENGTHS.items() if lengths & {*known})
    stated = re.findall(r"(?m)^##(?:reference|assembly|contig)=.*", header)
    return next(by_length, "") or build_in(" ".join(stated))


class Agreement(NamedTuple):
    """How a GWAS's positions compare with the markers'."""

    variants: int
    placed: int  # pairs of a variant and a marker at the same position
    by_chance: int  # the same, with the markers moved by DECOY_SHIFT
    different: int  # those of the `placed` whose alleles cannot be the same variant's
    offsets: Indices  # from each marker to the variant with its ID

    def refuse_other_build(self, layout: Layout, ours: str) -> None:
        """Raise if the builds differ by their names, or by the positions. `ours` may be ""."""
        moved, theirs = int(np.count_nonzero(self.offsets)), layout.build
        fix = "Lift one of them over" + ", or give --by-id" * bool(len(self.offsets))
        if theirs and ours and theirs != ours:
            evidence = "Its metadata and the header of the genotypes say so"
        elif 2 * moved > len(self.offsets):
            evidence = (
                f"Of {len(self.offsets):,} variants with a marker's ID, {moved:,} lie elsewhere"
            )
            if 2 * np.sum(np.abs(self.offsets) == 1) > moved:
                evidence += ", mostly by one base, as when positions count from 0"
        elif 2 * len(self.offsets) > self.placed:
            return
        elif self.placed <= LEAST_MULTIPLE * self.by_chance and 2 * self.placed < self.variants:
            evidence = (
                f"Of its {self.variants:,} variants, {self.placed:,} lie at a marker, which is no "
                "more than chance gives"
            )
            fix += ", and check that the file covers the run's chromosomes"
        elif 2 * self.different > self.placed:
            evidence = f"Of {self.placed:,} at a marker, {self.different:,} have other alleles"
        else:
            return
        theirs = theirs or build_in(layout.path.name)
        names = [f" ({name})" * (bool(name) and theirs != ours) for name in (theirs, ours)]
        raise InputError(
            f"{layout.path}: is in a different genome build{names[0]} from the run's "
            f"markers{names[1]}. {evidence}. {fix}."
        )
