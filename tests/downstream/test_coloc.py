import os
import shutil
import subprocess
from itertools import product

import numpy as np
import pandas as pd
import pytest
from gwas_study import SECOND, SITES, SPREAD, gwas, swapped, write_study
from helpers import assert_within, fit, invoke, outside

import hetqtl
from hetqtl.downstream.coloc import hypotheses
from hetqtl.prepare import study
from studies.cohorts import coloc as simulation
from studies.cohorts import sets

HYPOTHESES = [f"pp_h{k}" for k in range(5)]
IN_R = """
suppressMessages(library(coloc))
gwas <- read.delim("gwas.tsv")
trait <- list(snp = gwas$variant, beta = gwas$beta, varbeta = gwas$standard_error^2, type = "quant",
              MAF = gwas$effect_allele_frequency, N = gwas$n[1])
theirs <- with(suppressWarnings(finemap.abf(trait))[seq_len(nrow(gwas)), ], setNames(lABF., snp))
ours <- read.delim("factors.tsv")
found <- sapply(split(ours, ours$locus), function(rows) {
  factors <- setNames(rows$lbf, rows$variant)
  unlist(coloc.bf_bf(factors, theirs, trim_by_posterior = FALSE)$summary[, 4:8])
})
write.csv(t(found), "found.csv")
"""


@pytest.fixture
def coloc(scanned, file, tmp_path):
    def of(table, run=scanned, **given):
        path = file("gwas.tsv", table, index=False)
        return hetqtl.coloc(run, path, out=tmp_path / "out", overwrite=True, **given)

    return of


def shared(rows):
    return rows.query("pp_h4 > 0.8").set_index("gene")["direction"].to_dict()


def test_the_hypotheses_are_sums_over_the_places_of_two_causal_markers():
    gene, trait = np.random.default_rng(0).normal(6, 3, (2, 7))
    sums = np.array([1, 1e-4 * np.exp(gene).sum(), 1e-4 * np.exp(trait).sum(), 0, 0])
    for j, k in product(range(7), repeat=2):
        sums[3 + (j == k)] += (5e-6 if j == k else 1e-8) * np.exp(gene[j] + trait[k])
    np.testing.assert_allclose(hypotheses(gene, trait), sums / sums.sum())
    np.testing.assert_allclose(
        hypotheses(np.array([900.0]), np.array([2e4])), [0, 0, 0, 0, 1], atol=1e-9
    )


def test_a_second_signal_is_shared_and_a_neighbour_is_not(coloc, scanned):
    rows = coloc(gwas())
    loci = scanned.coefficients[["gene", "component", "term", "q_locus"]].to_numpy().tolist()
    assert sorted(rows[["gene", "component", "locus", "q_locus"]].to_numpy().tolist()) == sorted(
        loci
    )
    assert shared(rows) == {"two": 1, "lowered": -1, "gaps": 1}
    assert set(rows.query("pp_h4 > 0.8")["term"]) == {f"rs{SECOND}"}
    assert (rows.query("gene in ['two', 'apart']")["pp_h3"] > 0.99).sum() == 2
    np.testing.assert_allclose(rows[HYPOTHESES].sum(axis=1), 1, 1e-6)
    assert (rows["n_markers"] == len(SITES)).all()
    pd.testing.assert_frame_equal(coloc(swapped(gwas())), rows)


def test_a_variance_locus_is_shared_too(coloc):
    rows = coloc(gwas(SPREAD, -9))
    assert shared(rows) == {"spread": -1}
    assert rows.query("pp_h4 > 0.8")["component"].tolist() == ["variance"]


def test_a_gwas_that_lacks_the_causal_marker_says_so(coloc):
    rows = coloc(gwas().drop(index=SECOND).drop(columns=["effect_allele", "other_allele"]))
    assert rows.query("gene == 'lowered'")["overlap"].max() < 0.1
    assert rows["direction"].isna().all()


@pytest.mark.parametrize(
    "options",
    [
        {"coding": "genotypic"},
        {"merge_adjacent": 60},
        {"cis_window": None, "kinship": "auto"},
        {"cis_window": None, "streamed": True},
        {"method": "mgap"},
        {"method": "wcqr"},
        {"method": "lasso", "tune": "bic"},
        {"dominance": True, "transform": "rank-normal", "format": "parquet"},
    ],
    ids=str,
)
def test_any_kind_of_run_serves(coloc, tmp_path, options, monkeypatch):
    if (options := dict(options)).pop("streamed", False):
        monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)
    run = fit(tmp_path / "run", **write_study(tmp_path) | options)
    found = shared(coloc(gwas(), run))
    assert (found["lowered"], "apart" in found) == (-1, False)
    assert hetqtl.weights(run, gene="lowered").models["cv_r2"].item() > 0.15
    if "coding" in options:
        with pytest.raises(hetqtl.InputError, match="--coding genotypic"):
            hetqtl.export(run)
    else:
        pairs = pd.read_parquet(hetqtl.export(run)["mean.all"]).query("gene_id == 'lowered'")
        assert pairs.nsmallest(1, "pvalue")["beta"].item() == pytest.approx(-1, abs=0.3)


