"""Genotypes that are written as letters, while a file is read.

Which allele is counted is known only at the end, so each call is stored as its place in a list.
"""

import re
from collections.abc import Sequence

import numpy as np

from hetqtl.io.numbers import NumberReader
from hetqtl.io.text import clean

_CALL = re.compile(r"[A-Za-z]([/|: ]?[A-Za-z])?|[01][/|][01]")
# R/qtl's call at a dominant marker, which leaves two genotypes open.
_PARTIAL = re.compile(r"not [A-Za-z]{1,2}|[-.?][/|:][-.?\w]|\w[/|:][-.?]")


def looks_like_call(cell: str) -> bool:
    """Whether a cell could be a genotype, such as A, AB, A/G or 0|1, or a partial call."""
    return bool(_CALL.fullmatch(cell) or _PARTIAL.fullmatch(cell))


class CallReader(NumberReader):
    """Reads each call as its number in `calls`, which grows as new ones are met.

    `declared` are the genotypes that the user or the file named. If there are any, other calls are
    refused.
    """

    def __init__(self, source: str, missing: Sequence[str], declared: Sequence[str]) -> None:
        super().__init__(source, missing=missing)
        self.calls: dict[str, int] = {}
        self._declared = {spelt for code in declared if code for spelt in (code, code[::-1])}
        listed = f"the declared ones ({', '.join(declared)})" if declared else "the others"
        self.advice = (
            f"is not a genotype like {listed}. Mend it, or name it with --missing or "
            "--genotype-codes; or leave its column out with --ignore-column."
        )

    def parse(self, cell: str) -> tuple[float, str]:
        """The call's number and its text, or NaN and "missing" for a missing or partial call."""
        text = clean(cell)
        if text not in self._declared:
            if self.is_missing(cell) or _PARTIAL.fullmatch(text):
                return np.nan, "missing"
            if self._declared or not _CALL.fullmatch(text):
                raise ValueError(text)
        return self.calls.setdefault(text, len(self.calls)), text
