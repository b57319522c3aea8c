"""A gene's effects as a reader takes them: shares of its variance, ratios, and genotype classes."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.modifiers import dominance_terms
from hetqtl.io.results.schema import CoefficientRows, GenotypeClassRows
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows

CONFIDENCE = 0.95  # the usual level of an interval
# A marker counts as inbred with under this share of the heterozygotes that random mating would
# give. Three rounds of selfing leave an eighth, and a human X in both sexes has a half.
INBRED_BELOW = 0.2


def variance_explained(gene: Gene, loci: Indices) -> Floats:
    """Return the share of `gene.y`'s variance that least squares loses without each of the `loci`.

    A locus takes its dominance term with it.
    """
    places, dominance = dominance_terms(gene, loci)
    rows = np.concatenate([gene.mean.of_terms(loci), dominance])
    return _shares(gene, rows, np.append(np.arange(len(loci)), places), len(loci))


def interaction_explained(gene: Gene, loci: Indices, terms: Indices) -> Floats:
    """Return the same for the products of each of the `terms` with the environment."""
    assert gene.environment is not None
    products = gene.design.raw(terms)[:, None] * gene.environment.effects
    main = gene.mean.of_terms(np.union1d(loci, terms))
    owners = np.append(np.full(len(main), -1), np.arange(len(terms)).repeat(products.shape[1]))
    return _shares(gene, np.concatenate([main, products.reshape(-1, gene.n)]), owners, len(terms))


def _shares(gene: Gene, rows: Floats, owners: Indices, count: int) -> Floats:
    basis, added = orthonormal_rows(rows, gene.mean.basis)
    basis, owners = basis[gene.mean.k :], owners[added]
    # The columns of the inverse span, in the basis, what only their own rows add.
    duals, fitted = np.linalg.inv(rows[added] @ basis.T), basis @ gene.y
    own = duals.T * (owners == np.arange(count)[:, None])[:, :, None]
    if len(owners) == count == len({*owners} - {-1}):
        return (fitted @ duals) ** 2 / np.vecdot(duals.T, duals.T) / gene.n
    return np.sum((np.linalg.pinv(own) @ own @ fitted) ** 2, axis=1) / gene.n


def describe_ratios(rows: CoefficientRows, gene: Gene, terms: Indices, df: float) -> None:
    """Fill in the variance `terms`' ratios from one genotype to the next, and their intervals."""
    if rows.estimate is None:
        return
    steps = 1 + np.array([gene.are_genotypes and _is_inbred(x) for x in gene.design.raw(terms)])
    sides = np.array([[0], [-1], [1]]) * stdtrit(df, (1 + CONFIDENCE) / 2)
    found = np.exp(steps * (np.asarray(rows.estimate) + sides * np.asarray(rows.se)))
    rows.variance_ratio, rows.variance_ratio_low, rows.variance_ratio_high = found


def _is_inbred(copies: Floats) -> bool:
    values, counts = np.unique(copies, return_counts=True)
    # Missing calls are filled with the marker's mean, and would pass for heterozygotes.
    counts[np.argmax(counts * (values % 1 > 0))] *= not (values % 1).any()
    none, one, two = (counts[np.round(values) == k].sum() for k in range(3))
    expected = (2 * none + one) * (2 * two + one) / (2 * max(counts.sum(), 1))
    return bool(values[-1] < 2.5 and none and two and one < INBRED_BELOW * expected)


def genotype_classes(
    analysis: Analysis, calls_of: Callable[[Indices], Floats], ploidy: int
) -> GenotypeClassRows:
    """Return the size, mean and standard deviation of each genotype at each of a gene's loci.

    `calls_of` reads markers by their numbers in genome order, with NaN for missing, in all of the
    study's samples. Imputed calls would blur the classes.
    """
    gene, fit = analysis.gene, analysis.fit
    loci = {"mean": fit.mean.terms, "variance": fit.variance_terms, "gxe": analysis.gxe.terms}
    terms = np.concatenate([*loci.values()])
    if not (ploidy and len(terms) and analysis.options.entry.selects):
        return GenotypeClassRows()
    markers = gene.design.markers
    sites, place = np.unique(markers.site[gene.design.columns[terms]], return_inverse=True)
    calls = np.round(calls_of(markers.number[sites]).take(gene.design.samples, 1))
    calls = np.where(markers.flipped[sites, None], ploidy - calls, calls)[place]
    classes = np.arange(ploidy + 1)
    members = calls[:, None] == classes[:, None]
    y = _without_covariates(gene, analysis.located.loci.mean)
    sizes = members.sum(axis=2)
    means = members @ y / np.maximum(sizes, 1)
    squares = np.sum(members * (y - means[:, :, None]) ** 2, axis=2)
    row, genotype = np.nonzero(sizes)
    components = [name for name, own in loci.items() for _ in own]
    return GenotypeClassRows(
        component=[components[j] for j in row],
        term=gene.design.names(terms[row]),
        genotype=genotype,
        n=sizes[sizes > 0],
        mean=means[sizes > 0],
        sd=np.sqrt(squares / np.where(sizes > 1, sizes - 1, np.nan))[sizes > 0],
    )


def _without_covariates(gene: Gene, loci: Indices) -> Floats:
    """Return the expression less the covariates' effects, as fitted beside the mean `loci`."""
    if gene.mean.k == 1:
        return gene.expression
    raw = gene.design.raw(loci)
    effects = np.linalg.lstsq(gene.mean.of_terms(loci).T, gene.y)[0] / gene.mean.scale[loci]
    shared = effects @ raw @ gene.mean.basis[1:].T @ gene.mean.basis[1:]
    return gene.expression.mean() + gene.scale * (gene.y + shared)
