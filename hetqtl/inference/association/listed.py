"""Tests of markers that were named beforehand, each by itself, in a gene's own model.

The model is fitted once, around the gene's loci. Each marker is then one more regression.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import SkipGene
from hetqtl.inference.association.gxe_model import GxEModel, Known
from hetqtl.inference.association.gxe_products import added_units, centred_units
from hetqtl.inference.association.gxe_scatter import beyond_chance
from hetqtl.inference.association.mean_variance import spread_loss
from hetqtl.inference.model.covariate_variance import CovariateVariance
from hetqtl.inference.model.dispersion import (
    class_basis,
    deviations_on,
    spread_scores,
    untestable_because,
)
from hetqtl.inference.model.estimates import differences
from hetqtl.inference.model.mean_model import MeanScoreModel
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.noise_laws import SpreadLoss
from hetqtl.inference.model.regression import robust_regression
from hetqtl.inference.model.statistic import SHARPNESS, neg_log_p_of
from hetqtl.inference.model.tails import cauchy_combination, evened, t_test_neg_log_p
from hetqtl.inference.model.variance_estimates import MOST_STEPS, SETTLED
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.dominance import heterozygous
from hetqtl.prepare.markers.predictors import cached_slices, orthonormal_rows, residuals, spanning
from hetqtl.prepare.ranks import normal_scores
from hetqtl.prepare.relatedness import Segment
from hetqtl.solvers.permutation import marker_log_bfs

# A listed marker that lies outside a gene's window joins its mean loci at about a gene's own
# threshold, up to so many.
STRONG_LEVEL, MOST_JOINING = 1e-4, 10
# A sandwich variance counts only as far as it exceeds the usual one by this many standard errors.
SANDWICH_ERRORS = 1.5


class Found(NamedTuple):
    """Some terms' effects for each unit of their own columns; NaN where there is no test."""

    values: Floats
    errors: Floats
    neg_log_p: Floats
    residuals: Floats  # (terms, n): what each sample brings to an error, but for its genotype

    @classmethod
    def none(cls, count: int, n: int) -> "Found":
        values, errors, neg_log_p = np.full((3, count), np.nan)
        return cls(values, errors, neg_log_p, np.zeros((count, n)))


def with_strong(gene: Gene, loci: Indices, unseen: Indices) -> Indices:
    """Return the mean `loci` and any of the `unseen` terms that stand out beside them."""
    rows = gene.mean.of_terms(unseen)
    for _ in range(MOST_JOINING if len(unseen) else 0):
        basis = orthonormal_rows(gene.mean.of_terms(loci), gene.mean.basis)[0]
        if 2 * len(basis) >= gene.n + gene.mean.k:
            break
        neg_log_p = regressed(rows, basis, normal_scores(residuals(gene.y, basis))).neg_log_p
        if not (neg_log_p > -np.log(STRONG_LEVEL)).any():
            break
        loci = np.union1d(loci, unseen[[np.nanargmax(neg_log_p)]])
    return loci


def regressed(rows: Floats, basis: Floats, response: Floats, sandwich: bool = False) -> Found:
    """Regress a whitened `response`, or one for each, on each of (m, n) `rows` beside a `basis`.

    The p-values are discounted for skewness, as a gene's own tests are.
    """
    n, units, left = rows.shape[1], added_units(rows, basis), residuals(response, basis)
    lengths = np.where(units.any(axis=1), np.vecdot(units, rows), np.nan)
    along, df = np.vecdot(units, left), n - len(basis) - 1
    if df < 1:
        return Found.none(*rows.shape)
    left = left - along[:, None] * units
    squares, shares = left * left, units * units
    variances = np.maximum(squares.sum(axis=1), 1e-300) / df
    skews = np.vecdot(shares, units) * np.vecdot(squares, left) * n / (variances * df) ** 1.5
    if sandwich:
        squares /= np.maximum(1 - np.sum(basis**2, axis=0) - shares, 1e-3) * variances[:, None]
        chance = SANDWICH_ERRORS**2 * squares.var(axis=1) * (np.vecdot(shares, shares) - 1 / n)
        variances *= np.maximum(beyond_chance(np.vecdot(shares, squares), chance), 1.0)
    correlations = along / np.sqrt(along**2 + df * variances)
    log_bfs = marker_log_bfs(correlations, np.nan_to_num(skews), n, SHARPNESS * (df + 1))
    neg_log_p = neg_log_p_of(log_bfs, 1, df + 1) + 0 * lengths
    return Found(along / lengths, np.sqrt(variances) / lengths, neg_log_p, left)


