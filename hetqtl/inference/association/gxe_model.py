"""The model in which markers are tested for interaction with an environment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA, GeneTests
from hetqtl.inference.model.covariate_variance import with_drivers
from hetqtl.inference.model.mean_model import POWER_WEIGHTS
from hetqtl.inference.model.modifiers import dominance_terms, modifiers_of
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.rank_model import rank_scores
from hetqtl.inference.model.regression import estimates_of
from hetqtl.inference.model.score_model import NOTHING_LEFT, ScoreModel
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.prepare.markers.design import WindowPredictors
from hetqtl.prepare.markers.predictors import cached_slices, orthonormal_rows, residuals, spanning
from hetqtl.prepare.ranks import normal_scores

# The share of the degrees of freedom that the covariates' own interactions may take. More would
# guard against more confounders, but leave less with which to test the markers.
MOST_CONFOUNDING = 0.25
# Where the log standard deviations vary by less than this, the forms of an interaction correlate
# by over 0.98, and are not worth three times the permutations.
LEAST_SPREAD = 0.1


class Products(NamedTuple):
    """Markers' products with the environment, as the terms of a score model."""

    model: ScoreModel
    owners: Indices  # (terms,): the marker behind each
    neg_log_weights: Floats  # (terms,): for its marker's distance, and for its form


@dataclass(frozen=True)
class GxEModel:
    """A model of the covariates, the mean loci, and the markers that interact with an environment.

    With x a marker and E the environment's rows, it is

        y = background + sum over the terms of (b x + c . x E) + noise
    """

    gene: Gene
    tests: GeneTests
    environment: Environment
    background: Floats  # (rows, n): the covariates, the mean loci, and their other products
    terms: Indices  # the markers that have both an effect of their own and interactions

    @classmethod
    def of(cls, gene: Gene, tests: GeneTests, environment: Environment) -> "GxEModel":
        """Return the gene's model before any marker interacts."""
        loci, own = tests.loci.terms, orthonormal_rows(environment.effects)[0]
        rows = [gene.mean.take(loci).rows, dominance_terms(gene, loci)[1]]
        # A modifier that is mostly the environment itself would take what is to be tested.
        apart = (m for m in modifiers_of(gene, loci) if np.sum((own @ m.factors[1]) ** 2) < 0.5)
        rows += [*(each.product[None] for each in apart), _confounding(gene, environment)]
        # The environment's own effect may follow the noise too. Only the covariates' part in that
        # is used, since a variance locus's part would take the locus's interaction.
        sizes = _sizes(tests.unequal.noise, environment)
        rows += [environment.effects * size for _, size in sizes if size is not None]
        return cls(gene, tests, environment, np.concatenate(rows), indices())

    def with_terms(self, terms: Indices) -> "GxEModel":
        return replace(self, terms=terms)

    def _markers(self, terms: Indices) -> Floats:
        raw = self.gene.design.raw(terms)
        return raw - raw.mean(axis=1, keepdims=True)

    @cached_property
    def _interactions(self) -> Floats:
        products = self._markers(self.terms)[:, None] * self.environment.effects
        return products.reshape(-1, self.gene.n)

    @cached_property
    def _additive(self) -> Floats:
        return orthonormal_rows(np.concatenate([self.background, self._markers(self.terms)]))[0]

    @cached_property
    def rows(self) -> Floats:
        """The (rank, n) orthonormal rows that span the whole model, before whitening."""
        return orthonormal_rows(self._interactions, self._additive)[0]

    def noise_of(self, response: Floats, weighted: bool = True) -> Noise:
        """Fit the noise of an (n,) `response` around this model.

        If `weighted`, the environment always enters the log variance. So does the leading variance
        marker if the variance test passed, since it would mimic an interaction. Effects that
        clearly differ are removed first, or a large interaction would be taken for noise.
        """
        tests, noise, drivers = self.tests, self.tests.unequal.noise, self.environment.effects
        suspects = np.union1d(tests.loci.terms, self.terms)
        if tests.variance is not None and tests.p_variance <= REFERENCE_ALPHA:
            drivers = np.concatenate([drivers, self._markers(indices([tests.variance.lead]))])
            suspects = np.union1d(suspects, [tests.variance.lead])
        if weighted:
            found = modifiers_of(self.gene, suspects)
            more = [row for each in found for row in (*each.factors, each.product)]
            rows = orthonormal_rows(np.array(more), self.rows)[0] if more else self.rows
            noise = with_drivers(noise, response, rows, drivers)
        return noise.with_heritability(tests.spectra, response, self.rows)

    def products(self, terms: Indices, order: Indices) -> Products | None:
        """Return the products of the markers `terms` with the environment, ready to be tested.

        Each product is tested for what it adds to the model and to its own marker. The samples are
        put in this (n,) `order`. Returns None if no product can be tested.
        """
        gene, is_tied = self.gene, self.tests.unequal.strata is not None
        response = normal_scores(gene.expression) if is_tied else gene.y
        noise = self.noise_of(response, weighted=not is_tied)
        basis, contrasts = spanning(noise.whiten(self.rows)), self.environment.contrasts
        scores = (
            noise.whiten(response) if is_tied else rank_scores(noise.whiten(response), basis, noise)
        )
        sizes, owners, priors = _sizes(noise, self.environment), list[int](), list[float]()
        found = np.empty((len(terms) * len(contrasts) * len(sizes), gene.n), np.float32)
        for span in cached_slices(len(terms), gene.n):
            whole = self._markers(terms[span])
            plain = _units(noise.whiten(whole), basis)
            for prior, size in sizes:
                markers = whole if size is None else whole * size
                own = (
                    [plain]
                    if size is None
                    else [plain, _units(noise.whiten(markers), basis, plain)]
                )
                for contrast in contrasts:
                    added = _units(noise.whiten(markers * contrast), basis, *own)
                    usable = added.any(axis=1)
                    found[len(owners) :][: usable.sum()] = added[usable][:, order]
                    owners += terms[span][usable].tolist()
                    priors += [prior / sizes[0][0]] * int(usable.sum())
        if not owners or gene.n - len(basis) < 4:
            return None
        block = AdjustedBlock.of_free(found[: len(owners)], basis[:, order])
        scores = residuals(scores, basis)[None, order]
        model = ScoreModel(WindowPredictors.of_block(block), scores, Noise.plain(gene.n))
        return Products(
            model, indices(owners), self.tests.mean.neg_log_weights[owners] - np.log(priors)
        )

    def estimates(self) -> Estimates:
        """Estimate the interactions by generalised least squares; NaN if others determine one."""
        noise, products = self.noise_of(self.gene.y), self._interactions
        values, errors = np.full((2, len(products)), np.nan)
        differences = self._differences(noise)
        for j, product in enumerate(products):
            others = orthonormal_rows(np.delete(products, j, 0), self._additive)[0]
            if len(others) < len(self.rows):
                others = np.concatenate([others, differences])
                found = estimates_of(product[None], others, self.gene.y, noise)
                (values[j],), (errors[j],) = found.values, found.errors
        return Estimates(values, errors, self.gene.n - len(self.rows) - len(differences))

    def _differences(self, noise: Noise) -> Floats:
        """Return rows, free of the model's, that let its markers' effects follow the noise.

        Beside them, an estimate is the average over the samples, and not that of the quiet ones.
        """
        own = np.concatenate([self._markers(self.terms), self._interactions])
        rows = [own * size for _, size in _sizes(noise, self.environment) if size is not None]
        if not rows or len(self.rows) + 2 * len(own) > self.gene.n / 2:
            return own[:0]
        return orthonormal_rows(np.concatenate(rows), self.rows)[0][len(self.rows) :]


