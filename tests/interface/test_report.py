import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, ROOT, fit, invoke, saved, table, words
from reports import carried, carried_table, report
from scipy import stats

from hetqtl import map_genes
from hetqtl.catalog import CATALOG
from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.report import gene_table, page
from hetqtl.report.hotspots import hotspot_threshold, hotspots, numbered, peaks
from hetqtl.report.loci import described_loci, passing_loci
from hetqtl.report.placed import placed_run
from hetqtl.report.trust import inflation

POSITIONS = {name: FILES[name] for name in ("gene_positions", "marker_positions")}


@pytest.fixture(scope="module")
def unplaced(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("unplaced"), **dict.fromkeys(POSITIONS))


def test_the_opening_says_what_the_run_rests_on(tmp_path, file):
    genes = file("e.tsv", table("expression").iloc[:3, 5:])
    run = fit(tmp_path / "run", genes=genes, kinship="auto")
    opening = report(run.path, plots=None).partition('id="found"')[0]
    assert "195 matched. Left out: 5 without expression." in opening
    share = run.genes["heritability"].median()
    assert f"Kinship from the markers was in the model. It explains a median {share:.0%}" in opening
    assert len(carried(report(run.path, plots=None), "plots")) == 3


def test_inflation_is_the_scale_of_the_statistics():
    squares = stats.chi2(1).ppf(np.linspace(0.001, 0.999, 201))
    assert inflation(pd.Series(stats.chi2(1).sf(1.3 * squares))) == pytest.approx(1.3)


def test_loci_are_local_by_their_intervals_and_the_planted_hotspot_is_found(baseline):
    """A fiftieth of the longest chromosome is 60 kb."""
    loci = passing_loci(described_loci(placed_run(baseline))).query("component == 'mean'")
    for locus in loci.itertuples():
        low, high = locus.interval_start - 60_000, locus.interval_end + 60_000
        is_local = locus.chrom == locus.gene_chrom and low <= locus.start_site <= high
        assert locus.reach == ("local" if is_local else "distant")
    assert set(loci["reach"]) == {"local", "distant"}
    planted = len(loci.query("term == 'snp127' and reach == 'distant'"))
    found = numbered([hotspots(placed_run(baseline), loci).members])[0]
    assert found[["term", "n_genes"]].to_numpy().tolist() == [["snp127", planted]]


@pytest.mark.parametrize(
    ("counts", "chrom", "expected"),
    [
        ([9, 20, 10, 4, 6], "11111", [1, 1, 1, -1, 4]),
        ([30, 10, 20, 6], "1111", [0, 0, 0, 0]),
        ([30, 9, 20, 6], "1111", [0, 0, 2, 2]),
        ([8, 9, 9], "122", [0, 1, 1]),
    ],
)
def test_bins_join_up_to_a_valley_or_a_chromosome_s_end(counts, chrom, expected):
    assert peaks(np.array(counts), list(chrom), 5).tolist() == expected


@pytest.mark.parametrize("loci", [30, 400, 5000])
def test_scattered_loci_seldom_make_a_hotspot(loci):
    fullest = np.random.default_rng(loci).multinomial(loci, np.full(300, 1 / 300), 4000).max(axis=1)
    threshold = hotspot_threshold(loci, 1 / 300, 300)
    assert np.mean(fullest >= threshold) < 0.055 < np.mean(fullest >= threshold - 1)


def test_positions_can_be_given_afterwards(unplaced, file):
    assert "The map needs" in report(unplaced.path)
    genes = table("genes").assign(chrom=lambda t: t["chrom"].astype(str).str.removeprefix("chr"))
    given = POSITIONS | {"gene_positions": file("genes.tsv", genes)}
    text = report(unplaced.path, *words(**given))
    assert text.count("<img") == 3
    loci = described_loci(placed_run(unplaced, *given.values())).set_index("term")
    markers = table("markers").loc[loci.index]
    assert loci["pos"].tolist() == markers["pos"].tolist()
    assert loci["chrom"].tolist() == markers["chrom"].astype(str).tolist()
    near = (loci["chrom"] == loci["gene_chrom"]) & ((loci["pos"] - loci["start_site"]).abs() < 6e4)
    assert set(loci["reach"][near]) == {"local"}
    assert invoke("plot", unplaced.path, "--gene", "gene01", *words(**given)).returncode == 0


