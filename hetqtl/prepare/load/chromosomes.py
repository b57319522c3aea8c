"""Which chromosome names mean the same."""

import re
from collections.abc import Collection, Iterable

# PLINK numbers chromosomes as in humans unless it is told otherwise, so this is tried first.
HUMAN_AUTOSOMES = 22
# The autosomes of PLINK's --mouse, --rice, --sheep, --cow, --horse and --dog, after which it
# numbers X.
OTHER_AUTOSOMES = (19, 12, 26, 29, 31, 38)
# PLINK numbers these on from the last autosome.
AFTER_AUTOSOMES = ("X", "Y", "XY", "MT")
_SYNONYMS = {"M": "MT", "MITO": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
# I to XXIX with their numbers, since the chromosomes of yeast and worms are named so.
_ROMAN = {
    tens + units: str(10 * t + u)
    for t, tens in enumerate(("", "X", "XX"))
    for u, units in enumerate(("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"))
    if tens + units
}


def _stripped(name: str) -> str:
    return re.sub(r"^(CHR(OM(OSOME)?)?_?)?0*(?=.)", "", name.upper())


def _bare(name: str) -> str:
    return _SYNONYMS.get(stripped := _stripped(name), stripped)


def spellings(
    of_markers: Iterable[str], of_genes: Iterable[str], autosomes: int | None
) -> tuple[dict[str, str], dict[str, str]]:
    """For the markers and for the genes, a map from each chromosome name to the run's spelling.

    Equal names always match. A number stands for X, or for a Roman numeral, only in a file that
    does not name that chromosome itself. `autosomes` is the species' number of them, or None to
    infer it.
    """
    sides = [{name: _bare(name) for name in {*names} - {""}} for names in (of_markers, of_genes)]
    bare = [{*side.values()} for side in sides]
    for side, own, other in zip(sides, bare, bare[::-1], strict=True):
        aliases = _aliases(own, other, autosomes)
        side |= {name: aliases[key] for name, key in side.items() if key in aliases}
    markers, genes = sides
    spelt = {markers[name]: name for name in sorted(markers, key=_preference)}
    if _stripped(part := spelt.get("X", "")) in ("XY", "PAR1", "PAR2"):
        spelt["X"] = "chrX" if part.startswith("chr") else "X"
    return (
        {name: spelt[key] for name, key in markers.items()},
        {name: spelt.get(key, name) for name, key in genes.items()},
    )


def _preference(name: str) -> tuple[bool, int, str]:
    """A key by which the best spelling of a chromosome sorts last.

    X is spelt as X is, and not as its pseudoautosomal part, whose number is the higher.
    """
    stripped = _stripped(name)
    return stripped not in _SYNONYMS, -max(_numbers([stripped]), default=0), name


def _aliases(own: Collection[str], other: Collection[str], autosomes: int | None) -> dict[str, str]:
    """The chromosomes that the numbers among one file's `own` names stand for."""
    if any(key in _ROMAN for key in other if key != "X") and not _ROMAN.keys() & {*own} - {"X"}:
        return {n: roman for roman, n in _ROMAN.items() if n not in other and roman not in own}
    if "X" in own or "Y" in own:
        return {}
    count = autosomes or _autosomes(_numbers(own), other)
    codes = enumerate(AFTER_AUTOSOMES, count + 1) if count else ()
    return {str(code): _bare(name) for code, name in codes}


def _autosomes(numbers: set[int], other: Collection[str]) -> int | None:
    """The species' number of autosomes, judged from a file of numbers and one with letters."""
    if not {*AFTER_AUTOSOMES} & {*other}:
        return None
    last, others_last = max(numbers, default=0), max(_numbers(other), default=0)

    def fits(count: int) -> bool:
        return others_last <= count < last <= count + len(AFTER_AUTOSOMES)

    if fits(HUMAN_AUTOSOMES):
        return HUMAN_AUTOSOMES
    # The last number may instead be an autosome that the other file happens to lack.
    sure = [
        count
        for count in filter(fits, OTHER_AUTOSOMES)
        if count + 1 in numbers
        and (others_last == count or (count > HUMAN_AUTOSOMES and count not in numbers))
    ]
    return sure[0] if len(sure) == 1 else None


def _numbers(keys: Collection[str]) -> set[int]:
    return {int(key) for key in keys if key.isascii() and key.isdecimal()}


def x_among(names: Iterable[str], autosomes: int | None, human: bool = False) -> str:
    """The name of the sex chromosome X among those of the markers, or "".

    A number is taken for it if `autosomes` says so, or if it may be PLINK's for a `human`.
    """
    bare = {_bare(name): name for name in sorted({*names} - {""}, key=_preference)}
    if "X" in bare:
        return "" if "IX" in bare else bare["X"]
    is_human = human and max(_numbers(bare), default=0) <= HUMAN_AUTOSOMES + len(AFTER_AUTOSOMES)
    count = autosomes or HUMAN_AUTOSOMES * is_human
    return bare.get(str(count + 1), "") if count else ""


def renamings(spelt: dict[str, str]) -> list[str]:
    """Phrases such as "23 as X", for the changes in a map of `spellings` beyond mere spelling."""
    changed = [(old, new) for old, new in sorted(spelt.items()) if _stripped(old) != _stripped(new)]
    return [f"{old} as {new}" for old, new in changed]
