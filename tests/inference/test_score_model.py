"""The one way from scores to Bayes factors, with one alternative and with two."""

from functools import cached_property

import numpy as np
import plain_procedure as plain
import pytest
from helpers import gene
from scipy import stats

from hetqtl import Options
from hetqtl.inference.association import mean_variance
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import MeanScoreModel, ScoreModel
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.prepare import study
from hetqtl.prepare.gene import gene_of
from studies.cohorts.cohort import Cohort

N, PRIOR = 120, 0.4
ROUNDING = 0.005  # of a log BF, from 16 bits and from the kernel's cube root


class RanksOrValues(MeanScoreModel):
    @cached_property
    def others(self):
        return (ScoreModel(self.predictors, self.response, self.noise, log_prior=np.log(PRIOR)),)


def skewed_gene(seed, effect=0.5):
    x = gene(seed, n=N)[1]
    return effect * x[:, 5] + np.random.default_rng(seed).gamma(2, size=N), x


@pytest.mark.parametrize("given", [[], [3], [5, 20]])
@pytest.mark.parametrize("noisy", [0, 1])
def test_each_alternative_has_its_plain_log_bf_however_it_is_asked_for(given, noisy):
    y, x = skewed_gene(0)
    posed, sd = gene_of(y, x, ploidy=2), np.exp(noisy * np.linspace(0, 1, N))
    model, terms = RanksOrValues(posed.mean, posed.y[None], Noise(2 * np.log(sd))), np.arange(40)
    found = model.log_bf(terms, model.projection(np.array(given)) if given else None)
    others, known = np.delete(terms, given), np.c_[np.ones(N), x[:, given]] / sd[:, None]
    left, markers = plain.residuals(y / sd, known), plain.residuals(x / sd[:, None], known)
    ranks = plain.residuals(plain.normal_scores(left), known)
    for ours, scores, prior in zip(found, (ranks, left), (1, PRIOR), strict=True):
        expected = plain.log_bf(
            markers[:, others], scores, plain.skewness(scores), N - 1 - len(given)
        )
        np.testing.assert_allclose(ours[others], expected + np.log(prior), rtol=2e-3, atol=2e-3)
    assert (found[:, given] == -np.inf).all()
    for term in others[::7]:
        larger = model.projection(np.array([*given, term]))
        assert model.log_bf_given_others(larger)[-1] == pytest.approx(found[:, term].max())
    if not given and not noisy:
        np.testing.assert_allclose(model.scan(slice(0, 40)), found, atol=1e-9)


@pytest.mark.parametrize("held", [10**9, 0])
def test_the_gene_test_averages_over_alternatives(monkeypatch, held):
    monkeypatch.setattr(mean_variance, "MeanScoreModel", RanksOrValues)
    monkeypatch.setattr(study, "MOST_HELD_GENOTYPES", held)
    y, x = skewed_gene(1, effect=0.0)
    y = np.array([y, y + 0.2 * x[:, 5], y + 0.3 * x[:, 5]])
    found = Cohort(y, x).run({"permutations": 250}).genes["p_mean"]
    orders = Exchange().permuted(np.arange(float(N))[None], Options.seed, 0, 250)[:, 0].astype(int)

    def average(*both):
        x0, pairs = x - x.mean(axis=0), zip(both, (1, PRIOR), strict=True)
        each = (w * np.exp(plain.log_bf(x0, s - s.mean(), stats.skew(s), N - 1)) for s, w in pairs)
        return np.log(sum(each).mean())

    for ours, values in zip(found, y, strict=True):
        ranks = plain.normal_scores(values)
        null = [average(ranks[order], values[order]) for order in orders]
        reach = average(ranks, values) + np.array([ROUNDING, -ROUNDING])
        least, most = (plain.p_value(each, N - 1, np.array(null), N - 1) for each in reach)
        assert least - 1e-7 <= ours <= most + 1e-7
