"""A kinship matrix: given, or made from the markers."""

import contextlib
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hetqtl.arrays import Floats, Indices, Texts, indices, texts
from hetqtl.errors import InputError, RunError
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.windows import chromosome_edges
from hetqtl.scratch import scratch_file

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
# A round cap on the scratch files that save reading a chromosome again to leave it out. It has room
# for a human genome in 4,900 donors.
MOST_KEPT_BYTES = 2**30
# With more donors the products take long enough to be worth halving, by single precision. The
# eigenvectors are kept in no more than that anyway.
MOST_IN_DOUBLES = 500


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
        self._runs = [(chrom[a], self.markers[a:b]) for a, b in pairwise(chromosome_edges(chrom))]
        most = (1 - SMALLEST_REST) * len(chrom)
        self._on = {name: own for name, own in self._runs if name and len(own) <= most}
        self.leaves_out_each = bool(self._on) and self._on.keys() == set(chrom) - {""}
        self._total: Floats | None = None
        self._kept: dict[str, Path] = {}  # scratch files with the chromosomes' own products

    def left_out(self, chrom: str) -> str | None:
        return part if (part := self._part.get(chrom)) in self._on else None

    def matrix(self, left_out: str | None) -> Floats:
        if self._total is None:
            made = self._shared.arrays("kinship", lambda: {"total": self._unpacked(self._summed())})
            self._total = made["total"]
        if not self._total.any():
            raise InputError(
                f"--kinship auto: {self._reader.genotypes.name} has no marker with a common "
                "allele. Give a kinship matrix instead."
            )
        if left_out is None:
            return self._total
        try:
            own = np.load(self._kept[left_out])
        except (KeyError, OSError):  # as in another shard, or on another machine
            own = self._products(self._on[left_out])
        return self._total - self._unpacked(own)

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

    def _summed(self) -> Floats:
        """The sum of every chromosome's `_products`, which are kept while there is room."""
        total: Floats = np.zeros(1)
        for name, markers in self._runs:
            total = total + (own := self._products(markers))
            if name in self._on and (len(self._kept) + 1) * own.nbytes <= MOST_KEPT_BYTES:
                with contextlib.suppress(OSError, RunError):  # since they can be made again
                    self._keep(name, own)
        return total

    def _keep(self, name: str, products: Floats) -> None:
        file = scratch_file(".npy")
        remove = weakref.finalize(self, file.unlink, missing_ok=True)
        try:
            np.save(file, products)
        except OSError:
            remove()
            raise
        self._kept[name] = file

    def _products(self, markers: Indices) -> Floats:
        """The donors' products over these `markers`, as a packed upper triangle."""
        from scipy import linalg  # here, since most runs do without it

        donors = np.unique(self._places)
        kind = np.float32 if len(donors) > MOST_IN_DOUBLES else np.float64
        products = np.zeros((len(donors), len(donors)), kind, order="F")
        add = linalg.get_blas_funcs("syrk", dtype=kind)
        # SciPy has a BLAS of its own, which may not have been loaded when the run set this limit.
        with threadpool_limits(1):
            for rows in filter(len, self._reader.common(markers, donors)):
                products = add(1.0, rows.T, beta=1.0, c=products, overwrite_c=True)
        return np.asarray(linalg.get_lapack_funcs("trttp", dtype=kind)(products)[0])

    def _unpacked(self, packed: Floats) -> Floats:
        """The (samples, samples) matrix of a triangle as `_products` packs it."""
        donors, donor = np.unique(self._places, return_inverse=True)
        matrix, lower = np.empty((len(donors),) * 2, packed.dtype), np.tri(len(donors), dtype=bool)
        matrix[lower] = matrix.T[lower] = packed
        return matrix[np.ix_(donor, donor)]
