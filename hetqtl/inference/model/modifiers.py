"""The covariates and the other loci with which a locus's effect on the mean differs.

Left out of the mean's model, such a difference looks like an effect of the locus on the variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.robust import wild_part
from hetqtl.inference.model.statistic import first_largest
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.dominance import has_three_classes, heterozygous
from hetqtl.prepare.markers.predictors import DEPENDENCE, orthonormal_rows, residuals, spanning

# The chance that a gene whose effects differ with nothing gets a modifier.
LEVEL = 0.01
# The product of two linked markers tags haplotypes, and so causal markers that were not typed.
LINKED_R2 = 0.2
# Each pair is tried, so the time grows with the square of the number of loci. Only the papers'
# rules select more, and most of those are noise.
MOST_LOCI = 30


class Modifier(NamedTuple):
    """One significant product of a marker with a covariate, another marker or else the noise."""

    term: int
    covariate: int | None
    partner: int | None  # the other marker's term
    p: float  # corrected for all the products that were tried
    factors: Floats  # (2, n): the marker and its modifier, centred and of length one

    @property
    def product(self) -> Floats:
        return self.factors[0] * self.factors[1]


def modifiers_of(
    gene: Gene,
    loci: Indices,
    partners: Indices | None = None,
    noise: Noise | None = None,
    level: float = LEVEL,
) -> list[Modifier]:
    """Return the significant products of the `loci`, strongest first, each given those before.

    A locus is tried with each covariate, each other locus and each of the further `partners`, and
    last with the standard deviations in `noise`. Its kinship is allowed for, but the samples are
    not weighted, so that quiet ones cannot decide.
    """
    terms = loci if partners is None else np.concatenate([loci, np.setdiff1d(partners, loci)])
    is_crowded = len(loci) > MOST_LOCI or 2 * len(terms) + gene.mean.k >= gene.n / 2
    is_alone = len(terms) == gene.mean.k == 1 and (noise is None or noise.is_equal)
    if not len(loci) or is_alone or is_crowded:
        return []
    if noise is not None and not noise.is_plain:
        return _searched(gene, terms, len(loci), noise, level)
    if (key := ("modifiers", terms.tobytes(), len(loci), level)) not in gene.memo:
        gene.memo[key] = _searched(gene, terms, len(loci), Noise.plain(gene.n), level)
    found: list[Modifier] = gene.memo[key]
    return found


def strongest_of(term: int, modifiers: Sequence[Modifier]) -> Modifier | None:
    """Return the first of the `modifiers` that has this `term` on either side, seen from it."""
    for each in modifiers:
        if term == each.term:
            return each
        if term == each.partner:
            return each._replace(term=term, partner=each.term, factors=each.factors[::-1])
    return None


def _searched(gene: Gene, terms: Indices, count: int, noise: Noise, level: float) -> list[Modifier]:
    raw, k = gene.design.raw(terms), len(gene.design.covariates)
    spread = np.empty((0, gene.n)) if noise.log_spread is None else np.exp(noise.log_spread)[None]
    factors = np.concatenate([gene.design.covariates, raw, spread])
    factors -= factors.mean(axis=1, keepdims=True)
    factors /= np.sqrt(np.vecdot(factors, factors) + 1e-300)[:, None]
    others, own = np.arange(len(factors)) - k, np.arange(count)[:, None]
    apart = (others > own) & ((factors[k : k + count] @ factors.T) ** 2 < LINKED_R2)
    first, second = np.nonzero((others < 0) | apart)
    if not len(first):
        return []
    main = [gene.mean.of_terms(terms), spread, *[heterozygous(raw)] * gene.are_genotypes]
    basis = orthonormal_rows(np.concatenate(main), gene.mean.basis)[0]
    basis = spanning(noise.decorrelate(basis)) if noise.heritability else basis
    products, found = noise.decorrelate(factors[k + first] * factors[second]), []
    response, is_named = noise.decorrelate(gene.y), second < k + len(terms)
    while len(basis) < gene.n / 2:
        added = residuals(products, basis)
        squares = np.vecdot(added, added)
        usable = squares > DEPENDENCE * np.vecdot(products, products)
        added /= np.sqrt(np.where(usable, squares, np.inf))[:, None]
        t, df = _robust_t(added, response, basis, noise)
        p = len(t) * 2 * stdtr(df, -t)
        if p.min() > level:
            break
        passing = (p <= level) & (is_named | (p[is_named] > level).all())
        best = first_largest(t * passing)
        other = int(second[best])
        partner = int(terms[other - k]) if k <= other < k + len(terms) else None
        by = other if other < k else None, partner, float(p[best])
        found.append(Modifier(int(terms[first[best]]), *by, factors[[k + first[best], other]]))
        basis = np.vstack([basis, added[best]])
    return found


def _robust_t(
    units: Floats, response: Floats, basis: Floats, noise: Noise
) -> tuple[Floats, Floats]:
    """Return |t| and its degrees of freedom for adding each of the `units` to a `basis`.

    Wild values are pulled in. The variance is the larger of the usual and the sandwich one, which
    alone would trust a class of a few samples that happen to agree. The degrees of freedom are the
    effective number of samples that carry the statistic (after Satterthwaite 1946).
    """
    left = residuals(response, basis)
    left = residuals(left - noise.decorrelate(wild_part(left, basis, noise)), basis)
    along, df = units @ left, len(left) - len(basis) - 1
    free = np.maximum(1 - np.sum(basis**2, axis=0) - units**2, 1e-3)
    sandwich = np.sum((units * (left - along[:, None] * units) / free) ** 2, axis=1)
    usual = np.maximum(left @ left - along**2, 1e-12 * response @ response) / df
    shares = (units * left) ** 2 + 1e-100
    carrying = shares.sum(axis=1) ** 2 / np.vecdot(shares, shares)
    return np.abs(along) / np.sqrt(np.maximum(sandwich, usual)), np.minimum(carrying, df)


def dominance_terms(gene: Gene, loci: Indices) -> tuple[Indices, Floats]:
    """Return the places of the `loci` whose dominance is fitted, and their heterozygotes' rows."""
    if not gene.mean.codings or not len(loci) or 2 * len(loci) + gene.mean.k >= gene.n / 2:
        return indices(), np.empty((0, gene.n))
    raw = gene.design.raw(loci)
    places = np.flatnonzero(has_three_classes(raw) & ~gene.design.on_x(loci))
    return places, heterozygous(raw[places])


def further_terms(gene: Gene, loci: Indices) -> Floats:
    """Return (rows, n) orthonormal rows for the dominance and the modifiers of the mean `loci`.

    They are orthogonal to the loci and the covariates. Beside them, a locus's coefficient is
    therefore its average effect, however the samples are weighted.
    """
    rows = [*dominance_terms(gene, loci)[1], *(each.product for each in modifiers_of(gene, loci))]
    return beside_loci(gene, loci, rows)


def beside_loci(gene: Gene, loci: Indices, rows: Sequence[Floats]) -> Floats:
    """Return orthonormal rows for what the `rows` add to the mean `loci` and the covariates."""
    if not rows:
        return np.empty((0, gene.n))
    main = orthonormal_rows(gene.mean.of_terms(loci), gene.mean.basis)[0]
    return orthonormal_rows(np.array(rows), main)[0][len(main) :]
