"""Which genes are tested together, as the splice junctions or the probes of one gene."""

import re
from collections.abc import Sequence

from hetqtl.errors import InputError, counted, examples
from hetqtl.io.headings import label, names_groups
from hetqtl.io.numbers import is_missing
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import phenotype_bed
from hetqtl.io.tables.layouts.cells import is_word
from hetqtl.io.tables.layouts.ids import is_row_numbers
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.table import Table
from hetqtl.io.text import clean
from hetqtl.prepare.load_log import LoadLog
from hetqtl.settings import Source

Groups = dict[str, list[int]]  # the members' numbers among a study's genes
# What annotation files and failed look-ups put where there is no group.
_NO_GROUP = re.compile(r"(?i:none|unknown|unassigned|missing)|[\W_]*|#[A-ZÀ-Ü/0]+[!?]?")
# These are groups only among others that are numbers.
_NUMBER_CODES = ("0", "-1", "-9", "-99", "-999")


def groups_of(
    source: "Source | None",
    expression: Matrix,
    in_file: Sequence[str],
    genes: Sequence[str],
    rules: Rules,
    log: LoadLog,
) -> Groups:
    """The groups of the run's `genes`, out of all the genes `in_file`.

    They come from the table `source`. Without one, they come from the expression's own column of
    groups, if that joins any two genes. A note on them goes to `log`.
    """
    if source is None:
        file, pairs = expression.name, list(zip(in_file, expression.labels("group"), strict=False))
        named = [group for _, group in _grouped(pairs, rules)]
        if len(set(named)) == len(named):
            return {}
    else:
        file, pairs = _read_pairs(source, in_file, rules)
    by_gene: dict[str, list[str]] = {}
    for gene, group in dict.fromkeys(_grouped(pairs, rules)):
        by_gene.setdefault(gene, []).append(group)
    groups: Groups = {}
    for number, gene in enumerate(genes):
        for group in by_gene.get(gene, []):
            groups.setdefault(group, []).append(number)
    if not groups and source is not None:
        raise InputError(f"{file}: gives no group to any gene of this run, such as {genes[0]}.")
    note = f"{counted(len(groups), 'group')} of genes, from {file}."
    if outside := [gene for gene in genes if gene not in by_gene]:
        note += f" In no group: {counted(len(outside), 'gene')}, {examples(outside, 3)}."
    if unknown := by_gene.keys() - {*in_file, pairs[0][0]}:
        note += f" Without expression: {counted(len(unknown), 'gene')} that it lists."
    log.notes.append(note)
    return groups


def _grouped(pairs: list[tuple[str, str]], rules: Rules) -> list[tuple[str, str]]:
    """Those pairs of gene and group whose group is no code for missing."""
    names = {group for _, group in pairs}
    gaps = {name for name in names if is_missing(name) or _NO_GROUP.fullmatch(name)}
    if len(others := names - gaps - {*_NUMBER_CODES}) > 1 and all(map(is_word, others)):
        gaps.update(_NUMBER_CODES)
    gaps = gaps.union(rules.given("missing")).difference(rules.given("not_missing"))
    return [pair for pair in pairs if pair[1] not in gaps]


def _columns_among_more(table: Table, genes: set[str]) -> list[int]:
    """The column with the most of the `genes`, and the one best headed as their groups."""
    places, ranks = range(len(table.header)), [*map(names_groups, table.header)]
    shared = [len(genes.intersection(cells)) for cells in table.columns(places)[1]]
    own = max(places, key=lambda j: (shared[j], -ranks[j]))
    best = max((ranks[j] for j in places if j != own), default=0)
    if not best:
        raise InputError(
            f"{table.name}: has {counted(len(places), 'column')}; --groups takes two, gene "
            "and group. Among more, give them those headings."
        )
    return [own, next(j for j in places if j != own and ranks[j] == best)]


def _read_pairs(
    source: Source, genes: Sequence[str], rules: Rules
) -> tuple[str, list[tuple[str, str]]]:
    """The table's name, and its pairs of gene and group. A header is a pair that names no gene."""
    table, known = open_table(source, "groups"), set(genes)
    layout = phenotype_bed.recognise(table, rules)
    if layout and "group" in layout.labels:
        places = [layout.ids, layout.labels["group"]]
    elif len(table.header) == 2 or (len(table.header) == 3 and is_row_numbers(table, 0)):
        places = [len(table.header) - 2, len(table.header) - 1]
    else:
        places = _columns_among_more(table, known)
    first, second = ([clean(row[j]) for _, row in table.all_rows()] for j in places)
    matches = [len(known.intersection(column)) for column in (first, second)]
    if not any(matches):
        raise InputError(
            f"{table.name}: lists {examples(first[1:] or first, 3)}, but the genes look like "
            f"{examples(genes, 3)}. Use the same IDs in both."
        )
    # A group may be named after one of its members, so both columns can hold genes.
    if (matches[1], "group" in label(first[0])) > (matches[0], "group" in label(second[0])):
        first, second = second, first
    return table.name, list(zip(first, second, strict=True))
