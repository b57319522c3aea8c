"""A kinship matrix: given, or made from the markers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hetqtl.arrays import Floats, Indices, Texts, indices, texts
from hetqtl.errors import InputError
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.windows import chromosome_edges

# Beyond this, more markers change a kinship by less than its sampling error matters.
MOST_KINSHIP_MARKERS = 100_000
# A chromosome is left out only if the others have this share of the markers, since a kinship from a
# small remainder would be too noisy.
SMALLEST_REST = 0.2
# Each part that is left out costs a decomposition, and every gene a fit. Few karyotypes have more
# chromosomes than this, so beyond it small scaffolds go together, up to this share of the markers.
MOST_LEFT_OUT, SCAFFOLDS_SHARE = 50, 0.05
# Relationships halve with each degree, so these divide the first, the second and the rest.
FIRST_DEGREE, SECOND_DEGREE = 2**-1.5, 2**-2.5
# A pair must also stand this many standard deviations above the typical pair, since with few
# markers unrelated pairs reach SECOND_DEGREE by chance.
CLEAR_OF_NOISE = 3.5


def normalised(matrix: Floats) -> Floats:
    """A (samples, samples) matrix, centred both ways and scaled to a mean diagonal of one.

    Centring changes no test beside an intercept, and makes every program's scale the same.
    """
    matrix = matrix - matrix.mean(axis=0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    return matrix / max(float(np.diag(matrix).mean()), 1e-300)


class Kinship(ABC):
    """The relatedness among a study's samples, which may depend on the chromosome tested."""

    markers: Indices = indices()  # in genome order: those that it must read

    def left_out(self, chrom: str) -> str | None:
        """The chromosome that the matrix does without when `chrom` is tested, or None."""
        return None

    @abstractmethod
    def matrix(self, left_out: str | None) -> Floats:
        """The (samples, samples) matrix without the chromosome `left_out`, not yet normalised."""
        ...

    def families(self, samples: Indices) -> Floats | None:
        """What close relatives among these samples share beyond the matrix.

        It is (samples, samples), or None if nothing more should be allowed for.
        """
        return None


@dataclass
class GivenKinship(Kinship):
    """A matrix from a file, as (samples, samples). It is the same for every chromosome."""

    values: Floats

    def matrix(self, left_out: str | None) -> Floats:
        return self.values


def _parts(chrom: Texts) -> dict[str, str]:
    """For each chromosome, the first of those that are left out with it. `chrom` is by marker."""
    sizes = {chrom[a]: b - a for a, b in pairwise(chromosome_edges(chrom))}
    if len(sizes) <= MOST_LEFT_OUT:
        return {name: name for name in sizes}
    parts, first, held = {}, "", 0
    for name, size in sizes.items():
        if not (first and name) or held + size > SCAFFOLDS_SHARE * len(chrom):
            first, held = name, 0
        parts[name], held = first, held + size
    return parts


class MarkerKinship(Kinship):
    """A kinship from the products of standardised markers.

    With the tested markers among them a test loses power, so their chromosome is left out where it
    can be. `places` are those of the samples in the genotype file.
    """

    def __init__(self, reader: MarkerReader, places: Indices, shared: SharedWork) -> None:
        self._reader, self._places, self._shared = reader, places, shared
        self.markers = reader.evenly(MOST_KINSHIP_MARKERS)
        self._part = _parts(reader.chromosomes)
        chrom = texts([self._part[name] for name in reader.chromosomes[self.markers].tolist()])
        # Markers without a position may lie on the tested chromosome, but so be it.
        self._on = {
            chrom[a]: self.markers[a:b]
            for a, b in pairwise(chromosome_edges(chrom))
            if chrom[a] and b - a <= (1 - SMALLEST_REST) * len(chrom)
        }
        self.leaves_out_each = bool(self._on) and self._on.keys() == set(chrom) - {""}
        self._total: Floats | None = None

    def left_out(self, chrom: str) -> str | None:
        return part if (part := self._part.get(chrom)) in self._on else None

    def matrix(self, left_out: str | None) -> Floats:
        if self._total is None:
            made = self._shared.arrays("kinship", lambda: {"total": self._products(self.markers)})
            self._total = made["total"]
        if not self._total.any():
            raise InputError(
                f"--kinship auto: {self._reader.genotypes.name} has no marker with a common "
                "allele. Give a kinship matrix instead."
            )
        return self._total if left_out is None else self._total - self._products(self._on[left_out])

    def families(self, samples: Indices) -> Floats | None:
        """One for first-degree relatives, a half for second-degree ones, and nothing for the rest.

        Relatives share a home, and loci that no marker tags. The markers' own matrix is too noisy
        a picture of that: alone, it leaves a family effect with twice the false positives or more.
        """
        related = normalised(self.matrix(None)[np.ix_(samples, samples)])
        places = self._places[samples]
        apart = places[:, None] != places
        noise = 1.4826 * np.median(np.abs(related[apart] - np.median(related[apart])))
        close = related > max(SECOND_DEGREE, CLEAR_OF_NOISE * noise)
        if not (close & apart).any():
            return None
        return np.where(apart, close * np.where(related > FIRST_DEGREE, 1.0, 0.5), 1.0)

    def _products(self, markers: Indices) -> Floats:
        donors, donor = np.unique(self._places, return_inverse=True)
        products = np.zeros((len(donors), len(donors)))
        for rows in self._reader.common(markers, donors):
            products += rows.T @ rows
        return products[np.ix_(donor, donor)]
