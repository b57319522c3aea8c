"""A streamed genome and --exclude-cis, against the same markers held whole."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_gene, fit, invoke, table, table_bytes

from hetqtl import InputError, Options, fit_gene
from hetqtl.inference.permutation.weighting import GenomeWeighting, MarkerWeights
from hetqtl.prepare import study
from hetqtl.run import resources
from hetqtl.simulation.eqtl import linked_genotypes
from studies.cohorts.cohort import Cohort

N, PER_CHROMOSOME, SPACING = 150, 700, 3000
FEW = {"permutations": 500}


@pytest.fixture(scope="module")
def cohort():
    """Local, distant and variance loci; unequal noise, ties, gaps, and a locus that hides one."""
    random, p = np.random.default_rng(0), 3 * PER_CHROMOSOME
    x = linked_genotypes(random, N, random.uniform(0.15, 0.5, p))
    x[:, 40], x[:, 900] = 1, 2 - x[:, 890]
    homes, batch = np.array([100, 505, 690, 900, 1300, 1500, 1800, 2099]), np.arange(N) % 2
    y = random.standard_normal((len(homes), N))
    y[1] += 1.2 * x[:, 510] + 1.2 * x[:, 1900]
    y[2] = y[2] * (1 + 2 * batch) + 2 * x[:, 1000]
    y[3] = y[3] * np.exp(0.9 * x[:, 2000]) + 3 * x[:, 890]
    y[4] += 9 * x[:, 300] + 1.3 * x[:, 1700]
    y[5] = np.round(y[5] + x[:, 1505])
    y[6] += 1.5 * x[:, 20]
    y[6, :7], y[2, 140:] = np.nan, np.nan
    chrom, place = np.divmod(np.arange(p), PER_CHROMOSOME)
    positions = pd.DataFrame({"chrom": chrom + 1, "pos": SPACING * (place + 1)})
    return Cohort(y, x, pd.DataFrame({"batch": batch}), positions, homes)


@pytest.fixture(autouse=True)
def _loci_as_selected(monkeypatch):
    """A streamed posterior sees only some regions, and so may settle a near tie differently."""
    monkeypatch.setattr("hetqtl.inference.fitting.loci.MOST_MOVES", 0)


@pytest.fixture
def stream(monkeypatch):
    return lambda: monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", 0)


@pytest.fixture
def without_excerpt(monkeypatch):
    """The tied gene's own permutations then cover all the markers, as they do if those are held."""
    monkeypatch.setattr(GenomeWeighting, "excerpt", MarkerWeights.excerpt)


def assert_alike(run, other, repeats=0):
    """The permutations are the same, but rounding moves a large p-value past some of them."""
    loci = ["gene", "component", "term", "proxies", "interval_start", "interval_end"]
    pd.testing.assert_frame_equal(run.coefficients[loci], other.coefficients[loci])
    np.testing.assert_allclose(run.coefficients["estimate"], other.coefficients["estimate"], 1e-5)
    more, is_complete = (
        run.genes["n_markers"] - other.genes["n_markers"],
        run.genes["n_samples"] == N,
    )
    assert set(more[is_complete]) == {repeats}
    assert set(more) <= {repeats, repeats + 1, repeats + 2}  # as counted in all the samples
    for rows, name in (
        ("genes", "p_mean"),
        ("genes", "p_variance"),
        ("coefficients", "p_adjusted"),
    ):
        ours, theirs = (np.log(getattr(each, rows)[name]) for each in (run, other))
        np.testing.assert_allclose(ours, theirs, rtol=0.01, atol=0.1)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {}),
        ({}, {"exclude_cis": 40 * SPACING}),
        ({}, {"variance_covariates": False, "method": "hippo"}),
        ({"kinship": "auto"}, {"method": "lasso"}),
    ],
)
@pytest.mark.usefixtures("without_excerpt")
def test_a_streamed_genome_gives_what_one_held_whole_does(cohort, stream, change, options):
    cohort = replace(cohort, **change)
    held = cohort.run(FEW | options)
    stream()
    streamed = cohort.run(FEW | options)
    assert set(held.coefficients["gene"]) >= {"g1", "g2", "g3", "g4", "g6"}
    assert_alike(streamed, held)
    assert streamed.info["dropped"] == held.info["dropped"]


