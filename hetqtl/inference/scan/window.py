"""Scan many genes' markers at once, with one pass over each block.

A gene's tests are written as a generator. Where it needs a scan it yields its requests, and is sent
back the log BF of each marker. `together` advances a batch of such generators in step.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.statistic import log_bfs_from
from hetqtl.prepare.markers.block import AdjustedBlock, rounded
from hetqtl.solvers.int16 import int16_products

Result = TypeVar("Result")


class ScanRequest(NamedTuple):
    """A gene's scores, to be tried against a range of its terms."""

    model: ScoreModel
    terms: slice
    direction: Shorts  # (n,) rounded; a marker times this is the whitened marker times the scores
    factors: Floats  # (terms,): these turn products with unit markers into correlations
    skews: Floats  # (terms,): each marker's skewness times that of the scores

    @classmethod
    def of(cls, model: ScoreModel, terms: slice) -> "ScanRequest":
        """Return the request of the first scores of `model`, which must have one response."""
        predictors, vector = model.predictors, model.noise.back(model.first_units[0])
        direction, length = rounded(vector)
        factor = predictors.n**0.5 * np.linalg.norm(vector) / length
        factors = factor * predictors.signs[terms] / model.rough_lengths(terms)
        skews = predictors.skewness[terms] * model.first_skew
        return cls(model, terms, direction.astype(np.int16), factors, skews)


Scanning = Generator[list[ScanRequest], list[Floats], Result]


def scan(requests: Sequence[ScanRequest]) -> list[Floats]:
    """Return the (terms,) log BFs for each request, with one matrix product for each block."""
    visits: dict[int, tuple[AdjustedBlock, list[tuple[int, Indices, slice]]]] = {}
    for number, request in enumerate(requests):
        for adjusted, rows, terms in request.model.predictors.within(request.terms):
            visits.setdefault(id(adjusted), (adjusted, []))[1].append((number, rows, terms))
    correlations = [request.factors.copy() for request in requests]
    for adjusted, visitors in visits.values():
        directions = np.array([requests[number].direction for number, _, _ in visitors])
        everyone = np.arange(len(adjusted.rounded))
        products = int16_products(adjusted.rounded, everyone, directions) / adjusted.rounded_lengths
        for product, (number, rows, terms) in zip(products, visitors, strict=True):
            start = terms.start - requests[number].terms.start
            correlations[number][start : start + len(rows)] *= product[rows]
    return [
        log_bfs_from(
            found[:, None], request.skews, len(request.direction), request.model.predictors.df
        )
        for request, found in zip(requests, correlations, strict=True)
    ]


def first_largest(sizes: Floats) -> int:
    """Return the place of the largest size. Near ties go to the first, whatever the rounding."""
    largest = float(sizes[sizes.argmax()])
    return int((sizes >= largest - 1e-9 * abs(largest)).argmax())


def together(
    genes: Sequence[Generator[list[Any], list[Floats], Result]],
    answer_all: Callable[[list[Any]], list[Floats]] = scan,
) -> list[Result | Exception]:
    """Run the generators of several `genes` in step, and return each one's result or exception.

    At each step, `answer_all` gets all that the genes have yielded, and returns an array for each
    item. One gene's exception does not stop the others.
    """
    results: list[Any] = [None] * len(genes)
    answers: dict[int, Any] = dict.fromkeys(range(len(genes)))
    while answers:
        asked: dict[int, list[Any]] = {}
        for number, answer in answers.items():
            try:
                asked[number] = genes[number].send(answer)
            except StopIteration as finished:
                results[number] = finished.value
            except Exception as error:
                results[number] = error
        found = iter(answer_all([request for requests in asked.values() for request in requests]))
        answers = {number: [next(found) for _ in requests] for number, requests in asked.items()}
    return results


def alone(
    gene: Generator[list[Any], list[Floats], Result],
    answer_all: Callable[[list[Any]], list[Floats]] = scan,
) -> Result:
    """Run one gene's generator as `together` does, and return its result or raise its error."""
    (result,) = together([gene], answer_all)
    if isinstance(result, Exception):
        raise result
    return result
