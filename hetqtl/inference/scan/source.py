"""Where a gene's markers come from, and how the genes of a batch are scanned together.

A gene's tests are written as a generator. Where it needs a scan it yields its requests, and is sent
back an array for each. `together` advances a batch of such generators in step.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.model.score_model import ScoreModel, averaged
from hetqtl.inference.permutation.weighting import weighting_of
from hetqtl.inference.scan.result import PermutationResult, Scan, Segments
from hetqtl.inference.scan.streamed import StreamedRequest, scan_stored
from hetqtl.inference.scan.window import ScanRequest, scan_held
from hetqtl.prepare.gene import Gene

Result = TypeVar("Result")
Scanning = Generator[list[Any], list[Floats], Result]
Component = Literal["mean", "variance"]


class Candidates:
    """A gene on the markers among which its loci are sought. Here, those are all its markers."""

    def __init__(self, gene: Gene) -> None:
        self.gene = gene

    def placed(self, component: Component, result: PermutationResult) -> PermutationResult:
        """Return the `result` of a test of all the markers, with these at hand."""
        return result

    def names_of(self, terms: Indices) -> Indices:
        """Return numbers for these `terms` that stay the same as the candidates grow."""
        return terms

    def terms_named(self, names: Indices) -> Indices:
        """Return the terms, in ascending order, for numbers that `names_of` gave."""
        return names


class MarkerSource(ABC):
    """A gene's markers, held or stored. `gene` has at least its samples and its covariates."""

    gene: Gene

    @abstractmethod
    def scan(self, component: Component, models: Sequence[ScoreModel]) -> Scanning[Scan]:
        """Scan each of the gene's segments under its own entry in `models`."""

    def search(self, results: Mapping[Component, PermutationResult], alpha: float) -> None:
        """Make candidates of the markers that may be loci of these tests at `alpha`."""
        return

    def search_beside(self, mean: PermutationResult, loci: Floats, alpha: float) -> Scanning[bool]:
        """Add the markers that the mean `loci` (rows) may hide, and tell whether there were any."""
        yield from ()
        return False

    def candidates(self) -> Candidates:
        return Candidates(self.gene)


class HeldMarkers(MarkerSource):
    """The markers of a gene's own design, which are in memory and are all candidates."""

    def __init__(self, gene: Gene, averaged: bool) -> None:
        self.gene, self.weighting = gene, weighting_of(gene, averaged)

    def scan(self, component: Component, models: Sequence[ScoreModel]) -> Scanning[Scan]:
        segments = [(each, s.terms) for each, s in zip(models, self.gene.segments, strict=True)]
        passes = by_alternative(segments)
        found = yield [ScanRequest.of(*each) for each in passes]
        priors = np.array([model.form.weight for model, _ in passes[:: len(segments)]])
        log_bfs = averaged(np.concatenate(found).reshape(-1, self.gene.mean.p), priors)
        return Scan.of(segments, log_bfs, self.weighting)


def by_alternative(segments: Segments) -> list[tuple[ScoreModel, slice]]:
    """Return the `segments` under the first of their `scans`, then the second, and so on."""
    adapts = any(model.first_adapted is not None for model, _ in segments)
    scans = [[(each, terms) for each in model.scans(adapts)] for model, terms in segments]
    return [each for same in zip(*scans, strict=True) for each in same]


def together(genes: Sequence[Scanning[Result]]) -> list[Result | Exception]:
    """Run the generators of several `genes` in step, and return each one's result or exception.

    One gene's exception does not stop the others.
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
        every = [request for requests in asked.values() for request in requests]
        is_stored = every and isinstance(every[0], StreamedRequest)
        found = iter(scan_stored(every) if is_stored else scan_held(every))
        answers = {number: [next(found) for _ in requests] for number, requests in asked.items()}
    return results
