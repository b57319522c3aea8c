"""What is to be told of a study's inputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product

from hetqtl.io.account import Account
from hetqtl.io.results.schema import Columns
from hetqtl.io.tables.layouts.layout import Described


@dataclass
class LoadLog:
    """What gathers while a study is loaded, to be said and to be written with its results."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by kind, then by reason
    sample_tables: dict[str, Columns] = field(default_factory=dict)  # what was derived, by name

    def record(self, *accounts: Account) -> None:
        """Keep these accounts, and add each to the notes in words."""
        self.accounts += accounts
        self.notes += [account.sentence() for account in accounts]

    def used(self, columns: Iterable[Described]) -> None:
        """Stop saying that these columns were ignored."""
        for (file, heading, _), account in product(columns, self.accounts):
            if account.file == file and heading in account.ignored:
                place = self.notes.index(account.sentence())
                account.ignored = [name for name in account.ignored if name != heading]
                self.notes[place] = account.sentence()
