"""The report in Chromium, against the result tables."""

import re
import shutil

import numpy as np
import pytest
from browsing import (
    assert_back_keeps_the_view,
    assert_nothing_is_cut_off,
    assert_opens_hotspot,
    assert_reads_sets,
    assert_same_sets,
    exported,
    found,
    genes_with,
    listed,
    passing,
    shown,
)
from helpers import ROOT, fit, invoke, outside, program, saved, table
from reports import LONE, PILES, planted_run, report
from scipy import stats

from hetqtl import load_run
from hetqtl.report import gene_table

MARKUP = "</script><img src=x onerror=alert(1)> $\\frac{$"
FORMULA = '=HYPERLINK("x")'
NO_INPUTS = dict.fromkeys(["covariates", "gene_positions", "marker_positions"])


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("report"), {"gene03": MARKUP, "gene05": FORMULA}
    files = {
        name: saved(table(source).rename(index=names), folder / f"{source}.tsv")
        for name, source in (("genes", "expression"), ("gene_positions", "genes"))
    }
    markers = table("markers").assign(effect_allele="T", other_allele="C")
    files["marker_positions"] = saved(markers, folder / "markers.tsv")
    fit(folder / "shuffled", shuffle=1, **files)
    run = fit(folder / "run", variance="both", **files)
    report(run.path, "--shuffled", folder / "shuffled", plots=25)
    return run


@pytest.fixture(scope="module")
def planted(tmp_path_factory, baseline):
    run = planted_run(tmp_path_factory.mktemp("planted") / "run", baseline)
    report(run.path, plots=0)
    return run


@pytest.fixture(scope="module")
def window():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program("chromium"), timeout=120_000
        ).new_page()


@pytest.fixture
def visit(window):
    """Opens a run's report, which must make no request, and raise no error or dialog."""
    events = []

    def note(event):
        if not getattr(event, "url", "").startswith(("data:", "blob:", "file:")):
            events.append(event)

    def opened(run, width=1280, state=""):
        window.goto("about:blank")
        window.set_viewport_size({"width": width, "height": 720})
        window.goto((run.path / "report.html").as_uri() + state)
        window.wait_for_selector("#search:enabled")
        return window

    kinds = ("console", "pageerror", "dialog", "request")
    for kind in kinds:
        window.on(kind, note)
    yield opened
    for kind in kinds:
        window.remove_listener(kind, note)
    assert events == []


@pytest.fixture
def tab(visit, marked_up):
    return visit(marked_up)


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
    assert "gene01" in listed(tab)
    tab.fill("#search", f"{MARKUP},{FORMULA}")
    assert set(listed(tab)) == {MARKUP, FORMULA}
    outlying = marked_up.coefficients.query("term == 'S163'")["gene"]
    assert found(tab, "s163") == set(outlying) != set()
    assert tab.locator("img").count() == 3
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert "S163" in tab.locator("table.small").last.text_content()


def test_an_export_has_what_the_filters_leave(tab, marked_up):
    loci, expected = exported(tab, "loci"), marked_up.coefficients.query("q_locus < 0.05")
    assert " ".join(loci).startswith(
        "gene component term chrom pos effect_allele estimate se p_adjusted reach set_size "
        "variance_class environment q_gene q_locus "
    )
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


def test_a_locus_passes_by_its_own_q_value_and_says_how_its_effect_differs(visit, tmp_path):
    run = fit(tmp_path, gene=["gene03", "gene04"])
    rows = run.coefficients.assign(modifier=None, dominance=np.nan)
    assert rows["component"].tolist() == ["mean", "variance", "mean", "mean"]
    effects = ["modifier", "estimate_below", "estimate_above"]
    rows.loc[1, [*effects, "variance_class"]] = ["sex=M", 0.0, 1.5, "interaction"]
    rows.loc[2, [*effects, "dominance", "dominance_se"]] = ["age", -0.25, 2.0, 0.5, 0.125]
    rows.loc[3, "q_locus"] = 0.15
    saved(rows, tmp_path / "coefficients.tsv", index=False)
    report(tmp_path)
    tab = visit(run)
    by_sex = "ffect on the mean +1.5 with sex=M and +0 in the others"
    by_age = "effect on the mean -0.25 where age is below average and +2 above"
    text = tab.text_content("#genes")
    assert all(words in text for words in (by_sex, by_age, "dominance +0.5 ± 0.12"))
    assert set(exported(tab, "loci")["term"]) == set(rows["term"][:3])
    counts = dict(row.split()[:2] for row in tab.locator("#counts tbody tr").all_inner_texts())
    assert (counts["eQTL"], counts["interaction"], counts["independent"]) == ("2", "1", "0")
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
    assert "vQTL 1: snp030" in tab.text_content("#plot")
    assert tab.locator("#plot .diamonds").count() == 4  # two leads, and their legends
    assert tab.locator("#plot img").count() == 0
    tab.click("#close")
    tab.select_option("#fdr", "0")
    tab.click("#next")
    tab.locator("#genes button.gene:not(.plotted)").first.click()
    assert "holds no plot of this gene" in tab.text_content("#plot")


