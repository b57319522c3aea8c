"""Kinship matrices: labelled ones, GEMMA's, GCTA's and PLINK's."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.inputs.formats import read_matrix
from hetqtl.io.numbers import NumberReader, is_missing
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.cells import is_word
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.parquet import is_parquet
from hetqtl.io.tables.table import Table
from hetqtl.io.text import as_path, clean, first_bytes, read_lines
from hetqtl.settings import Source

# Each kind keeps its samples in KIND.id, and its values in KIND with one of these endings.
KINDS = (".grm", ".rel", ".king")
ENDINGS = (".bin", "", ".gz", ".sp")
# Programs write six digits, and people round further.
ASYMMETRY = 1e-3


@dataclass(frozen=True)
class KinshipFile:
    """A kinship matrix as it was read, with `values` (samples, samples) in the file's order."""

    name: str
    format: str
    sample_names: list[list[str]]  # each way of naming the samples; none if it has no labels
    values: Floats


def kinship_files(path: Path) -> list[Path]:
    """The file of values and the file of IDs of a GCTA or PLINK kinship; otherwise no files.

    `path` is their prefix, or any file of the set.
    """
    name = str(path)
    for kind in KINDS:
        for ending in (".N.bin", ".id", *ENDINGS):
            if name.endswith(kind + ending):
                stem = name.removesuffix(ending)
                named = [path] if ending in ENDINGS and path.exists() else []
                found = named or [p for e in ENDINGS if (p := Path(stem + e)).exists()]
                return [found[0] if found else path, Path(f"{stem}.id")]
    kinds = [] if path.is_file() else [k for k in KINDS if Path(f"{name}{k}.id").exists()]
    if len(kinds) > 1:
        raise InputError(f"{path}: is the prefix of {' and '.join(kinds)} files; name one of them.")
    return kinship_files(Path(f"{name}{kinds[0]}.id")) if kinds else []


def read_kinship(source: Source) -> KinshipFile:
    """Read and check a kinship matrix in any of the known formats."""
    path = as_path(source)
    if path is not None and (files := kinship_files(path)):
        read = _with_id_file(*files)
    elif (
        path is not None
        and not is_parquet(path)
        and _starts_with_number(table := open_table(path, "kinship"))
    ):
        read = KinshipFile(str(path), "matrix without labels", [], _bare_square(table))
    else:
        read = _labelled(source)
    check_kinship(read.values, read.name)
    return read


def _labelled(source: Source) -> KinshipFile:
    matrix = read_matrix(source, Rules("kinship"))
    place = {name: j for j, name in enumerate(matrix.columns)}
    if sorted(matrix.rows) != sorted(matrix.columns):
        raise InputError(
            f"{matrix.name}: a kinship matrix has the same samples along both sides, or no labels, "
            f"but its {counted(len(matrix.rows), 'row is', 'rows are')} {examples(matrix.rows, 3)} "
            f"and its {counted(len(matrix.columns), 'column')} {examples(matrix.columns, 3)}."
        )
    values = matrix.take(np.arange(len(matrix.rows)), "columns")
    ordered = values[:, [place[name] for name in matrix.rows]]
    return KinshipFile(matrix.name, "labelled matrix", [matrix.rows], ordered)


def _number_rows(path: Path) -> list[Floats]:
    rows = []
    for number, line in read_lines(path):
        try:
            rows.append(np.array(line.split(), dtype=float))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: holds something other than numbers."
            ) from None
    return rows


def _starts_with_number(table: Table) -> bool:
    """Whether a table has no labels. Labels may be numbers too, but not the corner above them."""
    corner = table.header[0]
    return not is_missing(corner) and not is_word(corner)


def _bare_square(table: Table) -> Floats:
    numbers = NumberReader(table.name, table.semicolons)

    def parsed(line: int, cells: list[str]) -> Floats:
        return numbers.row([*map(clean, cells)], lambda j: f"line {line}, column {j + 1}")

    rows = [parsed(*row) for row in table.all_rows()]
    numbers.finish()
    if len(rows) != len(table.header):
        raise InputError(
            f"{table.name}: has {counted(len(rows), 'row')} of "
            f"{counted(len(table.header), 'number')}, but a kinship matrix is square. "
            "If it has labels, give them along both sides."
        )
    return np.array(rows)


