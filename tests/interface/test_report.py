import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FILES, fit, invoke, program, saved, table, words
from scipy import stats

from hetqtl import map_genes
from hetqtl.catalog import CATALOG
from hetqtl.report import gene_table, page
from hetqtl.report.hotspots import hotspot_threshold, hotspots
from hetqtl.report.loci import described_loci, passing_loci
from hetqtl.report.placed import placed_run
from hetqtl.report.trust import inflation

MARKUP = "</script><img src=x onerror=alert(1)> $\\frac{$"
FORMULA = '=HYPERLINK("x")'
POSITIONS = {name: FILES[name] for name in ("gene_positions", "marker_positions")}


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("report"), {"gene03": MARKUP, "gene05": FORMULA}
    files = {
        name: saved(table(source).rename(index=names), folder / f"{source}.tsv")
        for name, source in (("genes", "expression"), ("gene_positions", "genes"))
    }
    fit(folder / "shuffled", shuffle=1, **files)
    return fit(folder / "run", variance="both", **files)


@pytest.fixture(scope="module")
def unplaced(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("unplaced"), **dict.fromkeys(POSITIONS))


def report(folder, *options, plots=2):
    result = invoke("report", folder, *options, *words(plots=plots))
    assert (result.returncode, "Drawing failed" in result.stderr) == (0, False), result.stderr
    return (folder / "report.html").read_text()


def carried(text, name):
    return json.loads(re.search(f'id="{name}" type="application/json">(.*?)</script>', text)[1])


@pytest.fixture(scope="module")
def browser(marked_up):
    from playwright.sync_api import sync_playwright

    report(marked_up.path, "--shuffled", marked_up.path.parent / "shuffled", plots=25)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program("chromium"), timeout=120_000)


@pytest.fixture
def tab(browser, marked_up):
    """It must make no request, and raise no error or dialog."""
    address, events, tab = (marked_up.path / "report.html").as_uri(), [], browser.new_page()
    for kind in ("console", "pageerror", "dialog"):
        tab.on(kind, events.append)
    tab.on("request", lambda r: r.url.startswith(("data:", "blob:", address)) or events.append(r))
    tab.goto(address)
    yield tab
    assert events == []


def listed(tab):
    return tab.locator("#genes tbody td:first-child").all_text_contents()


def exported(tab, what):
    with tab.expect_download() as download:
        tab.click(f"#export-{what}")
    return pd.read_csv(download.value.path(), sep="\t")


def test_the_table_shows_what_passes_until_it_is_widened(tab, marked_up):
    genes = marked_up.genes
    assert set(listed(tab)) == set(genes.query("q_mean < 0.05 or q_variance < 0.05")["gene"])
    tab.select_option("#test", "variance")
    assert (
        listed(tab) == genes.query("q_variance < 0.05").sort_values("p_variance")["gene"].tolist()
    )
    tab.select_option("#test", "")
    tab.select_option("#fdr", "0")
    assert len(listed(tab)) == 25
    tab.click("#next")
    assert len(listed(tab)) == 7

    tab.click("#genes th:has-text('p_variance')")
    by_variance = genes.sort_values("p_variance")["gene"].tolist()
    assert listed(tab)[:5] == by_variance[:5]
    tab.click("#genes th:has-text('p_variance')")
    assert listed(tab)[0] == by_variance[-1]

    tab.fill("#search", "ONERROR")
    assert listed(tab) == [MARKUP]
    tab.fill("#search", "snp006")
    assert listed(tab) == ["gene01"]
    assert tab.locator("img").count() == 3
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert "S163" in tab.locator("table.small").last.text_content()


def test_an_export_has_what_the_filters_leave(tab, marked_up):
    loci, expected = exported(tab, "loci"), marked_up.coefficients.query("q_locus < 0.05")
    assert list(loci)[-3:] == ["environment", "q_gene", "q_locus"]
    assert f"'{FORMULA}" in set(loci["gene"])
    loci = loci.replace(f"'{FORMULA}", FORMULA).query("component != 'outlier'")
    both = loci.merge(expected, on=["gene", "component", "term", "pos"])
    assert len(both) == len(loci) == len(expected)
    for name in ("estimate", "se", "p_adjusted", "q_gene", "q_locus"):
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=6e-4)

    tab.select_option("#kind", "distant")
    distant = exported(tab, "loci")
    assert 0 < len(distant) == (loci["reach"] == "distant").sum() < len(loci)
    assert set(exported(tab, "genes")["gene"]) == set(distant["gene"])
    tab.select_option("#kind", "")
    tab.select_option("#fdr", "0")
    assert len(exported(tab, "genes")) == 32
    assert len(exported(tab, "loci")) == len(marked_up.coefficients)


