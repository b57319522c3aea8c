"""What the user has said about how one input is to be read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from hetqtl.errors import InputError
from hetqtl.options import SCOPES, InputOptions, flag


@dataclass(frozen=True)
class Rules:
    """The reading options as they apply to one input, with hints from the other inputs."""

    scope: str = "genes"  # the input's option, without its dashes
    options: InputOptions = field(default_factory=InputOptions)
    known: frozenset[str] = frozenset()  # IDs from other files, which point to this one's
    map_unit: str | None = None  # of the markers: a rule for theirs, and a hint for the genes'
    met: set[tuple[str, str]] = field(default_factory=set)  # options that named a real column

    def of(self, scope: str, known: Iterable[str] = (), map_unit: str | None = None) -> "Rules":
        """The rules for another input. They share `met` with these."""
        return replace(self, scope=scope, known=frozenset(known), map_unit=map_unit)

    def given(self, option: str) -> list[str]:
        """An option's values for this input: those that name it, and those that name no input."""
        scoped = (_scoped(value) for value in getattr(self.options, option))
        return [
            value for scope, value in scoped if scope in ("", self.scope) and self.scope in SCOPES
        ]

    def named(self, option: str, headings: list[str]) -> list[int]:
        """The places of the headings that an option names.

        --id-column may give a number, and a column without a heading is named as messages name it.
        """
        if asked := self.given(option):
            headings = [heading or f"column {j + 1}" for j, heading in enumerate(headings)]
        places = [j for j, heading in enumerate(headings) if heading in asked] if asked else []
        if option == "id_column" and not places:
            numbers = [
                name for name in asked if name.isdecimal() and 0 < int(name) <= len(headings)
            ]
            self.met.update((option, number) for number in numbers[:1])
            return [int(number) - 1 for number in numbers[:1]]
        if option == "id_column":  # of which a table has one, the one named for it before others
            own = getattr(self.options, option)
            places = sorted(places, key=lambda j: f"{self.scope}:{headings[j]}" not in own)[:1]
        self.met.update((option, headings[j]) for j in places)
        return places

    def missing_codes(self, of_format: Sequence[str] = ()) -> list[str]:
        """The format's own codes for missing, less --not-missing, and those of --missing."""
        genuine = self.given("not_missing")
        return [code for code in of_format if code not in genuine] + self.given("missing")

    @property
    def genotype_codes(self) -> tuple[str, ...]:
        """The calls that --genotype-codes lists; empty unless this input is the markers."""
        codes = self.options.genotype_codes if self.scope == "markers" else None
        return tuple(codes.split(",")) if codes and not self.options.counted_allele else ()

    def refuse_unmet(self) -> None:
        """Once all inputs are read, refuse an option that named a column in none of them."""
        for option in ("id_column", "ignore_column", "categorical"):
            for value in getattr(self.options, option):
                if (option, _scoped(value)[1]) not in self.met:
                    is_rival = option == "id_column" and len(self.options.id_column) > 1
                    raise InputError(
                        f"{flag(option)} {value}: no table that it applies to has such a column"
                        f"{', unless it was given another' * is_rival}. "
                        "Check its spelling, or leave it out."
                    )


def _scoped(value: str) -> tuple[str, str]:
    scope, colon, rest = value.partition(":")
    return (scope, rest) if colon and scope in SCOPES else ("", value)
