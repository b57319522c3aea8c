"""Markers that come as a matrix of numbers or letters, PLINK's text exports included."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Floats, Indices, indices, texts
from hetqtl.errors import InputError
from hetqtl.io.account import Account
from hetqtl.io.genotypes.alleles import Letters, allele_of, declared_copies, interpret
from hetqtl.io.genotypes.codings import Census, coding_of, doubts
from hetqtl.io.genotypes.copied import CopiedGenotypes
from hetqtl.io.genotypes.sites import Coding, Sites
from hetqtl.io.headings import is_total
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore, share_memory
from hetqtl.io.tables.layouts import hapmap, plink_text
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.positions import matrix_places

_RAW_COLUMN = re.compile(r"(?P<name>.+)_(?P<counted>[^_(]+)(\(/(?P<other>.*)\))?")


class MatrixGenotypes(CopiedGenotypes):
    """The markers of one matrix, whose samples lie along the axis `samples_in`.

    The values mean nothing until `decide_coding` has seen them, with the study's other files. In
    the methods, `samples` are the places in this file of the samples that have expression.
    """

    def __init__(
        self, matrix: Matrix, samples_in: str, sample_names: list[list[str]], rules: Rules
    ) -> None:
        matrix.store_by_feature(samples_in)
        matrix.refuse_totals(samples_in)
        self.store, self.name, self.format = matrix.store, matrix.name, matrix.layout.format
        self.sample_names, self.unusable = sample_names, {}
        self.account = matrix.account("--markers", samples_in, "marker")
        self.sites = Sites.named(matrix.features(samples_in))
        if matrix.layout.kind == plink_text.RAW:
            self._parse_raw_header()
        elif places := matrix_places(matrix, samples_in, rules, self.account):
            self.unit = places.unit
            self.sites = replace(self.sites, chrom=places.chrom, pos=places.start)
        if samples_in == "columns" and (other := matrix.labels("other")):
            sites, counted = self.sites, matrix.labels("counted")
            placed = Sites.placed(matrix.rows, [*sites.chrom], sites.pos, counted, other, self.unit)
            self.sites = placed
            if matrix.layout.kind != plink_text.TRAW:  # so 0 is no code for an unplaced marker
                self.sites = replace(placed, chrom=sites.chrom, pos=sites.pos)
                self.account.dosages = "taken to count ALT"
            self.unusable["multi-allelic"] = np.flatnonzero(["," in allele for allele in other])

    def accounts(self) -> list[Account]:
        return [replace(self.account, coding=self.coding.description)]

    def tally(self, samples: Indices) -> Iterator[tuple[Floats, Indices]]:
        """Values and how often each occurs, as in `RowStore.tally`, leaving out any total."""
        markers = np.flatnonzero([not is_total(name) for name in self.sites.name])
        return self.store.tally(markers, samples)

    def count_numbers(self, coding: Coding, samples: Indices) -> None:
        """Adopt a coding of numbers, and note in the account how many cells it makes missing."""
        self.coding = self.recoding = coding
        if coding.ploidy and (total := next(filter(is_total, self.sites.name), None)):
            raise InputError(f"{self.name}: {total!r} is a total among the genotypes; remove it.")
        for values, counts in self.tally(samples) if coding.missing else ():
            for code in coding.missing:
                self._note_missing(f"{code:.0f}", int(counts[values == code].sum()))

    def count_declared(self, matrix: Matrix, codes: Sequence[str]) -> None:
        """Replace the stored calls by allele counts. `codes` are the calls from no copies up."""
        copies, store = declared_copies(codes, [*matrix.calls]), RowStore(self.store.width)
        for _, block in self._blocks():
            store.append(copies[np.nan_to_num(block, nan=-1).astype(np.intp)])
        counted, other = (texts([allele_of(codes[k])] * len(self.sites)) for k in (-1, 0))
        self.sites = replace(self.sites, effect_allele=counted, other_allele=other)
        self.coding = Coding(
            f"{'/'.join(filter(None, codes))}, counting {counted[0]}", len(codes) - 1
        )
        self.store = store.finish()

    def count_letters(self, matrix: Matrix, letters: Letters, samples: Indices) -> None:
        """Replace the stored calls by allele counts, and give each marker its alleles.

        Only `samples` decide the alleles.
        """
        calls, store = [*matrix.calls], RowStore(self.store.width)
        for call, count in self.call_counts(matrix, samples).items():
            self._note_missing(call, count * (call not in letters.pairs))
        listed = matrix.labels("alleles") or [""] * len(self.sites)
        parts = []
        for span, block in self._blocks():
            copies, *named = letters.counts(calls, block, listed[span], samples)
            store.append(copies)
            parts.append(named)
        counted, other, many = map(np.concatenate, zip(*parts, strict=True))
        self.sites = replace(self.sites, effect_allele=counted, other_allele=other)
        self.unusable["multi-allelic"] = np.flatnonzero(many)
        if matrix.layout.kind == hapmap.KIND:
            indels = np.flatnonzero(["-" in alleles or "+" in alleles for alleles in listed])
            self.unusable["insertions or deletions, whose calls look missing"] = indels
        self.coding, self.store = Coding(letters.description, 2), store.finish()

    def call_counts(self, matrix: Matrix, samples: Indices) -> dict[str, int]:
        """How often each call occurs among these samples."""
        census, calls = Census.of(self.tally(samples)), [*matrix.calls]
        return {calls[int(place)]: count for place, count in census.whole.items()}

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        step = max(1, 500_000 // self.store.width)
        for start in range(0, self.store.height, step):
            stop = min(start + step, self.store.height)
            yield slice(start, stop), self.store.take(np.arange(start, stop), 0)

    def _note_missing(self, code: str, count: int) -> None:
        if count:
            self.account.missing[code] = self.account.missing.get(code, 0) + count

    def _parse_raw_header(self) -> None:
        headings = self.sites.name.tolist()
        parsed = [_RAW_COLUMN.fullmatch(heading) for heading in headings]
        names, counted, other = (
            [(match[part] or "") if match else "" for match in parsed]
            for part in ("name", "counted", "other")
        )
        names = [name or heading for name, heading in zip(names, headings, strict=True)]
        dominance = [j for j, allele in enumerate(counted) if allele == "HET"]
        for j in dominance:
            names[j] = headings[j]
        self.sites = replace(
            Sites.named(names), effect_allele=texts(counted), other_allele=texts(other)
        )
        self.unusable["dominance columns"] = indices(dominance)
        self.unusable["multi-allelic"] = np.flatnonzero(["," in allele for allele in other])


Matched = tuple[MatrixGenotypes, Matrix, Indices]  # with the places of the samples that match


def decide_coding(files: Sequence[Matched], rules: Rules) -> list[str]:
    """Decide how a study's matrices are coded, and make them give allele counts.

    The decision is made once for all the files, from their matched samples. Returns any warnings.
    """
    numeric, lettered, warnings = [], [], []
    for file in files:
        genotypes, matrix, _ = file
        if matrix.layout.kind in (plink_text.RAW, plink_text.TRAW) and not rules.genotype_codes:
            continue
        if not matrix.layout.lettered:
            numeric.append(file)
        elif codes := rules.genotype_codes or matrix.layout.codes:
            genotypes.count_declared(matrix, codes)
        else:
            lettered.append(file)
    if numeric:
        census = Census.of(
            each for genotypes, _, samples in numeric for each in genotypes.tally(samples)
        )
        coding = coding_of(census, rules, _names(numeric))
        warnings = doubts(census, coding, rules, _names(numeric))
        for genotypes, _, samples in numeric:
            genotypes.count_numbers(coding, samples)
    if lettered:
        met = {
            call: m.calls[call] for g, m, samples in lettered for call in g.call_counts(m, samples)
        }
        nucleotides = any(matrix.layout.kind == hapmap.KIND for _, matrix, _ in lettered)
        letters = interpret(met, _names(lettered), nucleotides)
        for done, (genotypes, matrix, samples) in enumerate(lettered, 1):
            genotypes.count_letters(matrix, letters, samples)
            share_memory([genotypes.store for genotypes, _, _ in lettered[:done]])
    return warnings


def _names(files: Sequence[Matched]) -> str:
    return files[0][0].name + f" (with {len(files) - 1} more)" * (len(files) > 1)
