"""Shares of the variance, ratios, genotype classes and the total heritability."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within, outside, run_in
from scipy import optimize
from small_cross import Cross

from hetqtl import Options, map_genes
from studies.cohorts import designs, real, replication
from studies.cohorts.cohort import Cohort

N = 300


def unexplained(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)


def genotypes(random, kind):
    calls = random.binomial(1, 0.4, (2, N, 12))
    return {
        "diploid": calls.sum(axis=0),
        "haploid": calls[0],
        "inbred": 2 * calls[0],
        "dosages": np.clip(calls.sum(axis=0) + random.normal(0, 0.1, (N, 12)), 0, 2),
    }[kind] * 1.0


@pytest.mark.parametrize("kind", ["diploid", "haploid", "inbred", "dosages"])
def test_shares_ratios_and_classes_are_those_of_plain_regressions(kind):
    random = np.random.default_rng(0)
    x, age = genotypes(random, kind), random.normal(size=N)
    step, noise = 1 + (kind == "inbred"), random.normal(size=(2, N))
    y = np.array([x[:, 1] - 0.7 * x[:, 5] + age + noise[0], 3 ** (x[:, 8] / step) * noise[1]])
    run = Cohort(y, x, pd.DataFrame({"age": age})).run()
    loci = run.coefficients.set_index(["gene", "component", "term"])

    left, full = unexplained(y[0], age), unexplained(y[0], age, x[:, 1], x[:, 5])
    for own, other in ((1, 5), (5, 1)):
        share = (unexplained(y[0], age, x[:, other]) - full) / left
        assert loci["variance_explained"]["g0", "mean", f"m{own}"] == pytest.approx(share)
    spread = loci.loc["g1", "variance", "m8"]
    assert spread["variance_ratio"] == pytest.approx(np.exp(step * spread["estimate"]))
    assert spread["variance_ratio_low"] < 9 < spread["variance_ratio_high"] < 16

    slope = np.linalg.lstsq(np.column_stack([np.ones(N), age, x[:, 1], x[:, 5]]), y[0])[0][1]
    adjusted = pd.Series(y[0] - slope * (age - age.mean()))
    expected = adjusted.groupby(x[:, 1].round()).agg(["size", "mean", "std"]).reset_index()
    classes = run.genotype_classes.query("gene == 'g0' and term == 'm1'")
    np.testing.assert_allclose(classes.iloc[:, 3:].to_numpy(float), expected, rtol=1e-6)


@pytest.mark.parametrize("coding", ["additive", "genotypic"])
def test_a_missing_call_is_in_no_class_and_makes_no_heterozygote(coding):
    random = np.random.default_rng(1)
    x = 2 - genotypes(random, "inbred")
    y = 3 ** (x[:, 8] / 2) * random.normal(size=(1, N))
    x[:60, 8] = np.nan
    run = Cohort(y, x).run({"coding": coding})
    classes = run.genotype_classes.query("component == 'variance'")
    counts = [np.sum(x[:, 8] == k) for k in (0, 2)][:: 1 if coding == "additive" else -1]
    assert (classes["genotype"].tolist()[:2], classes["n"].tolist()[:2]) == ([0, 2], counts)
    if coding == "additive":
        assert run.coefficients["variance_ratio_high"].max() > 6


def test_a_share_includes_dominance_and_an_interaction_has_its_own():
    cross, random = Cross.of(0, N), np.random.default_rng(2)
    x, dose = cross.copies.to_numpy(float)[:, :40], random.normal(size=N)
    y = np.array([2 * (x[:, 5] > 0), x[:, 30] * dose]) + 0.3 * random.normal(size=(2, N))
    run = Cohort(y, x, pd.DataFrame({"dose": dose})).run({"interaction": "dose"})
    shares = run.coefficients.set_index(["gene", "component", "term"])["variance_explained"]
    both = 1 - unexplained(y[0], dose, x[:, 5], x[:, 5] == 1) / unexplained(y[0], dose)
    assert shares["g0", "mean", "m5"] == pytest.approx(both, abs=0.01)
    gain = unexplained(y[1], dose, x[:, 30]) - unexplained(y[1], dose, x[:, 30], x[:, 30] * dose)
    assert shares["g1", "gxe", "m30"] == pytest.approx(gain / unexplained(y[1], dose), abs=0.03)


def reml(y, kinship):
    """By matrices that are inverted outright: the estimate, and the log likelihood."""
    n = len(y)
    kinship = (centring := np.eye(n) - 1 / n) @ kinship @ centring

    def likelihood(h):
        v = h * kinship / kinship.diagonal().mean() + (1 - h) * np.eye(n)
        inverse = np.linalg.inv(v)
        left = y - inverse.sum(axis=0) @ y / inverse.sum()
        logs = np.linalg.slogdet(v)[1] + np.log(inverse.sum())
        return -(logs + (n - 1) * np.log(left @ inverse @ left)) / 2

    return optimize.minimize_scalar(lambda h: -likelihood(h), bounds=(0, 0.995)).x, likelihood


@pytest.mark.parametrize("missing", [0, 10, 100])
def test_the_total_heritability_is_reml_with_its_profile_interval(missing):
    cohort = designs.sibships(np.random.default_rng(3), 1)
    x, y = cohort.genotypes, cohort.expression
    y[0, len(x) - missing :] = np.nan
    kinship, kept = np.corrcoef((x - x.mean(axis=0)) / x.std(axis=0)), len(x) - missing
    names = cohort.inputs(None)["genes"].columns
    row = cohort.run(kinship=pd.DataFrame(kinship, names, names)).genes.iloc[0]
    best, likelihood = reml(y[0, :kept], kinship[:kept, :kept])
    assert row["heritability_total"] == pytest.approx(best, abs=0.005)
    for end in row[["heritability_low", "heritability_high"]]:
        assert likelihood(best) - likelihood(end) == pytest.approx(1.92, abs=0.1)


def test_it_keeps_the_chromosome_that_the_other_column_leaves_out():
    cohort = designs.sibships(random := np.random.default_rng(4), 1)
    cohort.expression[:] = 4 * cohort.genotypes[:, 50] + random.normal(size=len(cohort.genotypes))
    row = cohort.run().genes.iloc[0]
    assert row["heritability_total"] > max(0.7, row["heritability"] + 0.1)


@pytest.mark.long
def test_what_a_donors_samples_share_is_not_taken_for_genetic():
    random = np.random.default_rng(5)
    x = designs.sibships(random, 1).genotypes[:150]
    y = random.normal(size=(20, 150)).repeat(2, axis=1) + 0.3 * random.normal(size=(20, 300))
    genes = Cohort(y, x[:, ::10], donors=np.arange(300) // 2, kinship="auto").run().genes
    assert genes["heritability_total"].mean() < 0.2 < 0.7 < genes["heritability"].mean()


def test_without_a_kinship_there_is_none(baseline):
    assert baseline.genes["heritability_total"].isna().all()


@pytest.mark.verify
def test_it_agrees_with_gemma_on_the_mice(tmp_path):
    data = outside("HETQTL_DATA", "mice").parent
    markers = real.marker_table(data, "mice").query("pos > 0")
    x = real.genotypes(data, "mice")[markers.index]
    traits = pd.read_parquet(data / "mice/traits.parquet").set_index("sample").loc[x.index]
    bimbam = x.T.reset_index()
    bimbam.insert(1, "alleles", "A")
    bimbam.insert(2, "other", "G")
    bimbam.to_csv(tmp_path / "x.txt", header=False, index=False, na_rep="NA")
    traits.to_csv(tmp_path / "y.txt", sep="\t", header=False, index=False, na_rep="NA")
    (tmp_path / "all.txt").write_text("\n".join(map(str, range(len(x)))))
    (tmp_path / "few.txt").write_text("\n".join(x.columns[:20]))
    run_in(tmp_path, "gemma -g x.txt -p all.txt -gk 1 -o k")
    kinship = pd.DataFrame(np.loadtxt(tmp_path / "output/k.cXX.txt"), x.index, x.index)
    found = map_genes(traits, x.iloc[:, :20], Options(permutations=250), kinship=kinship).genes
    for number, ours in enumerate(found["heritability_total"], 1):
        run_in(
            tmp_path,
            f"gemma -g x.txt -snps few.txt -p y.txt -n {number} -k output/k.cXX.txt -lmm 1",
        )
        log = (tmp_path / "output/result.log.txt").read_text()
        theirs = float(log.partition("pve estimate in the null model =")[2].split()[0])
        assert_within(
            f"Trait {number}, {ours:.3f} from GEMMA's {theirs:.3f}", abs(ours - theirs), high=0.02
        )


@pytest.mark.verify
@pytest.mark.parametrize("noise", replication.NOISES)
def test_the_ratios_intervals_cover(noise):
    found = replication.ratio_cover(np.random.default_rng(6), noise, 2500, np.log(3))
    assert_within("Genes whose one marker was selected", found["selected"], 0.98)
    for command in ("fit", "replicate"):
        assert_within(f"Cover under {command}", found[command], 0.92, 0.975)
