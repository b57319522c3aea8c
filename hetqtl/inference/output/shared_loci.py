"""Which of a gene's loci two methods share."""

from itertools import permutations

import numpy as np

from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.io.results.schema import Columns

# Two methods seldom pick the very same marker, so markers with this r-squared count as one locus.
SHARED_R2 = 0.5
SHARED_COLUMNS = ("method", "component", "term", "other_method", "other_term", "r2", "shared")


def shared_loci(analyses: dict[str, Analysis]) -> Columns:
    """Return a row for each locus of each method and each other method, with its nearest there.

    The `analyses` are of one gene on one design, by the method's name.
    """
    rows = []
    for (name, own), (other_name, other) in permutations(analyses.items(), 2):
        design, fits = own.gene.design, (own.fit, other.fit)
        both = {"mean": [f.mean.terms for f in fits], "variance": [f.variance_terms for f in fits]}
        for component, (terms, others) in both.items():
            if not len(terms):
                continue
            nearest: list[str | None] = [None] * len(terms)
            r2 = np.full(len(terms), np.nan)
            if len(others):
                every = np.corrcoef(design.raw(terms), design.raw(others))[
                    : len(terms), len(terms) :
                ]
                nearest = [*design.names(others[np.abs(every).round(12).argmax(axis=1)])]
                r2 = np.abs(every).max(axis=1) ** 2
            for term, found, size in zip(design.names(terms), nearest, r2.tolist(), strict=True):
                rows.append((name, component, term, other_name, found, size, size >= SHARED_R2))
    return {name: [row[k] for row in rows] for k, name in enumerate(SHARED_COLUMNS)}