def _sizes(noise: Noise, environment: Environment) -> list[tuple[float, Floats | None]]:
    """Return the prior weight of each form of an interaction, and its (n,) relative size.

    As in the mean test, it may follow the noise, less the environment's part in that.
    """
    if noise.log_spread is not None:
        logs = residuals(noise.log_spread, orthonormal_rows(environment.effects)[0])
        if logs.std() > LEAST_SPREAD:
            return [(w, np.exp(k * logs) if k else None) for k, w in enumerate(POWER_WEIGHTS)]
    return [(1.0, None)]


def _units(rows: Floats, basis: Floats, *others: Floats) -> Floats:
    """Return what each row adds to `basis` and its own row of the `others`, as a unit or zero."""
    left = residuals(rows, basis)
    for each in others:
        left -= np.vecdot(left, each)[:, None] * each
    squares = np.vecdot(left, left)
    squares[squares <= NOTHING_LEFT * np.vecdot(rows, rows)] = np.inf
    return left / np.sqrt(squares)[:, None]


def _confounding(gene: Gene, environment: Environment) -> Floats:
    """Return the environment's products with the covariates that go with a marker (Keller 2014).

    If ancestry's effect depends on the environment, so does that of every marker that tracks it.
    """
    covariates, design, n = gene.design.covariates, gene.design, gene.n
    constant = gene.mean.basis[:1]
    units, largest = _units(covariates - covariates[:, :1], constant), np.zeros(len(covariates))
    for span in cached_slices(gene.mean.p, n):
        raw = design.raw(np.arange(span.start, span.stop))
        correlations = _units(raw - raw[:, :1], constant) @ units.T
        largest = np.maximum(largest, np.max(correlations**2, axis=0))
    effects, order = environment.effects, np.argsort(-largest, kind="stable")
    linked = order[n * largest[order] > chdtri(1, REFERENCE_ALPHA / (gene.mean.p * len(units)))]
    linked = linked[: int(MOST_CONFOUNDING * gene.mean.df / len(effects))]
    return (units[linked, None] * effects).reshape(-1, n)
