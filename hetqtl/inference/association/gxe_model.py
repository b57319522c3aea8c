"""The model in which markers are tested for interaction with an environment."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.association.gxe_products import WindowProducts, added_units, centred_units
from hetqtl.inference.association.gxe_scatter import Scatter
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA, GeneTests
from hetqtl.inference.model.covariate_variance import CovariateVariance, with_drivers
from hetqtl.inference.model.mean_model import POWER_WEIGHTS
from hetqtl.inference.model.modifiers import dominance_terms, modifiers_of
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.regression import estimates_of
from hetqtl.methods.fits import Estimates
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import cached_slices, orthonormal_rows, residuals, spanning
from hetqtl.prepare.relatedness import Spectrum

# The share of the degrees of freedom that the covariates' own interactions may take. More would
# guard against more confounders, but leave less with which to test the markers.
MOST_CONFOUNDING = 0.25
# Where the log standard deviations vary by less than this, the forms of an interaction correlate
# by over 0.98, and are not worth three times the work.
LEAST_SPREAD = 0.1


class Regressions(NamedTuple):
    """Each term's interaction by itself, as (terms,); NaN where it cannot be estimated."""

    values: Floats  # for `Gene.y`, and only where the environment has a single effect
    errors: Floats
    p: Floats  # of the F test of all the environment's effects


class Known(NamedTuple):
    """What is known of a gene before any marker is tested for an interaction."""

    loci: Indices  # of the mean
    variance_loci: Indices
    unequal: CovariateVariance
    spectra: tuple[Spectrum, ...]


