"""What is to be told of a study's inputs."""

from dataclasses import dataclass, field

from hetqtl.io.account import Account


@dataclass
class LoadLog:
    """The notes, warnings and accounts of files that gather while a study is loaded."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)

    def record(self, *accounts: Account) -> None:
        """Keep these accounts, and add each to the notes in words."""
        self.accounts += accounts
        self.notes += [account.sentence() for account in accounts]
