"""The one loop that analyses a study's genes. A gene's failure is a value, and ends no run."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hetqtl.errors import InputError, SkipGene
from hetqtl.inference.association.mean_variance import GeneTests, run_gene_tests
from hetqtl.inference.fitting.analysis import Analysis, analyse
from hetqtl.inference.scan.regions import StoredMarkers
from hetqtl.inference.scan.source import HeldMarkers, MarkerSource, Scanning, together
from hetqtl.prepare.study import Study
from hetqtl.run.batches import scanned_together

Value = TypeVar("Value")


class Analysed(NamedTuple):
    """A gene's analysis or its error, and the markers that it is the one to count as dropped."""

    analysis: Analysis | Exception
    dropped: dict[str, int]


def analysed(study: Study, genes: Sequence[int], *, for_plots: bool = False) -> Iterator[Analysed]:
    """Analyse these genes in order, scanning neighbours together.

    `for_plots` keeps the best region of a streamed gene even if the gene passes no test.
    """
    dropped: dict[int, dict[str, int]] = {}

    def tests(number: int) -> Scanning[Callable[[], GeneTests]]:
        dropped[number] = study.dropped_markers(number)  # while the gene's design is the latest
        markers: MarkerSource
        if study.streams:
            markers = StoredMarkers(study.streamed(number), study.options.averages, for_plots)
        else:
            markers = HeldMarkers(study.gene(number, study.design(number)), study.options.averages)
        return (yield from run_gene_tests(markers, study.options))

    for group in scanned_together(study, genes):
        with np.errstate(all="ignore"):
            outcomes = together([*map(tests, group)])
        for number, tested in zip(group, outcomes, strict=True):
            yield Analysed(attempt(lambda load: analyse(load()), tested), dropped.pop(number, {}))


def attempt(step: Callable[[Any], Value], given: Any) -> Value | Exception:
    """Return `step(given)`, or else its error. If `given` is an earlier step's error, return that.

    An error for which the files are at fault, and not one gene, is raised.
    """
    try:
        if isinstance(given, Exception):
            raise given
        with np.errstate(all="ignore"):
            return step(given)
    except (InputError, OSError):
        raise
    except Exception as error:
        return error


def status_of(error: Exception) -> dict[str, Any]:
    """The columns `status` and `message` for a gene that ended with this error."""
    if isinstance(error, SkipGene):
        return {"status": "skipped", "message": str(error)}
    return {"status": "failed", "message": f"{type(error).__name__}: {error}"}
