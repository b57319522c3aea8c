"""Several files of markers as one."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.account import Account
from hetqtl.io.genotypes.sites import Genotypes, Sites
from hetqtl.io.units import are_comparable


class Part(Protocol):
    """What `InParts` needs of each file. The methods are those of `Genotypes`."""

    def read(self, markers: Indices) -> Floats: ...
    def stage(self, markers: Indices) -> None: ...
    def make_portable(self) -> None: ...


class InParts(Genotypes):
    """The markers of each part in turn, for the samples of the first."""

    parts: Sequence[Part]
    edges: Indices  # where each part's markers start, and where the last one's end
    columns: Indices  # (parts, samples) places in each part

    def split(self, markers: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """Divide `markers` among the parts that hold them.

        Yields a part's number, the places of its markers in `markers`, and their numbers within the
        part.
        """
        owners = self.edges.searchsorted(markers, "right") - 1
        for part in np.unique(owners).tolist():
            rows = np.flatnonzero(owners == part)
            yield part, rows, markers[rows] - self.edges[part]

    def read(self, markers: Indices) -> Floats:
        if len(self.parts) == 1:
            return self.parts[0].read(markers)
        values = np.empty((len(markers), self.columns.shape[1]))
        for part, rows, own in self.split(markers):
            values[rows] = self.parts[part].read(own).take(self.columns[part], 1)
        return values

    def stage(self, markers: Indices) -> None:
        for part, _, own in self.split(markers):
            self.parts[part].stage(own)

    def make_portable(self) -> None:
        for part in self.parts:
            part.make_portable()


class JoinedGenotypes(InParts):
    """A study's opened files of markers, which must agree in ploidy and in the kind of map.

    `columns` (parts, samples) gives the place in each part of each sample of the first. The parts
    give up their sites to this object.
    """

    parts: Sequence[Genotypes]

    def __init__(self, parts: Sequence[Genotypes], columns: Indices) -> None:
        first, self.parts, self.columns = parts[0], parts, columns
        self.name = first.name + f" (with {len(parts) - 1} more)" * (len(parts) > 1)
        self.format, self.sample_names, self.coding = first.format, first.sample_names, first.coding
        self.edges = np.cumsum([0, *(len(part.sites) for part in parts)])
        placed = [part for part in parts if part.sites.chrom.any()] or [first]
        self.unit = placed[0].unit
        for part in parts:
            if part.coding.ploidy != first.coding.ploidy:
                raise InputError(
                    f"{first.name} is coded {first.coding.description}, but {part.name} "
                    f"{part.coding.description}. Code them alike, or give --genotype-codes."
                )
        if odd := next((part for part in placed if not are_comparable(part.unit, self.unit)), None):
            raise InputError(
                f"{placed[0].name} has positions in {self.unit}, but {odd.name} in {odd.unit}. "
                "Use one unit, or name it with --map-unit."
            )
        self._accounts = [account for part in parts for account in part.accounts()]
        self.sites = Sites.joined([part.sites for part in parts]) if parts[1:] else first.sites
        unusable: dict[str, list[Indices]] = {}
        for part, edge in zip(parts, self.edges, strict=False):
            part.sites = Sites.named([])  # so that the workers are not sent them twice
            for reason, which in part.unusable.items():
                unusable.setdefault(reason, []).append(which + edge)
        self.unusable = {reason: np.concatenate(which) for reason, which in unusable.items()}

    def accounts(self) -> list[Account]:
        return self._accounts
