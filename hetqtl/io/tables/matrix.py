"""A numeric matrix with named rows and columns, in either orientation."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError, counted
from hetqtl.io.account import Account, column_name
from hetqtl.io.headings import design_role, is_no_sample, is_total, names_any_ids
from hetqtl.io.numbers import NumberReader
from hetqtl.io.rules import Rules
from hetqtl.io.store import RowStore
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.letter_calls import CallReader

# 16 MB of doubles: larger blocks take more memory, and smaller ones more calls.
CELLS_PER_BLOCK = 2_000_000


@dataclass
class Matrix:
    """The values of a table, with the names of its rows and columns.

    The file alone may not tell where the samples are, so methods take `samples_in`, which is "rows"
    or "columns". The features, which are genes or markers, lie along the other axis.
    """

    layout: Layout
    texts: dict[int, list[str]]  # the IDs, labels and positions, by their place in the header
    columns: list[str]
    store: RowStore
    stored_by_column: bool
    missing: Counter[str]  # cells, by their code
    calls: dict[str, str]  # of letters, with where each was first met; the store has their places
    ignored: list[str] = field(default_factory=list)  # besides the layout's

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.layout.table.name

    @property
    def rows(self) -> list[str]:
        """The ID of each row."""
        return self._joined if self.layout.named_by else self.texts[self.layout.ids]

    @cached_property
    def _joined(self) -> list[str]:
        parts = zip(*(self.texts[j] for j in self.layout.named_by), strict=True)
        return [":".join(cells) for cells in parts]

    def labels(self, role: str) -> list[str]:
        """The cells of the column with this role in the layout; empty if there is none."""
        return self.texts[self.layout.labels[role]] if role in self.layout.labels else []

    def ids(self, axis: str) -> list[str]:
        """The names along the axis "rows" or "columns"."""
        return self.rows if axis == "rows" else self.columns

    def features(self, samples_in: str) -> list[str]:
        """The names of the genes or markers."""
        return self.columns if samples_in == "rows" else self.rows

    def take(self, features: Indices, samples_in: str) -> Floats:
        """The values (features, samples) of the features at these places."""
        return self.store.take(features, int((samples_in == "rows") != self.stored_by_column))

    def by_feature(self, samples_in: str) -> Iterator[tuple[Indices, Floats]]:
        """Yield every feature, a block at a time: places, and values (features, samples)."""
        count = len(self.features(samples_in))
        step = max(1, CELLS_PER_BLOCK // len(self.ids(samples_in)))
        for start in range(0, count, step):
            places = np.arange(start, min(start + step, count))
            yield places, self.take(places, samples_in)

    def named_blocks(self, samples_in: str, samples: Indices) -> Iterator[tuple[list[str], Floats]]:
        """As `by_feature`, but with names for places, and only for these samples."""
        names = self.features(samples_in)
        for places, block in self.by_feature(samples_in):
            yield names[places[0] : places[-1] + 1], block.take(samples, 1)

    def store_by_feature(self, samples_in: str) -> None:
        """Make each feature a row of the store, which is the quick way to read it."""
        if (samples_in == "rows") != self.stored_by_column:
            self.store.transpose()
            self.stored_by_column = not self.stored_by_column

    def drop_annotation(
        self, samples_in: str, matched: Collection[int], others: Collection[int] = ()
    ) -> list[int]:
        """Remove each supposed sample that is not `matched` and has a name such as Length.

        The `others` go too. Returns the former places of the samples that stay.
        """
        ids = self.ids(samples_in)
        kept = [j for j, name in enumerate(ids) if j in matched or not is_no_sample(name)]
        kept = [j for j in kept if j not in others]
        if len(kept) < len(ids):
            store = RowStore(len(kept))
            for _, block in self.by_feature(samples_in):
                store.append(block[:, kept])
            self.store, self.stored_by_column = store.finish(), samples_in == "rows"
            self.ignored += [ids[j] for j in sorted({*range(len(ids))} - {*kept})]
            if samples_in == "rows":
                self.texts = {j: [cells[k] for k in kept] for j, cells in self.texts.items()}
            else:
                self.columns = [ids[j] for j in kept]
        return kept

    def described(self, role: str, samples_in: str) -> Described | None:
        """The samples' sex or direction of cross, as `role` asks, wherever the file has it."""
        if role in self.layout.design:
            return self.layout.design[role]
        ids, table = self.ids(samples_in), self.layout.table
        for place, name in enumerate(self.features(samples_in)):
            if design_role(name) == role and not self.layout.lettered:
                values = self.take(np.array([place]), samples_in)[0]
                # A gene may be called Pgm.
                if len(np.unique(values[~np.isnan(values)])) <= 3:
                    return Described(self.name, name, dict(zip(ids, map(str, values), strict=True)))
        for place, name in enumerate(table.header if samples_in == "rows" else ()):
            if design_role(name) == role and place not in self.layout.values:
                cells = dict(zip(*table.columns([self.layout.ids, place])[1], strict=True))
                return Described(self.name, name, cells)
        return None

    def numbered_features(self, samples_in: str) -> list[int]:
        """The places of the features that hold IDs: whole numbers headed so, or in steps of one."""
        names, found = self.features(samples_in), []
        for places, block in self.by_feature(samples_in):
            is_whole = np.all((block % 1 == 0) | np.isnan(block), axis=1)
            counts_up = np.all(np.diff(block[is_whole]) == 1, axis=1)
            for place, is_serial in zip(places[is_whole].tolist(), counts_up, strict=True):
                found += [place] * bool(is_serial or names_any_ids(names[place]))
        return found

    def refuse_totals(self, samples_in: str) -> None:
        """Refuse a feature named like a total that adds up those before it, or all the others."""
        names = self.features(samples_in)
        for place in (j for j, name in enumerate(names) if len(names) > 2 and is_total(name)):
            before, others = np.zeros((2, len(self.ids(samples_in))))
            for places, block in self.by_feature(samples_in):
                block[~np.isfinite(block)] = 0
                before += block[places < place].sum(axis=0)
                others += block[places != place].sum(axis=0)
            total = self.take(np.array([place]), samples_in)[0]
            given = np.isfinite(total)  # a sum over a gap may be left empty
            sums = [others, before] if place > 1 else [others]
            if given.any() and any(np.allclose(total[given], s[given], 1e-3) for s in sums):
                raise InputError(
                    f"{self.name}: {names[place]!r} is the total of others; remove it."
                )

    def account(
        self, option: str, samples_in: str, feature: str, left_out: Collection[int] = ()
    ) -> Account:
        """How the file of this `option` was read.

        `feature` is the word for one feature, and those at the places `left_out` are none.
        """
        layout, header, names = self.layout, self.layout.table.header, self.features(samples_in)
        counts = len(names) - len(left_out), len(self.ids(samples_in))
        return Account(
            self.name,
            layout.format,
            option,
            f"{counted(counts[0], feature)}, {counted(counts[1], 'sample')}",
            None if layout.id_source else samples_in,
            column_name(header, layout.ids),
            missing=dict(self.missing),
            ignored=[*layout.ignored, *self.ignored, *(names[j] for j in left_out)],
        )


