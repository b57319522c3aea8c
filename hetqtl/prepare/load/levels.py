"""The levels of a category, as people type them."""

import re
import unicodedata
from collections import Counter

from hetqtl.errors import examples

# In genotypes such as AA, Aa and aa, the case is the meaning.
_GENOTYPE = re.compile(r"(([a-z])/?\2\W?)+")


def unified(cells: list[str], as_typed: bool, where: str, warnings: list[str]) -> list[str]:
    """The cells, with each level's spellings made into its commonest, unless `as_typed`.

    Spellings differ only in letter case, spaces, a final full stop or Unicode form. Either way they
    are named in `warnings`, as being in the covariate `where`.
    """
    spellings: dict[str, list[str]] = {}
    for cell, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
        key = " ".join(unicodedata.normalize("NFKC", cell).casefold().rstrip(". ").split())
        spellings.setdefault(cell if _GENOTYPE.fullmatch(key) else key, []).append(cell)
    if not (alike := [each for each in spellings.values() if each[1:]]):
        return cells
    listed = "; ".join(examples(each).replace("', '", "' and '") for each in alike[:4])
    warnings.append(
        f"{where} has levels that differ only in how they are typed: {listed}. "
        + (
            "They were kept apart, as --categorical asks."
            if as_typed
            else "Each such set was taken as one level; --categorical keeps them apart."
        )
    )
    usual = {cell: each[0] for each in alike for cell in each}
    return cells if as_typed else [usual.get(cell, cell) for cell in cells]
