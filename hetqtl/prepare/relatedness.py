"""How the samples are related: by a kinship matrix, by sharing a donor, or both."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, Singles, Texts, indices
from hetqtl.io.shard_cache.store import Arrays, SharedWork
from hetqtl.prepare.kinship import GivenKinship, Kinship, MarkerKinship, normalised
from hetqtl.prepare.markers.design import Design
from hetqtl.prepare.markers.observed import Observed
from hetqtl.prepare.markers.windows import chromosome_edges

SQUARED_KINSHIP, WHOLE_KINSHIP = ("squared kinship",), "kinship without None"
# Each missing sample adds a term to every fit of the heritability. Past this share of the samples,
# a decomposition of the gene's own costs less.
MOST_MISSING_SHARE = 0.15
# With more eigenvectors than this share left, dropping the others saves too little time.
MOST_UNUSUAL_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues (r,) and eigenvectors (r, size) of a covariance among the samples.

    The covariance is centred, with a mean diagonal of one. It may cover samples that a gene lacks.
    """

    name: tuple[str, ...]  # of the matrices that it is the mean of
    values: Floats
    vectors: Singles  # as rows; single precision halves the time of every product with them
    rest: float | None = None  # the eigenvalue of all the other directions, if there are any
    observed: Observed | None = None  # the gene's samples, if it has missing values

    @classmethod
    def of(cls, name: tuple[str, ...], covariance: Floats) -> "Spectrum":
        """Decompose an (n, n) covariance, and scale its eigenvalues to a mean of one."""
        values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
        # Matrices from pairwise-complete markers have a few slightly negative eigenvalues.
        values = np.maximum(values, 0.0)
        return cls(
            name, values / (values.mean() or 1.0), np.ascontiguousarray(vectors.T, np.float32)
        )

    def shortened(self) -> "Spectrum":
        """The same without the directions of its median eigenvalue, if most have that.

        So it is where few donors are sampled twice, or few samples have a close relative.
        """
        others = np.abs(self.values - (median := float(np.median(self.values)))) > 1e-9
        if not 0 < others.mean() <= MOST_UNUSUAL_SHARE:
            return self
        return replace(self, values=self.values[others], vectors=self.vectors[others], rest=median)

    def among(self, observed: Observed) -> "Spectrum":
        """The spectrum for a gene with missing values."""
        if len(observed.missing) <= MOST_MISSING_SHARE * observed.size:
            return replace(self, observed=observed)
        vectors, rest = self.vectors[:, observed.kept].astype(float), self.rest or 0.0
        covariance = vectors.T * (self.values - rest) @ vectors + rest * np.eye(len(observed.kept))
        return replace(Spectrum.of(self.name, normalised(covariance)), observed=observed)

    @property
    def size(self) -> int:
        """The number of samples that it covers."""
        return int(self.vectors.shape[1])

    @property
    def is_shared(self) -> bool:
        """Whether it covers all the samples that the markers were prepared in."""
        return self.observed is None or self.observed.size == self.size

    @property
    def missing(self) -> Indices:
        """The samples that it covers and the gene lacks."""
        return self.observed.missing if self.observed and self.is_shared else indices()

    @property
    def indicators(self) -> Floats:
        """A (missing, size) row for each missing sample, with a one in its place."""
        return 1.0 * (self.missing[:, None] == np.arange(self.size))

    def padded(self, rows: Floats) -> Floats:
        """Return (..., n) `rows` with a zero for each `missing` sample, unless they have those."""
        return self.observed.padded(rows) if self.observed and rows.shape[-1] < self.size else rows

    def own(self, rows: Floats) -> Floats:
        """Return `rows` in the gene's samples alone."""
        has_more = self.observed and rows.shape[-1] > len(self.observed.kept)
        return rows.take(self.observed.kept, -1) if self.observed and has_more else rows

    def rotated(self, rows: Floats) -> Singles:
        """The coordinates of `rows` (m, size) along the eigenvectors, as (m, r)."""
        return rows.astype(np.float32, copy=False) @ self.vectors.T


class Segment(NamedTuple):
    """A range of a gene's terms, and the covariances that may be the random effect's there."""

    terms: slice
    spectra: tuple[Spectrum, ...]  # for a gene's spread

    @property
    def for_mean(self) -> tuple[Spectrum, ...]:
        """The spectra that may serve for a gene's mean: all but the squared kinship."""
        return tuple(spectrum for spectrum in self.spectra if spectrum.name != SQUARED_KINSHIP)


