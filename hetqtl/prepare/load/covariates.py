"""Covariates as numbers: tables joined by sample, categories coded, dependent columns dropped."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.account import Account
from hetqtl.io.headings import names_any_ids
from hetqtl.io.inputs.formats import open_layout
from hetqtl.io.numbers import NumberReader, is_missing
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import are_words, is_word
from hetqtl.io.tables.sample_map import heads_map_ids
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.gene import FEWEST_DEGREES_OF_FREEDOM
from hetqtl.prepare.load.levels import unified
from hetqtl.prepare.load.pairing import Matcher
from hetqtl.prepare.load.samples import refuse_duplicates, table_namings
from hetqtl.prepare.load.stray_codes import stray_codes
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.settings import Source


@dataclass(frozen=True)
class Covariates:
    """One table of covariates. Each of its `columns` has numbers, or text for a category."""

    file: str
    places: dict[str, int]  # of each sample that has every covariate
    columns: dict[str, Floats | list[str]]

    def coded(self, samples: Sequence[str]) -> list[tuple[str, Floats]]:
        """The name and the values (samples,) of each numeric row that the table gives.

        A category gives an indicator for each level but the first in the alphabet, or for its only
        level.
        """
        rows, coded = [self.places[sample] for sample in samples], []
        for name, column in self.columns.items():
            values = np.asarray(column)[rows]
            if isinstance(column, list):
                levels = sorted(set(values.tolist()))
                coded += [
                    (f"{name}={level}", 1.0 * (values == level)) for level in levels[1:] or levels
                ]
            else:
                coded.append((name, values))
        return coded


def joined_covariates(
    tables: Sequence[Covariates], samples: Sequence[str], notes: list[str]
) -> tuple[Floats, list[str], int]:
    """All the tables' values as (covariates, samples), their names, and the number dropped.

    Adds a line to `notes`. Covariates that leave too few degrees of freedom are refused.
    """
    coded = [(table.file, *each) for table in tables for each in table.coded(samples)]
    if not coded:
        return np.empty((0, len(samples))), [], 0
    uses = Counter(name for _, name, _ in coded)
    names = [name + f" of {PurePath(file).name}" * (uses[name] > 1) for file, name, _ in coded]
    matrix = np.array([values for _, _, values in coded])
    independent = orthonormal_rows(matrix)[1]
    kept, dropped = (
        [n for n, k in zip(names, independent, strict=True) if k == want] for want in (1, 0)
    )
    if len(samples) - len(kept) - 1 < FEWEST_DEGREES_OF_FREEDOM:
        column, levels = Counter(name.partition("=")[0] for name in kept).most_common(1)[0]
        raise InputError(
            f"{' and '.join(table.file for table in tables)}: {len(kept)} covariates, categories "
            f"counted by level, leave too few degrees of freedom for {len(samples)} samples. Use "
            f"at most {len(samples) - 1 - FEWEST_DEGREES_OF_FREEDOM}."
            + f" {column!r} gives {levels:,} of them; --ignore-column leaves it out."
            * (levels > 1)
        )
    notes.append(
        f"Covariates used: {len(kept)}{', ' * bool(kept)}{examples(kept, 8)}."
        + f" Dropped as dependent: {', '.join(dropped)}." * bool(dropped)
    )
    return matrix[independent], kept, len(dropped)


def environment_of(tables: Sequence[Covariates], name: str, samples: Sequence[str]) -> Environment:
    """The covariate `name` of --interaction in these samples. It must be testable."""
    homes = [table for table in tables if name in table.columns]
    if not homes:
        names = [each for table in tables for each in table.columns]
        raise InputError(f"--interaction {name} is no covariate; choose from {examples(names, 8)}.")
    cells, *others = (
        np.asarray(home.columns[name])[[home.places[sample] for sample in samples]]
        for home in homes
    )
    if not all(np.array_equal(cells, other) for other in others):
        files = " and ".join(table.file for table in homes)
        raise InputError(f"--interaction {name} differs between {files}; rename one of them.")
    environment = Environment.of(name, cells)
    if reason := environment.untestable_because():
        raise InputError(
            f"{homes[0].file}: --interaction cannot be tested, since {reason}. "
            "Recode it, or choose other --samples."
        )
    return environment


def read_covariates(source: Source, matcher: Matcher, rules: Rules) -> Covariates:
    """Read one table of covariates, and match its samples to the expression's.

    Only the samples that have expression are looked at. The file's account and any warnings go to
    the matcher's remarks.
    """
    rules = rules.of("covariates", matcher.known)
    layout = open_layout(source, rules)
    table = layout.table
    lines, cells = table.columns(range(len(table.header)))
    if not lines:
        raise InputError(f"{table.name}: has no values; expected a header, then an ID a row.")
    naming = matcher.match(table_namings(layout, dict(enumerate(cells))), either_side=True)
    known, body = set(matcher.in_genes.ids), [cells[j] for j in layout.values]
    naming = naming.taking(matched := [j for j, name in enumerate(naming.ids) if name in known])
    by_row = naming.axis == "rows"
    headings = [table.header[j] or f"column {j + 1}" for j in layout.values]
    names = headings if by_row else cells[layout.ids]
    refuse_duplicates(names, table.name, "covariate")
    account = Account(table.name, layout.format, "--covariates", "", naming.axis, naming.source)
    dropped = rules.named("ignore_column", names)
    categorical = {
        *rules.named("categorical", names),
        *map(layout.values.index, layout.categorical),
    }
    as_typed, aliases = rules.named("categorical", names), matcher.aliases(naming.ids)
    numbers = NumberReader(table.name, table.semicolons, rules.missing_codes(layout.missing))
    columns: dict[str, Floats | list[str]] = {}
    complete, gaps = np.ones(len(matched), dtype=bool), Counter[str]()
    for k, name in enumerate(names):
        if k in dropped:
            continue
        own = [body[k][j] if by_row else body[j][k] for j in matched]
        if k not in categorical and _are_ids(name, own, aliases):
            dropped.append(k)
            continue
        absent = _absent(own, numbers, rules)
        if all(absent):
            raise InputError(f"{table.name}: covariate {name!r} has no values; remove it.")
        present = [cell for cell, gap in zip(own, absent, strict=True) if not gap]
        if k in categorical or _are_categories(present):
            where_typed = f"covariate {name!r} of {table.name}"
            usual = iter(unified(present, k in as_typed, where_typed, matcher.log.warnings))
            columns[name] = [c if gap else next(usual) for c, gap in zip(own, absent, strict=True)]
            complete &= ~np.array(absent)
            gaps.update(cell for cell, gap in zip(own, absent, strict=True) if gap)
        else:
            where = [
                f"{table.row_word} {lines[j if by_row else k]}, covariate {name!r}" for j in matched
            ]
            numbers.advice = _advice(name, present)
            columns[name] = values = numbers.row(own, where.__getitem__)
            complete &= np.isfinite(values)
            matcher.log.warnings += stray_codes([([name], values[None])], rules, table.name)
    numbers.finish()
    account.ignored = [*layout.ignored, *(names[k] for k in dropped)]
    account.contents = (
        f"{counted(len(columns), 'covariate')}, {counted(len(lines if by_row else body), 'sample')}"
    )
    account.missing = dict(gaps + numbers.missing_counts())
    matcher.log.record(account)
    places = {name: place for name, place in naming.places().items() if complete[place]}
    return Covariates(table.name, places, columns)


def _are_ids(heading: str, cells: list[str], aliases: list[set[str]]) -> bool:
    """Whether a covariate gives its samples one of their `aliases`, such as the donor's ID.

    A number may do that by chance, as the order of extraction does, so it needs a heading too.
    """
    agrees = 2 * sum(map(set.__contains__, aliases, cells)) > len(cells)
    return agrees and (are_words(cells) or names_any_ids(heading) or heads_map_ids(heading))


def _advice(name: str, cells: list[str]) -> str:
    """What to say of a word among numbers. With a digit, as 24h, it is no code for missing."""
    is_code = not re.search(r"\d", next(filter(is_word, cells), ""))
    return (
        f"is not a number. If {name!r} has categories, give --categorical {shlex.quote(name)}. "
        "Otherwise mend the cell" + ", or name it with --missing if it marks a gap" * is_code + "."
    )


def _absent(cells: list[str], numbers: NumberReader, rules: Rules) -> list[bool]:
    genuine = set(rules.given("not_missing"))
    if any("+" in cell and not cell.strip("+-/") for cell in cells):
        genuine |= {"-", "--"} - {*rules.given("missing")}
    return [cell not in genuine and numbers.is_missing(cell) for cell in cells]


def _are_categories(present: list[str]) -> bool:
    """Mostly numbers means numeric, so that a stray word is an error and not a new category."""
    return 2 * sum(is_word(cell) or is_missing(cell) for cell in present) >= len(present)