def cell_reader(layout: Layout, rules: Rules) -> NumberReader:
    """A reader for the layout's cells, of calls or of numbers, that knows its missing codes."""
    table, missing = layout.table, rules.missing_codes(layout.missing)
    if layout.lettered:
        return CallReader(table.name, missing, rules.genotype_codes or layout.codes)
    return NumberReader(table.name, table.semicolons, missing)


def text_places(layout: Layout) -> list[int]:
    """The columns that are kept as text: the IDs, labels and positions."""
    return sorted({layout.ids, *layout.labels.values(), *layout.positions})


def assembled(
    layout: Layout, texts: dict[int, list[str]], store: RowStore, cells: NumberReader
) -> Matrix:
    """Finish the `store` and the reader `cells` that filled it, and make them a `Matrix`.

    `texts` has the cells of the columns at `text_places`.
    """
    cells.finish()
    table = layout.table
    if unnamed := [j for j in layout.values if not table.header[j]]:
        raise InputError(f"{table.name}: column {unnamed[0] + 1} has no name; add it.")
    columns = [table.header[j] for j in layout.values]
    calls = {c: cells.seen[c] for c in cells.calls} if isinstance(cells, CallReader) else {}
    missing = cells.missing_counts()
    return Matrix(layout, texts, columns, store.finish(), table.is_typed, missing, calls)
