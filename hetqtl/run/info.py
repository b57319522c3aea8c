"""What is stored of a run beside its tables, in today's form whichever release wrote it."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

from hetqtl.errors import counted
from hetqtl.io.results.schema import FORMAT_VERSION, Columns
from hetqtl.io.units import BASE_PAIRS
from hetqtl.options import Options
from hetqtl.run.identity import Identity
from hetqtl.run.migration import stored_identity
from hetqtl.version import VERSION

REFIT_ALL = f"To refit every gene with hetqtl {VERSION} and its defaults, give another --out."


@dataclass(frozen=True, kw_only=True)
class RunInfo:
    """The content of run.json. A field that an earlier release lacked has a default."""

    format_version: int = FORMAT_VERSION
    program_version: str = VERSION  # that began the run
    begun_in_format: int = FORMAT_VERSION
    identity: Identity
    inputs: dict[str, Any]  # their paths
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    reading: list[dict[str, Any]] = field(default_factory=list)  # an account of each file
    position_unit: str = BASE_PAIRS
    n_samples: int
    n_markers: int
    n_hidden_factors: int = 0
    chromosome_ends: dict[str, float]
    dropped: dict[str, dict[str, int]]  # counts by kind and reason
    first_task: int  # the scheduler's index of shard 1
    # The merge fills in the rest.
    fitted_by: dict[str, int] = field(default_factory=dict)  # the number of genes, by version
    summary: dict[str, int] = field(default_factory=dict)
    # Under --fdr storey, each test's estimated share of nulls; None where they were too few.
    pi0: dict[str, float | None] = field(default_factory=dict)
    caution: str = ""
    timings: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """Migrate what a release of any format stored."""
        known = {spec.name: stored[spec.name] for spec in fields(cls) if spec.name in stored}
        known.setdefault("begun_in_format", stored["format_version"])
        return cls(**known, identity=stored_identity(stored))

    def as_json(self) -> dict[str, Any]:
        """What this release stores."""
        content = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        del content["identity"]
        return content | self.identity._asdict() | {"format_version": FORMAT_VERSION}

    @cached_property
    def options(self) -> Options:
        return Options(**{s.name: self.identity.options[s.name] for s in fields(Options)})

    @property
    def format(self) -> str:
        """That of the tables."""
        return str(self.identity.options["format"])

    @property
    def shards(self) -> int | None:
        """Their number, or None for a run in one piece."""
        return self.identity.options.get("shards")

    @property
    def fdr_note(self) -> str:
        """What the user is told of Storey's q-values; empty under the default rule."""
        pi0 = {
            test.replace("_", " of ").replace("gxe", "interaction"): share
            for test, share in self.pi0.items()
        }
        found = ", ".join(f"{share:.3g} for the {test}" for test, share in pi0.items() if share)
        lacking = ", the ".join(test for test, share in pi0.items() if share is None)
        notes = [
            f"Storey's q-values take the share without an effect, pi0, as {found}." * bool(found),
            f"Too few tests to estimate pi0 for the {lacking}; those q-values are as under "
            "--fdr bh." * bool(lacking),
        ]
        return " ".join(filter(None, notes))

    @property
    def samples_note(self) -> str:
        """What the user is told of the check for mix-ups; empty for a run from before it."""
        if (fitting := self.summary.get("samples_ok")) is None:
            return ""
        if (untested := self.summary["samples_untested"]) == self.n_samples:
            return "The samples were not checked for mix-ups, which takes more strong loci."
        genes = counted(self.summary["sample_check_genes"], "gene")
        return (
            f"By {genes} with strong loci, {fitting:,} of {self.n_samples:,} samples fit their "
            "own genotypes" + f", and {untested:,} could not be tested" * bool(untested) + "."
        )

    @property
    def versions_note(self) -> str:
        """What the user is told if more than one version fitted the genes; otherwise empty."""
        if len(self.fitted_by) < 2:
            return ""
        count = "two" if len(self.fitted_by) == 2 else len(self.fitted_by)
        shares = " and ".join(f"{n:,} by {version}" for version, n in self.fitted_by.items())
        return (
            f"This run was begun by hetqtl {self.program_version}, and {count} versions "
            f"contributed its genes: {shares}. A column that came later is NA for the earlier "
            f"genes. {REFIT_ALL}"
        )


@dataclass(frozen=True, kw_only=True)
class Manifest(RunInfo):
    """What the first shard records of a run, for the other shards and for the merge."""

    sample_tables: dict[str, Columns] = field(default_factory=dict)
    gene_names: list[str]
    gene_groups: dict[str, list[int]] = field(default_factory=dict)
    gene_shards: list[int]
    gene_parts: list[int]  # the number of each gene's tasks
    # For the check of the samples, as in a `Study`. The shard that surveys it adds the `copies`.
    samples: list[str] = field(default_factory=list)
    individuals: list[str] = field(default_factory=list)
    own: list[int] = field(default_factory=list)
    copies: dict[str, list[list[int]]] = field(default_factory=dict)