def test_each_hotspot_is_listed_whole_and_opens_its_genes(visit, planted):
    tab, loci = visit(planted), passing(planted)
    piles = [
        set(loci.query(f"chrom == '{chrom}' and pos == {pos}")["gene"]) for chrom, pos, _ in PILES
    ]
    expected = [piles[0] | piles[1], piles[2] | piles[3], *piles[4:]]
    expected.sort(key=len, reverse=True)
    assert tab.locator("button.hotspot").count() == len(expected) == 14
    hotspots = exported(tab, "hotspots")
    assert [set(names.split(";")) for names in hotspots["genes"]] == expected
    assert hotspots.loc[0, ["chrom", "start", "stop"]].tolist() == ["14", 440_000, 520_000]
    tab.select_option("#test", "variance")  # which would hide them
    assert_opens_hotspot(tab, 0, expected[0])
    assert exported(tab, "loci")["hotspot"].tolist() == [1] * (len(expected[0]) + 1)
    tab.click("#offers button")
    assert shown(tab) == piles[0]
    tab.go_back()
    tab.wait_for_selector("#reading:has-text('hotspot 1')")
    assert shown(tab) == expected[0]


def test_a_place_finds_the_loci_there_on_its_own_chromosome(visit, planted):
    tab = visit(planted)
    region = genes_with(planted, "chrom == '2' and 210_500 <= pos <= 260_000")
    for query in ("2:210,500-260,000", "chr2:210500 \u2013 260000", "2:210.5-260kb"):
        assert found(tab, query) == region
        assert "Read as region 2:210,500\u2013260,000." in tab.text_content("#reading")
    position = genes_with(planted, "chrom == '14' and pos == 449_639")
    assert found(tab, "chr14:449639") == found(tab, "14:449,639") == position
    assert (len(region), len(position)) == (42, 40)
    covering = passing(planted).query("chrom == '4' and interval_start <= 449_639 <= interval_end")
    assert found(tab, "4:449,639") == set(covering["gene"]) == found(tab, "chr4")
    assert found(tab, "chrXIV:449,639") == position
    assert found(tab, "14:449,639,2:210,500-260,000") == position | region
    assert found(tab, "tss:16:1-3000") == set(planted.genes.query("start_site <= 3000")["gene"])
    for query, why in {
        "4:5": "No locus has one at 4:5.",
        "Y:5": "The run's chromosomes are 1, 2,",
        "4:5 cM": "The run's map is in bp.",
    }.items():
        assert (found(tab, query), why in tab.text_content("#reading")) == (set(), True)


