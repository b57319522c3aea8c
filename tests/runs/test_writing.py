"""Tables and records hold what they were given."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import fit, refusal

from hetqtl.io.results.table_writer import TableWriter
from hetqtl.run.records import Record

EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e308, 1e-4, 99999999.5, 0.99999999499, 1e8]


def written(rows, format):
    writer = TableWriter(stream := io.BytesIO(), "tests", format)
    writer.add(rows)
    writer.close()
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("seed", range(3))
def test_numbers_are_spelt_as_printf_spells_them(seed):
    random = np.random.default_rng(seed)
    wide = random.normal(size=3000) * 10.0 ** random.integers(-310, 305, 3000)
    usual = random.normal(size=3000) * 10.0 ** random.integers(-7, 11, 3000)
    ties = (random.integers(10**7, 10**8, 500) + 0.5) / 10.0 ** random.integers(0, 12, 500)
    values = np.concatenate([EDGES, wide, usual, ties, random.integers(-99, 99, 200) / 4])
    rows = {"estimate": values, "pos": random.integers(0, 4 * 10**9, len(values))}
    text = pd.read_csv(written(rows, "tsv"), sep="\t", dtype=str, keep_default_na=False)
    expected = [f"{value:.8g}" for value in values]
    assert text["estimate"].tolist() == [cell.replace("nan", "NA") for cell in expected]
    assert text["pos"].tolist() == [*map(str, rows["pos"])]
    stored = pd.read_parquet(written(rows, "parquet"))
    np.testing.assert_array_equal(stored["estimate"], [*map(float, expected)])


@pytest.mark.parametrize("odd", ["plain", "a\tb", 'say "x"', "two\nlines", "é基因"])
def test_text_reads_back(odd):
    names = ["first", odd, "last"]
    assert pd.read_csv(written({"term": names}, "tsv"), sep="\t")["term"].tolist() == names


@pytest.mark.parametrize("odd", ["é", "", None, "a\0b"])
def test_a_record_reads_back_whole_or_in_part(odd):
    tables = [
        ("tests", {"term": ["m"] * 40 + [odd], "se": np.arange(41.0)}),
        ("coefficients", {"term": [odd] + ["k"] * 40}),
    ]
    payload = Record(tables, nulls={"threshold_power": 1.1}).encode()
    np.testing.assert_equal(vars(Record.decode(payload))["tables"], tables)
    part = Record.decode(payload, ["coefficients"])
    assert (dict(part.tables), part.nulls["threshold_power"]) == (
        {"tests": {}} | dict(tables[1:]),
        1.1,
    )


def test_a_user_s_own_groups_file_beside_the_results_is_safe(tmp_path):
    (own := tmp_path / "groups.tsv").write_text(text := "gene01\ta\ngene02\ta\n")
    assert fit(tmp_path, gene="gene01").groups.empty
    assert fit(tmp_path, gene="gene02", overwrite=True).groups.empty
    assert "groups.tsv" in refusal(tmp_path, groups=own, overwrite=True)
    assert own.read_text() == text
