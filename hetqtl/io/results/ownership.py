"""Whether hetqtl wrote a file, told from its content, since users keep their own beside it."""

import contextlib
from pathlib import Path

from hetqtl.io.results.schema import TABLES

# Every release has begun each table with this many of today's columns.
OPENING_COLUMNS = 3
# The tables of samples, and those of an evaluation, begin with one of these.
OTHER_OPENINGS = ("sample", "sample factor_1", "sample library_size", "gene method", "split sample")


def is_own_report(path: Path) -> bool:
    """Whether a file opens as hetqtl's HTML report does. False if it cannot be read."""
    with contextlib.suppress(OSError), path.open("rb") as stream:
        return b'<link rel="icon" href="data:,">\n<title>hetqtl: ' in stream.read(2000)
    return False


def is_own_table(path: Path) -> bool:
    """Whether a file starts with the columns that hetqtl gives a table of its name."""
    header = _header(path)
    if path.stem not in TABLES:
        return " ".join(header[:2]) in OTHER_OPENINGS
    return header[:OPENING_COLUMNS] == [c.name for c in TABLES[path.stem][:OPENING_COLUMNS]]


def _header(path: Path) -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        if path.suffix == ".parquet":
            import pyarrow.parquet

            return list(pyarrow.parquet.read_schema(path).names)
        with path.open("rb") as stream:
            return stream.readline(2000).decode().rstrip("\n").split("\t")
    return []