def test_a_locus_passes_by_its_own_q_value_and_says_how_its_effect_differs(browser, tmp_path):
    run = fit(tmp_path, gene=["gene03", "gene04"])
    rows = run.coefficients.assign(modifier=None, dominance=np.nan)
    assert rows["component"].tolist() == ["mean", "variance", "mean", "mean"]
    effects = ["modifier", "estimate_below", "estimate_above"]
    rows.loc[1, [*effects, "variance_class"]] = ["sex=M", 0.0, 1.5, "interaction"]
    rows.loc[2, [*effects, "dominance", "dominance_se"]] = ["age", -0.25, 2.0, 0.5, 0.125]
    rows.loc[3, "q_locus"] = 0.15
    saved(rows, tmp_path / "coefficients.tsv", index=False)
    report(tmp_path)
    tab = browser.new_page()
    tab.goto((tmp_path / "report.html").as_uri())
    by_sex = "ffect on the mean +1.5 with sex=M and +0 in the others"
    by_age = "effect on the mean -0.25 where age is below average and +2 above"
    text = tab.text_content("#genes")
    assert all(words in text for words in (by_sex, by_age, "dominance +0.5 ± 0.12"))
    assert set(exported(tab, "loci")["term"]) == set(rows["term"][:3])
    counts = dict(row.split()[:2] for row in tab.locator("#counts tbody tr").all_inner_texts())
    assert (counts["Mean"], counts["interaction"], counts["independent"]) == ("2", "1", "0")
    tab.select_option("#fdr", "0.2")
    assert len(exported(tab, "loci")) == 4

    tab.get_by_role("button", name="gene04").first.click()
    tab.wait_for_selector("#plot svg")
    text = tab.text_content("#plot")
    assert f"Dominance +0.5 ± 0.12; {by_age}" in text
    assert text.count("Does not pass the 5% FDR") == 1
    tab.click("#close")
    tab.select_option("#kind", "interaction")
    assert listed(tab) == ["gene03"]
    assert invoke("plot", tmp_path, "--gene", "gene04").returncode == 0


def test_a_click_opens_the_plot_of_that_gene(tab):
    tab.get_by_role("button", name=MARKUP).first.click()
    tab.wait_for_selector("#plot svg")
    assert tab.text_content("#plot-title") == MARKUP
    assert "Variance locus 1: snp030" in tab.text_content("#plot")
    assert tab.locator("#plot .diamonds").count() == 4  # two leads, and their legends
    assert tab.locator("#plot img").count() == 0
    tab.click("#close")
    tab.select_option("#fdr", "0")
    tab.click("#next")
    tab.locator("#genes button.gene:not(.plotted)").first.click()
    assert "holds no plot of this gene" in tab.text_content("#plot")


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
    found = hotspots(placed_run(baseline), loci).found
    assert found[["marker", "genes"]].to_numpy().tolist() == [["snp127", planted]]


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
    assert "0 bins reach the threshold" in report(run.path)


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

    monkeypatch.setattr(gene_table, "TABLE_BYTES", 3000)
    assert "strongest terms are listed" in report(unplaced.path, plots=0)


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
    assert ("<td>Variance</td>" in text) == (method in ("marginal", "hippo"))
    assert invoke("plot", tmp_path, "--gene", "gene03", "--diagnostics").returncode == 0
    assert (tmp_path / "plots/gene03.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("format", "magic"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plot_formats_and_a_safe_file_name(marked_up, tmp_path, format, magic):
    invoke("plot", marked_up.path, "--gene", MARKUP, "--format", format, "--out", tmp_path)
    (file,) = tmp_path.iterdir()
    assert re.fullmatch(rf"[\w-]+\.{format}", file.name)
    assert file.read_bytes().startswith(magic)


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
    assert '"sex=M"' in text
    assert "<td>joined</td><td>gene01</td>" in text
    assert "<td>gene01</td><td>mean</td><td>snp006</td>" in text


def test_a_fault_in_drawing_is_reported_and_leaves_the_rest(unplaced, monkeypatch):
    monkeypatch.setattr("hetqtl.report.gallery.packed", lambda plot: 1 / 0)
    assert "ZeroDivisionError" in invoke("report", unplaced.path).stderr
    assert len(carried((unplaced.path / "report.html").read_text(), "data")["genes"]) == 32
