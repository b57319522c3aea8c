"""Marker order and cis windows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hetqtl.arrays import Floats, Indices, Texts
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.tables.positions import Span
from hetqtl.io.units import STEPS


def genome_order(sites: Sites) -> Indices:
    """The indices that sort sites by chromosome, as first met, and then by position.

    Ties keep the file's order, and unplaced sites come last.
    """
    rank: dict[str, int] = {}
    ranks = [rank.setdefault(name, len(rank)) if name else len(sites) for name in sites.chrom]
    return np.lexsort((np.nan_to_num(sites.pos), np.array(ranks)))


def chromosome_edges(chrom: Texts) -> list[int]:
    """Where each chromosome starts among markers in genome order, and where the last ends."""
    return [0, *(np.flatnonzero(chrom[1:] != chrom[:-1]) + 1).tolist(), len(chrom)]


def anchor(gene: Span, whole_body: bool) -> tuple[int, int]:
    """The first and last position from which distances count: a gene's body or its start site."""
    return (gene.start, gene.end) if whole_body else (gene.start_site, gene.start_site)


def distance(gene: Span, positions: Floats, whole_body: bool) -> Floats:
    """The distance from a gene's `anchor` to each position: negative upstream, positive down."""
    first, last = anchor(gene, whole_body)
    nearest = np.minimum(np.maximum(positions, first), last)
    return nearest - positions if gene.minus else positions - nearest


def cis_windows(
    genes: Sequence[Span | None], ordered: Sites, width: int, whole_body: bool
) -> Indices:
    """Each gene's range of the `ordered` markers, as (genes, 2) with the end excluded.

    It has the markers within `width` steps of the gene's `anchor`, those at exactly `width`
    included. It is empty for a gene without a span, or on a chromosome without markers.
    """
    edges = chromosome_edges(ordered.chrom)
    ranges = {ordered.chrom[a]: (a, b) for a, b in pairwise(edges) if a < b}
    windows = np.zeros((len(genes), 2), dtype=np.intp)
    for window, gene in zip(windows, genes, strict=True):
        if gene is not None and gene.chrom in ranges:
            start, stop = ranges[gene.chrom]
            first, last = anchor(gene, whole_body)
            positions = ordered.pos[start:stop]
            window[0] = start + np.searchsorted(positions, first - width, "left")
            window[1] = start + np.searchsorted(positions, last + width, "right")
    return windows


def first_unseen(windows: Indices) -> Indices:
    """For each of the `windows` (genes, 2), its first marker that no earlier window holds.

    Windows are taken in genome order, and one with no new marker gets its end. Counting from there
    counts a marker in many windows once.
    """
    order = np.lexsort((windows[:, 1], windows[:, 0]))
    reached = np.concatenate([[0], np.maximum.accumulate(windows[order, 1])[:-1]])
    result = np.empty(len(windows), dtype=np.intp)
    result[order] = np.clip(reached, windows[order, 0], windows[order, 1])
    return result


def in_steps(reach: float | None, unit: str) -> int:
    """A distance in `unit`, as a whole number of steps. None is zero."""
    return round((reach or 0) * STEPS[unit])