def test_wrong_positions_are_refused(unplaced, file):
    genes, markers = table("genes"), table("markers")
    in_cm = markers.assign(pos=markers["pos"] / 1e6).rename(columns={"pos": "cM"})
    for change, complaint in (
        ({"marker_positions": file("a.tsv", markers.add_prefix("x", axis=0))}, "same marker IDs"),
        ({"gene_positions": file("b.tsv", genes.add_prefix("x", axis=0))}, "same gene IDs"),
        ({"gene_positions": file("c.tsv", genes.assign(chrom="Z"))}, "share no chromosome"),
        ({"marker_positions": file("d.tsv", in_cm)}, "in one unit"),
    ):
        result = invoke("report", unplaced.path, *words(**POSITIONS | change))
        assert (result.returncode, complaint in result.stderr) == (2, True), result.stderr


def test_a_negative_base_pair_is_no_place_for_a_hotspot(tmp_path, file):
    markers = table("markers")
    markers.loc["snp127", "pos"] = -9
    run = fit(tmp_path / "run", marker_positions=file("m.tsv", markers), gene=["gene05", "gene13"])
    assert set(described_loci(placed_run(run)).query("term == 'snp127'")["reach"]) == {""}
    assert "0 eQTL hotspots" in report(run.path)


def test_the_page_keeps_to_its_size(unplaced, monkeypatch):
    whole = report(unplaced.path, plots=6)
    limit = len(whole.encode()) - 3000
    monkeypatch.setattr(page, "PAGE_BYTES", limit - 500)
    cut = report(unplaced.path, plots=6)
    assert len(cut.encode()) <= limit
    plots = carried(cut, "plots")
    assert 0 < len(plots) < 6
    assert plots == carried(whole, "plots")[: len(plots)]
    assert plots[0][0] in unplaced.genes.set_index("gene")[["p_mean", "p_variance"]].idxmin().array

    monkeypatch.setattr(gene_table, "MOST_TERMS", 1)
    monkeypatch.setattr(gene_table, "TERMS_A_GENE", (np.inf, 1))
    cut = report(unplaced.path, plots=0)
    assert "only each gene&#39;s 1 strongest term" in cut
    loci, whole_loci = (carried_table(text, "loci") for text in (cut, whole))
    assert loci["hotspot"].count() == whole_loci["hotspot"].count() > 0
    assert len(loci) < len(whole_loci)


def test_sets_are_cut_before_loci_when_the_table_is_too_large(baseline, monkeypatch):
    run = placed_run(baseline)
    loci = described_loci(run).assign(hotspot=np.nan)
    whole = gene_table.gene_table(run, loci)
    monkeypatch.setattr(gene_table, "TABLE_BYTES", len(whole.genes + whole.markers) - 1)
    cut = gene_table.gene_table(run, loci)
    assert (whole.omitted, cut.genes) == ("", whole.genes)
    assert len(cut.markers) < len(whole.markers)
    assert "likeliest other markers of a locus" in cut.omitted


@pytest.mark.long
@pytest.mark.parametrize("number", range(1, FORMAT_VERSION + 1))
def test_a_run_of_any_format_has_a_report(tmp_path, number):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format-{number}/results", tmp_path / "run")
    stored = pd.read_csv(folder / "coefficients.tsv", sep="\t")
    assert set(carried_table(report(folder, plots=0), "loci")["term"]) == set(stored["term"])


