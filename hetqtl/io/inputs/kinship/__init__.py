"""Kinship files. Opening one finds its samples; only the values that a study asks for are held."""

from hetqtl.io.inputs.kinship import pairs, squares
from hetqtl.io.inputs.kinship.file import KinshipFile, check_kinship
from hetqtl.io.inputs.kinship.with_ids import kinship_files, open_with_ids
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.parquet import is_parquet, open_parquet
from hetqtl.io.text import as_path
from hetqtl.settings import Source

__all__ = ["KinshipFile", "check_kinship", "kinship_files", "read_kinship"]


def read_kinship(source: Source) -> KinshipFile:
    """Open a kinship in any of the known formats."""
    path = as_path(source)
    if path is not None and (files := kinship_files(path)):
        return open_with_ids(*files)
    if path is None or is_parquet(path):
        # Only a narrow one is made into text, to see whether it lists pairs.
        width = len(open_parquet(path).schema if path else getattr(source, "columns", ()))
        listed = width <= pairs.MOST_COLUMNS and pairs.recognise(open_table(source, "kinship"))
        return listed or squares.labelled(source)
    table = open_table(path, "kinship")
    return pairs.recognise(table) or squares.without_some_labels(table) or squares.labelled(source)
