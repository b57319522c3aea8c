"""Scan many genes' held markers at once, with one pass over each block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.prepare.markers.block import AdjustedBlock
from hetqtl.solvers.int16 import int16_products


class ScanRequest(NamedTuple):
    """A gene's scores, to be tried against a range of its terms."""

    model: ScoreModel
    terms: slice
    direction: Shorts  # (n,)
    factors: Floats  # (terms,): these turn products with unit markers into correlations
    doubtful: Indices  # the places of the terms whose rounding the weights magnify too much

    @classmethod
    def of(cls, model: ScoreModel, terms: slice) -> "ScanRequest":
        predictors, (direction, factor) = model.predictors, model.rounded_direction()
        shares = model.rough_lengths(terms) / predictors.n**0.5
        doubtful = np.flatnonzero(shares * predictors.kept_shares(terms) < model.shortest_rounded)
        return cls(model, terms, direction, factor * predictors.signs[terms] / shares, doubtful)

    def log_bfs(self, correlations: Floats) -> Floats:
        """Return the (terms,) log BFs, from the rounded markers' `correlations` where they do."""
        model, terms = self.model, self.terms
        skews = model.predictors.skewness[terms] * model.first_skew
        found = model.log_bf_of(correlations[:, None], skews)
        if len(self.doubtful):
            found[self.doubtful] = np.maximum(model.log_bf(terms.start + self.doubtful), 0)
        return found


def scan_held(requests: Sequence[ScanRequest]) -> list[Floats]:
    """Return the (terms,) log BFs for each request, with one matrix product for each block."""
    visits: dict[int, list[tuple[int, AdjustedBlock, Indices, slice]]] = {}
    for number, request in enumerate(requests):
        for adjusted, rows, terms in request.model.predictors.within(request.terms):
            visits.setdefault(id(adjusted.rounded), []).append((number, adjusted, rows, terms))
    correlations = [request.factors.copy() for request in requests]
    for visitors in visits.values():
        directions = np.array([requests[number].direction for number, *_ in visitors])
        whole = visitors[0][1].rounded
        products = int16_products(whole, np.arange(len(whole)), directions)
        for product, (number, adjusted, rows, terms) in zip(products, visitors, strict=True):
            product /= adjusted.rounded_lengths
            start = terms.start - requests[number].terms.start
            correlations[number][start : start + len(rows)] *= product[rows]
    return [each.log_bfs(found) for each, found in zip(requests, correlations, strict=True)]
