"""EPS-LASSO and EPS-LM (Xu et al. 2018), for traits sampled from their extremes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.methods import paths
from hetqtl.methods.abilities import FitsByRule, HasCostlyTests, HasOwnTests, RefitsItself
from hetqtl.methods.decorrelation import directions
from hetqtl.methods.fits import Effects, Estimates, Fit, Tuning
from hetqtl.methods.truncated import Likelihood, Maximum, Trait, maximise
from hetqtl.options import Options
from hetqtl.prepare.predictors import Predictors
from hetqtl.prepare.problem import Problem
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import predict
from hetqtl.solvers.sketch import NO_SKETCH

# Of the samples. With more terms the refit's sigma is too small for the tests to hold.
MOST_TERMS = 0.25
TOLERANCE, MOST_STEPS = 1e-6, 500
CELLS_PER_BATCH = 1_000_000


def _trait(problem: Problem) -> Trait:
    """On the problem's scale, but with the covariates' part still in it."""
    centre = problem.expression.mean()
    lower, upper = ((c - centre) / problem.scale for c in problem.thresholds)
    return Trait((problem.expression - centre) / problem.scale, lower, upper)


def _maximum(trait: Trait, predictors: Predictors) -> Maximum:
    start = np.linalg.lstsq(predictors.rows.T, trait.values)[0]
    spread = float(np.std(trait.values - start @ predictors.rows))
    return maximise(trait, predictors.rows[None], np.append(start, np.log(max(spread, 1e-8))))


def _refitted(trait: Trait, predictors: Predictors, terms: Indices) -> tuple[Likelihood, Floats]:
    """At the maximum on these terms; and their coefficients."""
    rows = predictors.take(terms)
    best = _maximum(trait, rows)
    coefficients = best.coefficients[0]
    return trait.at(coefficients @ rows.rows, best.log_sigma[0]), coefficients[predictors.k :]


def _as_effects(problem: Problem, trait: Trait, coefficients: Floats) -> Effects:
    """As a predictor of `problem.y`, from which the covariates' part is already gone."""
    predictors = problem.mean
    effects = Effects.of(coefficients, predictors.k)
    return replace(
        effects, fixed=effects.fixed - predictors.rows[: predictors.k] @ trait.values / predictors.n
    )


def solve_penalised(
    trait: Trait, rows: Floats, penalty: Floats, beta: Floats, log_sigma: float, watched: Flags
) -> tuple[Likelihood, bool]:
    """Step (ii) of Algorithm 1, in place, to a stationary point at lambda = penalty / sigma^2.

    At a fixed lambda a better fit lowers sigma, which weakens the penalty, and the path collapses.
    """
    current = trait.at(predict(rows, beta), log_sigma)
    check_all = True
    for _ in range(MOST_STEPS):
        slopes, information = penalty / current.sigma**2, current.mean_information
        working, trial = current.mean + current.mean_score / information, beta.copy()
        solved = solve_lasso(
            rows, NO_SKETCH, working, information, slopes, 0.0, trial, watched, check_all
        )
        before = slopes[beta != 0] @ np.abs(beta[beta != 0]) - current.value
        for _ in range(30):
            moved = trait.at(predict(rows, trial), log_sigma)
            if slopes[trial != 0] @ np.abs(trial[trial != 0]) - moved.value <= before + 1e-10:
                break
            trial = (trial + beta) / 2
        beta[:] = trial
        step = float(np.clip(moved.sigma_score.sum() / moved.sigma_information.sum(), -0.5, 0.5))
        change = max(abs(step), float(np.abs(moved.mean - current.mean).max()))
        log_sigma += step
        current = trait.at(moved.mean, log_sigma)
        if change < TOLERANCE and check_all:
            return current, solved
        check_all = change < TOLERANCE
    return current, False


def _path(problem: Problem, trait: Trait) -> Iterator[tuple[float, Fit]]:
    """Each fit with its BIC."""
    predictors = problem.mean
    null = _maximum(trait, predictors.take(np.arange(0)))
    beta, watched = (
        np.append(null.coefficients[0], np.zeros(predictors.p)),
        predictors.penalties(1.0) == 0,
    )
    current = trait.at(predict(predictors.rows, beta), null.log_sigma[0])
    largest = np.abs(predictors.markers @ current.mean_score).max() * current.sigma**2
    for penalty in paths.descending(float(largest) * (1 + 1e-4), paths.FINE):
        log_sigma = float(np.log(current.sigma))
        current, converged = solve_penalised(
            trait, predictors.rows, predictors.penalties(penalty), beta, log_sigma, watched
        )
        effects = _as_effects(problem, trait, beta)
        if len(effects.terms) > MOST_TERMS * (predictors.n - predictors.k) and penalty <= largest:
            return
        bic = -2 * float(current.value) + len(effects.terms) * np.log(predictors.n)
        yield bic, Fit(effects, {"lambda_mean": float(penalty / current.sigma**2)}, converged)


