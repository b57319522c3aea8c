"""What a run reads, and where and how it executes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from hetqtl.errors import InputError
from hetqtl.options import CIS, SPECIFIC, check_values, flag, option

if TYPE_CHECKING:
    import pandas as pd

File: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = "File | pd.DataFrame"
Sources: TypeAlias = "Source | Sequence[Source]"

INPUT, SUBSETS, OUTPUT, EXECUTION = "Input", "Subsets", "Output", "Execution"
COMPARISON = "Comparison"


def is_control_file(source: object) -> bool:
    """Whether an input is named as R/qtl2's control file is, or an archive that holds one."""
    suffixes = (".yaml", ".yml", ".json", ".zip")
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in suffixes


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """The data of a run: paths, or for the tables also data frames."""

    # fmt: off
    genes: Source = option(
        None, INPUT, Path, "Expression, or any traits: a matrix or a phenotype BED", alias="traits")
    markers: Sources = option(
        None, INPUT, list[Path],
        "Genotypes, such as VCF, PLINK, BGEN, a matrix or R/qtl2's control file; repeatable, or a "
        "quoted pattern",
        alias="predictors")
    covariates: "Sources | None" = option(
        None, INPUT, list[Path], "Sex, batch, ancestry PCs and the like; repeatable")
    kinship: "Source | None" = option(
        None, INPUT, Path,
        "Allow for relatives by a mixed model: a kinship matrix (GRM), or 'auto' for LOCO",
        metavar="FILE|auto")
    sample_map: File | None = option(
        None, INPUT, Path, "Two columns: a sample's ID in one file, and its ID in the other")
    groups: "Source | None" = option(
        None, INPUT, Path, "Two columns, gene and group: adds one test for each group")
    condition: "Sources | None" = option(
        None, INPUT, list[str],
        "Adjust for a marker, or a file of markers or of gene and marker; repeatable",
        metavar="MARKER")
    gene_positions: "Source | None" = option(
        None, CIS, Path, "Table of gene, chromosome, start, and optionally end and strand")
    marker_positions: "Source | None" = option(
        None, CIS, Path, "Table of marker, chromosome and position, or a .bim file")
    gene: Sequence[str] = option((), SUBSETS, list[str], "Fit only this gene; repeatable")
    gene_list: File | None = option(None, SUBSETS, Path, "Fit only these genes, one ID a line")
    samples: File | None = option(None, SUBSETS, Path, "Use only these samples, one ID a line")
    eps_thresholds: File | None = option(
        None, SPECIFIC, Path, "Sampling thresholds: a table of trait, lower and upper")
    # fmt: on

    def __post_init__(self) -> None:
        for spec in fields(self):
            given = getattr(self, spec.name)
            if spec.name == "gene" or not isinstance(given, list | tuple):
                continue
            if len(given) <= 1:
                object.__setattr__(self, spec.name, given[0] if given else None)
            elif spec.metadata["kind"] is Path:
                raise InputError(f"{flag(spec.name)} takes one table, not {len(given)}.")
        # A control file stands for whatever else is not given.
        for name, giver in (
            ("markers", "genes"),
            ("genes", "markers"),
            ("marker_positions", "markers"),
        ):
            if getattr(self, name) is None and is_control_file(getattr(self, giver)):
                object.__setattr__(self, name, getattr(self, giver))
        for name in ("genes", "markers"):
            if getattr(self, name) is None:
                raise InputError(f"--{name} is needed, on the command line or in --config.")
        if isinstance(self.gene, str):
            object.__setattr__(self, "gene", [self.gene])

    @staticmethod
    def is_word(option: str, source: object) -> bool:
        """Whether something given for an `option` stands for itself, and names no file."""
        if not isinstance(source, str | os.PathLike):
            return False
        if option == "condition":
            return not (os.path.isfile(source) or os.path.isabs(source))
        return option == "kinship" and str(source) == "auto"

    @property
    def kinship_from_markers(self) -> bool:
        return self.is_word("kinship", self.kinship)

    @property
    def conditions(self) -> list[Source]:
        given = self.condition
        return [*given] if isinstance(given, list | tuple) else [given] * (given is not None)


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where results go and what computes them. None of it changes a number."""

    # fmt: off
    out: File = option("hetqtl-results", OUTPUT, Path, "Folder for the results", metavar="DIR")
    format: str = option("tsv", OUTPUT, ("tsv", "parquet"), "Format of the tables")
    overwrite: bool = option(False, OUTPUT, bool, "Replace a different run's results")
    jobs: int | None = option(
        None, EXECUTION, int, "Processes; by default the CPUs that this one may use",
        bounds=(1, 4096))
    shard: str | None = option(
        None, EXECUTION, str, "Fit part I of N, counted from 1; 'auto' reads the array variables",
        metavar="I/N")
    scheduler: str | None = option(
        None, EXECUTION, str, "Run on the Dask scheduler at this address", metavar="ADDRESS")
    # fmt: on

    def __post_init__(self) -> None:
        check_values(self)


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Which methods `hetqtl evaluate` compares, and on what partitions of the samples."""

    # fmt: off
    compare: Sequence[str] = option(
        ("hhr", "hhr:bic", "lasso:cv", "ridge"), COMPARISON, list[str],
        "A method, or a method and its tuning rule; repeatable", metavar="METHOD[:RULE]")
    splits: int | None = option(
        None, COMPARISON, int, "Random training and test splits (default 25)", bounds=(1, 10_000))
    train_size: int | None = option(
        None, COMPARISON, int, "Training samples in each split (default 80%)", bounds=(8, 10**6))
    k_fold: int | None = option(
        None, COMPARISON, int, "Use K folds in place of random splits", bounds=(2, 10_000),
        metavar="K")
    trim: float = option(
        0.0, COMPARISON, float, "Leave outliers at this Bonferroni level out of the test error",
        bounds=(0, 1))
    # fmt: on

    def __post_init__(self) -> None:
        check_values(self)
        if isinstance(self.compare, str):
            object.__setattr__(self, "compare", [self.compare])
        if self.k_fold and (self.splits or self.train_size):
            raise InputError("--k-fold takes the place of --splits and --train-size; give one.")
