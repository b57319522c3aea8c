"""Kinship as PLINK and GCTA write it: bare values, with the samples in a file beside them."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError, counted
from hetqtl.io.inputs.kinship.file import OF_GENOTYPES, KinshipFile, mirrored
from hetqtl.io.tables.opening import open_table
from hetqtl.io.text import clean, first_bytes, read_lines

# The samples are in STEM.id, and the values in STEM with one of these endings.
PACKINGS = ("", ".gz", ".zst")
ENDINGS = (".bin", *("".join(each) for each in product(("", ".sp", ".raw"), PACKINGS)))
_ENDING = re.compile(r"(\.N\.bin|\.id|\.bin|\.sp|\.raw)?(\.gz|\.zst)?$")
# Stems that say that there is a file of IDs. Any other has one only if that is found.
KINDS = (".grm", ".rel", ".king")
# What a sample has with itself, in the kinds whose triangle leaves that out.
DIAGONALS = {".king": 0.5, ".mibs": 1.0, ".mdist": 0.0, ".dist": 0.0}


def kinship_files(path: Path) -> list[Path]:
    """The file of values and the file of IDs of such a kinship; otherwise no files.

    `path` is their prefix, or any file of the set.
    """
    stem = _ENDING.sub("", name := str(path), count=1)
    ids = _found(f"{stem}.id", PACKINGS)
    if ids or (stem.endswith(KINDS) and not name.endswith(".zst")):
        is_values = name.removeprefix(stem) in ENDINGS and path.is_file()
        return [path if is_values else _found(stem, ENDINGS) or path, ids or Path(f"{stem}.id")]
    kinds = (
        [] if path.is_file() else [k for k in (*KINDS, ".mibs") if Path(f"{name}{k}.id").exists()]
    )
    if len(kinds) > 1:
        raise InputError(f"{path}: is the prefix of {' and '.join(kinds)} files; name one of them.")
    return kinship_files(Path(f"{name}{kinds[0]}.id")) if kinds else []


def _found(stem: str, endings: tuple[str, ...]) -> Path | None:
    return next(filter(Path.is_file, (Path(stem + ending) for ending in endings)), None)


def open_with_ids(path: Path, id_path: Path) -> KinshipFile:
    """Open the two files that `kinship_files` gives."""
    names, kind = _sample_names(id_path), Path(_ENDING.sub("", str(id_path), count=1)).suffix
    n = len(names[0])
    first_bytes(path)  # for its message, if the file cannot be read
    if path.suffix == ".bin":
        read = partial(_from_binary, path, n, kind)
    elif kind == ".grm" and ".raw" not in path.suffixes:
        read = partial(_from_numbered_pairs, path, n)
    else:
        read = partial(_from_rows, path, n, kind)
    program = "GCTA" if kind == ".grm" else "PLINK"
    format = f"{program} {kind}" if kind in (*KINDS, *DIAGONALS) else "matrix"
    return KinshipFile(str(path), f"{format} with {id_path.name}", n, names, read, OF_GENOTYPES)


def _sample_names(path: Path) -> list[list[str]]:
    """The samples of an .id file by IID, and by FID_IID. Only PLINK 2 writes a header."""
    table = open_table(path, "kinship")
    header = [heading.lstrip("#").upper() for heading in table.header]
    rows = table.rows() if "IID" in header else table.all_rows()
    lines = [[*map(clean, cells)] for _, cells in rows]
    own = header.index("IID") if "IID" in header else -1
    return [[line[own] for line in lines], ["_".join(line[:2]) for line in lines]]


def _unfilled(path: Path, n: int) -> InputError:
    return InputError(
        f"{path}: its values do not fill a matrix for the {counted(n, 'sample')} of its .id file. "
        "Copy both files again."
    )


def _square(rows: Iterator[Floats], places: Indices, diagonal: float) -> Floats:
    """The square at `places`, from those rows of a square or a lower triangle.

    `diagonal` is the value of a sample with itself, where its row stops short of that.
    """
    values = np.diag(np.full(len(places), diagonal))
    for own, row in zip(values, rows, strict=True):
        within = places[places < len(row)]
        own[: len(within)] = row[within]
    return mirrored(values)


def _from_binary(path: Path, n: int, kind: str, places: Indices) -> Floats:
    """Nothing marks a binary matrix's precision or shape, so the file's size must tell."""
    shapes = [np.arange(1, n + 1), np.full(n, n), *[np.arange(n)] * (kind in DIAGONALS)]
    size = path.stat().st_size
    for width, lengths in product((4, 8), shapes):
        if width * lengths.sum() == size:
            starts = width * (lengths.cumsum() - lengths)
            rows = (np.fromfile(path, f"<f{width}", lengths[j], offset=starts[j]) for j in places)
            return _square(rows, places, DIAGONALS.get(kind, 0.0))
    raise _unfilled(path, n)


def _numbers(path: Path, number: int, cells: list[str]) -> Floats:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        raise InputError(f"{path}, line {number}: holds something other than numbers.") from None


def _from_rows(path: Path, n: int, kind: str, places: Indices) -> Floats:
    wanted, height = {*places.tolist()}, sum(1 for _ in read_lines(path))
    # Without the diagonal, the first sample has no line.
    if (lacking := n - height) not in (0, kind in DIAGONALS):
        raise InputError(
            f"{path}: has {counted(height, 'row')}, but its .id file has {counted(n, 'sample')}."
        )

    def rows() -> Iterator[Floats]:
        yield from [np.empty(0)] * (lacking and 0 in wanted)
        for place, (number, line) in enumerate(read_lines(path), lacking):
            if place == lacking:
                is_square = len(line.split()) == n
            if place in wanted:
                if len(cells := line.split()) != (n if is_square else place + 1 - lacking):
                    raise _unfilled(path, n)
                yield _numbers(path, number, cells)

    return _square(rows(), places, DIAGONALS.get(kind, 0.0))


def _from_numbered_pairs(path: Path, n: int, places: Indices) -> Floats:
    """Read GCTA's lines of two sample numbers with the value last. A sparse file counts from 0."""
    is_sparse = ".sp" in path.suffixes
    among = {str(j + (not is_sparse)): -1 for j in range(n)}
    among |= {str(place + (not is_sparse)): j for j, place in enumerate(places.tolist())}
    values, count = np.zeros((len(places), len(places))), 0
    for number, line in read_lines(path):
        cells, count = line.split(), count + 1
        if len(cells) != 4 - is_sparse or cells[0] not in among or cells[1] not in among:
            count = 0
            break
        if (one := among[cells[0]]) >= 0 and (other := among[cells[1]]) >= 0:
            values[one, other] = values[other, one] = _numbers(path, number, cells[-1:])[0]
    if not count or not (is_sparse or count == n * (n + 1) // 2):
        raise InputError(
            f"{path}: does not list the pairs of the {counted(n, 'sample')} of its .id file. "
            "Copy both files again."
        )
    return values
