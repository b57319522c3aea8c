"""Text and sites as plain arrays, from which a shard unpacks only what it uses."""

import json
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hetqtl.arrays import Texts, texts
from hetqtl.io.shared import Arrays
from hetqtl.io.sites import Sites

_PACKED_COLUMNS = ("name", "effect_allele", "other_allele")


def pack_json(content: Any) -> NDArray[np.uint8]:
    """Anything that JSON can hold, as an array of bytes."""
    return np.frombuffer(json.dumps(content).encode(), np.uint8)


def unpack_json(packed: NDArray[np.uint8]) -> Any:
    """The content that `pack_json` packed."""
    return json.loads(packed.tobytes())


def narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    """Whole numbers that are not negative, in the smallest type that holds them."""
    return numbers.astype(np.min_scalar_type(int(numbers.max(initial=0))))


@dataclass(frozen=True)
class _PackedTexts:
    """Stands in for an array of text, and makes strings only of the places that are asked for."""

    joined: NDArray[np.uint8]
    edges: NDArray[Any]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, which: Any) -> Any:
        starts, stops, joined = self.edges[:-1][which], self.edges[1:][which], self.joined.data
        if np.ndim(starts) == 0:
            return str(joined[starts:stops], "utf-8")
        spans = zip(starts.tolist(), stops.tolist(), strict=True)
        return texts([str(joined[start:stop], "utf-8") for start, stop in spans])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self[:]


def pack_sites(sites: Sites) -> Arrays:
    """Sites as named arrays without Python objects, so that shards can share them."""
    numbers: dict[str, int] = {}
    chrom = np.array([numbers.setdefault(name, len(numbers)) for name in sites.chrom.tolist()])
    arrays = {"chromosomes": pack_json(list(numbers)), "chrom": narrowed(chrom), "pos": sites.pos}
    for column in _PACKED_COLUMNS:
        cells = list(map(str.encode, getattr(sites, column).tolist()))
        arrays[column] = np.frombuffer(b"".join(cells), np.uint8)
        arrays[f"{column} edges"] = narrowed(np.cumsum([0, *map(len, cells)]))
    return arrays


def unpack_sites(arrays: Arrays) -> Sites:
    """The sites that `pack_sites` packed.

    Their names and alleles stay packed and can only be indexed; `Sites.take` gives ordinary sites.
    """
    name, effect, other = (
        cast(Texts, _PackedTexts(arrays[column], arrays[f"{column} edges"]))
        for column in _PACKED_COLUMNS
    )
    chrom = texts(unpack_json(arrays["chromosomes"])).take(arrays["chrom"])
    return Sites(name, chrom, arrays["pos"], effect, other)
