"""One table as people save it must read as the same numbers, or be refused by name."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

from hetqtl import InputError
from hetqtl.io.inputs.formats import open_expression
from hetqtl.io.rules import Rules

PLAIN = "gene\t0101\t1e5\tNA\nA-1\t1.5\t-2.25\tNA\nNA\t0.5\t1000.5\t3\nC\t1\t2\t3\n"
VALUES = [[1.5, -2.25, np.nan], [0.5, 1000.5, 3], [1, 2, 3]]
FORMS = {
    "plain": PLAIN.encode(),
    "commas": PLAIN.replace("\t", ",").encode(),
    "spaces": PLAIN.replace("\t", "   ").encode(),
    "gzip": gzip.compress(PLAIN.encode()),
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "decimal commas": PLAIN.replace("\t", ";").replace(".", ",").encode(),
    "R's short header": PLAIN.removeprefix("gene\t").encode(),
    "quoted": "".join(
        ",".join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in PLAIN.splitlines()
    ).encode(),
    "title and blank lines": ("Expression, June\n\n" + PLAIN.replace("\n", "\n\n")).encode(),
    "comments": ("# Exported: June\n# Source: lab\n" + PLAIN.replace("\t", ",")).encode(),
    "a column of descriptions": PLAIN.replace("\n", "\ta kinase\n").encode(),
    "IDs last": re.sub(r"(?m)^(\S+)\t(.*)", r"\2\t\1", PLAIN).encode(),
    "empty for missing": PLAIN.replace("25\tNA", "25\t").encode(),
    "dot for missing": PLAIN.replace("25\tNA", "25\t.").encode(),
    "thousands": PLAIN.replace("1000.5", "1,000.5").encode(),
}


def read(tmp_path, content):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return open_expression(path, Rules())


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    matrix = read(tmp_path, FORMS[form])
    assert (matrix.rows, matrix.columns) == (["A-1", "NA", "C"], ["0101", "1e5", "NA"])
    np.testing.assert_array_equal(matrix.take(np.arange(3), "columns"), VALUES)


@pytest.mark.parametrize("keep_index", [True, False])
def test_parquet_with_ids_in_a_column_or_the_index(tmp_path, keep_index):
    frame = pd.DataFrame(VALUES, ["A-1", "NA", "C"], ["0101", "1e5", "NA"])
    (frame if keep_index else frame.reset_index()).to_parquet(tmp_path / "table.parquet")
    matrix = open_expression(tmp_path / "table.parquet", Rules())
    assert matrix.rows == ["A-1", "NA", "C"]
    np.testing.assert_array_equal(matrix.take(np.arange(3), "columns"), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("gene\nA\nB\n", "has no values"),
        (PLAIN + "Total\t3\t1000.25\t6\n", "'Total' is the total"),
        (PLAIN + "Total\t3\t1000.25\tNA\n", "'Total' is the total"),
        (PLAIN.replace("\t3\nC", "\nC"), "line 3: has 3 fields"),
        (PLAIN.replace("0.5\t", "high\t"), "line 3, column '0101': 'high' is not a number"),
        (PLAIN.replace("1.5", "1,5"), "has both"),
        ("gene\ta\tb\nA\t1,234\t5\n", "decimals or thousands"),
        ("gene;a;b\nA;1.085;537\n", "'1.085' at line 2.*decimals or thousands"),
        (gzip.compress(PLAIN.encode() * 50, mtime=0)[:-20], "truncated"),
        (PLAIN.replace("C\t", "é\t").encode("latin-1"), "line 4: is not UTF-8"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"PAR1 and no more", "truncated or damaged"),
    ],
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, content)
    assert "table.txt" in str(error.value)


def test_a_comment_as_wide_as_the_table_is_no_header(tmp_path):
    assert read(tmp_path, "# from May\nanimal a b\nA 1 2\nB 3 4\n").columns == ["a", "b"]
    assert read(tmp_path, "# a b\nA 1 2\nB 3 4\n").columns == ["a", "b"]


@pytest.mark.parametrize("other", ["12.250", "7", "0.125;537"])
def test_three_decimals_between_semicolons_are_decimals(tmp_path, other):
    header = "gene;a;b" + ";c" * (";" in other)
    assert read(tmp_path, f"{header}\nA;1.085;{other}\n").take([0], "columns")[0, 0] == 1.085


def test_parquet_columns_of_every_numeric_type_with_nulls(tmp_path):
    kinds = ["Int8", "boolean", "Float32", "UInt16", "Int8", "Float64", "Int64"]
    cells = np.random.default_rng(0).choice([0, 1, np.nan], (21, len(kinds)))
    frame = pd.DataFrame(cells).rename(index="s{}".format, columns="g{}".format)
    typed = frame.astype(dict(zip(frame, kinds, strict=True)))
    typed.to_parquet(tmp_path / "table.parquet", row_group_size=5)
    matrix = open_expression(tmp_path / "table.parquet", Rules())
    np.testing.assert_array_equal(matrix.take(np.arange(len(kinds)), "rows"), cells.T)
    assert matrix.missing == {"null": np.isnan(cells).sum()}
