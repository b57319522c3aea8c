"""Which tasks go to a worker together, and which of those it scans at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.prepare.markers.design_cache import MARKERS_PER_BLOCK
from hetqtl.prepare.study import Study
from hetqtl.run.records import Task

# Long enough to hide the cost of handing work out, short enough to lose little to a kill.
BATCH_SECONDS = 0.4
# Neighbours share blocks and their nulls, so a run of overlapping windows is cut less often:
# after this long, or sooner if the workers would otherwise have too few batches each.
NEIGHBOURS_SECONDS, BATCHES_PER_JOB = 8.0, 3
# Scanned genes hold their windows and their statistics until the last is done, so their number and
# their terms are capped. So is their span, as a multiple of the wider window, since genes gain from
# one scan only where their markers are the same.
MOST_SCANNED_GENES, MOST_SCANNED_TERMS, WIDEST_SPAN = 32, 1_000_000, 1.25
# Reading a stored genome costs as much as scanning some fifty genes against it.
MOST_STREAMED_GENES = 512


def batches(study: Study, tasks: Sequence[Task], seconds: Floats, jobs: int) -> list[list[Task]]:
    """Cut tasks into batches for `jobs` workers, keeping their order.

    `seconds` (genes,) is the expected time of one task of each gene.
    """
    if study.streams:
        return _streamed_batches(tasks, jobs)
    total = sum(seconds[task.gene] for task in tasks)
    longest = min(NEIGHBOURS_SECONDS, total / (BATCHES_PER_JOB * max(jobs, 1)))
    cut: list[list[Task]] = []
    load, previous = np.inf, (0, 0)
    for task in tasks:
        window = study.window(task.gene)
        overlaps = study.options.cis_window is not None and window[0] < previous[1]
        if load >= max(BATCH_SECONDS, longest * overlaps):
            cut.append([])
            load = 0.0
        cut[-1].append(task)
        load, previous = load + seconds[task.gene], window
    return cut


def _streamed_batches(tasks: Sequence[Task], jobs: int) -> list[list[Task]]:
    """As few batches as keep the workers evenly busy."""
    count = min(jobs * -(-len(tasks) // (jobs * MOST_STREAMED_GENES)), len(tasks))
    return [list(tasks[start::count]) for start in range(count)]


def scanned_together(study: Study, genes: Sequence[int]) -> Iterator[list[int]]:
    """Cut a batch into runs of genes with nearly the same window, which are scanned at once.

    A streamed batch is not cut.
    """
    group: list[int] = []
    for gene in genes:
        if group and not study.streams and not _may_join(study, group, gene):
            yield group
            group = []
        group.append(gene)
    if group:
        yield group


def _may_join(study: Study, group: list[int], gene: int) -> bool:
    (first, reach), (start, stop) = study.window(group[0]), study.window(gene)
    widest = max(reach - first, stop - start)
    return (
        len(group) < min(MOST_SCANNED_GENES, MOST_SCANNED_TERMS / max(widest, 1))
        and max(reach, stop) - min(first, start) <= WIDEST_SPAN * widest + MARKERS_PER_BLOCK
        and study.designs.shares_blocks((first, reach), (start, stop))
    )
