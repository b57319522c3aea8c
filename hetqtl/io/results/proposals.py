"""The sample map and the list of samples that a run proposes when samples are mixed up."""

import contextlib
import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from hetqtl.io.results.files import atomic_write
from hetqtl.io.tables.sample_map import PROPOSED_HEADER

MAP, KEPT = "proposed_sample_map.tsv", "proposed_samples.txt"
# An ID that no genotype file has, so that the map alone leaves its sample out.
NOBODY = "(left out)"


def own_proposals(folder: Path) -> list[Path]:
    """The proposals in a folder, unless they are the user's own files. The map's header tells."""
    with contextlib.suppress(OSError), (folder / MAP).open("rb") as stream:
        if tuple(stream.readline(100).decode(errors="replace").split()) == PROPOSED_HEADER:
            return [folder / KEPT, folder / MAP]
    return []


def write_proposals(folder: Path, matches: Mapping[str, str | None], kept: Sequence[str]) -> None:
    """Write each sample's individual, or None to leave it out, and the samples that are `kept`.

    They are inputs, so an ID that looks like a formula is not guarded.
    """
    pairs = [PROPOSED_HEADER, *((sample, each or NOBODY) for sample, each in matches.items())]
    csv.writer(table := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(pairs)
    lines = (f'"{sample}"\n' if sample.startswith("#") else f"{sample}\n" for sample in kept)
    for name, text in ((MAP, table.getvalue()), (KEPT, "".join(lines))):
        with atomic_write(folder / name) as stream:
            stream.write(text.encode())
