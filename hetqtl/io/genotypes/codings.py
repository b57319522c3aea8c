"""From genotypes in numbers to copies of an allele."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError, counted
from hetqtl.io.genotypes.sites import DOSAGES, Coding
from hetqtl.io.numbers import number_or_none, numbers_among
from hetqtl.io.rules import Rules

# A ploidy of zero marks predictors that are not genotypes.
CONTINUOUS = Coding("continuous", 0)
# Genotype files mark a missing call with these so often that they need no warning.
USUAL_CODES = (-9.0, -1.0, 9.0)
# Only the numbers that are customary for missing are suspected, since any other may be real.
MISSING_CODES = (*USUAL_CODES, -99.0, -999.0, -9999.0, 99.0, 999.0, 9999.0)
# Imputation programs round some dosages just outside their range.
SLACK = 0.01
# A genotype class that is rarer than this over all markers may be a code for missing.
RARE_CLASS = 0.15
# Predictors with at most this many whole values, or over this share of values from 0 to 2, may be
# genotypes after all. Six leaves room for three genotypes and as many stray codes.
FEW_VALUES, MOSTLY = 6, 0.9
# Genotypes have far fewer whole values than this, and counting on would only take memory.
_MOST_COUNTED = 1000


@dataclass
class Census:
    """A summary of the values in some markers, from which their coding is decided.

    `whole` counts the cells with each whole value, and `fractions` those with any other. Missing
    and infinite values are not counted.
    """

    whole: Counter[float] = field(default_factory=Counter)  # until there are very many kinds
    fractions: int = 0
    low: float = np.inf  # of the fractions
    high: float = -np.inf
    in_range: int = 0  # from 0 to 2
    total: int = 0

    @classmethod
    def of(cls, tallies: Iterable[tuple[Floats, Indices]]) -> "Census":
        """Sum up pairs of arrays: values, and how often each occurs."""
        census = cls()
        for values, counts in tallies:
            finite = np.isfinite(values)
            values, counts = values[finite], counts[finite]
            census.total += int(counts.sum())
            census.in_range += int(counts[(values >= 0) & (values <= 2)].sum())
            whole = values == np.round(values)
            census.fractions += int(counts[~whole].sum())
            census.low = values.min(where=~whole, initial=census.low)
            census.high = values.max(where=~whole, initial=census.high)
            if len(census.whole) < _MOST_COUNTED:
                kinds = np.unique(values[whole])
                sums = np.bincount(kinds.searchsorted(values[whole]), counts[whole]).astype(int)
                census.whole.update(dict(zip(kinds.tolist(), sums.tolist(), strict=True)))
        return census

    @classmethod
    def of_array(cls, values: Floats) -> "Census":
        """Sum up every cell of an array of any shape."""
        return cls.of([(values.ravel(), np.ones(values.size, np.intp))])

    def fits(self, low: float, high: float) -> bool:
        """Whether the fractions lie in this range."""
        return low - SLACK <= self.low and self.high <= high + SLACK


def coding_of(census: Census, rules: Rules, file: str) -> Coding:
    """The coding that --genotype-codes declares, or else the one that fits the values.

    `census` must cover all the markers, since a single one may lack a genotype class.
    """
    if rules.genotype_codes == ("continuous",):
        return CONTINUOUS
    genuine = numbers_among([*rules.given("not_missing"), *rules.genotype_codes])
    missing = {code for code in MISSING_CODES if code in census.whole and code not in genuine}
    if rules.genotype_codes:
        coding = _declared(census, rules.genotype_codes, missing, file)
    else:
        if -1 in census.whole and 2 not in census.whole and not census.fractions:
            missing.discard(-1)
        coding = _guessed(census, census.whole.keys() - missing)
    codes = tuple(code for code in MISSING_CODES if code in missing and coding.ploidy)
    suffix = "".join(f", {code:.0f} missing" for code in codes)
    return replace(coding, description=coding.description + suffix, missing=codes)


def _guessed(census: Census, present: set[float]) -> Coding:
    if -1 in present and present <= {-1, 0, 1} and not census.fractions:
        return Coding("-1/0/1" if 0 in present else "-1/1", 2, 1.0)
    if present - {0, 1, 2} or not census.fits(0, 2):
        return CONTINUOUS
    if census.fractions:
        return DOSAGES
    if 2 not in present:
        return Coding("0/1", 1)
    return Coding("0/1/2", 2) if 0 in present else Coding("1/2", 1, -1.0)


def _declared(census: Census, codes: Sequence[str], missing: set[float], file: str) -> Coding:
    copies = {
        value: k for k, code in enumerate(codes) if (value := number_or_none(code)) is not None
    }
    shifts = {k - value for value, k in copies.items()}
    odd = sorted(census.whole.keys() - missing - copies.keys())
    if not census.fits(min(copies, default=0), max(copies, default=0)) or len(shifts) > 1:
        odd += [
            value
            for value in (census.low, census.high)
            if np.isfinite(value) and value not in copies
        ]
    if odd or not copies:
        raise InputError(
            f"{file}: has {f'the value {odd[0]:g}' if odd else 'numbers'}, which --genotype-codes "
            f"{','.join(codes)} does not list. Add it there, or name it with --missing."
        )
    coding = Coding("/".join(filter(None, codes)), len(codes) - 1)
    if len(shifts) == 1:
        return replace(coding, shift=shifts.pop())
    return replace(coding, copies=tuple(copies.items()))


def doubts(census: Census, coding: Coding, rules: Rules, file: str) -> list[str]:
    """Warnings about a coding, where another would have fitted the values nearly as well."""
    found = [
        f"{file} has {counted(census.whole[code], 'value')} of {code:.0f} among its genotypes, "
        f"which {'was' if census.whole[code] == 1 else 'were'} taken as missing. "
        f"Confirm it with --missing markers:{code:.0f}."
        for code in coding.missing
        if code not in USUAL_CODES
    ]
    if rules.genotype_codes or not census.total:
        return found
    rare = census.whole[-1] < RARE_CLASS * census.total and "-1" not in rules.given("not_missing")
    if coding.description.startswith("-1/0/1") and rare:
        found.append(
            f"{file} was read as -1/0/1, but only {census.whole[-1] / census.total:.1%} of its "
            "values are -1. If that marks a missing call, give --missing markers:-1; if it is a "
            "genotype, give --genotype-codes=-1,0,1."
        )
    few = len(census.whole) <= FEW_VALUES and not census.fractions
    if not coding.ploidy and (few or census.in_range > MOSTLY * census.total):
        odd = [f"{value:g}" for value in sorted(census.whole.keys() - {0, 1, 2})[:3]]
        odd = odd or [f"{max(census.low, census.high, key=abs):g}"]
        found.append(
            f"{file} was read as continuous predictors because of {', '.join(odd)}, "
            "though it looks like genotypes. Name a code for missing with --missing, and the "
            "genotypes with --genotype-codes; or confirm it with --genotype-codes continuous."
        )
    return found