@pytest.mark.parametrize(
    ("options", "repeats"), [({"gene_test": "max"}, 0), ({"coding": "genotypic"}, 1)]
)
@pytest.mark.usefixtures("without_excerpt")
def test_it_does_without_weights_too(cohort, stream, monkeypatch, options, repeats):
    """Two homozygote indicators are identical, and each counts in its own block."""
    monkeypatch.setattr("hetqtl.inference.permutation.plan.WHOLE_RUN_MULTIPLE", 1)
    cohort = replace(cohort, homes=None)
    held = cohort.run(FEW | options)
    stream()
    assert_alike(cohort.run(FEW | options), held, repeats)


def test_a_streamed_gene_has_the_same_numbers_however_it_is_run(cohort, stream):
    stream()
    whole = cohort.run(FEW)
    for other in (cohort.run(FEW, jobs=2), cohort.run(FEW, gene=["g2", "g5", "g6"])):
        for name in other.genes["gene"]:
            assert_same_gene(name, other, whole)


def test_streamed_shards_merge_to_one_run_and_can_be_drawn(stream, tmp_path):
    stream()
    given = FEW | {"gene": table("expression").index[:8].tolist(), "exclude_cis": 100_000}
    fit(tmp_path / "whole", **given)
    for number in (1, 2):
        fit(tmp_path / "split", shard=f"{number}/2", **given)
    assert invoke("merge", tmp_path / "split").returncode == 0
    assert table_bytes(tmp_path / "split") == table_bytes(tmp_path / "whole")
    assert invoke("plot", tmp_path / "whole", "--gene", given["gene"][0]).returncode == 0
    assert len(list(tmp_path.glob("whole/**/*.png"))) == 1


def test_excluding_cis_is_leaving_those_markers_out(cohort):
    reach, options = 40 * SPACING, Options(**FEW)
    run = cohort.run(FEW | {"exclude_cis": reach})
    assert run.coefficients.query("gene == 'g1' and component == 'mean'")["term"].tolist() == [
        "m1900"
    ]
    for number in (1, 2, 7):
        chrom, pos = cohort.positions.iloc[cohort.homes[number]]
        near = (cohort.positions["chrom"] == chrom) & (abs(cohort.positions["pos"] - pos) <= reach)
        alone = fit_gene(
            cohort.expression[number],
            cohort.genotypes[:, ~near],
            options,
            covariates=cohort.covariates,
        )
        assert run.genes["n_markers"][number] == alone.summary["n_markers"]
        assert np.log(run.genes["p_mean"][number]) == pytest.approx(np.log(alone.p_mean), 0.1, 0.2)


def test_excluding_cis_needs_positions_and_something_left(cohort):
    with pytest.raises(InputError, match="--exclude-cis needs --gene-positions"):
        replace(cohort, homes=None).run({"exclude_cis": 0})
    with pytest.raises(InputError, match="leaves nothing of --cis-window"):
        Options(cis_window=1000, exclude_cis=1000)
    first = slice(0, PER_CHROMOSOME)
    one = Cohort(cohort.expression[:1], cohort.genotypes[:, first], None, cohort.positions[first])
    genes = replace(one, homes=cohort.homes[:1]).run({"exclude_cis": 10**9}).genes
    assert genes["message"].tolist() == ["every marker is within --exclude-cis"]


def test_only_what_cannot_stream_has_a_limit(cohort, stream, monkeypatch):
    stream()
    monkeypatch.setattr(resources, "MOST_GENOTYPES_PER_GENE", 1000)
    assert cohort.run(FEW, gene="g0").genes["status"].tolist() == ["ok"]
    with pytest.raises(InputError, match="Without --tune bic, the markers would be streamed"):
        cohort.run({"tune": "bic"})
