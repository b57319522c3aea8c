"""What is to be told of a study's inputs."""

from dataclasses import dataclass, field

from hetqtl.io.account import Account


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    accounts: list[Account] = field(default_factory=list)

    def record(self, *accounts: Account) -> None:
        self.accounts += accounts
        self.notes += [account.sentence() for account in accounts]
