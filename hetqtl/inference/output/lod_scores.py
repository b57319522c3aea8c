"""LOD scores of single markers, by least squares, as users of R/qtl read them."""

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.dominance import heterozygous
from hetqtl.prepare.markers.predictors import DEPENDENCE, cached_slices, residuals


def lod_scores(gene: Gene, slopes: Floats | None = None) -> Floats:
    """Return each term's LOD score beside the covariates, from its `slopes` on `gene.y` if known.

    Where dominance is allowed, each genotype has its own mean. On the X of a cross, each sex and
    direction has its own effect.
    """
    design, every = gene.design, np.arange(gene.mean.p)
    if slopes is None:
        slopes = gene.mean.products(gene.y[None], slice(0, gene.mean.p))[:, 0] / gene.n
    explained = slopes**2
    on_x, x = design.on_x(every), design.markers.x
    members = x.among(design.samples).members if x else []
    for chosen in (every[on_x], every[~on_x & bool(gene.mean.codings)]):
        for span in cached_slices(len(chosen), gene.n):
            raw = design.raw(terms := chosen[span])
            parts = [raw * each for each in members] if on_x[terms[0]] else [raw, heterozygous(raw)]
            explained[terms] = _explained(gene, parts)
    return np.asarray(-gene.n / 2 * np.log10(np.maximum(1 - explained, 1e-15)))


def _explained(gene: Gene, parts: list[Floats]) -> Floats:
    """Return the share of `gene.y` that each term explains with its row in all of the `parts`."""
    units: list[Floats] = []
    for rows in parts:
        left = residuals(rows, gene.mean.basis)
        for unit in units:
            left -= np.vecdot(left, unit)[:, None] * unit
        squares = np.vecdot(left, left)
        is_new = squares > DEPENDENCE * np.vecdot(rows, rows)
        units.append(left / np.sqrt(np.where(is_new, squares, np.inf))[:, None])
    return np.asarray(np.sum((np.array(units) @ gene.y) ** 2, axis=0) / gene.n)