@pytest.mark.long
def test_a_genetic_map_is_searched_in_centimorgans(visit, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-4/results-in-cm", tmp_path / "run")
    report(tmp_path / "run", plots=0)
    tab = visit(run := load_run(tmp_path / "run"), state="#fdr=0")
    for query, low, high in (("1:8.845 cM", 8.8445, 8.8455), ("1:9-9.5", 9, 9.5)):
        tab.fill("#search", query)
        expected = run.coefficients.query(f"chrom == '1' and {low} <= pos <= {high}")
        assert sorted(exported(tab, "loci")["pos"]) == sorted(expected["pos"]) != []


def test_names_are_matched_whole_and_a_list_is_their_union(visit, planted):
    tab, names = visit(planted), planted.genes["gene"].tolist()
    assert found(tab, f"{names[1]} {names[2].lower()}") == set(names[1:3])
    assert f"Read as genes {names[1]} and {names[2]}." in tab.text_content("#reading")
    bare = [name.partition(".")[0] for name in names]
    pasted = f'{bare[3]},{bare[4]}.99;\t"{names[5]}"\nabsent\n{bare[10][:-1]}'
    assert found(tab, pasted) == set(names[3:6])
    assert f"2 words match nothing: absent, {bare[10][:-1]}." in tab.text_content("#reading")
    assert found(tab, bare[10][:-1]) == set(names[10:20])
    assert "the start of 10 gene names" in tab.text_content("#reading")


def test_a_marker_is_found_as_a_lead_a_proxy_or_a_member_of_a_set(visit, planted):
    tab = visit(planted)
    for name in ("m14_486861", "twin_14", *[*LONE][:-1], "m2_250000_left"):
        assert found(tab, name.upper()) == genes_with(planted, f"term == '{name}'") != set()
    assert "Found by the set member m2_250000_left, PIP 0.25" in tab.text_content("#genes")
    assert found(tab, ", ".join(LONE)) == genes_with(planted, f"term in {[*LONE]}")


def test_the_page_says_which_menu_hides_a_match(visit, planted):
    tab = visit(planted, state="#search=weak+near&kind=local")
    assert (shown(tab), tab.input_value("#search")) == (set(), "weak near")
    assert "The other menus hide 2 matching genes." in tab.text_content("#shown")
    tab.select_option("#kind", "")
    assert "of 1 gene. The FDR hides 1 matching gene." in tab.text_content("#shown")
    tab.click("#offers button")
    assert shown(tab) == set(planted.coefficients.query("term in ['weak', 'near']")["gene"])


def test_credible_sets_can_be_read_and_exported(visit, marked_up, planted):
    assert_reads_sets(visit(planted), planted, planted.genes["gene"][0])  # which has no plot
    assert_reads_sets(tab := visit(marked_up), marked_up, "gene11")
    mean, variance = marked_up.coefficients.query("gene == 'gene11'").itertuples()
    for words in (
        f"MAF {min(mean.af, 1 - mean.af):.3g}",
        f"explains {100 * mean.variance_explained:.3g}% of the variance",
        f"variance ratio {variance.variance_ratio:.3g}",
    ):
        assert words in tab.text_content("#loci")
    tab.fill("#search", "")
    loci = passing(marked_up).rename(columns={"term": "locus"})[["gene", "component", "locus"]]
    sets = exported(tab, "sets").replace(f"'{FORMULA}", FORMULA)
    assert_same_sets(sets, marked_up.credible_sets.merge(loci))


@pytest.mark.long
def test_a_page_that_left_markers_out_says_so(visit, baseline, tmp_path, monkeypatch):
    run = planted_run(tmp_path / "run", baseline)
    monkeypatch.setattr(gene_table, "MARKERS_A_LOCUS", ((np.inf, np.inf), (2, 1), (1, 1)))
    monkeypatch.setattr(gene_table, "MOST_LINKS", 2 * len(run.coefficients))
    report(run.path, plots=0)
    tab = visit(run)
    for query in ("near_right", "4:9"):
        assert found(tab, query) == set()
        assert "To stay under 10 MB" in tab.text_content("#reading")
    assert found(tab, "near_left") == genes_with(run, "term == 'near_left'")
    assert exported(tab, "sets")["set_size"].tolist() == [3, 3]
    tab.click("#genes button.gene")
    assert "room for 2 of the set's 3 markers" in tab.text_content("#loci")


def test_after_back_the_menus_the_table_and_the_export_agree(tab, marked_up):
    assert_back_keeps_the_view(tab, set(marked_up.genes.query("q_variance < 0.01")["gene"]))


def test_a_narrow_window_shows_the_effects(visit, planted):
    tab = visit(planted, width=800)
    assert "trans-eQTL -0.123 ± 0.0456" in tab.text_content("#genes")
    assert_nothing_is_cut_off(tab)


def test_another_page_is_read_from_its_top(visit, planted):
    tab, names = visit(planted), planted.genes.sort_values("p_mean")["gene"].tolist()
    for button, first in (("#next", 25), ("#previous", 0)):
        tab.click(button)
        assert listed(tab) == names[first : first + 25]
        assert 0 < tab.locator("#genes tbody tr").first.bounding_box()["y"] < 300


def test_a_double_click_leaves_the_plot_open(tab):
    tab.locator("#genes button.plotted").first.dblclick(position={"x": 2, "y": 5}, delay=50)
    tab.wait_for_selector("#plot svg")
    assert tab.locator("#loci details[open]").count()
    tab.mouse.click(5, 5)
    assert not tab.is_visible("#dialog")


def test_inflation_comes_with_its_meaning(visit, planted, marked_up):
    def factor(run):
        return stats.chi2(1).isf(run.genes["p_mean"].median()) / stats.chi2(1).median()

    text = visit(planted).text_content("#checks")
    assert f"λ = {factor(planted):.2f} for eQTL" in text
    assert all(words in text for words in ("True effects raise", "control's λ", "--shuffle 1"))
    control = load_run(marked_up.path.parent / "shuffled")
    assert f"have {factor(control):.2f} for eQTL" in visit(marked_up).text_content("#checks")


def test_a_plot_names_the_effect_allele(tab, marked_up, tmp_path):
    tab.get_by_role("button", name="gene11").first.click()
    tab.wait_for_selector("#plot svg")
    invoke("plot", marked_up.path, "--gene", "gene11", "--out", tmp_path / "plot.svg")
    locus = marked_up.coefficients.query("gene == 'gene11'").iloc[0]
    for text in (tab.text_content("#plot"), (tmp_path / "plot.svg").read_text()):
        assert "Effect allele {effect_allele}, other allele {other_allele}".format(**locus) in text
        assert "Copies of effect allele T" in text


@pytest.mark.verify
def test_the_report_of_yeast(visit, tmp_path):
    data = outside("HETQTL_DATA", "yeast")
    files = {"genes": "expression.parquet", "markers": "genotypes.parquet"}
    files |= {"gene_positions": "genes.tsv", "marker_positions": "markers.tsv"}
    run = fit(tmp_path, **NO_INPUTS | {name: data / file for name, file in files.items()})
    assert len(report(run.path, plots=3).encode()) < 10e6
    tab, loci = visit(run), passing(run).query("component == 'mean'")
    hotspots = exported(tab, "hotspots")
    assert len(hotspots) > 12
    assert (hotspots["stop"] - hotspots["start"]).max() <= 200_000
    top = hotspots.iloc[0]
    there = loci.query(f"chrom == '{top.chrom}' and {top.start} <= pos < {top.stop}")
    there = there.merge(run.genes[["gene", "chrom", "start_site"]], on="gene")
    near = there["start_site"].between(there["interval_start"] - 3e4, there["interval_end"] + 3e4)
    assert_opens_hotspot(tab, 0, set(there["gene"][~near | (there["chrom_y"] != top.chrom)]))
    covering = passing(run).query("chrom == '4' and interval_start <= 449_639 <= interval_end")
    assert found(tab, "4:449,639") == set(covering["gene"]) != set()
    assert found(tab, "m0432") == genes_with(run, "term == 'm0432'") != set()
    assert_reads_sets(tab, run, "YNL145W")
    assert_back_keeps_the_view(visit(run), set(run.genes.query("q_variance < 0.01")["gene"]))


@pytest.mark.verify
def test_the_report_of_geuvadis(visit, tmp_path):
    data = outside("HETQTL_DATA", "geuvadis")
    files = {"genes": "phenotypes.bed.gz", "markers": "genotypes.vcf.gz"}
    files = {
        name: data / file for name, file in (files | {"covariates": "covariates.txt.gz"}).items()
    }
    run = fit(tmp_path, cis_window=1_000_000, **NO_INPUTS | files)
    assert len(report(run.path, plots=3).encode()) < 10e6
    assert_nothing_is_cut_off(tab := visit(run, width=800))
    region = genes_with(run, "45e6 <= pos <= 46e6")
    assert (found(tab, "22:45,000,000-46,000,000"), len(region)) == (region, 6)
    (gene,) = genes_with(run, "pos == 45_726_345")
    assert found(tab, "chr22:45726345") == found(tab, "22:45,726,345") == {gene}
    two = sorted(region)[:2]
    assert found(tab, " ".join(name.partition(".")[0] for name in two)) == set(two)
    member = run.credible_sets.query("gene == @gene and term != locus")["term"].iloc[0]
    assert gene in found(tab, member) == genes_with(run, f"term == '{member}'")
    assert_reads_sets(tab, run, gene)


@pytest.mark.parametrize(("format", "magic"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plot_formats_and_a_safe_file_name(marked_up, tmp_path, format, magic):
    invoke("plot", marked_up.path, "--gene", MARKUP, "--format", format, "--out", tmp_path)
    (file,) = tmp_path.iterdir()
    assert re.fullmatch(rf"[\w-]+\.{format}", file.name)
    assert file.read_bytes().startswith(magic)
