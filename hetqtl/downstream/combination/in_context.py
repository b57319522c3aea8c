"""One gene in one context: its scans and its effects, by the markers' common numbers."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.downstream.combination.contexts import Context
from hetqtl.errors import SkipGene
from hetqtl.inference.association.listed import ListedTests
from hetqtl.inference.association.mean_variance import first_mean_models, variance_models
from hetqtl.inference.model.covariate_variance import CovariateVariance, covariate_variance
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import log_ratio_at, skewness
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals

# A marker with less than this share of its variance left beside the loci is one of them.
LEAST_LEFT = 1e-3
# Log variances over a wider range than this would magnify the rounding of the stored markers.
WIDEST_ROUNDED = 4.0


class Scan(NamedTuple):
    """The arrays follow a gene's `markers`."""

    markers: Indices
    z: Floats  # NaN for a marker that the given ones determine
    left: Floats  # the share of each one's variance that those leave
    weights: Floats  # with a mean of one
    kurtoses: Floats
    donors: Floats  # the sum of each donor's scores
    df: int


class Estimated(NamedTuple):
    """The fields of `Effects`, for one context and a marker or several."""

    values: Floats
    errors: Floats
    spread: float
    doubt: float
    step: int
    df: int
    donors: Floats  # (markers, donors)


