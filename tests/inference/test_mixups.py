"""Mixed-up samples are found and named, and nobody else is accused."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_shards_agree,
    assert_within,
    fit,
    invoke,
    outside,
    refusal,
    saved,
    study_of,
)

from hetqtl import load_run
from hetqtl.inference.association.mixups import find_mixups
from hetqtl.inference.association.sample_profile import Profile
from hetqtl.io.results.proposals import KEPT, MAP
from studies.cohorts import mixups
from studies.workspace import replicated

ALONE = dict.fromkeys(["covariates", "gene_positions", "marker_positions"])
N, GENES = 120, 30
IDS = pd.Index([f"s{j:03}" for j in range(N)], name="sample")
# Whose expression each wrongly labelled sample has: a swap, a ring, and somebody without a sample.
MIXED = {"s001": "s002", "s002": "s001", "s010": "s011", "s011": "s012", "s012": "s010"}
MIXED["s020"] = "s119"


def profiles(seed, source, genes=60, signal=0.5, noise="standard_normal", people=None):
    random, n = np.random.default_rng(seed), len(source)
    predicted = (random.binomial(2, 0.5, (genes, people or n)) - 1) * (2 * signal) ** 0.5
    errors = random.standard_t(3, (genes, n)) if noise == "t" else random.normal(size=(genes, n))
    return [
        Profile(*each, signal)
        for each in zip(predicted[:, source] + errors, predicted, strict=True)
    ]


@pytest.mark.parametrize("noise", ["normal", "t"])
@pytest.mark.parametrize("seed", range(3))
def test_swaps_and_rings_are_undone(seed, noise):
    source, own = mixups.planted(np.random.default_rng(seed), 300), np.arange(300)
    found = find_mixups(profiles(seed, source, 150, noise=noise), own)
    np.testing.assert_array_equal(found.is_mismatched, source != own)
    is_named = found.match >= 0
    np.testing.assert_array_equal(found.match[is_named], source[is_named])
    assert is_named.sum() > 0.9 * found.is_mismatched.sum()


def test_a_large_study_that_seeks_its_rivals_once_finds_the_same(monkeypatch):
    source, own = mixups.planted(np.random.default_rng(0), 300), np.arange(300)
    monkeypatch.setattr("hetqtl.inference.association.mixups.COMPARED_SAMPLES", 200)
    found = find_mixups(profiles(0, source, 150), own)
    np.testing.assert_array_equal(np.where(found.is_mismatched, found.match, own), source)


@pytest.mark.parametrize("signal", [0.02, 0.1, 0.5, 5])
def test_the_evidence_is_a_bayes_factor(signal):
    """By Markov's inequality, it exceeds k in under one in k of the right labels."""
    own = np.arange(2000)
    found = find_mixups(profiles(0, own, 150, signal), own)
    assert found.is_mismatched.mean() <= 1 / 1000
    for k in (10, 100):
        assert np.mean(found.evidence > np.log(k)) <= 1 / k
    assert np.isnan(found.evidence).all() == (signal == 0.02)


def test_the_order_of_the_samples_does_not_matter():
    source, own = mixups.planted(np.random.default_rng(0), 200), np.arange(200)
    given, order = profiles(1, source), np.random.default_rng(1).permutation(200)
    turned = [each._replace(observed=each.observed[order]) for each in given]
    one, other = find_mixups(given, own), find_mixups(turned, own[order])
    np.testing.assert_array_equal(one.match[order], other.match)
    np.testing.assert_allclose(one.evidence[order], other.evidence, rtol=0.1, atol=1)


def test_shared_noise_hides_no_mixup_and_a_mixup_is_no_factor():
    """With fewer samples than genes, one sample's errors are as large as a factor."""
    random, own = np.random.default_rng(3), np.arange(90)
    source, factors = mixups.planted(random, 90), random.normal(size=(3, 90))
    given = [
        each._replace(observed=each.observed + random.normal(0, 1.5, 3) @ factors)
        for each in profiles(3, source, 200, 0.4)
    ]
    np.testing.assert_array_equal(find_mixups(given, own).is_mismatched, source != own)


