"""The markers as a shard has them, from what an earlier shard found in their files."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hetqtl.arrays import Floats, Indices, Texts, indices, texts
from hetqtl.io.genotypes.bgen import BgenCalls, BgenGenotypes
from hetqtl.io.genotypes.copied import CopiedGenotypes, counts_of
from hetqtl.io.genotypes.joined import InParts, JoinedGenotypes, Part
from hetqtl.io.genotypes.plink import PlinkGenotypes, fileset_files
from hetqtl.io.genotypes.plink_calls import open_calls
from hetqtl.io.genotypes.sites import Coding, Genotypes, Sites
from hetqtl.io.shard_cache.store import Arrays, Bytes, SharedWork
from hetqtl.io.tables.matrix import CELLS_PER_BLOCK
from hetqtl.io.text import as_path
from hetqtl.settings import Source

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


def pack_genotypes(genotypes: Genotypes, usable: Indices, shared: SharedWork) -> Arrays:
    """The arrays from which `SharedGenotypes` is made: all but the genotypes themselves.

    The genotypes of the `usable` markers are written to `shared` as rows, unless their file is read
    in place.
    """
    assert isinstance(genotypes, JoinedGenotypes)
    arrays = pack_sites(genotypes.sites) | {"edges": genotypes.edges, "columns": genotypes.columns}
    about = {key: getattr(genotypes, key) for key in ("name", "format", "sample_names", "unit")}
    about |= {"coding": astuple(genotypes.coding), "parts": []}
    genotypes.stage(usable)
    for number, part in enumerate(genotypes.parts):
        about["parts"].append(own := dict[str, Any](samples=len(part.sample_names[0])))
        if isinstance(part, PlinkGenotypes):
            arrays[f"further alleles {number}"] = part.further_alleles
            continue
        if isinstance(part, BgenGenotypes):
            arrays[f"offsets {number}"] = part.calls.offsets
            own["counts_first"] = part.calls.counts_first
            continue
        assert isinstance(part, CopiedGenotypes)
        store, blocks = part.store, partial(stored_blocks, genotypes, usable, number)
        width = store.width * store.stored_as.itemsize
        shared.rows(f"genotypes {number}", indices([0]), width, blocks)
        own |= {
            "stored_as": store.stored_as.str,
            "recoding": part.recoding and astuple(part.recoding),
        }
        arrays |= {} if store.table is None else {f"table {number}": store.table}
    return arrays | {"genotypes": pack_json(about)}


def stored_blocks(genotypes: Genotypes, usable: Indices, number: int) -> Iterator[Bytes]:
    """Yield the stored rows of the file with this `number`, in blocks of (markers, bytes).

    Every marker of the file has a row. Only the `usable` ones, which must have been staged, are
    filled; the others are zeros.
    """
    assert isinstance(genotypes, JoinedGenotypes)
    part, filled = genotypes.parts[number], np.zeros(len(genotypes.sites), dtype=bool)
    assert isinstance(part, CopiedGenotypes)
    filled[usable] = True
    filled, store = filled[slice(*genotypes.edges[number : number + 2])], part.store
    step = max(1, CELLS_PER_BLOCK // store.width)
    for start in range(0, len(filled), step):
        places = np.flatnonzero(piece := filled[start : start + step])
        block = np.zeros((len(piece), store.width), store.stored_as)
        block[places] = part.stored(start + places)
        yield block.view(np.uint8)


class SharedGenotypes(InParts):
    """A study's markers, from the `arrays` of `pack_genotypes` and the rows in `shared`.

    `sources` are the files of markers as this shard names them. `blocks` reads the file with a
    given number again, should its shared rows be damaged.
    """

    def __init__(
        self,
        arrays: Arrays,
        sources: Sequence[Source],
        shared: SharedWork,
        blocks: Callable[[int], Iterable[Bytes]],
    ) -> None:
        about = unpack_json(arrays["genotypes"])
        self.name, self.format, self.unit = about["name"], about["format"], about["unit"]
        self.sample_names, self.sites = about["sample_names"], unpack_sites(arrays)
        self.coding, self.unusable = _coding(about["coding"]), {}
        self.edges, self.columns = arrays["edges"], arrays["columns"]
        parts: list[Part] = []
        for number, (own, source) in enumerate(zip(about["parts"], sources, strict=True)):
            # This shard's own path, since each machine may have a copy of the files.
            path, samples = (as_path(source) or Path()).absolute(), own["samples"]
            if (further := arrays.get(f"further alleles {number}")) is not None:
                markers = int(np.diff(self.edges)[number])
                parts.append(open_calls(fileset_files(path)[0], samples, markers, further))
            elif (offsets := arrays.get(f"offsets {number}")) is not None:
                parts.append(BgenCalls(path, samples, offsets, own["counts_first"]))
            else:
                rows = partial(shared.rows, f"genotypes {number}", make=partial(blocks, number))
                parts.append(_SharedRows(own, arrays.get(f"table {number}"), rows))
        self.parts = parts


def _coding(cells: list[Any]) -> Coding:
    description, ploidy, shift, missing, copies = cells
    return Coding(description, ploidy, shift, tuple(missing), tuple(map(tuple, copies)))


class _SharedRows:
    def __init__(
        self, about: dict[str, Any], table: Floats | None, rows: Callable[[Indices, int], Bytes]
    ) -> None:
        self._table, self._rows, self._stored_as = table, rows, np.dtype(about["stored_as"])
        self._width = about["samples"] * self._stored_as.itemsize
        self._recoding = about["recoding"] and _coding(about["recoding"])
        self._staged = indices()
        self._held: Bytes | None = None

    def read(self, markers: Indices) -> Floats:
        if self._held is None:
            rows = self._rows(markers, self._width)
        else:
            rows = self._held[np.searchsorted(self._staged, markers)]
        return counts_of(rows.view(self._stored_as), self._table, self._recoding)

    def stage(self, markers: Indices) -> None:
        self._staged, self._held = np.sort(markers), None

    def make_portable(self) -> None:
        self._held = self._rows(self._staged, self._width)
