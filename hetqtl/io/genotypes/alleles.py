"""From calls in letters to copies of a named allele."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices, Texts, texts
from hetqtl.errors import InputError, examples

HETEROZYGOUS = "H"
IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
# With the insertions and deletions of Illumina's arrays.
NUCLEOTIDES = frozenset("ACGTID")
NO_CALLS = ("U", "UU", "N", "NN", "NC", "X", "XX")


@dataclass(frozen=True)
class Letters:
    """What the calls in letters mean.

    `pairs` gives each call's two alleles, or HETEROZYGOUS. A call that is not listed is missing.
    """

    pairs: dict[str, str]
    alleles: tuple[str, str] | None  # other and counted, unless they differ between markers

    @property
    def description(self) -> str:
        """The coding in words, for the file's account."""
        if self.alleles is None:
            return "as nucleotides, counting each marker's effect allele"
        return f"letters, counting {self.alleles[1]}"

    def counts(
        self, calls: Sequence[str], places: Floats, preferred: Sequence[str], deciding: Indices
    ) -> tuple[Floats, Texts, Texts, Flags]:
        """Turn calls into copies of each marker's counted allele.

        `places` (markers, samples) holds indices into `calls`, NaN where missing. `preferred` has
        each marker's alleles as the file lists them, such as A/G, or is empty for that marker.
        Only the samples at `deciding` decide the alleles.

        Returns the copies (markers, samples), and for each marker its counted allele, its other
        allele, and whether it has more than two.
        """
        pairs = [*(self.pairs.get(call, "") for call in calls), ""]
        whole = np.where(np.isnan(places), len(calls), places).astype(np.intp)
        occurs = np.zeros((len(places), len(pairs)), dtype=bool)
        occurs[np.arange(len(places))[:, None], whole[:, deciding]] = True
        copies, named, known = np.empty(occurs.shape), [], {}
        for j, key in enumerate(zip(map(bytes, occurs), preferred, strict=True)):
            if key not in known:
                met = "".join(pairs[k] for k in np.flatnonzero(occurs[j]) if len(pairs[k]) == 2)
                alleles = self.alleles or _ordered({*met}, key[1])
                known[key] = alleles, [_copies(pair, alleles[-1]) for pair in pairs]
            alleles, copies[j] = known[key]
            named.append(alleles)
        counted, other = (texts([alleles[k] for alleles in named]) for k in (-1, -2))
        many = np.array([len(alleles) > 2 for alleles in named])
        return np.take_along_axis(copies, whole, 1), counted, other, many


def _ordered(met: set[str], listed: str) -> tuple[str, ...]:
    """A marker's alleles, with the counted one last.

    That is the second that the file lists, or else the later in the alphabet.
    """
    named = re.findall("[A-Z]", listed.upper())
    alleles = named if len(named) == 2 and met <= {*named} else sorted(met)
    return ("",) * (2 - len(alleles)) + tuple(alleles)


def _copies(pair: str, counted: str) -> float:
    return 1 if pair == HETEROZYGOUS else pair.count(counted) if pair else np.nan


def interpret(first_met: Mapping[str, str], file: str, nucleotides: bool = False) -> Letters:
    """Work out what the calls of a whole study mean, refusing those that are ambiguous.

    `first_met` maps each call to where it was first seen, for messages. `nucleotides` says that the
    format is known to hold nucleotides, so that the alleles may differ between markers.
    """
    spelt = {call: re.sub("[/|: ]", "", call) for call in first_met}
    # Aa is a heterozygote; otherwise case means nothing.
    if not any(
        len(text) == 2 and text[0] == text[1].swapcase() != text[1] for text in spelt.values()
    ):
        spelt = {call: text.upper() for call, text in spelt.items()}
    present = set(spelt.values()) - {"U", "UU"}
    if {"A", "H", "B"} <= present <= {"A", "H", "B", "C", "D"}:
        present -= {"C", "D"}  # R/qtl's "not A" and "not B"
    # N is an allele only if it is seen beside another in one call.
    alone = {
        text for text in NO_CALLS if not any(text[0] in t and t not in NO_CALLS for t in present)
    }
    called = present - (alone | {"NC"} if len(_alleles(present)) > 2 or nucleotides else set())
    alleles = _alleles(called)
    if len(alleles) <= 2 and not nucleotides:
        if doubtful := called & alone - {"NC"}:
            raise InputError(
                f"{file}: has the calls {examples(sorted(called), 6)}, of which {min(doubtful)!r} "
                "may be a genotype or a missing call. Say which with --genotype-codes or --missing."
            )
        pairs = {call: _pair(text) for call, text in spelt.items() if text in called}
        return Letters(pairs, _two_alleles(alleles))
    pairs = {c: IUPAC.get(t) or _pair(t) for c, t in spelt.items() if t in called}
    odd = [call for call, pair in pairs.items() if pair != HETEROZYGOUS and {*pair} - NUCLEOTIDES]
    if odd:
        raise InputError(
            f"{file}: its calls, {examples(sorted(first_met), 9)}, have more than two alleles and "
            f"are not nucleotides; see {first_met[odd[-1]]}. Name the genotypes with "
            "--genotype-codes, and any other call with --missing. Founder states are not read."
        )
    return Letters(pairs, None)


def _alleles(calls: set[str]) -> set[str]:
    return {letter for text in calls if _pair(text) != HETEROZYGOUS for letter in text}


def _pair(text: str) -> str:
    return HETEROZYGOUS if text == HETEROZYGOUS else text * (3 - len(text))


def _two_alleles(alleles: set[str]) -> tuple[str, str]:
    if alleles <= {"A", "B"}:
        return "A", "B"
    other, counted = _ordered(alleles, "")
    return other, counted


def declared_copies(codes: Sequence[str], calls: Sequence[str]) -> Floats:
    """The copies of the counted allele in each of `calls`, then NaN for a missing call.

    `codes` are the declared genotypes, from no copies up. AB also stands for BA, unless BA is
    listed.
    """
    copies = {code[::-1]: k for k, code in enumerate(codes)} | {c: k for k, c in enumerate(codes)}
    return np.array([*(copies[call] for call in calls), np.nan])


def allele_of(homozygote: str) -> str:
    """The allele of a call such as AA or A/A. Any other call is returned as it is."""
    letters = re.sub("[/|: ]", "", homozygote)
    return letters[0] if len(letters) == 2 and letters[0] == letters[1] else homozygote
