"""How each file was read, for `check` and run.json."""

from dataclasses import dataclass, field

from hetqtl.errors import examples


@dataclass
class Account:
    """What was found in one input file, and how it was understood."""

    file: str
    format: str
    option: str = ""
    contents: str = ""  # how many of what, in words
    samples_in: str | None = None
    id_column: str | None = None
    coding: str | None = None
    unit: str | None = None
    missing: dict[str, int] = field(default_factory=dict)  # cells, by their code
    used: dict[str, str] = field(default_factory=dict)  # annotation columns, by role
    ignored: list[str] = field(default_factory=list)
    dosages: str | None = None  # where they come from, in a file that has a choice
    quality: str | None = None  # the key under which it states the quality of imputation
    poorly_imputed: int = 0  # markers

    def sentence(self) -> str:
        """The account in words, as the user is told it."""
        missing = ", ".join(f"{count:,} as {code!r}" for code, count in self.missing.items())
        used = ", ".join(f"{role} in {heading!r}" for role, heading in self.used.items())
        parts = [
            f"{self.file}: {self.format}, {self.contents}"
            + f" in {self.samples_in}" * bool(self.samples_in)
            + f", coded {self.coding}" * bool(self.coding)
            + f", {self.dosages}" * bool(self.dosages),
            self.quality and f"Poorly imputed, by {self.quality}: {self.poorly_imputed:,}",
            self.id_column and f"IDs in {self.id_column}",
            self.unit and f"Positions in {self.unit}" + f": {used}" * bool(used),
            missing and f"Missing: {missing}",
            self.ignored and f"Ignored: {examples(self.ignored, 12)}",
        ]
        return " ".join(f"{part}." for part in parts if part)


def column_name(header: list[str], place: int) -> str:
    """How messages name a column: by its heading, or by its number from one if it has none."""
    return f"column {header[place]!r}" if header[place] else f"column {place + 1}"