@dataclass
class Relatedness:
    """A study's kinship and shared donors, with the latest decompositions that they needed."""

    kinship: Kinship | None
    donors: Indices | None  # a label for each sample, if some share one
    shared: SharedWork = field(default_factory=SharedWork)
    keeps_all: bool = False  # the decompositions, for genes that come back to a chromosome
    # By samples, then by the chromosome left out. Replaced whole, as threads may share it.
    _spectra: dict[bytes, dict[str | None, tuple[Spectrum, ...]]] = field(default_factory=dict)
    _whole: dict[bytes, tuple[Spectrum, Indices]] = field(default_factory=dict)  # likewise

    def most_spectra(self, chromosomes: set[str]) -> tuple[int, int]:
        """How many segments a window on these chromosomes has, and the most spectra they keep."""
        kinship = self.kinship
        segments = len({kinship.left_out(chrom) for chrom in chromosomes}) if kinship else 1
        kinds = (
            (kinship is not None) + isinstance(kinship, MarkerKinship) + (self.donors is not None)
        )
        return segments, segments * kinds + kinds * (kinds - 1) // 2 + 2

    def segments(self, design: Design, chrom: Texts | None = None) -> list[Segment]:
        """Cut a design's terms into ranges that share a kinship, each with its spectra.

        Given `chrom`, the ranges are of its entries instead, and the design gives only the samples.
        """
        chrom, kinship = design.chromosomes(slice(None)) if chrom is None else chrom, self.kinship
        spans: list[tuple[str | None, slice]] = []
        for start, stop in pairwise(chromosome_edges(chrom)):
            name = kinship.left_out(chrom[start]) if kinship else None
            if spans and spans[-1][0] == name:
                start = spans.pop()[1].start
            spans.append((name, slice(start, stop)))
        spectra = self.spectra(dict(spans), design.complete.samples)
        if observed := design.mean.observed:
            own = cache(lambda spectrum: spectrum.among(observed))
            spectra = {name: tuple(map(own, each)) for name, each in spectra.items()}
        return [Segment(terms, spectra[name]) for name, terms in spans]

    def whole_genome(self, prepared: Indices, own: Indices) -> tuple[Spectrum | None, Indices]:
        """The kinship of all chromosomes among a gene's `own` samples, of those `prepared`.

        Also returns the places among its own of the samples that this covers. That is one for each
        donor, or all that a donor's samples share would count as genetic.
        """
        if (kinship := self.kinship) is None:
            return None, np.arange(len(own))
        if (key := prepared.tobytes()) not in self._whole:
            labels = prepared if self.donors is None else self.donors[prepared]
            firsts = prepared[np.sort(np.unique(labels, return_index=True)[1])]
            known = self._spectra.get(firsts.tobytes(), {}).get(None)
            parts = {WHOLE_KINSHIP: lambda: kinship.matrix(None)[np.ix_(firsts, firsts)]}
            whole = known[0] if known else self._spectrum((WHOLE_KINSHIP,), parts, firsts)
            self._whole = {key: (whole, firsts)}
        whole, firsts = self._whole[key]
        _, kept, places = np.intersect1d(firsts, own, assume_unique=True, return_indices=True)
        if len(kept) < len(firsts):
            whole = whole.among(Observed(kept, np.empty((0, len(kept))), np.empty((0, whole.size))))
        return whole, places

    def spectra(
        self, left_out: Iterable[str | None], samples: Indices
    ) -> dict[str | None, tuple[Spectrum, ...]]:
        """The spectra among these samples, without each of some chromosomes in turn."""
        known = self._spectra.get(key := samples.tobytes(), {})
        made = {spectrum.name: spectrum for each in known.values() for spectrum in each}
        found = {
            name: known.get(name) or self._decomposed(name, samples, made) for name in left_out
        }
        self._spectra = {key: known | found if self.keeps_all else found}
        return found

    def _decomposed(
        self, left_out: str | None, samples: Indices, made: dict[tuple[str, ...], Spectrum]
    ) -> tuple[Spectrum, ...]:
        """The spectra of each kind of relatedness alone, and of each two in equal parts.

        A gene takes the likeliest. Every one costs a decomposition, and the likelihood is too flat
        to tell finer mixtures.
        """
        kinship, donors, own = self.kinship, self.donors, f"kinship without {left_out}"
        among, shared = hashlib.sha256(samples.tobytes()).hexdigest(), self.shared
        # Each is made only if an earlier shard has not decomposed all that need it.
        parts: dict[str, Callable[[], Floats]] = {}
        if kinship is not None:
            parts[own] = cache(
                lambda: normalised(kinship.matrix(left_out)[np.ix_(samples, samples)])
            )
            if families := shared.arrays(f"families {among}", partial(_families, kinship, samples)):
                parts["families"] = lambda: families["matrix"].astype(float)
        if donors is not None:
            parts["donors"] = lambda: 1.0 * (donors[samples, None] == donors[samples])
        names: list[tuple[str, ...]] = [*combinations(parts, 1), *combinations(parts, 2)]
        if isinstance(kinship, GivenKinship):
            # Spreads correlate as the square of what values do. Families serve as well.
            parts[SQUARED_KINSHIP[0]] = lambda: parts[own]() ** 2
            names.append(SQUARED_KINSHIP)
        for name in set(names) - made.keys():
            made[name] = self._spectrum(name, parts, samples)
        return tuple(made[name] for name in names)

    def _spectrum(
        self, name: tuple[str, ...], parts: dict[str, Callable[[], Floats]], samples: Indices
    ) -> Spectrum:
        def decompose() -> Arrays:
            found = Spectrum.of(name, np.mean([normalised(parts[p]()) for p in name], axis=0))
            return {"values": found.values, "vectors": found.vectors}

        among = hashlib.sha256(samples.tobytes()).hexdigest()
        arrays = self.shared.arrays(f"spectrum {name} {among}", decompose)
        return Spectrum(name, arrays["values"], arrays["vectors"]).shortened()


def _families(kinship: Kinship, samples: Indices) -> Arrays:
    """The matrix of families, if any, in half precision, which holds 0, 0.5 and 1 exactly."""
    matrix = kinship.families(samples)
    return {} if matrix is None else {"matrix": matrix.astype(np.float16)}