def _sample_names(path: Path) -> list[list[str]]:
    """The samples of an .id file by IID, and by FID_IID. Only PLINK 2 writes a header."""
    table = open_table(path, "kinship")
    header = [heading.lstrip("#").upper() for heading in table.header]
    rows = table.rows() if "IID" in header else table.all_rows()
    lines = [[*map(clean, cells)] for _, cells in rows]
    own = header.index("IID") if "IID" in header else -1
    return [[line[own] for line in lines], ["_".join(line[:2]) for line in lines]]


def _with_id_file(path: Path, id_path: Path) -> KinshipFile:
    names = _sample_names(id_path)
    n = len(names[0])
    first_bytes(path)  # for its message, if the file cannot be read
    if path.suffix == ".bin":
        values = _from_binary(path, n)
    elif id_path.name.endswith(".grm.id"):
        values = _from_pairs(path, n)
    else:
        rows = _number_rows(path)
        if len(rows) not in (n, n - 1):
            raise InputError(
                f"{path}: has {counted(len(rows), 'row')}, but {id_path} has "
                f"{counted(n, 'sample')}."
            )
        values = _unpacked(np.concatenate([[], *rows]), n, path)
    program = "GCTA" if id_path.name.endswith(".grm.id") else "PLINK"
    return KinshipFile(str(path), f"{program} {id_path.suffixes[-2]}", names, values)


def _from_binary(path: Path, n: int) -> Floats:
    """Read a binary matrix. Nothing marks its precision or shape, so the file's size must tell."""
    counts = (n * (n + 1) // 2, n * n, n * (n - 1) // 2 * (".king" in path.suffixes))
    size = path.stat().st_size
    width = next((w for w in (4, 8) if size in [w * count for count in counts]), 4)
    return _unpacked(np.fromfile(path, f"<f{width}").astype(float), n, path)


def _unpacked(numbers: Floats, n: int, path: Path) -> Floats:
    """The (n, n) matrix from a square, whose upper half may be zeros, or from a lower triangle."""
    values: Floats = np.zeros((n, n))
    if len(numbers) == n * n:
        values = numbers.reshape(n, n)
    elif len(numbers) == n * (n + 1) // 2:
        values[np.tril_indices(n)] = numbers
    elif len(numbers) == n * (n - 1) // 2 and ".king" in path.suffixes:
        values[np.tril_indices(n, -1)] = numbers
        np.fill_diagonal(values, 0.5)  # which KING's triangle leaves out
    else:
        raise InputError(
            f"{path}: has {counted(len(numbers), 'value, which does', 'values, which do')} not "
            f"fill a matrix for the {counted(n, 'sample')} of its .id file. "
            "Copy both files again."
        )
    return values if np.triu(values, 1).any() else values + np.tril(values, -1).T


def _from_pairs(path: Path, n: int) -> Floats:
    """Read GCTA's lines of two sample numbers with the value last. A sparse file counts from 0."""
    rows, sparse = _number_rows(path), path.suffix == ".sp"
    whole = sparse or len(rows) == n * (n + 1) // 2
    if rows and whole and all(len(row) == 4 - sparse for row in rows):
        table = np.array(rows)
        one, other = table[:, :2].astype(int).T - (not sparse)
        if min(one.min(), other.min()) >= 0 and max(one.max(), other.max()) < n:
            values = np.zeros((n, n))
            values[one, other] = values[other, one] = table[:, -1]
            return values
    raise InputError(
        f"{path}: does not list the pairs of the {counted(n, 'sample')} of its .id file. "
        "Copy both files again."
    )


def check_kinship(values: Floats, name: str) -> None:
    """Refuse a square matrix that has gaps, is not symmetric, or looks like distances."""
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0] + 1
        raise InputError(f"{name}: has no value in row {row}, column {column}; fill it in.")
    difference = np.abs(values - values.T)
    if difference.max() > ASYMMETRY * np.abs(values).max():
        row, column = np.argwhere(difference == difference.max())[0] + 1
        raise InputError(
            f"{name}: is not symmetric, as at row {row}, column {column}. "
            "Give the whole square, with its rows and columns in one order."
        )
    if not np.diag(values).mean() > values.mean() + 1e-9 * np.abs(values).max():
        raise InputError(
            f"{name}: samples are no closer to themselves than to others, as in a matrix of "
            "distances. Give their relatedness instead."
        )
