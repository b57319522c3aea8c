"""What genes share, be it blocks, nulls or a product, must not show in any gene's numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_gene

from hetqtl import Options, fit_gene
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.null import Null
from hetqtl.inference.permutation.permuted_scans import PermutedScans
from hetqtl.inference.permutation.weighting import Weighting
from hetqtl.io.genotypes.sites import Sites
from hetqtl.io.results.schema import CoefficientRows
from hetqtl.prepare.markers import design_cache
from hetqtl.prepare.markers.block import MarkerBlock, rounded
from hetqtl.prepare.markers.coding import prepare_markers
from hetqtl.prepare.markers.design import Design, Sharing
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.simulation.eqtl import linked_genotypes
from hetqtl.solvers.permutation import discounted, permuted_scores
from studies.cohorts.cohort import Cohort

N, P, REACH = 100, 1400, 330
discount_skew = np.vectorize(discounted)


@pytest.fixture(scope="module")
def cohort():
    """Windows over several blocks, with markers repeated across their edges, and gaps."""
    random = np.random.default_rng(0)
    x, edge = (
        linked_genotypes(random, N, random.uniform(0.1, 0.5, P)),
        design_cache.MARKERS_PER_BLOCK,
    )
    x[:, edge + 5], x[:, 400] = 2 - x[:, edge - 5], 2 - x[:, 100]
    homes, batch = np.arange(480, 1080, 50), np.arange(N) % 2
    y = random.standard_normal((len(homes), N)) * (1 + 2 * batch * (homes[:, None] % 100 > 50))
    y[::2] += 2.5 * x[:, 400] + 2.5 * x[:, edge + 5]
    y[3, :7] = np.nan
    positions = pd.DataFrame({"chrom": 1, "pos": np.arange(1, P + 1)})
    return Cohort(y, x, pd.DataFrame({"batch": batch}), positions, homes, REACH)


@pytest.mark.parametrize("method", ["hhr", "marginal"])
def test_a_window_of_blocks_is_the_same_markers_given_alone(cohort, method):
    run = cohort.run({"method": method})
    for number in (0, 1, 2, 3, 10):
        window = np.arange(cohort.homes[number] - REACH, min(cohort.homes[number] + REACH + 1, P))
        alone = fit_gene(
            cohort.expression[number],
            cohort.genotypes[:, window],
            Options(method=method),
            covariates=cohort.covariates,
            marker_names=[f"m{j}" for j in window],
        )
        assert run.genes["n_markers"][number] == alone.summary["n_markers"]
        assert run.genes["p_mean"][number] == pytest.approx(alone.p_mean, rel=0.3, abs=1e-3)
        for table in ("coefficients", "tests"):
            ours, theirs = getattr(run, table).query(f"gene == 'g{number}'"), getattr(alone, table)
            assert ours["term"].tolist() == theirs["term"].tolist()
            np.testing.assert_allclose(
                ours["estimate"], theirs["estimate"].astype(float), rtol=1e-6
            )


@pytest.mark.parametrize("change", [{}, {"window": None}, {"kinship": "auto"}])
def test_a_gene_has_the_same_numbers_alone_and_on_two_jobs(cohort, change):
    cohort = replace(cohort, **change)
    whole = cohort.run(jobs=2 if "kinship" in change else 1)
    for name in ("g2", "g3", "g7"):
        assert_same_gene(name, cohort.run(gene=name), whole)


@pytest.mark.parametrize("seed", range(4))
def test_kept_chunks_give_what_a_direct_scan_does(cohort, seed):
    random, everyone = np.random.default_rng(seed), np.arange(N)
    known, parts = cohort.covariates.to_numpy(float).T, []
    for start, sites in (
        (0, slice(random.integers(300), 512)),
        (512, slice(0, random.integers(1, 300))),
    ):
        values = cohort.genotypes[:, start : start + 512].T.copy()
        markers = prepare_markers(values, Sites.named(["m"] * 512), 2, Options())
        parts.append((MarkerBlock.of(markers, everyone, orthonormal_rows(known)[0], True), sites))
    design = Design.of(parts, known, [Sharing.BLOCKS, Sharing.EVERYTHING][seed % 2])
    window, scores = design.mean, random.gamma(2, size=(1, N))
    by_site = random.uniform(0.01, 1, 30).repeat(37)[: len(design.markers.sites)]
    weighting = Weighting.of(design, True, by_site)
    scans = PermutedScans(window, scores, weighting, 1, name=("test", seed))
    largest, average = scans.log_bfs(250, 250)
    centred = (scores - scores.mean()) / np.linalg.norm(scores - scores.mean())
    permuted = permuted_scores(centred, everyone, 0 * everyone, 1, 250, 250)[:, 0].astype(float)
    left = permuted - permuted @ window.basis.T @ window.basis
    markers = window.of_terms(np.arange(window.p))
    z = markers @ left.T / np.linalg.norm(left, axis=1)
    skews = np.mean(markers**3, axis=1) * np.sum(centred**3)
    r2 = discount_skew(z.T, skews) ** 2 / N
    direct = 0.45 * (N - window.k) * r2 / np.sqrt(1 - r2)
    weights = np.array([by_site[design.sites_of(term)].max() for term in range(window.p)])
    neg_log_weights = np.log(weights.max() / weights)
    np.testing.assert_allclose(largest, (direct - neg_log_weights).max(axis=1), atol=0.03)
    masses, edge = np.zeros((2, window.p)), parts[0][1].stop - parts[0][1].start
    for term in range(window.p):  # identical markers count once in each block
        for site in design.sites_of(term):
            masses[int(site >= edge), term] = max(masses[int(site >= edge), term], by_site[site])
    masses = masses.sum(axis=0) / masses.sum()
    np.testing.assert_allclose(weighting.masses, masses)
    np.testing.assert_allclose(average, np.log(np.exp(direct) @ masses), atol=0.01)


@pytest.mark.parametrize("n", [8, 373, 20_000])
def test_rounded_products_are_exact(n):
    rows = np.random.default_rng(n).standard_t(3, (40, n))
    whole, lengths = rounded(rows)
    np.testing.assert_array_equal(whole @ whole.T, whole.astype(int) @ whole.astype(int).T)
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    np.testing.assert_allclose(
        whole @ whole.T / lengths / lengths[:, None], unit @ unit.T, atol=5e-4
    )


def test_the_discount_is_wilson_and_hilfertys():
    z, skew = (a.ravel() for a in np.meshgrid(np.linspace(2, 9, 15), np.linspace(0.01, 1.5, 9)))
    expected = 6 / skew * (np.cbrt(1 + skew * z / 2) - 1) + skew / 6
    np.testing.assert_allclose(discount_skew(z, skew), expected, rtol=5e-3)
    np.testing.assert_allclose(discount_skew(-z, skew), z)


def test_permutations_stay_within_their_strata():
    strata, everyone = np.arange(N) % 3, np.arange(N)
    origins = Exchange(strata).permuted(1.0 * everyone[None], 1, 0, 2000)[:, 0].astype(int)
    assert (np.sort(origins) == everyone).all()
    assert (strata[origins] == strata).all()
    assert np.mean(origins == everyone) == pytest.approx(3 / N, rel=0.1)


def test_a_donors_samples_move_together():
    donors, everyone = np.arange(40).repeat(np.arange(40) % 4 + 1), np.arange(N)
    donors = np.random.default_rng(0).permutation(donors)
    origins = Exchange(None, donors).permuted(1.0 * everyone[None], 1, 0, 50)[:, 0].astype(int)
    assert (np.sort(origins) == everyone).all()
    for moved in donors[origins]:
        np.testing.assert_array_equal(moved[:, None] == moved, donors[:, None] == donors)
    assert np.mean(donors[origins] == donors) < 0.3


def test_a_misspelt_column_is_an_error():
    with pytest.raises(TypeError):
        CoefficientRows(p_ajusted=[0.1])
    with pytest.raises(AttributeError):
        CoefficientRows().p_ajusted = [0.1]


def test_a_windows_null_stops_sooner_unless_asked(cohort, monkeypatch):
    counts, resolve = set(), Null.resolve
    monkeypatch.setattr(
        Null, "resolve", lambda self, s, most: counts.add(most) or resolve(self, s, 250)
    )
    for given, expected in (
        ({}, 2000),
        ({"permutations": 500}, 500),
        ({"permutations": 40_000}, 10_000),
        ({"shared_permutations": 8000}, 8000),
    ):
        counts.clear()
        run = cohort.run(given, gene="g1")
        assert min(counts) == run.info["options"]["shared_permutations"] == expected
    counts.clear()
    cohort.run(gene="g3")  # a few missing values do not give it a null of its own
    assert counts == {2000}
    counts.clear()
    replace(cohort, expression=cohort.expression.round()).run(gene="g3")
    assert counts == {2000, 250}