@pytest.mark.parametrize("n", [15, 30])
def test_a_few_samples_among_many_genotyped_are_not_accused(n):
    own = 3 * np.arange(n)
    runs = [find_mixups(profiles(seed, own, 30, 2, people=3 * n), own) for seed in range(20)]
    assert np.mean([each.is_mismatched for each in runs]) <= 1 / 200
    assert np.mean([each.evidence < 0 for each in runs]) > 0.9


def test_a_hotspot_counts_once():
    """Or one wrong call would speak against a sample in every gene."""
    own, (first, *others) = np.arange(200), profiles(2, np.arange(200), 30, 1)
    wrong = first.predicted.copy()
    wrong[0] = -3 * np.sign(wrong[0] + 0.1)
    errors = np.random.default_rng(0).normal(size=(100, 200))
    found = find_mixups([Profile(first.predicted + e, wrong, 1) for e in errors] + others, own)
    assert (found.n_genes, found.is_mismatched.any()) == (30, False)


def tables(seed=0):
    random = np.random.default_rng(seed)
    x = pd.DataFrame(random.binomial(2, 0.5, (N, 2 * GENES)), IDS).add_prefix("m")
    y = 2.0 * x.iloc[:, :GENES].to_numpy() + random.normal(size=(N, GENES))
    return pd.DataFrame(y, IDS).add_prefix("g"), x


def files(folder, y, x):
    return ALONE | {"genes": saved(y, folder / "y.tsv"), "markers": saved(x, folder / "x.tsv")}


def flagged(run):
    rows = run.sample_checks.query("status != 'ok'").fillna({"best_match": ""})
    return {row.sample: (row.status, row.best_match) for row in rows.itertuples()}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """s030 is a stranger's."""
    folder, (y, x) = tmp_path_factory.mktemp("mixed"), tables()
    y = y.loc[[MIXED.get(name, name) for name in IDS]].set_axis(IDS).drop("s119")
    y.loc["s030"] = tables(1)[0].loc["s030"]
    given = files(folder, y, x)
    return fit(folder / "out", **given), given


def test_a_run_names_them_and_relabels_nobody(mixed):
    run, _ = mixed
    expected = {sample: ("mismatch", match) for sample, match in (MIXED | {"s030": ""}).items()}
    assert flagged(run) == expected
    assert run.info["warnings"][0].startswith("7 of 119 samples may be mixed up")
    assert (run.genes["n_samples"] == 119).all()


def test_the_proposals_mend_the_run(mixed, tmp_path):
    run, given = mixed
    age = pd.DataFrame({"age": np.random.default_rng(0).normal(size=N)}, IDS)
    given = given | {"covariates": saved(age, tmp_path / "age.tsv")}
    for option, name, count in (("sample_map", MAP, 118), ("samples", KEPT, 112)):
        mended = fit(tmp_path / option, **given, **{option: run.path / name})
        assert (flagged(mended), mended.info["n_samples"]) == ({}, count)
        assert not (mended.path / MAP).exists()
        assert mended.coefficients["se"].median() < run.coefficients["se"].median()


def test_a_proposal_is_not_replaced_by_the_run_that_reads_it(mixed, tmp_path):
    _, given = mixed
    fit(tmp_path, **given)
    assert "is an input" in refusal(tmp_path, **given, sample_map=tmp_path / MAP, overwrite=True)
    fit(tmp_path, **given, gene="g0", overwrite=True)
    assert not (tmp_path / MAP).exists()


def test_shards_and_parquet_give_the_same_verdicts(mixed, tmp_path):
    run, given = mixed
    assert_shards_agree(tmp_path / "shards", run, **given)
    assert load_run(tmp_path / "shards").info["warnings"] == run.info["warnings"]
    other = fit(tmp_path / "parquet", **given, format="parquet")
    pd.testing.assert_frame_equal(other.sample_checks, run.sample_checks)


