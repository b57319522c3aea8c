"""Numbers and names that stand among the data, and are none."""

import numpy as np
import pandas as pd
import pytest
from small_study import EXPRESSION, GENOTYPES, PLACES, SAMPLES, assert_same, read

from hetqtl import InputError

_random = np.random.default_rng(0)
_MEANS = np.exp(_random.uniform(1, 8, (60, 1))) * _random.uniform(0.5, 2, len(SAMPLES))
COUNTS = pd.DataFrame(
    _random.poisson(_MEANS * _random.gamma(10, 0.1, _MEANS.shape)),
    pd.Index([f"G{number}" for number in range(60)], name="symbol"),
    SAMPLES,
)
HTSEQ = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"]


def normalised(counts, **settings):
    seen = read(counts, transform="counts", **settings)
    transform = seen.study.transform
    return seen, np.array([*transform.library_sizes, transform.usual_size])


@pytest.mark.parametrize("heading", ["Entrez_Gene_Id", "NCBI gene", "locuslink", "x"])
@pytest.mark.parametrize("place", [0, len(SAMPLES)])
def test_a_column_of_gene_numbers_is_no_library(file, heading, place):
    counts = COUNTS.copy()
    counts.insert(place, heading, np.random.default_rng(1).permutation(10**5)[:60])
    seen, sizes = normalised(file("c.tsv", counts))
    np.testing.assert_allclose(sizes, normalised(COUNTS)[1])
    assert seen.accounts["--genes"]["ignored"] == [heading]


@pytest.mark.parametrize("depth", [0.02, 1, 50])
def test_a_library_without_genotypes_is_still_one(depth):
    own = np.random.default_rng(2).poisson(depth * COUNTS.iloc[:, 0])
    seen, _ = normalised(COUNTS.assign(x=own))
    assert seen.accounts["--genes"]["ignored"] == []
    assert seen.study.log.dropped["samples"] == {"without genotypes": 1}


@pytest.mark.parametrize(
    "names",
    [
        HTSEQ,
        [f"X__{name}" for name in HTSEQ],
        ["No feature", "Ambiguous"],
        ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"],
        ["Unassigned_NoFeatures"],
    ],
    ids=lambda names: names[0],
)
def test_a_tally_is_no_gene(names):
    tallies = pd.DataFrame(
        np.outer(range(1, len(names) + 1), range(900, 27_001, 900)), names, SAMPLES
    )
    seen, sizes = normalised(pd.concat([COUNTS, tallies]))
    np.testing.assert_allclose(sizes, normalised(COUNTS)[1])
    assert seen.study.genes == COUNTS.index.tolist()
    account = seen.accounts["--genes"]
    assert (account["ignored"], account["contents"]) == (names, "60 genes, 30 samples")


def test_one_trait_of_such_a_name_is_a_trait_unless_they_are_counts():
    assert "ambiguous" in read(EXPRESSION.rename({"g1": "ambiguous"})).study.genes


@pytest.mark.parametrize(("depth", "least"), [(1, 6), (0.005, 1)])
def test_the_filter_of_counts_suits_the_depth_unless_it_is_given(depth, least):
    counts = COUNTS.apply(lambda reads: np.random.default_rng(3).binomial(reads, depth))
    for asked, used in ((None, least), (3, 3)):
        seen, _ = normalised(counts, min_count=asked)
        assert seen.study.readable.tolist() == ((counts >= used).mean(axis=1) >= 0.2).tolist()
        assert f"A gene needs {used} read" in seen.said


@pytest.mark.parametrize(
    "headings",
    [
        ["CHROM", "POS", "REF", "ALT"],
        ["#CHROM", "POS", "REF", "ALT"],
        ["chr", "position", "ref", "alt"],
        ["Chromosome", "bp"],
    ],
    ids=" ".join,
)
def test_a_chromosome_is_no_marker_id(file, headings):
    lead = PLACES.assign(ref="A", alt="G").iloc[:, : len(headings)].set_axis(headings, axis=1)
    genes = pd.DataFrame({"chrom": [2], "start": [41_000]}, pd.Index(["g2"], name="gene"))
    markers = file("d.tsv", lead.join(GENOTYPES), index=False)
    seen = read(markers=markers, gene_positions=genes, cis_window=5000)
    names = lead.astype(str).agg(":".join, axis=1)
    assert_same(seen.genotypes, GENOTYPES.rename(names))
    assert seen.windows["g2"] == [names["m6"]]
    assert {*seen.sites.effect_allele} == {"G" * (len(headings) > 2)}


@pytest.mark.parametrize(
    ("heading", "cells", "groups"),
    [
        ("length", [860, 1200, 860], {}),
        ("score", [0, 0, 0], {}),
        ("x", [3, 5, 3], {}),
        ("gene_type", ["lncRNA", "miRNA", "lncRNA"], {}),
        ("gid", [3, 5, 3], {"3": [0, 2], "5": [1]}),
        ("gid", [".", ".", "."], {}),
    ],
)
def test_a_bed_s_fifth_column_is_a_group_only_if_it_says_so(file, heading, cells, groups):
    lead = {"#chr": 1, "start": 0, "end": 9, "id": EXPRESSION.index, heading: cells, "strand": "+"}
    seen = read(file("e.bed", pd.DataFrame(lead, EXPRESSION.index).join(EXPRESSION), index=False))
    assert seen.study.groups == groups
    assert_same(seen.expression, EXPRESSION)


@pytest.mark.parametrize(
    "code", ["#N/A", "#NV", "#REF!", "NULL", "---", "None", "nan", "0", "lost"]
)
def test_a_missing_code_is_no_group(file, code):
    genes = pd.concat([EXPRESSION, EXPRESSION[:1].rename({"g1": "g4"})])
    groups = file("g.tsv", f"g1\t{code}\ng2\ta\ng3\tb\ng4\t{code}\n")
    seen = read(genes, groups=groups, missing=["lost"] * (code == "lost"))
    assert seen.study.groups == {"a": [1], "b": [2]}
    assert "In no group: 2 genes" in seen.said


@pytest.mark.parametrize("name", ["2-Sep", "Mar-01", "2006-09-02 00:00:00", "44441", "2.31E+19"])
def test_a_name_that_a_spreadsheet_rewrote_gets_a_warning(name):
    assert f"like a date or a number ({name!r})" in read(EXPRESSION.rename({"g1": name})).said


@pytest.mark.parametrize("names", [["SEPT2", "MARCH1", "DEC1"], ["44441", "7157", "100287102"]])
def test_real_names_get_none(names):
    assert "date" not in read(EXPRESSION.set_axis(pd.Index(names, name="gene"))).said


def test_two_genes_that_became_one_date_are_explained(file):
    genes = COUNTS.rename({"G1": "1-Mar", "G7": "1-Mar"})
    with pytest.raises(InputError, match=r"line 9: repeats '1-Mar' of line 3.*as Excel rewrites"):
        read(file("e.tsv", genes))
