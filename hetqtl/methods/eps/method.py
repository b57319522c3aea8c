"""EPS-LASSO and EPS-LM (Xu et al. 2018), for traits sampled from their extremes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hetqtl.arrays import Flags, Floats, Indices
from hetqtl.errors import SkipGene
from hetqtl.methods.common import paths
from hetqtl.methods.common.penalties import VANISHED_VARIANCE, NoMinimum, found_at
from hetqtl.methods.eps.decorrelation import TAG_R2, directions, group_directions
from hetqtl.methods.eps.truncated import Likelihood, Maximum, Trait, maximise
from hetqtl.methods.fits import Effects, Estimates, Fit, Tuning
from hetqtl.methods.method import Method
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import Predictors
from hetqtl.prepare.problem import Problem
from hetqtl.prepare.ranks import untied_scores
from hetqtl.solvers.lasso import solve_lasso
from hetqtl.solvers.linear import predict
from hetqtl.solvers.sketch import NO_SKETCH

# The path stops at this share of the degrees of freedom. With more terms, the refit's sigma is too
# small for the tests to hold.
MOST_TERMS = 0.25
# The tolerance, on a step in a fitted mean or in log sigma, matches the six figures that tables
# give. The limit only stops a fit that does not settle.
TOLERANCE, MOST_STEPS = 1e-6, 500
# Many predictors are tested at once to spread NumPy's overhead. This keeps their arrays to 8 MB.
CELLS_PER_BATCH = 1_000_000


def _trait(problem: Problem) -> Trait:
    """Return the trait on the problem's scale, but with the covariates' part still in it."""
    centre = problem.expression.mean()
    lower, upper = ((c - centre) / problem.scale for c in problem.thresholds)
    return Trait((problem.expression - centre) / problem.scale, lower, upper)


def _maximum(trait: Trait, predictors: Predictors) -> Maximum:
    start = np.linalg.lstsq(predictors.rows.T, trait.values)[0]
    spread = float(np.std(trait.values - start @ predictors.rows))
    return maximise(trait, predictors.rows[None], np.append(start, np.log(max(spread, 1e-8))))


def _refitted(trait: Trait, predictors: Predictors, terms: Indices) -> tuple[Likelihood, Floats]:
    """Return the likelihood at its maximum on these terms, and their (terms,) coefficients."""
    rows = predictors.take(terms)
    best = _maximum(trait, rows)
    coefficients = best.coefficients[0]
    return trait.at(coefficients @ rows.rows, best.log_sigma[0]), coefficients[predictors.k :]


def _as_effects(problem: Problem, trait: Trait, coefficients: Floats) -> Effects:
    """Restate coefficients for the trait as effects on `problem.y`, which is free of covariates."""
    predictors = problem.mean
    effects = Effects.of(coefficients, predictors.k)
    return replace(
        effects, fixed=effects.fixed - predictors.rows[: predictors.k] @ trait.values / predictors.n
    )


def solve_penalised(
    trait: Trait,
    rows: Floats,
    penalty: Floats,
    beta: Floats,
    log_sigma: float,
    watched: Flags,
    rescales: bool = True,
) -> tuple[Likelihood, bool]:
    """Seek a stationary point of -log likelihood + sum(lambda |beta|), in beta and sigma.

    This is step (ii) of Algorithm 1 of Xu et al. (2018). A weighted lasso step in beta alternates
    with a Fisher scoring step in log sigma.

    `trait`: the response and its sampling thresholds.
    `rows` (predictors, samples): the design.
    `penalty` (predictors,): lambda, or lambda sigma^2 if it `rescales`. At a fixed lambda a better
        fit lowers sigma, which weakens the penalty, and a path would collapse.
    `beta`, `watched` (predictors,): updated in place, as in `solve_lasso`.
    `log_sigma`: where log sigma starts.

    Returns the likelihood there, and whether it converged. Without `rescales`, it raises
    `NoMinimum` if sigma runs to zero.
    """
    current = trait.at(predict(rows, beta), log_sigma)
    check_all = True
    for _ in range(MOST_STEPS):
        if current.sigma**2 < VANISHED_VARIANCE and not rescales:
            raise NoMinimum("the predictors fit every sample", "raise --lambda-mean")
        slopes = penalty / current.sigma**2 if rescales else penalty
        information = current.mean_information
        working, trial = current.mean + current.mean_score / information, beta.copy()
        solved = solve_lasso(
            rows, NO_SKETCH, working, information, slopes, 0.0, trial, watched, check_all
        )
        before = slopes[beta != 0] @ np.abs(beta[beta != 0]) - current.value
        # Halve the step, down to 1e-9 of it, until the objective rises by no more than rounding.
        for _ in range(30):
            moved = trait.at(predict(rows, trial), log_sigma)
            if slopes[trial != 0] @ np.abs(trial[trial != 0]) - moved.value <= before + 1e-10:
                break
            trial = (trial + beta) / 2
        beta[:] = trial
        # A scoring step can overshoot far from the optimum, so log sigma moves by at most a half.
        step = float(np.clip(moved.sigma_score.sum() / moved.sigma_information.sum(), -0.5, 0.5))
        change = max(abs(step), float(np.abs(moved.mean - current.mean).max()))
        log_sigma += step
        current = trait.at(moved.mean, log_sigma)
        if change < TOLERANCE and check_all:
            return current, solved
        check_all = change < TOLERANCE
    return current, False


def _without_markers(predictors: Predictors, trait: Trait) -> tuple[Floats, Likelihood, Flags]:
    """Fit no markers. Return the coefficients, the likelihood, and which rows are unpenalised."""
    null = _maximum(trait, predictors.take(np.arange(0)))
    beta = np.append(null.coefficients[0], np.zeros(predictors.p))
    likelihood = trait.at(predict(predictors.rows, beta), null.log_sigma[0])
    return beta, likelihood, predictors.penalties(1.0) == 0


def _path(problem: Problem, trait: Trait) -> Iterator[tuple[float, Fit]]:
    """Yield the BIC and the fit at each penalty, from the largest down."""
    predictors = problem.mean
    beta, current, watched = _without_markers(predictors, trait)
    largest = np.abs(predictors.markers @ current.mean_score).max() * current.sigma**2
    # The margin over `largest` keeps the first fit empty, although sigma is solved only roughly.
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
    """Return the terms that survive backward elimination by the extended BIC (Chen and Chen 2008).

    A term needs a squared z over log(n p). If the tests adjusted for BIC's doubtful terms too, that
    would cost power, and distort the error rate.
    """
    predictors, trait = problem.mean, _trait(problem)
    while len(terms):
        best = _maximum(trait, predictors.take(terms))
        gains = (best.coefficients / best.errors)[0, predictors.k :] ** 2
        if gains.min() > np.log(predictors.n * predictors.p):
            break
        terms = np.delete(terms, gains.argmin())
    return terms


def score_test(trait: Trait, full: Likelihood, directions: Floats, effects: Floats) -> Floats:
    """Return the (terms,) decorrelated score statistics: Algorithm 2 of Xu et al. (2018).

    For each row d of `directions` (terms, samples), z = d @ score / sqrt(d^2 @ information). The
    score and information are those of the mean of the `trait`, at the `full` fit less the term's
    own entry of `effects` (terms,) times d.
    """

    def statistics(null: Likelihood, rows: Floats) -> Floats:
        return rows @ null.mean_score / np.sqrt(rows**2 @ null.mean_information)

    found = statistics(full, directions)
    for place in np.flatnonzero(effects):
        mean = full.mean - effects[place] * directions[place]
        found[place] = statistics(trait.at(mean, float(np.log(full.sigma))), directions[place])
    return found


class TruncatedNormal(Method):
    """A method that refits by the normal likelihood of a trait sampled only from its tails."""

    def scores(self, ordered: Floats, options: MethodOptions) -> Floats:
        """The likelihood's score is the residual. Its extremes are kept within a normal law's."""
        limit = untied_scores(len(ordered))[-1] * ordered.std()
        return (ordered - ordered.mean()).clip(-limit, limit)

    def refit(self, problem: Problem, options: MethodOptions) -> Fit:
        """Maximise the plain likelihood: step (iii) of Algorithm 1 of Xu et al. (2018)."""
        trait, k = _trait(problem), problem.mean.k
        best = _maximum(trait, problem.mean)
        estimates = Estimates(best.coefficients[0, k:], best.errors[0, k:], np.inf)
        tuning = Tuning(sigma=float(np.exp(best.log_sigma[0]) * problem.scale))
        effects = _as_effects(problem, trait, best.coefficients[0])
        return Fit(effects, tuning, bool(best.converged[0]), estimates=estimates)


class EpsLasso(TruncatedNormal):
    """`eps-lasso` minimises -log likelihood + lambda sum|b|, and then tests every predictor."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        fit = min(_path(problem, _trait(problem)), key=lambda scored: scored[0])[1]
        return self._refitted(problem, options, fit)

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        if (fit := found_at(penalties, self.path(problem, options))) is None:
            predictors, trait = problem.mean, _trait(problem)
            beta, null, watched = _without_markers(predictors, trait)
            slopes, start = predictors.penalties(penalties["lambda_mean"]), np.log(null.sigma)
            given = trait, predictors.rows, slopes, beta, float(start), watched
            converged = solve_penalised(*given, rescales=False)[1]
            fit = Fit(_as_effects(problem, trait, beta), penalties, converged)
        if len(fit.mean.terms) > paths.saturation(problem.mean):
            raise SkipGene("too many predictors are selected to test them; raise --lambda-mean")
        return self._refitted(problem, options, fit)

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return (fit for _, fit in _path(problem, _trait(problem)))

    def _refitted(self, problem: Problem, options: MethodOptions, fit: Fit) -> Fit:
        again = self.refit(problem.take(fit.mean.terms), options)
        converged = fit.converged and again.converged
        return replace(
            fit,
            tuning=fit.tuning | again.tuning,
            converged=converged,
            estimates=again.estimates,
            nuisance=_clear_terms(problem, fit.mean.terms),
        )

    def test(self, problem: Problem, options: MethodOptions, fit: Fit, which: slice) -> Estimates:
        """Return debiased estimates and `score_test` statistics for the range of terms `which`.

        A marker is tested together with those that tag it. If it tags one of the model's loci, it
        takes that locus's place.
        """
        predictors, trait, support = problem.mean, _trait(problem), fit.nuisance
        terms = np.arange(predictors.p)[which]
        if not problem.are_genotypes:
            values, errors, statistics = _tested(predictors, trait, support, terms, None, options)
            return Estimates(values, errors, np.inf, statistics)
        # A locus leads its tags, and elsewhere the marker with the most evidence does.
        sizes = np.abs(predictors.markers @ _refitted(trait, predictors, support)[0].mean_score)
        sizes[support] = np.inf
        parts = np.split(
            terms, np.arange(step := CELLS_PER_BATCH // predictors.p + 1, len(terms), step)
        )
        found, leaders = zip(
            *(_in_groups(problem, support, p, sizes, options) for p in parts), strict=True
        )
        values, errors, statistics = np.hstack(found)
        return Estimates(values, errors, np.inf, statistics, np.concatenate(leaders))


def _in_groups(
    problem: Problem, support: Indices, terms: Indices, sizes: Floats, options: MethodOptions
) -> tuple[Floats, Indices]:
    """Return what `_tested` does, and for each term the tag with the largest of the `sizes`."""
    predictors, trait = problem.mean, _trait(problem)
    tags = np.square(predictors.markers[terms] @ predictors.markers.T / problem.n) >= TAG_R2
    stands_in, found = tags[:, support].sum(axis=1) > 0, np.empty((3, len(terms)))
    for own in filter(len, [np.flatnonzero(~stands_in), *np.flatnonzero(stands_in)[:, None]]):
        model = support[~tags[own[0], support]]
        model = np.union1d(model, terms[own]) if stands_in[own[0]] else model
        is_tagged = tags[own].sum(axis=1) > 1
        found[:, own] = _tested(predictors, trait, model, terms[own], is_tagged, options)
    return found, np.where(tags, sizes, -1).argmax(axis=1)


def _tested(
    predictors: Predictors,
    trait: Trait,
    support: Indices,
    terms: Indices,
    is_tagged: Flags | None,
    options: MethodOptions,
) -> Floats:
    """Return the (3, terms) estimates, errors and statistics of `terms`, in the model `support`.

    A predictor in the model is scored with its own effect set to zero. `is_tagged` is as in
    `group_directions`, or None for predictors that are not markers.
    """
    full, refitted = _refitted(trait, predictors, support)
    information = full.mean_information
    weights = information / information.mean()
    given = predictors, weights, support, terms
    left = (
        directions(*given, options)
        if is_tagged is None
        else group_directions(*given, is_tagged, options)
    )
    slope = np.maximum((left * predictors.markers[terms]) @ information, 1e-300)
    effects = (terms[:, None] == support) @ refitted
    # A direction also moves the other selected predictors, as a refit would.
    statistics = score_test(trait, full, left, effects)
    values = effects + left @ full.mean_score / slope
    return np.array([values, np.sqrt(left**2 @ information) / slope, statistics])


class EpsLm(TruncatedNormal):
    """`eps-lm` tests each predictor alone, beside the covariates, by the truncated likelihood."""

    def test(self, problem: Problem, options: MethodOptions, fit: Fit, which: slice) -> Estimates:
        """Fit each predictor alone. Its statistic is the signed root of 2 log likelihood ratio."""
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
