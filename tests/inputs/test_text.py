"""One table as people save it must read as the same numbers, or be refused by name."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

from hetqtl import InputError
from hetqtl.io.formats import read_matrix
from hetqtl.io.genotype_matrix import MatrixGenotypes
from hetqtl.io.positions import Span, read_positions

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


def read(tmp_path, content, **settings):
    path = tmp_path / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_matrix(path, "genes", **settings)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(tmp_path, form):
    matrix = read(tmp_path, FORMS[form])
    assert (matrix.rows, matrix.columns) == (["A-1", "NA", "C"], ["0101", "1e5", "NA"])
    np.testing.assert_array_equal(matrix.take(np.arange(3), "columns"), VALUES)


@pytest.mark.parametrize("keep_index", [True, False])
def test_parquet_with_ids_in_a_column_or_the_index(tmp_path, keep_index):
    frame = pd.DataFrame(VALUES, ["A-1", "NA", "C"], ["0101", "1e5", "NA"])
    (frame if keep_index else frame.reset_index()).to_parquet(tmp_path / "table.parquet")
    matrix = read_matrix(tmp_path / "table.parquet", "genes")
    assert matrix.rows == ["A-1", "NA", "C"]
    np.testing.assert_array_equal(matrix.take(np.arange(3), "columns"), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("gene\nA\nB\n", "has no values"),
        (PLAIN + "Total\t3\t1000.25\t6\n", "line 5: is the total"),
        (PLAIN.replace("\t3\nC", "\nC"), "line 3: has 3 fields"),
        (PLAIN.replace("0.5\t", "high\t"), "line 3, column '0101': 'high' is not a number"),
        (PLAIN.replace("1.5", "1,5"), "has both"),
        ("gene\ta\tb\nA\t1,234\t5\n", "decimals or thousands"),
        (gzip.compress(PLAIN.encode() * 50)[:-20], "truncated"),
        (PLAIN.replace("C\t", "é\t").encode("latin-1"), "line 4: is not UTF-8"),
        (b"PK\x03\x04rest", "spreadsheet"),
        (b"PAR1 and no more", "truncated or damaged"),
    ],
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, content)
    assert "table.txt" in str(error.value)


@pytest.mark.parametrize(
    ("cells", "counts", "description"),
    [
        ("0 1 2 NA", [0, 1, 2, np.nan], "0/1/2"),
        ("0 1 2 -9", [0, 1, 2, np.nan], "0/1/2, -9 missing"),
        ("0 1 2 -1", [0, 1, 2, np.nan], "0/1/2, -1 missing"),
        ("-1 0 1 -9", [0, 1, 2, np.nan], "-1/0/1, -9 missing"),
        ("1 2 2 1", [0, 1, 1, 0], "1/2"),
        ("0 1 1 0", [0, 1, 1, 0], "0/1"),
        ("AA AB BB -", [0, 1, 2, np.nan], "letters, counting B"),
        ("A H B NA", [0, 1, 2, np.nan], "letters, counting B"),
        ("0.1 1.9 -9 1", [0.1, 1.9, np.nan, 1], "allele dosages, -9 missing"),
        ("3.5 -9 -1 0.2", [3.5, -9, -1, 0.2], "continuous"),
    ],
)
def test_genotype_codings(tmp_path, cells, counts, description):
    matrix = read(tmp_path, f"marker a b c d\nm {cells}\n", letters=True)
    genotypes = MatrixGenotypes(matrix, "columns")
    assert genotypes.coding.description == description
    np.testing.assert_array_equal(genotypes.read(np.arange(1))[0], counts)


@pytest.mark.parametrize(
    ("name", "content", "span"),
    [
        ("a.txt", "geneid\tchr\ts1\ts2\ng\tchr1\t100\t200\n", Span("chr1", 100, 200)),
        ("a.csv", 'Position,Chromosome,SNP\n"1,234,567",X,g\n', Span("X", 1234567, 1234567)),
        ("a.tsv", "gene\tchrom\tstart\tend\ng\t2\t900\t100\n", Span("2", 100, 900, minus=True)),
        ("a.bed", "1\t99\t200\tg\t0\t-\n1\t5\t9\th\t0\t+\n", Span("1", 100, 200, minus=True)),
        ("a.bim", "3\tg\t0\t55\tA\tG\n", Span("3", 55, 55)),
        ("a.txt", "snp chr pos\ng 1 1e+05\n", Span("1", 100_000, 100_000)),
    ],
)
def test_position_tables(tmp_path, name, content, span):
    (tmp_path / name).write_text(content)
    assert read_positions(tmp_path / name, "positions")["g"] == span
