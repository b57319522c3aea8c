"""The columns that say with what, and by how much, a marker's effect on the mean differs."""

from collections.abc import Sequence

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.modifiers import Modifier
from hetqtl.io.results.schema import CoefficientRows
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals

NOISE = "(noise)"  # in brackets, so that it is not taken for a covariate of that name


def describe_modifiers(
    rows: CoefficientRows,
    gene: Gene,
    modifiers: Sequence[Modifier | None],
    loci: Indices,
    covariates: Sequence[str],
) -> None:
    """Fill in each of the `rows` that has a modifier, given the mean `loci`."""
    if not any(modifiers):
        return
    names, numbers = [""] * len(modifiers), np.full((3, len(modifiers)), np.nan)
    for place, each in enumerate(modifiers):
        if each is not None:
            names[place] = NOISE if each.covariate is None else covariates[each.covariate]
            if each.partner is not None:
                (names[place],) = gene.design.names(np.array([each.partner]))
            numbers[:, place] = each.p, *_on_each_side(gene, each, loci)
    rows.modifier, (rows.p_modifier, rows.estimate_below, rows.estimate_above) = names, numbers


def _on_each_side(gene: Gene, modifier: Modifier, loci: Indices) -> Floats:
    """Return the marker's effect below and above the modifier's average, by least squares."""
    above = 1.0 * (modifier.factors[1] > 0)
    sides = gene.design.raw(np.array([modifier.term])) * [1 - above, above]
    others = np.vstack([gene.mean.of_terms(loci[loci != modifier.term]), above])
    basis = orthonormal_rows(others, gene.mean.basis)[0]
    varies, found = orthonormal_rows(sides, basis)[1], np.full(2, np.nan)
    found[varies] = np.linalg.lstsq(residuals(sides[varies], basis).T, gene.y)[0]
    return found * gene.scale