def _clear_terms(problem: Problem, terms: Indices) -> Indices:
    """Those that survive backward elimination by the extended BIC (Chen and Chen 2008).

    BIC's doubtful terms, if the tests adjusted for them, would cost both power and calibration.
    """
    predictors, trait = problem.mean, _trait(problem)
    while len(terms):
        best = _maximum(trait, predictors.take(terms))
        gains = (best.coefficients / best.errors)[0, predictors.k :] ** 2
        if gains.min() > np.log(predictors.n * predictors.p):
            break
        terms = np.delete(terms, gains.argmin())
    return terms


class TruncatedNormal(RefitsItself):
    def refit(self, problem: Problem, options: Options) -> Fit:
        """Step (iii) of Algorithm 1."""
        trait, k = _trait(problem), problem.mean.k
        best = _maximum(trait, problem.mean)
        estimates = Estimates(best.coefficients[0, k:], best.errors[0, k:], np.inf)
        tuning = Tuning(sigma=float(np.exp(best.log_sigma[0]) * problem.scale))
        effects = _as_effects(problem, trait, best.coefficients[0])
        return Fit(effects, tuning, bool(best.converged[0]), estimates=estimates)


class EpsLasso(TruncatedNormal, FitsByRule, HasCostlyTests):
    def fit(self, problem: Problem, options: Options) -> Fit:
        fit = min(_path(problem, _trait(problem)), key=lambda scored: scored[0])[1]
        again = self.refit(problem.take(fit.mean.terms), options)
        converged = fit.converged and again.converged
        return replace(
            fit,
            tuning=fit.tuning | again.tuning,
            converged=converged,
            estimates=again.estimates,
            nuisance=_clear_terms(problem, fit.mean.terms),
        )

    def test(self, problem: Problem, options: Options, fit: Fit, which: slice) -> Estimates:
        """Algorithm 2. A predictor in the model is scored with its own effect set to zero."""
        predictors, trait, support = problem.mean, _trait(problem), fit.nuisance
        terms = np.arange(predictors.p)[which]
        full, refitted = _refitted(trait, predictors, support)
        information = full.mean_information
        left = directions(predictors, information / information.mean(), support, terms, options)
        spread = np.sqrt(left**2 @ information)
        slope = np.maximum((left * predictors.markers[which]) @ information, 1e-300)
        score = left @ full.mean_score
        values, statistics = score / slope, score / spread
        for place in np.flatnonzero(np.isin(terms, support)):
            effect = refitted[np.searchsorted(support, terms[place])]
            values[place] += effect
            # The direction also moves the other selected predictors, as a refit would.
            direction = left[place]
            null = trait.at(full.mean - effect * direction, float(np.log(full.sigma)))
            statistics[place] = (
                direction @ null.mean_score / np.sqrt(direction**2 @ null.mean_information)
            )
        return Estimates(values, spread / slope, np.inf, statistics)


class EpsLm(TruncatedNormal, HasOwnTests):
    def test(self, problem: Problem, options: Options, fit: Fit, which: slice) -> Estimates:
        """Each predictor's own maximum likelihood fit, and its likelihood-ratio test."""
        predictors, trait = problem.mean, _trait(problem)
        null = _maximum(trait, predictors.take(np.arange(0)))
        start = np.concatenate([null.coefficients[0], [0.0], null.log_sigma])
        markers, step = (
            predictors.markers[which],
            max(1, CELLS_PER_BATCH // (predictors.n * (predictors.k + 1))),
        )
        values, errors, roots = [], [], []
        for batch in np.split(markers, np.arange(step, len(markers), step)):
            fixed = np.broadcast_to(
                predictors.rows[: predictors.k], (len(batch), predictors.k, predictors.n)
            )
            best = maximise(trait, np.concatenate([fixed, batch[:, None]], axis=1), start)
            values.append(np.where(best.converged, best.coefficients[:, -1], np.nan))
            errors.append(best.errors[:, -1])
            gains = 2 * np.maximum(best.log_likelihood - null.log_likelihood, 0.0)
            roots.append(np.sign(values[-1]) * np.sqrt(gains))
        return Estimates(
            np.concatenate(values), np.concatenate(errors), np.inf, np.concatenate(roots)
        )


EPS_LASSO, EPS_LM = EpsLasso(), EpsLm()
