"""`--decoy`: a far-away place for each gene.

Shuffling cuts the tie between genotypes and ancestry or family. Another window keeps that tie,
so whatever inflates the real tests inflates these too.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from hetqtl.errors import InputError
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.tables.positions import Span

# On the gene's own chromosome, the two windows have at least this many widths between them, so that
# linkage does not carry the gene's real loci into the decoy.
WIDTHS_APART = 2


def decoy_spans(
    genes: Sequence[str], spans: Sequence[Span | None], ordered: Sites, width: int, seed: int
) -> list[Span | None]:
    """Each gene's span, moved to a random marker on another chromosome, or else far along its own.

    `ordered` are the sites in genome order, and `width` is the window's reach in steps. A gene's
    draw depends on its name and `seed`, not on the other genes. A gene without a span stays
    without.
    """
    elsewhere: dict[str, np.ndarray] = {}
    moved: list[Span | None] = []
    for name, span in zip(genes, spans, strict=True):
        if span is None:
            moved.append(None)
            continue
        if span.chrom not in elsewhere:
            elsewhere[span.chrom] = np.flatnonzero(ordered.chrom != span.chrom).astype(np.int32)
        far, length = elsewhere[span.chrom], span.end - span.start
        if not len(far):
            gaps = np.abs(ordered.pos - (span.start + span.end) / 2) - 1.5 * length
            far = np.flatnonzero(gaps > max((2 + WIDTHS_APART) * width, gaps.max() / 2))
        if not len(far):
            raise InputError(
                f"--decoy: no marker is far enough from the window of {name!r}. "
                "Give genotypes that cover more of the genome, or a narrower --cis-window."
            )
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        marker = far[random.integers(len(far))]
        start = int(ordered.pos[marker]) - length * span.minus
        moved.append(Span(ordered.chrom[marker], start, start + length, span.minus))
    return moved