@pytest.mark.long
def test_the_r_package_agrees_on_the_exported_bayes_factors(coloc, scanned, tmp_path):
    rscript = outside("HETQTL_COLOC_R")
    table = gwas(SECOND, 3.5)[np.arange(len(SITES)) % 9 != 0]
    ours, files = coloc(table), hetqtl.export(scanned, out=tmp_path)
    variants = SITES.astype(str).drop(columns="id").agg("_".join, axis=1)
    table.assign(variant=variants).to_csv(tmp_path / "gwas.tsv", sep="\t", index=False)
    numbers, parts = ours.groupby(["gene", "component"]).cumcount() + 1, []
    for row, number in zip(ours.itertuples(), numbers, strict=True):
        own = pd.read_parquet(files[f"{row.component}.lbf_variable"])
        own = own[own["molecular_trait_id"] == row.gene]
        parts.append(own[["variant"]].assign(locus=row.Index, lbf=own[f"lbf_variable{number}"]))
    pd.concat(parts).to_csv(tmp_path / "factors.tsv", sep="\t", index=False)
    (tmp_path / "peer.R").write_text(IN_R)
    subprocess.run([rscript, "peer.R"], cwd=tmp_path, check=True, env={"PATH": os.environ["PATH"]})
    theirs = pd.read_csv(tmp_path / "found.csv", index_col=0)
    assert ours["pp_h4"].between(0.05, 0.95).any()
    np.testing.assert_allclose(ours[HYPOTHESES], theirs, atol=1e-5)


def test_several_gwas_are_named_apart_and_drawn(scanned, tmp_path):
    options = []
    for folder, causal in (("a", SECOND), ("b", SPREAD)):
        (tmp_path / folder).mkdir()
        gwas(causal).to_csv(tmp_path / folder / "g.csv", index=False)
        options += ["--gwas", tmp_path / folder / "g.csv"]
    said = invoke("coloc", scanned.path, *options, "--out", tmp_path).stderr
    assert "a/g.csv: 120 variants, 120 matched (0 flipped, 0 other strand, 17 ambiguous" in said
    assert "4 with pp_h4 over 0.8" in said
    counts = pd.read_csv(tmp_path / "coloc_variants.tsv", sep="\t")
    assert counts["gwas"].tolist() == ["a/g.csv", "b/g.csv"]
    drawn = invoke("plot", scanned.path, "--gene", "two", *options, "--out", tmp_path / "p.svg")
    assert drawn.returncode == 0, drawn.stderr
    assert (tmp_path / "p.svg").read_text().count("eQTL rs70: PP.H4 1.00, in the same") == 1
    assert "no locus" in invoke("plot", scanned.path, "--gene", "constant", *options).stderr


def test_the_colocalised_genes_are_named_and_drawn_by_default(scanned, tmp_path):
    run = shutil.copytree(scanned.path, tmp_path / "run")
    for name in ("g.csv", "other.csv"):
        gwas().to_csv(tmp_path / name, index=False)
    options = "--gwas", tmp_path / "g.csv"
    assert "Run hetqtl coloc first" in invoke("plot", run, *options).stderr
    named = [line.split()[0] for line in invoke("coloc", run, *options).stdout.splitlines()[1:]]
    assert sorted(named) == ["gaps", "lowered", "two"]
    assert invoke("plot", run, *options, "--format", "svg").returncode == 0
    assert {path.name for path in (run / "plots").iterdir()} == {f"{g}-coloc.svg" for g in named}
    assert "coloc first" in invoke("plot", run, "--gwas", tmp_path / "other.csv").stderr
    assert "--gene is needed" in invoke("plot", run).stderr


@pytest.mark.verify
@pytest.mark.parametrize("case", simulation.CASES)
def test_on_real_genotypes(case):
    panel = sets.windows(outside("HETQTL_DATA", "geuvadis").parent)["GEUVADIS, from 37 Mb"]
    found = pd.DataFrame(simulation.trial(np.random.default_rng(31), panel, case, 240)).mean()
    if case.startswith("None"):
        assert_within("Falsely shared", found["ours"], high=0.05)
    else:
        assert_within("Shared", found["ours"], max(0.5, 2 * found["single"] * ("only" not in case)))