def test_the_report_shows_them_first(mixed):
    assert invoke("report", mixed[0].path, "--plots", 0).returncode == 0
    page = (mixed[0].path / "report.html").read_text()
    top = page[: page.index('id="checks"')]
    assert all(part in top for part in ("may be mixed up", "evidence against its own", "s119"))


def test_copies_are_told_from_twins_and_repeats(tmp_path):
    y, x = tables()
    again = 2 * x.to_numpy()[:, :GENES] + np.random.default_rng(1).normal(size=(N, GENES))
    x.loc["s001"] = x.loc["s000"]
    y.loc["s011"] = y.loc["s010"] + 0.01
    x.loc["s021"], y.loc["s021"] = x.loc["s020"], again[20]
    y.loc["s031"] = again[30]
    donors = "".join(f"{name}\t{name.replace('s031', 's030')}\n" for name in IDS)
    (tmp_path / "map.tsv").write_text("rna_id\tdna_id\n" + donors)
    run = fit(tmp_path / "out", **files(tmp_path, y, x), sample_map=tmp_path / "map.tsv")
    pairs = {"s000": "s001", "s001": "s000", "s010": "s011", "s011": "s010"}
    assert flagged(run) == {sample: ("duplicate", other) for sample, other in pairs.items()}
    assert {*IDS} - {*(run.path / KEPT).read_text().split()} == {"s001", "s011"}
    assert "'s020' and 's021', have the same calls" in " ".join(run.info["warnings"])


def test_without_evidence_nobody_is_cleared(mixed, tmp_path):
    _, given = mixed
    few = fit(tmp_path / "few", **given, gene=["g0", "g1", "g2"])
    assert {*few.sample_checks["status"]} == {"untested"}
    assert {*fit(tmp_path / "control", **given, shuffle=1).sample_checks["status"]} == {"untested"}
    y, x = tables()
    y.loc["s005", y.columns[3:]] = np.nan
    assert flagged(fit(tmp_path / "gaps", **files(tmp_path, y, x))) == {"s005": ("untested", "")}


@pytest.mark.verify
@pytest.mark.parametrize("study", ["Yeast", "GEUVADIS", *mixups.SIMULATED])
def test_planted_mixups(study):
    is_real = study not in mixups.SIMULATED
    given = {
        "study": study,
        "data": outside("HETQTL_DATA", study.lower()).parent if is_real else None,
    }
    counts = replicated(mixups.trial, [given | {"plant": True}], 4).sum(numeric_only=True)
    clean = replicated(mixups.trial, [given | {"plant": False}], 1).iloc[0]
    assert_within(f"{study}: found", counts["found"] / counts["mixed"], 0.949)
    assert_within("Named rightly", counts["right"] / counts["named"], 0.949)
    for each in (counts, clean):
        assert_within("Flagged without cause", each["accused"] / each["others"], high=0.005)


@pytest.mark.verify
def test_the_published_intercross(tmp_path):
    runs = mixups.intercross(outside("HETQTL_DATA", "two_tissues").parent, tmp_path)
    before, _, after, _ = (list(mixups.loci_row(run).values())[1:] for run in runs.values())
    same, both = mixups.agreement(runs)
    assert_within("Islet samples flagged", before[0], 69)
    assert_within("The same match in both tissues", same / both, 0.9)
    assert_within("Mean loci with the map, against without", after[1] / before[1], 1.25)
    assert before[2] >= 8 > 2 >= after[2]


@pytest.mark.parametrize(("heading", "expected"), [("sample", 1), ("dna_id", 2)])
def test_under_the_proposed_map_covariates_stay_unless_they_are_the_dna_s(mixed, heading, expected):
    run, given = mixed
    known = pd.DataFrame({"number": np.arange(N)}, IDS.rename(heading))
    study = study_of(given["genes"], given["markers"], covariates=known, sample_map=run.path / MAP)
    assert study.covariates[0, study.samples.index("s001")] == expected
