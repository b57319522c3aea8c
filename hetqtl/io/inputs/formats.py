"""Recognise the format of the markers or the expression, and open them."""

from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.genotypes.bgen import BgenGenotypes, bgen_files
from hetqtl.io.genotypes.plink import PlinkGenotypes, fileset_files
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.genotypes.vcf import VcfGenotypes, is_vcf
from hetqtl.io.inputs.control_file import ControlFile
from hetqtl.io.rules import Rules
from hetqtl.io.tables.arrow_table import frame_table, parquet_table
from hetqtl.io.tables.layouts import plink_text, recognise, without_ignored
from hetqtl.io.tables.layouts.layout import Layout
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.matrix_arrow import from_columns
from hetqtl.io.tables.matrix_text import from_rows
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.parquet import arrow_errors, is_parquet
from hetqtl.io.text import as_path
from hetqtl.settings import Source, is_control_file

_CONVERT = "this format is not read; convert it with plink2 --make-pgen."
NOT_READ = dict.fromkeys((".ped", ".tped"), _CONVERT)


def open_markers(source: Source, rules: Rules, *, few: bool = False) -> Genotypes | Matrix:
    """Open one file, fileset or data frame of markers.

    A table comes back as a `Matrix`, since its orientation depends on the other files. `few` says
    that most of the markers will not be read.
    """
    path = as_path(source)
    if path is not None:
        if files := fileset_files(path):
            return PlinkGenotypes(files, rules)
        if files := bgen_files(path):
            return BgenGenotypes(files, rules)
        _refuse_unread(path)
        if not path.is_dir() and not is_control_file(path) and is_vcf(path):
            return VcfGenotypes(path, rules, few=few)
    return read_matrix(source, rules)


def open_expression(source: Source, rules: Rules) -> Matrix:
    """Read the expression, refusing genotype formats and a row that totals the others."""
    path = as_path(source)
    swapped = InputError(f"{path}: holds genotypes, not expression. Swap --genes and --markers?")
    if path is not None and not path.is_dir() and not is_control_file(path):
        if fileset_files(path) or bgen_files(path) or is_vcf(path):
            raise swapped
        _refuse_unread(path)
    matrix = read_matrix(source, rules)
    if matrix.layout.kind in (plink_text.RAW, plink_text.TRAW):
        raise swapped
    matrix.refuse_totals("columns")  # a column may be a trait that rightly adds up others
    return matrix


def read_matrix(source: Source, rules: Rules) -> Matrix:
    """Read all the values of a text file, a spreadsheet, Parquet or a data frame."""
    path = as_path(source)
    if path is None or (not is_control_file(path) and is_parquet(path)):
        with arrow_errors(path or rules.scope):
            table = parquet_table(path, rules) if path else frame_table(source, rules.scope, rules)
            return from_columns(table, recognise(table, rules), rules)
    matrix = from_rows(open_layout(path, rules), rules)
    if not matrix.rows:
        raise InputError(f"{matrix.name}: has no values; expected a header, then an ID a row.")
    return matrix


def open_layout(source: Source, rules: Rules) -> Layout:
    """The layout of any table as text, or of the one that a control file lists for this input."""
    if (path := as_path(source)) and is_control_file(path):
        return without_ignored(ControlFile.of(path).layout(rules), rules)
    return recognise(open_table(source, rules.scope), rules)


def _refuse_unread(path: Path) -> None:
    if reason := NOT_READ.get(path.suffix):
        raise InputError(f"{path}: {reason}")