@dataclass(frozen=True)
class GxEModel:
    """A model of the covariates, the mean loci, and the markers that interact with an environment.

    With x a marker and E the environment's rows, it is

        y = background + sum over the terms of (b x + c . x E) + noise
    """

    gene: Gene
    known: Known
    environment: Environment
    background: Floats  # (rows, n): the covariates, the mean loci, and their other products
    terms: Indices  # the markers that have both an effect of their own and interactions

    @classmethod
    def of(cls, tests: GeneTests, products: WindowProducts) -> "GxEModel":
        """Return the gene's model before any marker interacts.

        Its one variance locus is the leading marker of the variance test, if that passed.
        """
        leads = (
            [tests.variance.lead] if tests.variance and tests.p_variance <= REFERENCE_ALPHA else []
        )
        known = Known(tests.loci.terms, indices(leads), tests.unequal, tests.spectra)
        return cls.beside(tests.gene, known, products.largest_r2 * len(products.design.samples))

    @classmethod
    def beside(cls, gene: Gene, known: Known, linkage: Floats) -> "GxEModel":
        """The same, given each covariate's largest chi-squared with a marker, as `linkage`."""
        assert gene.environment is not None
        environment = gene.environment
        loci, own = known.loci, orthonormal_rows(environment.effects)[0]
        rows = [gene.mean.take(loci).rows, dominance_terms(gene, loci)[1]]
        # A modifier that is mostly the environment itself would take what is to be tested.
        apart = (m for m in modifiers_of(gene, loci) if np.sum((own @ m.factors[1]) ** 2) < 0.5)
        rows += [*(each.product[None] for each in apart), _confounding(gene, environment, linkage)]
        # The environment's own effect may follow the noise too. Only the covariates' part in that
        # is used, since a variance locus's part would take the locus's interaction.
        sizes = sizes_of(known.unequal.noise, environment)
        rows += [environment.effects * size for _, size in sizes if size is not None]
        return cls(gene, known, environment, np.concatenate(rows), indices())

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

        If `weighted`, the environment always enters the log variance. So do the variance loci,
        since they would mimic an interaction. Effects that clearly differ are removed first, or a
        large interaction would be taken for noise.
        """
        known, noise = self.known, self.known.unequal.noise
        drivers = np.concatenate([self.environment.effects, self._markers(known.variance_loci)])
        suspects = np.unique(np.concatenate([known.loci, known.variance_loci, self.terms]))
        if weighted:
            found = modifiers_of(self.gene, suspects)
            more = [row for each in found for row in (*each.factors, each.product)]
            rows = orthonormal_rows(np.array(more), self.rows)[0] if more else self.rows
            noise = with_drivers(noise, response, rows, drivers)
        return noise.with_heritability(known.spectra, response, self.rows)

    def regressions(self, terms: Indices | None = None) -> Regressions:
        """Add each term (by default, of all) with its interactions, by generalised least squares.

        Where the noise differs in ways that its fit misses, errors grow to allow for that.
        """
        gene, effects = self.gene, self.environment.effects
        noise = self.noise_of(gene.y, weighted=self.known.unequal.strata is None)
        basis = spanning(noise.whiten(self.rows))
        response = residuals(noise.whiten(gene.y), basis)
        scatter = Scatter.of(response, self.environment.strata, gene.donors)
        weights = noise.inverse_deviations
        ratios = [
            *map(scatter.within_strata, residuals(effects * weights, spanning(weights[None])))
        ]
        terms = np.arange(gene.mean.p) if terms is None else terms
        values, errors, explained, excess, left, added, df = np.zeros((7, len(terms)))
        for span in cached_slices(len(terms), gene.n):
            markers = self._markers(terms[span])
            units = [added_units(noise.whiten(markers), basis)]
            for effect, ratio in zip(effects, ratios, strict=True):
                units.append(added_units(product := noise.whiten(markers * effect), basis, *units))
                excess[span] += scatter.variances(units[-1]) * ratio
            along, is_new = np.array(units) @ response, np.array([u.any(axis=1) for u in units])
            explained[span], added[span] = np.sum(along[1:] ** 2, axis=0), is_new[1:].sum(axis=0)
            left[span] = response @ response - along[0] ** 2 - explained[span]
            df[span] = gene.n - len(basis) - is_new.sum(axis=0)
            errors[span] = 1 / np.where(is_new[-1], np.vecdot(units[-1], product), np.nan)
            values[span] = along[-1] * errors[span]
        added[(added == 0) | (df < 1)] = np.nan
        variances = np.maximum(left, 1e-300) / df * np.maximum(excess / added, 1.0)
        p = fdtrc(added, df, explained / added / variances)
        if len(effects) > 1:
            values[:] = errors[:] = np.nan
        return Regressions(values, errors * np.sqrt(variances), p)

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
        rows = [own * size for _, size in sizes_of(noise, self.environment) if size is not None]
        if not rows or len(self.rows) + 2 * len(own) > self.gene.n / 2:
            return own[:0]
        return orthonormal_rows(np.concatenate(rows), self.rows)[0][len(self.rows) :]


def sizes_of(noise: Noise, environment: Environment) -> list[tuple[float, Floats | None]]:
    """Return the prior weight of each form of an interaction, and its (n,) relative size.

    As in the mean test, it may follow the noise, less the environment's part in that.
    """
    if noise.log_spread is not None:
        logs = residuals(noise.log_spread, orthonormal_rows(environment.effects)[0])
        if logs.std() > LEAST_SPREAD:
            return [(w, np.exp(k * logs) if k else None) for k, w in enumerate(POWER_WEIGHTS)]
    return [(1.0, None)]


def _confounding(gene: Gene, environment: Environment, largest: Floats) -> Floats:
    """Return the environment's products with the covariates that go with a marker (Keller 2014).

    If ancestry's effect depends on the environment, so does that of every marker that tracks it.
    """
    units = centred_units(gene.design.covariates)
    effects, order = environment.effects, np.argsort(-largest, kind="stable")
    needed = chdtri(1, REFERENCE_ALPHA / (gene.mean.p * len(units)))
    linked = order[largest[order] > needed]
    linked = linked[: int(MOST_CONFOUNDING * gene.mean.df / len(effects))]
    return (units[linked, None] * effects).reshape(-1, gene.n)