def test_without_its_inputs_a_run_has_a_report_without_plots(tmp_path):
    map_genes(table("expression")[:1], table("genotypes"), out=tmp_path, jobs=1)
    result = invoke("report", tmp_path)
    assert (result.returncode, "inputs were data frames" in result.stderr) == (0, True)
    assert "<h1>hhr on 1 gene</h1>" in report(tmp_path)
    assert carried(report(tmp_path), "plots") == []


def test_without_hits(tmp_path, unplaced):
    assert fit(tmp_path, gene="gene02", alpha=1e-6).coefficients.empty
    assert report(tmp_path).count("<img") == 3
    assert "no control" in invoke("report", unplaced.path, "--shuffled", tmp_path).stderr


def test_when_every_gene_was_skipped(tmp_path):
    fit(tmp_path / "out", genes=saved(0 * table("expression")[:2], tmp_path / "e.tsv"))
    assert "2 skipped: expression is constant" in report(tmp_path / "out")
    assert "no fit to draw" in invoke("plot", tmp_path / "out", "--gene", "gene01").stderr


@pytest.mark.parametrize("method", ["ridge", "wcqr", "mgap", "marginal", "eps-lasso", "hippo"])
def test_each_family_has_a_report_and_a_plot(tmp_path, method):
    sampling = {"eps_lower": 0, "eps_upper": 0} if "eps_lower" in CATALOG[method].options else {}
    fit(tmp_path, method=method, gene=["gene03", "gene04"], **sampling)
    text = report(tmp_path)
    assert f"<h1>{method} on 2 genes" in text
    assert len(carried(text, "plots")) == 2
    assert ("<td>vQTL</td>" in text) == (method in ("marginal", "hippo"))
    assert invoke("plot", tmp_path, "--gene", "gene03", "--diagnostics").returncode == 0
    assert (tmp_path / "plots/gene03.png").read_bytes().startswith(b"\x89PNG")


def test_plot_finds_moved_inputs_and_refuses_changed_ones(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    files = {
        "genes": saved(table("expression"), old / "e.tsv"),
        "markers": saved(table("genotypes"), old / "g.tsv"),
    }
    fit(
        tmp_path / "run",
        gene="gene02",
        covariates=None,
        gene_positions=None,
        marker_positions=None,
        **files,
    )
    shutil.move(old, new)
    plot = ["plot", tmp_path / "run", "--gene", "gene02"]
    assert "--inputs DIR" in invoke(*plot).stderr
    assert invoke(*plot, "--inputs", new, "--out", tmp_path / "one.svg").returncode == 0
    assert (tmp_path / "one.svg").exists()
    saved(2 * table("expression"), new / "e.tsv")
    assert "has changed" in invoke(*plot, "--inputs", new).stderr


def test_sets_groups_and_interactions_are_shown(tmp_path, file):
    y = table("expression").iloc[:3]
    y.loc["gene02"] += 2 * (table("covariates")["sex"] == "M") * table("genotypes").loc["snp100"]
    groups = file("members.tsv", "gene01\tjoined\ngene03\tjoined\n")
    run = fit(tmp_path / "run", genes=file("y.tsv", y), groups=groups, interaction="sex")
    text = re.sub("</?button.*?>", "", report(run.path, plots=3))
    assert "<b>1</b>gene whose effects depend on sex" in text
    assert "sex=M" in set(carried_table(text, "loci")["environment"])
    assert "<td>joined</td><td>gene01</td>" in text
    assert "<td>gene01</td><td>eQTL</td><td>snp006</td>" in text


def test_a_fault_in_drawing_is_reported_and_leaves_the_rest(unplaced, monkeypatch):
    monkeypatch.setattr("hetqtl.report.gallery.packed", lambda plot: 1 / 0)
    assert "ZeroDivisionError" in invoke("report", unplaced.path).stderr
    assert len(carried_table((unplaced.path / "report.html").read_text(), "genes")) == 32
