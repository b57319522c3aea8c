"""What is known about markers besides their genotypes, and the interface to those."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Texts, texts
from hetqtl.errors import counted
from hetqtl.io.account import Account
from hetqtl.io.units import BASE_PAIRS


@dataclass(frozen=True)
class Sites:
    """The names, positions and alleles of markers, as arrays with an entry for each marker.

    Unknown text is "" and an unknown position is NaN.
    """

    name: Texts
    chrom: Texts
    pos: Floats
    effect_allele: Texts
    other_allele: Texts

    @classmethod
    def named(cls, names: Sequence[str]) -> "Sites":
        """Sites of which only the names are known."""
        blank = np.full(len(names), "", dtype=object)
        return cls(texts(names), blank, np.full(len(names), np.nan), blank, blank)

    @classmethod
    def placed(
        cls,
        names: Sequence[str],
        chrom: Sequence[str],
        pos: Floats,
        effect: Sequence[str],
        other: Sequence[str],
        unit: str = BASE_PAIRS,
    ) -> "Sites":
        """Sites as a genotype file lists them, where chromosome 0 or base pair 0 means unplaced.

        `effect` are the counted alleles. An allele written as 0 or a dot is unknown.
        """
        chromosomes = texts(chrom)
        placed = (chromosomes != "0") & (pos > (0 if unit == BASE_PAIRS else -np.inf))
        counted, uncounted = (
            np.where((a == "0") | (a == "."), "", a) for a in map(texts, (effect, other))
        )
        return cls(
            texts(names),
            np.where(placed, chromosomes, ""),
            np.where(placed, pos, np.nan),
            counted,
            uncounted,
        )

    @classmethod
    def joined(cls, parts: Sequence["Sites"]) -> "Sites":
        """The sites of each part in turn."""
        return cls(*map(np.concatenate, zip(*(part._columns() for part in parts), strict=True)))

    def _columns(self) -> tuple[Any, ...]:
        return self.name, self.chrom, self.pos, self.effect_allele, self.other_allele

    def __len__(self) -> int:
        return len(self.name)

    def equals(self, other: "Sites") -> bool:
        """Whether both have the same sites in the same order."""
        pairs = zip(self._columns(), other._columns(), strict=True)
        return all(np.array_equal(a, b, equal_nan=a is self.pos) for a, b in pairs)

    def take(self, which: Indices | Flags | slice) -> "Sites":
        return Sites(*[column[which] for column in self._columns()])

    def with_unique_names(self) -> tuple["Sites", int]:
        """These sites with unique names, and how many were renamed.

        An absent or repeated ID is made unique from the marker's position and alleles.
        """
        counts = Counter(self.name.tolist())
        if len(counts) == len(self) and not counts.keys() & {"", "."}:
            return self, 0
        unclear = [j for j, name in enumerate(self.name) if counts[name] > 1 or name in ("", ".")]
        names = self.name.copy()
        for j in unclear:
            position = "" if np.isnan(self.pos[j]) else f"{self.pos[j]:.0f}"
            parts = (names[j], self.chrom[j], position, self.other_allele[j], self.effect_allele[j])
            stem = name = ":".join(part for part in parts if part not in ("", ".")) or "marker"
            while name in counts:
                counts[stem] += 1
                name = f"{stem}#{counts[stem] - 1}"
            names[j], counts[name] = name, 1
        return replace(self, name=names), len(unclear)


@dataclass(frozen=True)
class Coding:
    """How the numbers in a file of markers become allele counts."""

    description: str
    ploidy: int  # 0 for predictors that are not genotypes
    shift: float = 0.0  # added to give allele counts
    missing: tuple[float, ...] = ()
    copies: tuple[tuple[float, int], ...] = ()  # for each value, where no shift gives them

    def counts(self, values: Floats) -> Floats:
        """Turn a file's values into allele counts with NaN for missing, in place."""
        missing = np.isinf(values)
        for code in self.missing:
            missing |= values == code
        values[missing] = np.nan
        for cells, count in [(values == value, count) for value, count in self.copies]:
            values[cells] = count
        values += self.shift
        return values


# A diploid's allele counts, from 0 to 2, which need no recoding.
DOSAGES = Coding("allele dosages", 2)


class Genotypes(ABC):
    """A file of markers. Instances are pickled to the workers, so they hold no open handle."""

    name: str
    format: str
    sample_names: list[list[str]]  # each way of naming the samples, the usual one first
    sites: Sites
    coding: Coding = DOSAGES
    unusable: dict[str, Indices]  # markers to leave out, by reason
    unit: str = BASE_PAIRS  # of the sites' positions
    dosages: str | None = None  # these three are as in an `Account`
    quality: str | None = None
    poorly_imputed: int = 0

    def accounts(self) -> list[Account]:
        """How each of the files behind these markers was read."""
        samples = counted(len(self.sample_names[0]), "sample")
        contents = f"{counted(len(self.sites), 'marker')}, {samples}"
        return [
            Account(
                self.name,
                self.format,
                "--markers",
                contents,
                coding=self.coding.description,
                dosages=self.dosages,
                quality=self.quality,
                poorly_imputed=self.poorly_imputed,
            )
        ]

    @abstractmethod
    def read(self, markers: Indices) -> Floats:
        """Allele counts as (markers, samples), NaN where missing."""

    def stage(self, markers: Indices) -> None:  # noqa: B027
        """Get ready to read these markers, which are the only ones that will be asked for."""

    def make_portable(self) -> None:  # noqa: B027
        """Stop depending on this machine's scratch folder."""


def variant_id(chrom: str, pos: float, ref: str, alt: str) -> str:
    """A marker's name as GTEx and the eQTL Catalogue spell it, or "" if a part is unknown."""
    is_known = chrom and ref and alt and pos == pos
    return f"chr{chrom.removeprefix('chr')}_{pos:.0f}_{ref}_{alt}" if is_known else ""
