"""The public data sets run as they are."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_error_rate, assert_within, outside, study_of
from scipy import stats

from hetqtl import Options, map_genes


def data(folder, *names):
    return [outside("HETQTL_DATA", folder, name) for name in names]


@pytest.mark.parametrize(("suffix", "impute"), [("", "mean"), ("_missing", "knn")])
def test_yeast_mating_locus_changes_the_variance_of_mfa2(suffix, impute):
    *files, positions = data(
        "yeast", "expression.parquet", f"genotypes{suffix}.parquet", f"markers{suffix}.tsv"
    )
    run = map_genes(*files, Options(impute=impute), marker_positions=positions, gene="YNL145W")
    locus = run.coefficients.query("component == 'variance'").iloc[0]
    assert run.genes["p_variance"][0] < 1e-3
    assert locus["chrom"] == "3"
    assert abs(locus["pos"] - 201_166) < 5000


@pytest.mark.verify
def test_yeast_real_and_shuffled():
    expression, markers = data("yeast", "expression.parquet", "genotypes.parquet")
    genes = pd.read_parquet(expression).columns[1::5].tolist()
    real, shuffled = (
        map_genes(expression, markers, Options(shuffle=seed), gene=chosen, jobs=1).genes
        for seed, chosen in ((None, genes[::4]), (1, genes))
    )
    assert (real["n_markers"] == 1226).all()
    assert_within("Genes at 5% FDR", (real["q_mean"] < 0.05).mean(), 0.4)
    for count in ("n_mean", "n_variance"):
        assert_error_rate(shuffled[count] > 0, f"Shuffled genes with {count}")


def test_matrixeqtl_sample_files():
    expression, markers, covariates, genes, snps = data(
        "matrixeqtl", "GE.txt", "SNP.txt", "Covariates.txt", "geneloc.txt", "snpsloc.txt"
    )
    given = {"covariates": covariates, "gene_positions": genes, "marker_positions": snps}
    tests = map_genes(expression, markers, Options(method="marginal"), **given).tests
    y, x, known = (
        pd.read_csv(file, sep="\t", index_col=0) for file in (expression, markers, covariates)
    )
    design = np.column_stack([np.ones(16), known.T, x.loc["Snp_05"]])
    best = tests.nsmallest(1, "p_value").iloc[0]
    assert (best["gene"], best["term"]) == ("Gene_03", "Snp_05")
    assert best["estimate"] == pytest.approx(np.linalg.lstsq(design, y.loc["Gene_03"])[0][-1])


@pytest.mark.parametrize(("population", "p"), [("CEU", 1.5e-4), ("YRI", 2.8e-16)])
def test_hapmap_marginal_p_of_rs965951(tmp_path, population, p):
    *files, samples = data("hapmap", "expression.parquet", "genotypes_cct8.parquet", "samples.tsv")
    chosen = pd.read_csv(samples, sep="\t").query(f"population == '{population}'")["sample"]
    (tmp_path / "samples.txt").write_text("\n".join(chosen))
    options = Options(method="marginal")
    run = map_genes(*files, options, gene="GI_6005726-S", samples=tmp_path / "samples.txt")
    found = run.tests.set_index("term").loc["rs965951", "p_value"]
    assert found == pytest.approx(p, rel=0.04, abs=0)


def test_geuvadis_dosages_against_a_direct_regression():
    import cyvcf2

    phenotypes, vcf = data("geuvadis", "phenotypes.bed.gz", "genotypes.vcf.gz")
    gene = pd.read_csv(phenotypes, sep="\t").iloc[100]
    options = Options(method="marginal", cis_window=20_000, maf=0.05)
    best = (
        map_genes(phenotypes, vcf, options, gene=gene.iloc[3]).tests.nsmallest(1, "p_value").iloc[0]
    )
    reader = cyvcf2.VCF(vcf)
    region = f"22:{gene.iloc[1] - 20_000}-{gene.iloc[1] + 20_001}"
    dosage = next(r.format("DS")[:, 0] for r in reader(region) if best["term"] == r.ID)
    line = stats.linregress(dosage.astype(float), gene[reader.samples].to_numpy(float))
    assert (best["estimate"], best["p_value"]) == pytest.approx((line.slope, line.pvalue), rel=1e-5)


@pytest.fixture
def pseudobulk():
    genes, markers, covariates = data(
        "pseudobulk", "monocytes.bed.gz", "chr22.bed", "covariates.tsv"
    )
    return {"genes": genes, "markers": markers, "covariates": covariates}


@pytest.mark.long
def test_shallow_libraries_keep_their_genes(pseudobulk):
    kept = [
        study_of(**pseudobulk, transform="counts", cis_window=10**6, min_count=least).readable
        for least in (None, 6)
    ]
    assert (kept[0].sum() >= 8000, kept[1].sum() < 3000) == (True, True)


@pytest.mark.verify
def test_shallow_libraries_lose_no_gene_to_the_filter_and_invent_none(pseudobulk):
    def passing(**settings):
        options = Options(transform="counts", cis_window=10**6, **settings)
        found = map_genes(**pseudobulk, options=options, jobs=1).genes
        return (found["q_mean"] < 0.05).sum()

    assert_within("Genes beyond those of --min-count 6", passing() - passing(min_count=6), -1)
    assert_within("Genes of a decoy run", passing(decoy=1), high=2)
