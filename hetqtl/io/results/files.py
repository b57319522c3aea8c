"""The files of the result tables. A table is whole or absent."""

import contextlib
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from hetqtl.io.results.ownership import is_own_table
from hetqtl.io.results.schema import LATER_TABLES, TABLES, Columns
from hetqtl.io.results.table_writer import FORMULA, columns_in, text_cell
from hetqtl.io.units import BASE_PAIRS

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("tsv", "parquet")
_PARTIAL = re.compile(r"\..+\.[0-9a-f]{32}\.partial")
_PANDAS_TYPES = {
    "text": "string",
    "count": "Int64",
    "real": "float64",
    "position": "float64",
    "flag": "boolean",
}


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of `path` only once it is complete and on disk."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def partial_files(folder: Path) -> list[Path]:
    """The temporary files that `atomic_write` left in a folder when it was killed."""
    return [path for path in folder.glob(".*.partial") if _PARTIAL.fullmatch(path.name)]


def write_frame(frame: "pd.DataFrame", path: Path) -> None:
    """Write a table outside the schema as TSV, with the result tables' conventions."""
    spelt = frame.map(
        lambda cell: str(cell).lower() if isinstance(cell, bool) else cell, na_action="ignore"
    )
    lines = [
        "\t".join(text_cell(c) if isinstance(c, str) else _number_cell(c) for c in row) + "\n"
        for row in [spelt.columns, *spelt.itertuples(index=False)]
    ]
    with atomic_write(path) as stream:
        stream.write("".join(lines).encode())


def write_sample_table(columns: Columns, path: Path) -> None:
    """Write a table with a row for each sample, in the format that the path's suffix names."""
    import pandas as pd

    if path.suffix == ".tsv":
        write_frame(pd.DataFrame(columns), path)
        return
    with atomic_write(path) as stream:
        pd.DataFrame(columns).to_parquet(stream, index=False)


def sample_tables(options: dict[str, Any]) -> list[str]:
    """The names of the tables with a row for each sample that a run with these options writes."""
    names = ["hidden_factors"] * bool(options.get("hidden_factors"))
    return names + ["library_sizes"] * (options.get("transform") == "counts")


def read_sample_table(folder: Path, table: str, options: dict[str, Any]) -> "pd.DataFrame":
    """One of a run's `sample_tables`, indexed by sample; empty if the run wrote no such table."""
    import pandas as pd

    if table not in sample_tables(options):
        return pd.DataFrame()
    path = folder / f"{table}.{options['format']}"
    if path.suffix != ".tsv":
        return pd.read_parquet(path).set_index("sample")
    frame = pd.read_csv(path, sep="\t", converters={"sample": str})
    return frame.set_index(_unescaped(frame.pop("sample")))


def _unescaped(cells: "pd.Series") -> "pd.Series":
    return cells.str.replace(f"(?s)^'({FORMULA.pattern})", r"\1", regex=True)


def _number_cell(value: Any) -> str:
    if value is None or value != value:
        return "NA"
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.8g}"


def table_files(folder: Path) -> list[Path]:
    """The files in a folder that have a result table's name, in either format.

    A file named as one of LATER_TABLES, which earlier releases lacked, is left out if it is the
    user's own.
    """
    paths = (folder / f"{table}.{format}" for table in TABLES for format in FORMATS)
    return [p for p in paths if p.exists() and (p.stem not in LATER_TABLES or is_own_table(p))]


def read_table(
    folder: Path, table: str, format: str, unit: str = BASE_PAIRS, stem: str = ""
) -> "pd.DataFrame":
    """Read a result table with every column of the schema, and positions in the run's `unit`.

    The frame is empty if the run's method does not write this table. `stem` may name its file.
    """
    import pandas as pd

    path, columns = folder / f"{stem or table}.{format}", columns_in(table, unit)
    types = {column.name: _PANDAS_TYPES[column.kind] for column in columns}
    if table in TABLES and path not in table_files(folder):
        frame = pd.DataFrame()
    elif format == "parquet":
        frame = pd.read_parquet(path)
    else:
        # A gene or marker may be called NA; those columns are never missing.
        ids = ("gene", "term", "locus", "group", "sample", "context", "other_context")
        missing = {name: ["NA"] for name in types if not name.startswith(ids)}
        frame = pd.read_csv(path, sep="\t", dtype=types, keep_default_na=False, na_values=missing)
        for name in frame.columns.intersection([c.name for c in columns if c.kind == "text"]):
            frame[name] = _unescaped(frame[name])
    return frame.reindex(columns=list(types)).astype(types)
