"""`--screen`: the markers that a method gets to see."""

import numpy as np
from scipy.special import fdtrc

from hetqtl.arrays import Indices
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.selection.problems import MethodProblem
from hetqtl.prepare.gene import Gene


def screened_terms(gene: Gene, noise: Noise, count: int) -> Indices:
    """Return the terms of the `count` markers with the strongest F test under `noise`.

    Under genotypic coding a marker may have two terms, which are tested and kept together.
    """
    site = gene.design.markers.site[gene.design.columns]
    problem = MethodProblem.whitened(gene, noise, np.arange(gene.mean.p)).problem
    rows, n = problem.mean.markers, problem.n
    correlation = rows @ problem.y / n
    explained, df = correlation**2, np.ones(len(site))
    a = np.flatnonzero(site[1:] == site[:-1])
    between = np.einsum("ji,ji->j", rows[a], rows[a + 1]) / n
    added = (correlation[a + 1] - between * correlation[a]) ** 2 / np.maximum(1 - between**2, 1e-9)
    explained[a] = explained[a + 1] = explained[a] + added
    df[a] = df[a + 1] = 2
    left = n - problem.mean.k - df
    f = explained / df / (np.maximum(1 - explained, 1e-300) / left)
    # Ranked by p-value, which orders F across degrees of freedom; F breaks underflowed ties.
    ranked = site[np.lexsort((-f, fdtrc(df, left, f)))]
    return np.flatnonzero(np.isin(site, list(dict.fromkeys(ranked.tolist()))[:count]))
