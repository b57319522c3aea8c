"""However a study is written down it has the same loci, and damage ends in a plain message."""

import gzip
import os

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from random_forms import TRUE_COVARIATES, TRUE_EXPRESSION, TRUE_GENOTYPES, pick, written
from small_study import PLACES, read

import hetqtl

COLUMNS = ["gene", "component", "term", "chrom", "estimate", "se", "p_adjusted", "af"]
SEEDS = range(int(os.environ.get("HETQTL_SEEDS", 40)))
SCRAPS = [*b'\t,; \n\r"#@-./|:0_\0\xe9']
WORDS = [b"", b"NA", b"id", b"-9", b"1e999", b"inf", b"chr", b"FID", b"9" * 30, "²".encode()]


@pytest.fixture(scope="module")
def expected():
    inputs = {"covariates": TRUE_COVARIATES, "marker_positions": PLACES}
    loci = hetqtl.map_genes(TRUE_EXPRESSION, TRUE_GENOTYPES, **inputs, jobs=1).coefficients
    assert {*loci["term"]} >= {"m2", "m6", "m7"}
    return loci[COLUMNS]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_loci_and_effects(tmp_path, expected, seed):
    run = fit(tmp_path / "out", **written(tmp_path, seed))
    pd.testing.assert_frame_equal(run.coefficients[COLUMNS], expected, rtol=1e-6)


def damaged(content, random):
    lines = content.split(b"\n")
    # The first lines decide the layout, so they are hit most.
    line = min(random.geometric(0.3) - 1, len(lines) - 1)
    text = lines[line]
    start = random.integers(len(text) + 1) // pick(random, [1, 4])
    stop = start + random.integers(4)
    lines[line : line + 1] = pick(
        random,
        [
            [text[:start] + bytes([pick(random, SCRAPS)]) + text[stop:]],
            [text[:start] + pick(random, WORDS) + text[stop:]],
            [text[:start]],
            [text, text],
            [],
        ],
    )
    return b"\n".join(lines[: line + 1] if random.random() < 0.1 else lines)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_damaged_text_gives_a_study_or_one_message(tmp_path, seed):
    random, inputs, messages = np.random.default_rng(seed), written(tmp_path, seed), []
    inputs["missing"] = [*filter(None, [inputs["missing"]])]
    texts = [p for p in sorted(tmp_path.iterdir()) if p.suffix not in (".parquet", ".xlsx", ".bed")]
    for path in texts * 12:
        whole = path.read_bytes()
        content = gzip.decompress(whole) if path.suffix == ".gz" else whole
        path.write_bytes(damaged(content, random))
        try:
            read(**inputs)
        except hetqtl.InputError as error:
            messages.append(str(error))
        path.write_bytes(whole)
    assert messages
    assert [text for text in messages if "\n" in text or len(text) > 700] == []
