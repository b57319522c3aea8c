import contextlib
import sqlite3
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gwas_study import FIRST, SECOND, SITES, X
from helpers import assert_null_tail, assert_within, outside

import hetqtl
from hetqtl import Options
from hetqtl.inference.fitting import marker_weights
from hetqtl.prepare.gene import gene_of
from hetqtl.prepare.load.loading import load_study
from hetqtl.settings import Inputs
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts import designs, real
from studies.cohorts.cohort import Cohort, standard


@pytest.fixture(scope="module")
def written(scanned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")
    return folder, *hetqtl.weights(scanned, out=folder)


def weights_of(cohort, **options):
    return cohort.follow(hetqtl.weights, cohort.run({"permutations": 250} | options))


def by_marker(weights, genes, markers):
    table = weights.pivot(index="gene", columns="term", values="weight")
    return (
        table.reindex([f"g{j}" for j in range(genes)])
        .reindex(columns=[f"m{j}" for j in range(markers)])
        .fillna(0)
        .to_numpy()
    )


def test_weights_are_effects_for_each_copy(written):
    _, weights, models = written
    found = weights.query("gene == 'two'").set_index("term")
    true = {f"rs{FIRST}": 1.2, f"rs{SECOND}": 0.8}
    assert found["weight"][[*true]].to_dict() == pytest.approx(true, abs=0.2)
    assert found["effect_allele"].tolist() == SITES.set_index("id")["alt"][found.index].tolist()
    models = models.set_index("gene")
    assert models.query("cv_p < 0.05").index.tolist() == ["two", "lowered", "apart", "gaps"]
    assert models.loc["constant", ["status", "n_terms"]].tolist() == ["skipped", 0]
    assert models["n_terms"][:-1].to_dict() == weights.groupby("gene").size().to_dict()


def test_the_database_and_covariances_give_s_predixcans_z(written):
    folder, weights, _ = written
    with contextlib.closing(sqlite3.connect(folder / "predictdb.db")) as database:
        rows = pd.read_sql(
            "SELECT rsid, weight, ref_allele, eff_allele, varID FROM weights WHERE gene = 'two'",
            database,
        )
        extra = pd.read_sql("SELECT * FROM extra", database).set_index("gene")
    assert extra.index.tolist() == ["two", "lowered", "apart", "gaps"]
    assert extra.loc["two", "n.snps.in.model"] == len(rows)
    np.testing.assert_allclose(rows["weight"], weights.query("gene == 'two'")["weight"], 1e-7)
    places = rows["rsid"].str[2:].astype(int)
    assert (
        rows[["ref_allele", "eff_allele"]].to_numpy().tolist()
        == SITES[["ref", "alt"]].to_numpy()[places].tolist()
    )
    cells = pd.read_csv(folder / "covariances.txt.gz", sep=" ").query("GENE == 'two'")
    upper = cells.pivot(index="RSID1", columns="RSID2", values="VALUE").loc[
        rows["rsid"], rows["rsid"]
    ]
    covariances, w = upper.fillna(upper.T).to_numpy(), rows["weight"].to_numpy()
    trait = np.random.default_rng(0).normal(size=len(X))
    each = standard(trait) @ standard(X[:, places])
    summed = (w * covariances.diagonal() ** 0.5) @ each / (w @ covariances @ w) ** 0.5
    assert summed == pytest.approx(standard(trait) @ standard(X[:, places] @ w), rel=1e-5)


def test_cv_r2_is_that_of_weights_fitted_without_each_fold(tmp_path):
    random = np.random.default_rng(0)
    x, known = (
        linked_genotypes(random, 150, random.uniform(0.2, 0.5, 40)),
        random.normal(size=(150, 2)),
    )
    y = 0.4 * x[:, [3, 9, 30]].T + known[:, 0] + random.normal(size=(3, 150))
    cohort = Cohort(y, x, pd.DataFrame(known, columns=["a", "b"]))
    models = cohort.follow(hetqtl.weights, cohort.run(), out=tmp_path).models
    folds, sums = pd.read_csv(tmp_path / "folds.tsv", sep="\t")["fold"].to_numpy(), np.zeros((2, 3))
    for held in (folds == fold for fold in range(1, 6)):
        part = Cohort(y[:, ~held], x[~held], cohort.covariates[~held])
        rows, errors = (
            np.column_stack([np.ones(150), known]),
            y - by_marker(weights_of(part).weights, 3, 40) @ x.T,
        )
        for total, values in zip(sums, (errors.T, y.T), strict=True):
            total += np.sum(
                (values - rows @ np.linalg.lstsq(rows[~held], values[~held])[0])[held] ** 2, 0
            )
    np.testing.assert_allclose(models["cv_r2"], 1 - sums[0] / sums[1], atol=1e-5)


def test_held_out_samples_have_no_say_in_the_factors(tmp_path):
    random = np.random.default_rng(0)
    cohort = Cohort(random.normal(size=(10, 80)), random.integers(3, size=(80, 5))).with_factors(
        random, 3
    )

    def factors(cohort):
        study = load_study(Inputs(**cohort.inputs(tmp_path)), Options(hidden_factors=3), 5)
        return study.fold_covariates[0], study.folds == 0

    before, held = factors(cohort)
    training = Cohort(
        cohort.expression[:, ~held], cohort.genotypes[~held], background=cohort.background[:, ~held]
    )
    alone = load_study(Inputs(**training.inputs(tmp_path)), Options(hidden_factors=3)).covariates
    np.testing.assert_allclose(
        np.abs(np.corrcoef(alone, before[:, ~held])[:3, 3:]), np.eye(3), atol=1e-8
    )
    copied = cohort.background.copy(), cohort.expression.copy()
    for values in copied:
        values[:, held] = values[:, ~held][:, : held.sum()]
    after = factors(replace(cohort, background=copied[0], expression=copied[1]))[0]
    np.testing.assert_allclose(after[:, ~held], before[:, ~held], atol=1e-8)
    np.testing.assert_allclose(after[:, held], before[:, ~held][:, : held.sum()], atol=1e-8)


def test_the_polygenic_part_is_a_ridge_regression(monkeypatch):
    random = np.random.default_rng(0)
    x = 1.0 * random.integers(2, size=(120, 200))
    gene = gene_of(x @ random.normal(0, 0.2, 200) + random.normal(size=120), x, 1)
    monkeypatch.setattr(marker_weights, "_trimmed", lambda _, terms, effects: (terms, 0 * effects))
    _, weights = marker_weights.marker_weights(gene, Options(), True)
    z, effects = standard(x), weights * x.std(axis=0)
    penalties = z.T @ (gene.expression - z @ effects) / effects  # by the normal equations
    assert np.median(penalties) > 1
    np.testing.assert_allclose(penalties, np.median(penalties), 0.01)


def test_a_kinship_adds_it_in_a_cross():
    random = np.random.default_rng(0)
    x = (
        1.0
        * (
            (random.random((400, 6, 25)) < 0.1).cumsum(axis=2)
            + random.integers(2, size=(400, 6, 1))
        )
        % 2
    )
    x, positions = (
        x.reshape(400, -1),
        pd.DataFrame({"chrom": np.arange(150) // 25 + 1, "pos": 10**5 * (1 + np.arange(150))}),
    )
    genetic = random.normal(0, 0.17, (6, 150)) @ x.T + x[:, 40]
    cohort = Cohort(
        (genetic + random.normal(size=genetic.shape))[:, :200], x[:200], None, positions
    )
    errors = {}
    for kinship in (None, "auto"):
        found = weights_of(replace(cohort, kinship=kinship))
        errors[kinship] = np.var(
            genetic[:, 200:] - by_marker(found.weights, 6, 150) @ x[200:].T, axis=1
        ).mean()
        assert found.models["cv_r2"].mean() > 0.15
    assert errors["auto"] < 0.8 * errors[None]


def test_an_outlier_gets_no_weight_and_a_huge_effect_all_of_its_own():
    random = np.random.default_rng(0)
    x = linked_genotypes(random, 200, random.uniform(0.2, 0.5, 40))
    x[:, 5], x[:, 6] = np.arange(200) == 0, np.arange(200) % 25 == 1
    y = random.normal(size=(3, 200)) + np.array(
        [500 * x[:, 5] + x[:, 20], 30 * x[:, 6], 200 * x[:, 20]]
    )
    found = by_marker(weights_of(Cohort(y, x)).weights, 3, 40)
    assert abs(found[0, 5]) < 5
    np.testing.assert_allclose(found[[0, 1, 2], [20, 6, 20]], [1, 30, 200], 0.03, 0.3)


def null_cohort(name, random):
    if name in ("sibships", "two_samples"):
        return getattr(designs, name)(random, 1200)
    if name == "a cross with a kinship":
        x = real.genotypes(outside("HETQTL_DATA", "yeast").parent, "yeast").to_numpy(float) - 1
        return Cohort(random.standard_t(4, (1200, len(x))), x, kinship="auto")
    x = linked_genotypes(
        random, 150, random.uniform(0.02, 0.5, 2 if name == "two markers" else 150)
    )
    y = random.normal(size=(1200, 150))
    y = {"skew": np.exp(1.5 * y), "ties": np.maximum(y, 0.8)}.get(name, y)
    return Cohort(y, x).with_factors(random, others=0) if name == "factors" else Cohort(y, x)


@pytest.mark.verify
@pytest.mark.parametrize(
    "name",
    ["two markers", "skew", "ties", "factors", "sibships", "two_samples", "a cross with a kinship"],
)
def test_cv_p_holds_its_level(name):
    p = weights_of(null_cohort(name, np.random.default_rng(31))).models["cv_p"]
    assert_within("cv_p under 0.05", (p < 0.05).mean(), 0.002, 0.06)
    assert_null_tail(p)
