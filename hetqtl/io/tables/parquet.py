"""Parquet, as one file or as a folder of parts."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hetqtl.errors import InputError, examples
from hetqtl.io.patterns import natural_key
from hetqtl.io.text import first_bytes


class Columnar(NamedTuple):
    """An Arrow schema, the number of rows, and a way to fetch columns."""

    schema: Any
    height: int
    select: Callable[[list[int]], Any]  # an Arrow table of the columns at these places


def is_parquet(path: Path) -> bool:
    """Whether a path is a Parquet file or a folder of them. Any other folder is refused."""
    return bool(parquet_parts(path)) or first_bytes(path, 4) == b"PAR1"


def parquet_parts(path: Path) -> list[Path]:
    """The Parquet files under a folder, in natural order; none if `path` is not a folder.

    Names with a leading dot or underscore are skipped, since Spark and Dask mark their other files
    so. A folder with anything else in it, or with no part, is refused.
    """
    if not path.is_dir():
        return []
    found = (file for file in path.rglob("*") if file.is_file())
    parts = [f for f in found if not any(p[0] in "._" for p in f.relative_to(path).parts)]
    others = [part.name for part in parts if first_bytes(part, 4) != b"PAR1"]
    if others or not parts:
        held = f"holds {examples(sorted(others))}" if others else "holds none"
        raise InputError(f"{path}: a folder is read only as parts of Parquet, and this {held}.")
    return sorted(parts, key=lambda part: natural_key(str(part)))


@contextlib.contextmanager
def arrow_errors(name: object) -> Iterator[None]:
    """Turn Arrow's and the system's errors into an `InputError` about the file `name`."""
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name}: is truncated or damaged ({error}); copy it again.") from None


def open_parquet(path: Path) -> Columnar:
    """Open a Parquet file or a folder of parts, so that its columns can be fetched."""
    # `pyarrow.parquet` has this reader too, but would import every remote file system.
    import pyarrow._parquet

    with arrow_errors(path):
        if path.is_dir():
            return _from_parts(path)
        file = pyarrow._parquet.ParquetReader()
        reads_uuids = int(pyarrow.__version__.split(".")[0]) >= 21  # as `ParquetFile` then does
        file.open(str(path), **{"arrow_extensions_enabled": True} if reads_uuids else {})
        schema, height = file.schema_arrow, file.metadata.num_rows
        if len(set(schema.names)) < len(schema.names):
            return Columnar(schema, height, file.read_all(use_threads=False).select)

    def select(places: list[int]) -> Any:
        return file.read_all(column_indices=places, use_threads=False)

    return Columnar(schema, height, select)


def _from_parts(folder: Path) -> Columnar:
    import pyarrow.dataset

    parts = [str(part) for part in parquet_parts(folder)]
    settings = {"partitioning": "hive", "partition_base_dir": str(folder)}
    found = pyarrow.dataset.dataset(parts, **settings)
    schemas = [fragment.physical_schema for fragment in found.get_fragments()]
    for part, schema in zip(parts, schemas, strict=True):
        if odd := set(schema.names) ^ set(schemas[0].names):
            raise InputError(
                f"{part}: differs from {parts[0]} in the columns {examples(sorted(odd))}. "
                "The parts of a folder must be rows of one table."
            )
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        if len(parts) > 1 and any(isinstance(each, dict) and each["name"] for each in index):
            raise InputError(f"{part}: keeps its IDs as a range; write the parts with index=True.")
    # One part may hold a column as whole numbers, and another as fractions.
    schema = pyarrow.unify_schemas([found.schema, *schemas], promote_options="permissive")
    dataset, names = pyarrow.dataset.dataset(parts, schema, **settings), schema.names

    def select(places: list[int]) -> Any:
        return dataset.to_table([names[j] for j in places], use_threads=False)

    return Columnar(schema, dataset.count_rows(), select)
