"""Several contexts, mapped together."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_error_rate, assert_within, fit, invoke, outside, program
from scipy import stats

import hetqtl
from hetqtl.downstream.combination import job
from hetqtl.downstream.combination.patterns import CORRELATIONS, SIZES, Patterns
from hetqtl.run.folder import COMBINATION
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import contexts, designs, real

N, P = 240, 60
_random = np.random.default_rng(0)
X = linked_genotypes(_random, N, _random.uniform(0.1, 0.35, P))
DONORS = pd.Index([f"d{j:03}" for j in range(N)], name="sample")
MARKERS = pd.DataFrame(X, DONORS).add_prefix("m")
MEMBERS = {"liver": slice(0, 160), "blood": slice(80, 240), "skin": slice(40, 200)}
EFFECTS = {"shared": [1, 1, 1], "liver": [1.5, 0, 0], "opposite": [1, -1, 0], "null": [0, 0, 0]}
_shared = _random.normal(size=(7, N))


def expression(k):
    noise = (_shared + np.random.default_rng(k + 1).normal(size=(7, N))) / 2**0.5
    genes = {name: own[k] * X[:, 10] + noise[j] for j, (name, own) in enumerate(EFFECTS.items())}
    genes["two"] = 1.2 * X[:, 10] - 1.5 * (k == 1) * X[:, 40] + noise[4]
    genes["spread"] = np.exp(0.6 * X[:, 25]) * noise[5]
    return pd.DataFrame(genes | {f"only{k}": noise[6]}, DONORS)[[*MEMBERS.values()][k]]


def run_of(folder, genes, markers=MARKERS, **options):
    folder.mkdir()
    genes.to_csv(folder / "genes.csv")
    markers.to_csv(folder / "markers.csv")
    files = dict.fromkeys(("covariates", "gene_positions", "marker_positions"))
    files |= {"genes": folder / "genes.csv", "markers": folder / "markers.csv"}
    return fit(folder / "run", **files | {"permutations": 500} | options)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("contexts")
    return {name: run_of(folder / name, expression(k)) for k, name in enumerate(MEMBERS)}


@pytest.fixture(scope="module")
def combined(runs):
    return hetqtl.combine(runs, out=runs["liver"].path.parent / "all")


def line(runs, *more):
    return invoke("combine", *(f"{name}={run.path}" for name, run in runs.items()), *more)


def test_the_patterns_posteriors_are_those_of_their_covariances():
    random = np.random.default_rng(1)
    errors, sizes, z = (
        np.corrcoef(random.normal(size=(4, 9))),
        random.uniform(1, 3, 4),
        random.normal(0, 3, 4),
    )
    group = np.array([True, False, True, True])
    patterns = Patterns(errors[None], sizes[None], [group])
    shapes = [each + (1 - each) * np.eye(4) for each in CORRELATIONS]
    shapes += [np.outer(each, each) for each in (*np.eye(4), group)]
    log_bfs, found = patterns.log_bfs(z[None, None])[0, 0], patterns.conditional(z[None])

    def log_density(prior):
        return stats.multivariate_normal.logpdf(z, cov=errors + prior)

    for k, (shape, size) in enumerate((shape, size) for shape in shapes for size in SIZES):
        prior = shape * np.outer(sizes, sizes)
        prior *= size / np.linalg.eigvals(np.linalg.solve(errors, prior)).real.max()
        gain = prior @ np.linalg.inv(errors + prior)
        assert log_bfs[k] == pytest.approx(log_density(prior) - log_density(0))
        np.testing.assert_allclose(found.means[0, k], gain @ z, atol=1e-8)
        np.testing.assert_allclose(found.variances[0, k], np.diag(prior - gain @ prior), atol=1e-8)
        without = [log_density(prior * np.outer(kept, kept)) for kept in 1 - np.eye(4)]
        np.testing.assert_allclose(found.log_odds[0, k], without - log_density(prior), atol=1e-6)


def test_each_kind_of_gene_is_told(combined):
    genes = combined.genes.set_index("gene")
    assert genes["n_contexts"].tolist() == [3] * 6 + [1] * 3
    assert [*genes.index[genes["q_mean"] < 0.05]] == ["shared", "liver", "opposite", "two"]
    assert [*genes.index[genes["q_differs"] < 0.05]] == ["liver", "opposite", "two"]
    assert [*genes.index[genes["q_variance"] < 0.05]] == ["spread"]
    assert genes["p_variance_differs"]["spread"] > 0.05
    effects = combined.effects.query("component == 'mean' and term == 'm10'").set_index("gene")
    for name in ("shared", "liver", "opposite"):
        own = effects.loc[name]
        np.testing.assert_allclose(own["posterior_mean"], EFFECTS[name], atol=0.4)
        assert (own["lfsr"] < 0.05).tolist() == [*map(bool, EFFECTS[name])]
    sets = combined.credible_sets.query("gene in ['two', 'spread'] and probability > 0.5")
    assert sets["term"].tolist() == ["m10", "m40", "m25"]


def test_an_estimate_is_its_own_runs(runs, combined):
    for name, run in runs.items():
        own = run.coefficients.query("gene == 'shared' and term == 'm10'").iloc[0]
        found = combined.effects.query(f"gene == 'shared' and context == '{name}'").iloc[0]
        np.testing.assert_allclose(
            [found["estimate"], found["se"]], [own["estimate"], own["se"]], rtol=0.1
        )


def test_the_errors_correlate_as_the_shared_donors_make_them(combined):
    found = combined.sharing.query("component == 'mean' and context == 'liver'")
    np.testing.assert_allclose(found["error_correlation"], [1, 0.5 * 0.5, 0.5 * 0.75], atol=0.06)


@pytest.mark.parametrize("change", ["alleles", "markers' order", "donors' IDs", "units"])
@pytest.mark.long
def test_a_runs_coding_changes_no_test(runs, combined, tmp_path, change):
    genes, markers = expression(1), MARKERS
    if change == "alleles":
        markers = pd.concat([2 - markers.iloc[:, ::2], markers.iloc[:, 1::2]], axis=1)[
            markers.columns
        ]
    elif change == "markers' order":
        markers = markers.iloc[::-1, ::-1]
    elif change == "donors' IDs":  # which only many markers can see through
        wide = pd.DataFrame(np.random.default_rng(2).binomial(2, 0.3, (N, 100)), DONORS).add_prefix(
            "w"
        )
        markers = markers.join(wide)
        runs = {
            name: run_of(tmp_path / name, expression(k), markers) for k, name in enumerate(MEMBERS)
        }
        combined = hetqtl.combine(runs)
        genes, markers = (each.rename(index="x{}".format) for each in (genes, markers))
    else:
        genes = 100 * genes
    found = hetqtl.combine(runs | {"blood": run_of(tmp_path / "changed", genes, markers)})
    for name in ("p_mean", "p_variance"):
        np.testing.assert_allclose(
            np.log(found.genes[name]), np.log(combined.genes[name]), atol=0.15
        )
    assert ((found.genes["q_differs"] < 0.05) == (combined.genes["q_differs"] < 0.05)).all()
    np.testing.assert_allclose(found.effects["lfsr"][:12], combined.effects["lfsr"][:12], atol=0.01)


def test_other_people_with_the_same_ids_are_not_taken_for_shared_donors(runs, tmp_path):
    others = MARKERS.set_axis(DONORS[::-1])
    result = line(
        {"a": runs["liver"], "b": run_of(tmp_path / "b", expression(1), others)},
        "--out",
        tmp_path / "o",
    )
    assert "of whom 0 are in several contexts" in result.stderr


def test_alleles_that_nothing_can_align_are_left_out_with_a_warning(runs, tmp_path):
    x = linked_genotypes(
        np.random.default_rng(3), N, np.where(np.arange(P) % 3, X.mean(axis=0) / 2, 0.5)
    )
    x[:, ::2] = 2 - x[:, ::2]
    markers = pd.DataFrame(x, DONORS).add_prefix("m").rename(index="x{}".format)
    other = run_of(tmp_path / "b", expression(1).rename(index="x{}".format), markers)
    assert (
        "nothing tells which allele"
        in line({"a": runs["liver"], "b": other}, "--out", tmp_path / "o").stderr
    )


def test_a_causal_marker_that_one_context_lacks_stays_in_the_set(runs, tmp_path):
    lacking = run_of(tmp_path / "b", expression(1), MARKERS.drop(columns="m10"))
    found = hetqtl.combine(runs | {"blood": lacking}, gene="shared")
    assert "m10" in {*found.credible_sets["term"]}
    assert found.credible_sets["locus"].nunique() == 1
    assert found.genes["p_differs"].item() > 0.01


@pytest.mark.long
def test_a_context_that_lacks_a_linked_locus_does_not_seem_to_differ(tmp_path):
    noises = np.random.default_rng(10).normal(0, 0.5, (3, N))
    genes = [pd.DataFrame({"g": X[:, 10] + 2 * X[:, 11] + each}, DONORS) for each in noises]
    markers = MARKERS, MARKERS, MARKERS.drop(columns="m11")
    runs = {f"c{k}": run_of(tmp_path / str(k), genes[k], markers[k]) for k in range(3)}
    found = hetqtl.combine(runs)
    assert found.genes["p_differs"].item() > 0.01
    assert found.effects.query("term == 'm10'")["estimate"].isna().tolist()[:3] == [0, 0, 1]


def test_a_noisier_context_does_not_differ(runs, tmp_path):
    noisy = expression(1) + 2 * np.random.default_rng(4).normal(size=(160, 7))
    found = hetqtl.combine(runs | {"blood": run_of(tmp_path / "b", noisy)}, gene="shared")
    assert found.genes["p_differs"].item() > 0.05


def test_a_gene_that_a_context_skips_goes_on_in_the_others(runs, tmp_path):
    found = hetqtl.combine(
        runs | {"blood": run_of(tmp_path / "b", expression(1).assign(shared=1.0, only1=1.0))}
    )
    genes = found.genes.set_index("gene")
    assert (genes["n_contexts"]["shared"], genes["status"]["only1"]) == (2, "skipped")
    assert "not in blood" in genes["message"]["shared"]
    assert found.effects.query("gene == 'shared'")["lfsr"].isna().tolist()[:3] == [
        False,
        True,
        False,
    ]


def files(folder):
    return [path.read_bytes() for path in COMBINATION.tables(folder, {})]


def test_shards_and_little_memory_give_the_same_bytes(runs, combined, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "MOST_BYTES", 0)
    for shard in ("2/2", "1/2"):
        assert line(runs, "--out", tmp_path, "--shard", shard).returncode == 0
    assert "4 genes at 5% FDR in 3 contexts" in invoke("merge", tmp_path).stderr
    assert files(tmp_path) == files(runs["liver"].path.parent / "all")


@pytest.mark.long
def test_so_do_two_processes(runs, combined, tmp_path):
    assert line(runs, "--out", tmp_path, "--jobs", 2).returncode == 0
    assert files(tmp_path) == files(runs["liver"].path.parent / "all")


def test_mashr_gets_matrices_that_it_accepts(runs, combined):
    def read(name):
        return pd.read_csv(
            runs["liver"].path.parent / f"all/mashr_{name}.tsv", sep="\t", index_col=0
        )

    for kind in ("strong", "random"):
        bhat, shat = read(f"{kind}_bhat"), read(f"{kind}_shat")
        assert [*bhat] == [*MEMBERS]
        assert bhat.isna().equals(shat.isna())
        assert shat.min().min() > 0
    assert len(bhat) > 10 * len(read("strong_bhat")) == 90
    assert (
        read("strong_bhat").loc["shared:m10"].tolist() == combined.effects["estimate"][:3].tolist()
    )
    assert np.linalg.eigvalsh(read("correlation")).min() > 0


def test_runs_that_cannot_be_combined_are_refused_with_the_cause(runs, tmp_path):
    def said(*words):
        result = invoke(
            "combine",
            f"liver={runs['liver'].path}",
            *words,
            *["--out", tmp_path / "o"] * ("--out" not in words),
        )
        assert result.returncode == 2
        return result.stderr

    def other(name, genes=None, *given, **options):
        genes = expression(1).iloc[:, :1] if genes is None else genes
        return f"b={run_of(tmp_path / name, genes, *given, **options).path}"

    assert "at least two" in said()
    assert "write NAME=RUN_DIR" in said(runs["blood"].path)
    assert "Two runs are named" in said(f"liver={runs['blood'].path}")
    assert "they are one context" in said(f"b={runs['liver'].path}")
    assert "holds a run" in said(
        f"b={runs['blood'].path}", "--out", runs["blood"].path, "--overwrite"
    )
    assert "only one is a control with --shuffle" in said(other("1", shuffle=1))
    assert "shares no gene" in said(other("2", expression(1).add_prefix("x")))
    assert "shares no marker" in said(other("3", None, MARKERS.add_prefix("x")))
    assert "continuous predictors" in said(
        other("4", None, MARKERS + 5.5 * np.random.default_rng(5).random((N, P)))
    )
    given = other("5")
    (tmp_path / "5/genes.csv").unlink()
    assert said(given).startswith("b: ")


@pytest.mark.long
def test_the_report_shows_the_sharing_and_a_genes_effects(runs, combined):
    from playwright.sync_api import sync_playwright

    folder = runs["liver"].path.parent / "all"
    assert invoke("report", folder).returncode == 0
    with sync_playwright() as driver:
        tab, events = driver.chromium.launch(executable_path=program("chromium")).new_page(), []
        tab.on("pageerror", events.append)
        tab.goto((folder / "report.html").as_uri())
        assert tab.locator("#sharing img").count() == 2
        tab.fill("#search", "M40, shared absent")
        expected = {"shared", *combined.effects.query("term == 'm40'")["gene"]}
        assert set(tab.locator("#genes tbody button").all_text_contents()) == expected > {"shared"}
        assert "1 word matches nothing: absent." in tab.text_content("#reading")
        tab.fill("#search", "opposite")
        tab.goto("about:blank")
        tab.go_back()
        tab.click("#genes tbody button")
        shown = tab.locator("#effects tbody tr").first.locator("td").all_text_contents()
        own = combined.effects.query("gene == 'opposite'").iloc[0]
        assert (shown[0], float(shown[1])) == ("liver", pytest.approx(own["estimate"], rel=0.01))
        assert events == []


@pytest.mark.verify
@pytest.mark.parametrize("design", [contexts.NULLS[k] for k in (1, 3, 5, 7, 10, 13)], ids=str)
def test_null_genes_and_equal_effects_pass_seldom(design):
    genes = max(4000 // design.count, 600)
    for name, p in contexts.null_shares(np.random.default_rng(6), design, genes).items():
        assert_within(f"{name} under 0.05", (p < 0.05).mean(), high=0.065)
        assert_within(
            f"{name} under 0.001", np.sum(p < 0.001), high=stats.binom.isf(0.001, genes, 0.001) + 1
        )


@pytest.mark.verify
@pytest.mark.parametrize("pattern", contexts.PATTERNS)
def test_genes_are_gained_and_signs_are_right(pattern):
    found = contexts.gains(np.random.default_rng(7), pattern, 800)
    least = 1.5 if pattern == "All five" else 0.85
    assert_within("Genes, against the best context's", found["joint"] / found["best"], least)
    assert_within("Wrong among the effects with lfsr under 0.05", found["wrong"], high=0.05)


@pytest.mark.verify
def test_sets_shrink_and_still_cover():
    x = real.linkage_panels(outside("HETQTL_DATA", "geuvadis").parent)["GEUVADIS, from 30 Mb"].x
    found = contexts.set_sizes(np.random.default_rng(8), 600, x)
    assert_within(
        "The median set, against one context's", found["joint"][0] / found["alone"][0], high=0.501
    )
    assert_within("Cover", found["joint"][1], 0.93)


@pytest.mark.verify
def test_two_tissues_pass_more_genes_together_and_none_when_shuffled(tmp_path):
    mean, _, *shuffled = contexts.two_tissues(
        outside("HETQTL_DATA", "two_tissues").parent, tmp_path
    )
    assert_within("Genes together", mean["Together"], max(mean["Islet"], mean["Muscle"]))
    assert [row["Together"] for row in shuffled] == [0, 0]


@pytest.mark.verify
def test_siblings_in_different_contexts_are_allowed_for():
    """Taken as strangers, they would pass 11% of these genes."""
    cohort = designs.sibships(random := np.random.default_rng(9), 1200)
    shared = designs.polygenic(random, 1200, cohort.genotypes[:, designs.MARKERS :])
    tables = replace(cohort, expression=shared + random.standard_normal(shared.shape)).inputs(None)
    inputs = {
        f"c{k}": tables | {"genes": tables["genes"].iloc[:, k::2], "kinship": "auto"}
        for k in (0, 1)
    }
    options = hetqtl.Options(cis_window=cohort.window, permutations=250)
    runs = {name: hetqtl.map_genes(**own, options=options, jobs=1) for name, own in inputs.items()}
    assert_error_rate(hetqtl.combine(runs, inputs=inputs, jobs=1).genes["p_mean"] < 0.05)