@dataclass(frozen=True)
class ListedTests:
    """A gene with its mean and variance loci, and the noise that was fitted around them.

    Each test takes some `terms`, and for each the other terms that it is tested `beside`.
    """

    gene: Gene
    loci: Indices
    variance_loci: Indices
    unequal: CovariateVariance
    noise: Noise  # with the weights of any variance loci
    wants_p_values: bool = True  # or else the larger ones may be rough, which saves time

    def _alike(
        self, terms: Indices, beside: Sequence[Indices]
    ) -> Iterator[tuple[Segment, Indices, Indices]]:
        """Yield each kinship and set of other terms, with the places of the terms that have it."""
        groups, segments = defaultdict(list), self.gene.segments
        homes = np.searchsorted([each.terms.stop for each in segments], terms, "right")
        for place, (home, others) in enumerate(zip(homes.tolist(), beside, strict=True)):
            groups[home, *others.tolist()].append(place)
        for (home, *given), places in groups.items():
            adds = orthonormal_rows(self.gene.mean.of_terms(indices(given)), self.gene.mean.basis)[
                1
            ]
            for span in cached_slices(len(places), self.gene.n):
                yield segments[home], indices(given)[adds], indices(places[span])

    def mean(self, terms: Indices, beside: Sequence[Indices]) -> Found:
        """Test every form that an effect may take, and give its average in the likeliest."""
        gene, found = self.gene, Found.none(len(terms), self.gene.n)
        for segment, given, places in self._alike(terms, beside):
            model, own = self._mean_model(segment), terms[places]
            noise, forms = model.noise, model.alternatives
            rows = np.concatenate([gene.mean.of_terms(given), differences(gene, given, noise)])
            basis = orthonormal_rows(noise.whiten(rows), model.basis)[0]
            fits = [regressed(form.rows(own), basis, model.whitened[0], True) for form in forms]
            each = np.array([fit[:3] for fit in fits])
            found.residuals[places] = noise.back(fits[0].residuals)
            found.neg_log_p[places] = cauchy_combination(each[:, 2], model.priors)
            if self.wants_p_values and len(forms) > 1:
                along = np.stack([added_units(form.rows(own), basis) for form in forms], axis=1)
                found.neg_log_p[places] = evened(found.neg_log_p[places], along, model.priors)
            powers = [f.form.power for f in forms if not f.form.coding]
            evidence = np.nan_to_num(each[: len(powers), 2])
            best = np.where(evidence.max(axis=0) > 2 * evidence[0], evidence.argmax(axis=0), 0)
            sizes = np.exp(best[:, None] * (0.0 if noise.log_spread is None else noise.log_spread))
            averages = np.mean(gene.mean.of_terms(own) ** 2 * sizes, axis=1)
            units = averages * gene.scale / gene.mean.scale[own]
            found.values[places], found.errors[places] = each[best, :2, range(len(own))].T * units
        return found

    def _mean_model(self, segment: Segment) -> MeanScoreModel:
        """Its response is the loci's fit plus each residual's pull, as in a robust regression."""
        gene, loci = self.gene, self.loci
        if (key := ("listed", segment.terms.start, loci.tobytes())) not in gene.memo:
            rows, response = gene.mean.take(loci).rows, gene.y
            noise = self.noise.with_heritability(segment.for_mean, response, rows)
            noise = replace(noise, outlying=self.noise.outlying)
            if self.unequal.strata is None:
                others = np.concatenate([gene.mean.basis, differences(gene, loci, noise)])
                *_, response, noise = robust_regression(rows[gene.mean.k :], others, gene.y, noise)
            gene.memo[key] = MeanScoreModel(gene.mean, response[None], noise)
        model: MeanScoreModel = gene.memo[key]
        return model

    def variance(self, terms: Indices, beside: Sequence[Indices]) -> Found:
        """The mean loci are removed, and so are the means of each term's own genotype classes."""
        gene, source, found = self.gene, self.gene.variance, Found.none(len(terms), self.gene.n)
        if reason := untestable_because(gene.expression):
            raise SkipGene(f"the variance was not tested: {reason}")
        loss, plain = self._loss, Noise.plain(gene.n)
        for segment, given, places in self._alike(terms, beside):
            own, others = terms[places], orthonormal_rows(source.of_terms(given))[0]
            rows, deviations = source.of_terms(own), self._deviations(own)
            start = _settled(deviations, 0 * rows, others, 0 * rows, loss)
            scores = spread_scores(deviations * np.exp(-start / 2), loss)
            fixed = orthonormal_rows(others[1:], source.basis)[0]
            usual = spread_scores(self._deviations(own[:0])[0], loss) if segment.spectra else scores
            noise = plain.with_heritability(segment.spectra, usual, fixed)
            basis = spanning(noise.whiten(fixed))
            neg_log_p = regressed(noise.whiten(rows), basis, noise.whiten(scores)).neg_log_p
            fitted = _settled(deviations, start, others, added_units(rows, others), loss)
            working = fitted + spread_scores(deviations * np.exp(-fitted / 2), loss)
            fit = regressed(noise.whiten(rows), basis, noise.whiten(working))
            units = np.where(scores.any(axis=1), 1 / source.scale[own], np.nan)
            found.values[places] = fit.values * units
            found.errors[places] = fit.errors * units * _widening(rows)
            found.neg_log_p[places] = neg_log_p + 0 * units
            found.residuals[places] = noise.back(fit.residuals)
        return found

    @cached_property
    def _loss(self) -> SpreadLoss:
        return spread_loss(self.gene, self.loci, self.unequal)

    def _deviations(self, terms: Indices) -> Floats:
        """Return a row for each term, or if there is none, one beside the loci alone."""
        gene, noise = self.gene, self.unequal.noise
        basis, raw, root = self._classes, gene.design.raw(terms), noise.inverse_deviations
        rows = np.stack([raw, heterozygous(raw) * gene.are_genotypes], axis=1) * root
        bases = [orthonormal_rows(each, basis)[0] for each in rows] or [basis]
        return np.array([deviations_on(gene, each, noise, self._loss) for each in bases]) * root

    @cached_property
    def _classes(self) -> Floats:
        return class_basis(self.gene, self.loci, self.unequal.noise)

    def gxe(self, terms: Indices, beside: Sequence[Indices], effect: int | None) -> Found:
        """Test one `effect` of the environment, or all of them together without an estimate."""
        gene, found = self.gene, np.empty((3, len(terms)))
        if gene.environment is None:
            raise SkipGene("the run has no --interaction")
        if reason := gene.environment.untestable_because():
            raise SkipGene(f"the interaction was not tested: {reason}")
        r2 = (centred_units(gene.design.covariates) @ centred_units(gene.design.raw(terms)).T) ** 2
        count = len(gene.environment.effects)
        for segment, given, places in self._alike(terms, beside):
            known = Known(self.loci, self.variance_loci, self.unequal, segment.for_mean)
            model = GxEModel.beside(gene, known, gene.n * r2.max(axis=1))
            if effect is None or count == 1:
                values, errors, p = model.with_terms(given).regressions(terms[places])
                found[:, places] = values, errors, -np.log(np.maximum(p, 1e-300))
                continue
            for place in places:
                each = model.with_terms(np.append(terms[place], given)).estimates()
                value, error = each.values[effect], each.errors[effect]
                found[:, place] = value, error, t_test_neg_log_p(value / error, each.df)[0]
        values, errors = found[:2] * gene.scale
        return Found(values, errors, found[2], np.empty((len(terms), 0)))


def _widening(rows: Floats) -> Floats:
    """Return by how much the log of a variance from a few carriers is less sure than it seems."""
    carriers = np.maximum(np.vecdot(rows, rows) ** 2 / np.sum(rows**4, axis=1), 2.0)
    return np.asarray(np.sqrt(polygamma(1, (carriers - 1) / 2) * carriers / 2))


def _settled(
    deviations: Floats, start: Floats, shared: Floats, own: Floats, loss: SpreadLoss
) -> Floats:
    """Fit each row of log variances along the `shared` rows and its `own`, from a `start`."""
    fitted, shared = start.copy(), shared[1:]
    for _ in range(MOST_STEPS if len(shared) or own.any() else 0):
        scores = spread_scores(deviations * np.exp(-fitted / 2), loss)
        steps = scores @ shared.T @ shared + np.vecdot(scores, own)[:, None] * own
        sizes = np.abs(steps).max(axis=1, keepdims=True)
        fitted += steps * (sizes > SETTLED) / np.maximum(1.0, sizes / 2)
        if not (sizes > SETTLED).any():
            break
    return fitted
