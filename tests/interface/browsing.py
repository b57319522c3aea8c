"""Read a report in a browser's tab, and hold what it shows to the result tables."""

import numpy as np
import pandas as pd
import pytest


def listed(tab):
    return tab.locator("#genes tbody td:first-child").all_text_contents()


def exported(tab, what):
    with tab.expect_download() as download:
        tab.dispatch_event(f"#export-{what}", "click")
    return pd.read_csv(download.value.path(), sep="\t", dtype={"chrom": str})


def shown(tab):
    """The genes on all of the table's pages."""
    names = tab.evaluate("""() => {
      const names = [], [previous, next] = document.querySelectorAll("#previous, #next");
      while (!previous.disabled) previous.click();
      for (;; next.click()) {
        names.push(...[...document.querySelectorAll("#genes .gene")].map(each => each.textContent));
        if (next.disabled) return names;
      }
    }""")
    assert len(names) == len(set(names))
    assert not names or f"of {len(names):,} gene" in tab.text_content("#shown")
    return set(names)


def found(tab, query):
    tab.fill("#search", query)
    return shown(tab)


def passing(run):
    return run.coefficients.query("q_locus < 0.05")


def genes_with(run, condition):
    """Those with a passing locus whose lead, proxy or set member meets the condition."""
    loci = passing(run).rename(columns={"term": "locus"})
    members = run.credible_sets.merge(loci[["gene", "component", "locus"]])
    proxies = loci[["gene"]].assign(term=loci["proxies"].str.split(";")).explode("term")
    return set(pd.concat([passing(run), members, proxies]).query(condition)["gene"])


def assert_same_sets(saved_sets, expected):
    both = saved_sets.merge(expected, on=["gene", "component", "locus", "term", "chrom", "pos"])
    assert len(both) == len(saved_sets) == len(expected) > 0
    np.testing.assert_allclose(both["probability_x"], both["probability_y"], rtol=6e-4)


def assert_reads_sets(tab, run, gene):
    """In the gene's dialog and in its export."""
    tab.fill("#search", gene)
    tab.click("#genes button.gene")
    sets = run.credible_sets[run.credible_sets["gene"] == gene]
    assert tab.locator("#loci details").count() == sets.groupby(["component", "locus"]).ngroups
    for (component, locus), own in sets.groupby(["component", "locus"]):
        rows = tab.locator(f"#loci details:has(summary.{component}:has-text('{locus} ')) tbody tr")
        cells = rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
        read = {(name, at): float(pip) for name, at, pip, _ in cells if pip != "not in the set"}
        stored = {(x.term, f"{x.chrom}:{x.pos:,}"): x.probability for x in own.itertuples()}
        assert read == pytest.approx(stored, rel=0.05)
        assert [*read.values()] == sorted(read.values(), reverse=True)
    assert tab.locator("#loci tbody tr").first.is_visible()
    assert_same_sets(exported(tab, "gene"), sets)
    tab.click("#close")


def assert_opens_hotspot(tab, place, expected):
    """By a click, and by a search for its marker."""
    row = tab.locator(".hotspots tbody tr").nth(place)
    assert row.locator("td").last.text_content() == f"{len(expected):,}"
    row.locator("button").click()
    assert tab.evaluate("document.getElementById('genes').getBoundingClientRect().top") < 300
    assert set(exported(tab, "genes")["gene"]) == shown(tab) == expected
    assert found(tab, row.locator("button").text_content()) == expected


def assert_back_keeps_the_view(tab, expected):
    tab.select_option("#fdr", "0.01")
    tab.select_option("#test", "variance")
    tab.click("nav a[href='#qq']")
    tab.goto("about:blank")
    tab.go_back()
    tab.wait_for_selector("#search:enabled")
    assert (tab.input_value("#fdr"), tab.input_value("#test")) == ("0.01", "variance")
    assert set(exported(tab, "genes")["gene"]) == shown(tab) == expected


def assert_nothing_is_cut_off(tab):
    tab.add_style_tag(content="body { font-family: 'DejaVu Sans' }")
    edges = tab.locator("#genes .locus span, #genes td").evaluate_all(
        "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    )
    box = tab.locator(".wide:has(#genes)").bounding_box()
    assert max(edges) <= box["x"] + box["width"] + 0.5 <= 800
    assert tab.evaluate("document.documentElement.scrollWidth") <= 800