class InContext:
    """Raises `SkipGene` if the context has nothing to test for the gene."""

    def __init__(self, context: Context, name: str, donors: int) -> None:
        study = context.study.conditioned(number := context.numbers[name])
        self.gene = gene = study.gene(number, study.design(number))
        self.options, self.step, design = study.options, context.step, gene.design
        self._donors, self._count = context.donors[design.samples], donors
        self._root = context.kinship_root
        own = design.markers.number[design.markers.site]
        columns = np.flatnonzero((design.term >= 0) & (context.markers[own] >= 0))
        if not len(columns := columns[np.argsort(context.markers[own[columns]], kind="stable")]):
            raise SkipGene("no marker is left after filtering")
        self.markers, self._terms = context.markers[own[columns]], design.term[columns]
        self._ratios = design.ratios(columns) * context.signs[own[columns]]
        sites = design.markers.site[columns]
        by_site = gene.site_weights if self.options.averages else None
        self._weights = np.ones(len(sites)) if by_site is None else by_site[sites]
        frequencies, ploidy = design.markers.frequency[sites], study.genotypes.coding.ploidy
        variances = np.nan_to_num(ploidy * frequencies * (1 - frequencies), nan=1.0)
        self._kurtoses = np.maximum(self.step / np.maximum(variances, 1 / gene.n) - 3, 0)
        own_loci = (design.markers.sites.name[sites] == each for each in context.loci.get(name, ()))
        self._own_loci = indices([term for is_own in own_loci for term in self._terms[is_own]])
        self._models: dict[bytes | None, list[ScoreModel]] = {}
        self._tests: dict[bytes, ListedTests] = {}
        self._lengths: dict[int, Floats] = {}

    def terms(self, markers: Sequence[int]) -> Indices:
        """Return the term of each of these markers, or -1 where it has none."""
        return np.where((places := self._places(markers)) >= 0, self._terms[places], -1)

    def _places(self, markers: Sequence[int]) -> Indices:
        places = self.markers.searchsorted(indices(markers)) % len(self.markers)
        return np.where(self.markers[places] == indices(markers), places, -1)

    def _independent(self, terms: Indices) -> Indices:
        mean, terms = self.gene.mean, indices([*dict.fromkeys(terms[terms >= 0].tolist())])
        return np.sort(terms[orthonormal_rows(mean.of_terms(terms))[1]][: mean.df // 3])

    def _around(self, mean_loci: Sequence[int]) -> ListedTests:
        """The gene's model beside the joint `mean_loci` and its own run's."""
        loci = self._independent(np.append(self.terms(mean_loci), self._own_loci))
        if (key := loci.tobytes()) not in self._tests:
            unequal = covariate_variance(self.gene, loci) if len(loci) else self._unequal
            self._tests[key] = ListedTests(
                self.gene, loci, indices(), unequal, unequal.noise, False
            )
        return self._tests[key]

    @cached_property
    def _unequal(self) -> CovariateVariance:
        return covariate_variance(self.gene, indices())

    def _models_of(self, mean_loci: Sequence[int] | None) -> list[ScoreModel]:
        tests = None if mean_loci is None else self._around(mean_loci)
        if (key := tests.loci.tobytes() if tests else None) not in self._models:
            self._models[key] = (
                variance_models(self.gene, tests.loci, tests.unequal, self.options)
                if tests
                else first_mean_models(self.gene, self._unequal, self.options)
            )
        return self._models[key]

    def scan(self, given: Sequence[int], mean_loci: Sequence[int] | None) -> Scan | None:
        """Scan the mean, or with `mean_loci` the variance, beside the `given` markers.

        Without one of those, the context would show that locus again at its neighbours. It then
        gives no scan, as it does where the variance has no test.
        """
        terms, models = self.terms(given), self._models_of(mean_loci)
        if (terms < 0).any() or not models:
            return None
        terms, (z, left) = self._independent(terms), np.empty((2, self.gene.mean.p))
        for model, segment in zip(models, self.gene.segments, strict=True):
            basis, units, _ = model.beside(model.projection(terms) if len(terms) else None)
            span, df, source = segment.terms, self.gene.n - len(basis), model.predictors
            along = self._correlations(model, np.concatenate([units, basis[source.k :]]), span)
            left[span] = 1 - np.sum(along[1:] ** 2, axis=0)
            r = along[0] / np.sqrt(np.where(left[span] > LEAST_LEFT, left[span], np.inf))
            skew = skewness(units[0]) if np.isnan(model.known_skew) else model.known_skew
            skews = source.skewness[span] * skew
            ratios = log_ratio_at(model.log_bf_of(r.clip(-1, 1)[:, None], skews, df), df)
            # This is the normal deviate with the same p-value as the marker's t.
            z[span] = np.sign(r) * np.sqrt(max(df - 1.5, 0) * ratios)
        z[left <= LEAST_LEFT] = np.nan
        scores = self._by_donor(model.noise.back(units[0]))
        found = z[self._terms] * np.sign(self._ratios), left[self._terms]
        return Scan(
            self.markers, *found, self._weights / self._weights.mean(), self._kurtoses, scores, df
        )

    def _correlations(self, model: ScoreModel, vectors: Floats, terms: slice) -> Floats:
        is_exact = np.ptp(model.noise.log_variance) > WIDEST_ROUNDED
        if id(model) not in self._lengths:
            self._lengths[id(model)] = (model.lengths if is_exact else model.rough_lengths)(terms)
        if is_exact:
            return model.products(vectors, terms).T / self._lengths[id(model)]
        products = model.predictors.rounded_products(model.marker_noise.back(vectors), terms)
        return products / self._lengths[id(model)]

    def _by_donor(self, values: Floats) -> Floats:
        """Sum by donor. Relatives' genotypes are alike, so with a kinship their sums are mixed."""
        sums = np.bincount(self._donors, values, self._count).astype(np.float32)
        return (sums if self._root is None else sums @ self._root).astype(float)

    def estimated(
        self, component: str, asked: Sequence[tuple[int, Sequence[int]]], mean_loci: Sequence[int]
    ) -> Estimated:
        """Estimate each `asked` marker's effect, beside the others that are given with it."""
        gene, tests = self.gene, self._around(mean_loci)
        places = self._places([marker for marker, _ in asked])
        found, donors = np.full((2, len(asked)), np.nan), np.zeros((len(asked), self._count))
        has_test = component == "mean" or self._models_of(mean_loci)
        if len(rows := np.flatnonzero(places >= 0)) and has_test:
            beside = [np.setdiff1d(self.terms(asked[j][1]), [-1]) for j in rows.tolist()]
            own = getattr(tests, component)(self._terms[places[rows]], beside)
            ratios = self._ratios[places[rows]]
            found[:, rows] = own.values * ratios, own.errors * np.abs(ratios)
            donors[rows] = [*map(self._by_donor, np.nan_to_num(own.residuals))]
        spread, doubt = 1.0, 0.0
        if component == "mean":
            basis = orthonormal_rows(gene.mean.of_terms(tests.loci), gene.mean.basis)[0]
            sizes = np.abs(residuals(gene.y, basis)) + 1e-12
            spread = gene.scale * float(sizes.mean()) * (gene.n / (gene.n - len(basis))) ** 0.5
            doubt = float(sizes.var() / sizes.mean() ** 2) / (gene.n - len(basis))
        return Estimated(found[0], found[1], spread, doubt, self.step, gene.mean.df, donors)
