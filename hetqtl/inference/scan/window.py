"""Scan many genes' markers at once, with one pass over each panel.

A gene's tests are written as a generator. Where it needs a scan it yields its probes, and is sent
back the strength of each marker. `together` advances a batch of such generators in step.
"""

from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hetqtl.arrays import Floats, Indices, Shorts
from hetqtl.inference.model.score_model import Evidence
from hetqtl.inference.model.statistic import strengths_from
from hetqtl.prepare.markers.block import Panel, rounded
from hetqtl.solvers.int16 import whole_products

Result = TypeVar("Result")


class Probe(NamedTuple):
    """A gene's scores, to be tried against a range of its terms."""

    evidence: Evidence
    terms: slice
    direction: Shorts  # (n,) rounded; a marker times this is the whitened marker times the scores
    factors: Floats  # (terms,): these turn products with unit markers into correlations
    skews: Floats  # (terms,): each marker's skewness times that of the scores

    @classmethod
    def of(cls, evidence: Evidence, terms: slice) -> "Probe":
        """Return the probe of the first scores of `evidence`, which must have one response."""
        predictors, vector = evidence.predictors, evidence.noise.back(evidence.first_units[0])
        direction, length = rounded(vector)
        factor = predictors.n**0.5 * np.linalg.norm(vector) / length
        factors = factor * predictors.signs[terms] / evidence.rough_lengths(terms)
        skews = predictors.skewness[terms] * evidence.first_skew
        return cls(evidence, terms, direction.astype(np.int16), factors, skews)


Scanning = Generator[list[Probe], list[Floats], Result]


def scan(probes: Sequence[Probe]) -> list[Floats]:
    """Return the (terms,) strengths for each probe, with one matrix product for each panel."""
    visits: dict[int, tuple[Panel, list[tuple[int, Indices, slice]]]] = {}
    for number, probe in enumerate(probes):
        for panel, rows, terms in probe.evidence.predictors.within(probe.terms):
            visits.setdefault(id(panel), (panel, []))[1].append((number, rows, terms))
    correlations = [probe.factors.copy() for probe in probes]
    for panel, visitors in visits.values():
        directions = np.array([probes[number].direction for number, _, _ in visitors])
        everyone = np.arange(len(panel.rounded))
        products = whole_products(panel.rounded, everyone, directions) / panel.rounded_lengths
        for product, (number, rows, terms) in zip(products, visitors, strict=True):
            start = terms.start - probes[number].terms.start
            correlations[number][start : start + len(rows)] *= product[rows]
    return [
        strengths_from(
            found[:, None], probe.skews, len(probe.direction), probe.evidence.predictors.df
        )
        for probe, found in zip(probes, correlations, strict=True)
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
        found = iter(answer_all([probe for probes in asked.values() for probe in probes]))
        answers = {number: [next(found) for _ in probes] for number, probes in asked.items()}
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
