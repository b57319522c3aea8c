import numpy as np
import pytest
from helpers import fit, gene, refusal, saved, table

from hetqtl import Options
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.tables.positions import Span
from hetqtl.prepare.markers.coding import prepare_markers
from hetqtl.prepare.markers.impute import impute
from hetqtl.prepare.markers.windows import cis_windows, distance
from hetqtl.simulation.cross import Cross


def sites(chrom, pos=None, names=None):
    count = len(chrom)
    pos = np.arange(1.0, count + 1) if pos is None else np.array(pos, dtype=float)
    return Sites.placed(
        names or [f"m{j}" for j in range(count)], list(chrom), pos, ["A"] * count, ["G"] * count
    )


def test_useless_markers_are_counted_and_identical_ones_listed(tmp_path):
    genotypes = table("genotypes")
    genotypes.loc["snp001"], genotypes.loc["snp002"], genotypes.loc["snp003"] = 0, 1, np.nan
    genotypes.loc["snp004"] = 1.0 * (np.arange(200) == 0)
    genotypes.loc["snp005", "S050":] = np.nan
    genotypes.loc["snp007"] = 2 - genotypes.loc["snp006"]
    genotypes.loc["snp008"] = 1.0 * (table("covariates")["sex"] == "F")
    file = saved(genotypes, tmp_path / "g.tsv")
    run = fit(tmp_path / "out", markers=file, gene="gene01", maf=0.01, max_missing=0.2)
    assert run.info["dropped"]["markers"] == {
        "all missing": 1,
        "constant": 2,
        "constant after covariates or missing expression": 1,
        "identical to another, listed in proxies": 1,
        "over --max-missing": 1,
        "under --maf": 1,
    }
    assert run.coefficients[["term", "proxies"]].iloc[0].tolist() == ["snp006", "snp007"]
    assert run.genes["n_markers"][0] == 293


def test_knn_recovers_masked_calls_of_a_cross():
    random = np.random.default_rng(0)
    truth = Cross.drawn(random).genotypes.T[:200]
    masked, right = random.uniform(size=truth.shape) < 0.05, {}
    for how in ("knn", "major", "mean"):
        values = np.where(masked, np.nan, truth)
        impute(values, how, np.repeat(["1", "2"], 100), 2)
        np.testing.assert_array_equal(values[~masked], truth[~masked])
        right[how] = np.mean(np.round(values[masked]) == truth[masked])
    assert right["knn"] > 0.95 > 0.6 > right["mean"]


def test_major_fills_the_major_homozygote():
    values = np.array([[2, 2, 1, np.nan], [0, 1, 1, np.nan]])
    impute(values, "major", np.array(["1", "1"]), 2)
    assert values[:, 3].tolist() == [2, 0]


def test_merging_stays_within_a_chromosome_and_keeps_the_most_complete():
    values = np.tile(gene(0)[1][:, 0], (5, 1))
    values[0, 9] = np.nan
    values[1, 0] = (values[1, 0] + 1) % 3
    values[2, :3] = (values[2, :3] + 1) % 3
    values[3:] = values[2]
    merged = prepare_markers(values, sites("11122"), 2, Options(merge_adjacent=1))
    assert merged.merged == {1: [0], 2: [], 3: [4]}


def test_genotypic_coding_is_against_the_major_homozygote():
    coded = prepare_markers(
        np.array([[2.0, 2, 2, 1, 0]]), sites("1"), 2, Options(coding="genotypic")
    )
    assert coded.values.tolist() == [[0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
    assert (coded.sites.effect_allele[0], coded.frequency[0]) == ("G", pytest.approx(0.3))


def test_absent_and_repeated_ids_become_unique():
    named, count = sites("1111", [5, 5, 7, 8], [".", ".", "rs1", "rs1"]).with_unique_names()
    assert named.name.tolist() == ["1:5:G:A", "1:5:G:A#1", "rs1:1:7:G:A", "rs1:1:8:G:A"]
    assert count == 4


@pytest.mark.parametrize("whole_body", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_window_holds_exactly_the_markers_within_reach(seed, whole_body):
    random = np.random.default_rng(seed)
    ordered = sites("1" * 40 + "2" * 40, np.sort(random.integers(1, 60, (2, 40))).ravel())
    genes = [Span("2", start, start + 6, bool(start % 2)) for start in range(1, 70)]
    for span, (first, stop) in zip(genes, cis_windows(genes, ordered, 5, whole_body), strict=True):
        within = [j for j in range(40, 80) if abs(distance(span, ordered.pos[j], whole_body)) <= 5]
        assert within == list(range(first, stop))


def test_distance_is_negative_upstream_on_either_strand():
    assert distance(Span("1", 100, 200), 90, False) == -10
    assert distance(Span("1", 100, 200, minus=True), 210, False) == -10
    assert distance(Span("1", 100, 200, minus=True), 90, True) == 10


def test_chromosomes_are_matched_or_both_sets_shown(tmp_path):
    genes = table("genes")
    prefixed = saved(genes.assign(chrom="chr" + genes["chrom"].astype(str)), tmp_path / "a.tsv")
    run = fit(tmp_path / "a", gene="gene01", gene_positions=prefixed, cis_window=200_000)
    locus = run.coefficients.iloc[0]
    assert locus["interval_start"] <= locus["pos"] <= locus["interval_end"]
    other = saved(genes.assign(chrom=7), tmp_path / "b.tsv")
    assert "are on '7' and the markers on '1', '2'" in refusal(tmp_path / "b", gene_positions=other)
