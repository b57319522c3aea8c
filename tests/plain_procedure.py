"""The default procedure of docs/methods.md, slow and plain, for the engine to be tested against.

A change to a statistic is made here first. The samples are unrelated, and no value is tied or
missing. The joint start is left out. Arrays have samples in rows, and nothing comes from hetqtl.
"""

from dataclasses import dataclass, replace

import numpy as np
from plain_scores import (
    adds,
    borrowed_scores,
    flat_scores,
    huber_residuals,
    law_of,
    leverages,
    nearest_scores,
    normal_scores,
    rank,
    rank_residuals,
    rank_scale,
    residuals,
    skewness,
    spread_loss,
    spread_scores,
    studentised,
    t_deviance,
    t_residuals,
    unit,
    unit_sum,
)
from scipy import optimize, stats

ALPHA = 0.05


def fit(y, x, covariates, weights, orders, dominance=False, adapts=True):
    """Return the tests of the mean and the variance, and then their loci among the markers `x`.

    `weights` are the markers' prior weights, and each row of `orders` is a permutation.
    """
    n, known = len(y), np.column_stack([np.ones(len(y)), covariates])
    adjusted = unit(residuals(x, known)) * n**0.5

    # Step 1. Test the mean, with the samples weighted by what the covariates say of their noise.
    def mean_test(sd):
        return MeanTest.of(y, x, known, sd, weights, dominance, adapts)

    def dominant(loci):
        return np.abs(x[:, loci] - 1)[:, three_classes(x[:, loci]) & dominance]

    def mean_model(loci):
        return np.c_[known, x[:, loci], dominant(loci), modifiers(y, x[:, loci], known)]

    sd = covariate_variance(y, known, known)[0]
    mean = mean_test(sd).judged(np.sort(normal_scores(y)), adjusted, known, orders)
    mean_loci = select(mean, mean_path(mean)) if mean.p <= ALPHA else []

    # Step 2. Test the variance, once the mean loci are removed.
    def variance_test(deviations, fitted):
        response = fitted + spread_scores(deviations * np.exp(-fitted / 2), min(loss[0], 2))

        def scores(given):
            others = adjusted[:, given] @ np.linalg.lstsq(adjusted[:, given], response)[0]
            own = spread_scores(deviations * np.exp(-others / 2), loss[0])
            return own if borrowed is None else borrowed[own.argsort().argsort()]

        skew = None if borrowed is None else skewness(borrowed)
        return Test(response, adjusted, known, scores, weights, skew)

    def classes(noise):
        return np.c_[mean_model(mean_loci), np.abs(x[:, mean_loci] - 1)] / noise[:, None]

    def deviations_under(noise):
        left = t_residuals(y / noise, classes(noise), *loss)
        return left / np.sqrt(1 - leverages(classes(noise))) * noise / sd

    def unweighted_deviance(loci):
        left = t_residuals(y / sd, np.c_[known, x[:, loci], dominant(loci)] / sd[:, None])
        return t_deviance(left) + 2 * dominant(loci).shape[1] + n * mean.charges()[loci].sum()

    sd, drivers = covariate_variance(y, mean_model(mean_loci), known)
    loss = spread_loss(huber_residuals(y / sd, classes(sd))[0])
    deviations = deviations_under(sd)
    if loss[1] != 1 and mimics_shift(mean, mean_loci, spread_scores(deviations, loss[0]), x, known):
        return fit(y, x, covariates, weights, orders, dominance, adapts=False)
    borrowed = borrowed_scores(spread_scores(deviations, loss[0]))
    variance = variance_test(deviations, np.zeros(n))
    own = residuals(variance.scores([]), known) if borrowed is None else None
    shared = borrowed if own is None else nearest_scores(own, [np.sort(normal_scores(y))])
    variance = current = variance.judged(shared, adjusted, known, orders, own)

    # Step 3. Select the two kinds of loci in turn, until a model recurs.
    variance_loci, seen = [], []
    while variance.p <= ALPHA:
        path = variance_path(adjusted, deviations**2)
        variance_loci = select(current, [*path, variance_loci]) or variance_loci
        if (mean_loci, variance_loci) in seen or len(seen) == 5:
            break
        seen.append((mean_loci, variance_loci))
        # Step 4. Estimate the effects together, which gives the weights of the next round.
        spread = np.c_[np.ones(n), drivers, x[:, variance_loci]]
        noise, effects = joint_fit(y, mean_model(mean_loci), spread, sd)
        if mean.p <= ALPHA:
            weighted = mean_test(noise).under_null_of(mean)
            new = select(weighted, [*mean_path(weighted), mean_loci]) or mean_loci
            # Weights may not take loci away that clearly stand without them.
            lost = unweighted_deviance(new) - unweighted_deviance(mean_loci)
            if len(new) >= len(mean_loci) or lost <= 2 * np.log(100):
                mean_loci = new
        deviations = deviations_under(noise)
        fitted = residuals(x[:, variance_loci], known) @ effects[-len(variance_loci) :]
        current = variance_test(deviations, fitted).under_null_of(variance)
    return mean, variance, mean_loci, variance_loci


def distance_prior(kb, even):
    """The weights of markers this far from the gene, of which the share `even` is spread evenly."""
    near = np.zeros(len(kb))
    for low, high in ((100, 300), (30, 100), (10, 30), (0, 10)):
        near[kb <= high] = (high / (high + 29) - low / (low + 29)) / (high - low)
    return even / len(kb) + (1 - even) * near / near.sum()


def mimics_shift(mean, loci, spread, x, known):
    """Whether a locus that gains by the adapted scores changes the `spread` too."""
    for j in loci:
        model = np.c_[known, x[:, without(loci, j)]]
        left, df = residuals(spread, model), len(spread) - model.shape[1]
        size = log_ratio(log_bf(residuals(x[:, [j]], model), left, skewness(left), df)[0], df)
        both = [each.log_bfs_given_others(loci) for each in (mean, replace(mean, adapts=False))]
        gains = np.subtract(*both)[loci.index(j)] > 1e-6
        if gains and stats.f.sf((df - 1) * np.expm1(size), 1, df - 1) < 0.02:
            return True
    return False


@dataclass
class Test:
    """A test of the markers against `scores(given)`, which allow for the loci `given`."""

    response: np.ndarray  # what least squares fits in place of the scores
    markers: np.ndarray
    known: np.ndarray
    scores: object
    weights: np.ndarray
    skew: float = None  # of the permuted scores, if it is not that of the tested ones
    null: np.ndarray = None  # each permutation's largest weighted log Bayes factor
    lead: int = None
    averages: np.ndarray = None  # the log average Bayes factor, and then each permutation's
    p: float = None

    def df(self, given=()):
        return len(self.response) - self.known.shape[1] - len(given)

    def log_bf(self, markers, given):
        """Of each marker beside those `given`, less the log of its lower prior weight."""
        model = np.c_[self.known, self.markers[:, given]]
        scores = residuals(self.scores(given), model)
        skew = skewness(scores) if self.skew is None else self.skew
        found = log_bf(residuals(self.markers[:, markers], model), scores, skew, self.df(given))
        return found + np.log(self.weights[markers] / self.weights.max())

    def judged(self, shared, markers, known, orders, own=None):
        """Compare the average Bayes factor with that of permuted `shared` scores and plain markers.

        A gene that tests its `own` scores bends that null by them.
        """
        shares = self.weights / self.weights.max()

        def draws(scores):
            shuffled = residuals(scores[orders].T, known).T
            null = [log_bf(markers, e, skewness(scores), self.df()) for e in shuffled] + np.log(
                shares
            )
            return null.max(axis=1), np.log(np.exp(null).sum(axis=1) / shares.sum())

        largest, averages = draws(shared) if own is None else map(bent, draws(shared), draws(own))
        real = self.log_bf(np.arange(len(shares)), [])
        averages = np.r_[np.log(np.exp(real).sum() / shares.sum()), averages]
        p = p_value(averages[0], self.df(), averages[1:], self.df())
        return replace(self, null=largest, lead=int(real.argmax()), averages=averages, p=p)

    def under_null_of(self, first):
        return replace(self, null=first.null, lead=first.lead)

    def weakest_failing(self, loci):
        if loci == [self.lead] and self.p is not None:
            return None if self.p <= ALPHA else self.lead
        size, weakest = min(zip(self.log_bfs_given_others(loci), loci, strict=True))
        return weakest if p_value(size, self.df(loci[1:]), self.null, self.df()) > ALPHA else None

    def log_bfs_given_others(self, loci):
        return [self.log_bf([j], without(loci, j))[0] for j in loci]

    def charges(self):
        """Each marker's threshold, on the scale of `misfit`."""
        threshold = np.sort(self.null)[-int(ALPHA * (len(self.null) + 1))]
        return log_ratio(threshold - np.log(self.weights / self.weights.max()), self.df())

    def misfit(self, loci):
        left = residuals(self.response, np.c_[self.known, self.markers[:, loci]])
        return np.log(left @ left)

    def misfits(self, models):
        return np.array([self.misfit(each) for each in models])

    def likeliest(self, loci):
        return np.zeros(len(loci), int)

    def searched(self, proposals, loci):
        return set().union(*proposals)


@dataclass
class MeanTest(Test):
    """Tests ranks, and averages a marker's Bayes factor over the forms that an effect may take."""

    forms: list = None  # each one's prior weight, and its weighted markers
    adapts: bool = True

    @classmethod
    def of(cls, y, x, known, sd, weights, dominance, adapts=True):
        w, adjusted = 1 / sd[:, None], residuals(x, known)
        powers = np.array([0.45, 0.2, 0.35] if np.ptp(sd) else [1.0]) * (1 - 0.3 * dominance)
        forms = [(prior, adjusted * w ** (1 - power)) for power, prior in enumerate(powers)]
        forms += [(0.1, residuals(each, known) * w) for each in codings(x) if dominance]
        return cls(y / sd, adjusted * w, known * w, None, weights, forms=forms, adapts=adapts)

    def scores_on(self, model):
        return residuals(normal_scores(huber_residuals(self.response, model)[0]), model)

    def adapted_on(self, model):
        """The scores that suit the residuals' law, if they are not the normal scores."""
        left = huber_residuals(self.response, model)[0]
        flat = law_of(left)[0] if self.adapts else None
        return flat and flat_scores(rank_residuals(left, model, flat)[0], flat)

    def model(self, loci, departures):
        further = [self.forms[form][1][:, j] for form, j in departures if j in loci]
        return np.column_stack([self.known, self.markers[:, loci], *further])

    def departures(self, loci):
        """The further forms of the loci that are significant, as pairs of a form and a locus."""
        found, tried = [], [(form, j) for form in range(1, len(self.forms)) for j in loci]
        while tried:
            model = self.model(loci, found)
            whole = np.column_stack([self.forms[form][1][:, j] for form, j in tried])
            left, scores = residuals(whole, model), unit(self.scores_on(model))
            variances = np.maximum(np.sum(left**2, axis=0), len(scores) * scores**2 @ left**2)
            gains = (scores @ left) ** 2 * (len(scores) - rank(model))
            passes = (gains > stats.chi2.isf(0.01 / len(loci), 1) * variances) & adds(left, whole)
            if not passes.any():
                break
            found += [each for each, passing in zip(tried, passes, strict=True) if passing]
        return found

    def by_form(self, markers, model, excesses=(1,) * 6):
        scores, found = self.scores_on(model), []
        for (_, whole), excess in zip(self.forms, excesses, strict=False):
            left, df = residuals(whole[:, markers], model), len(scores) - rank(model)
            each = log_bf(left, scores, skewness(scores), df, excess)
            if not found and (adapted := self.adapted_on(model)) is not None:
                longer = (1 + max(-stats.kurtosis(adapted), 0) * 16 / 6 / len(scores)) ** 0.5
                adapted = residuals(adapted, model)
                other = log_bf(left, adapted, skewness(adapted) / longer**3, df, excess * longer)
                each = np.logaddexp(each, other) - np.log(2)
            found.append(np.where(adds(left, whole[:, markers]), each, -np.inf))
        return np.array(found)

    def averaged(self, by_form, markers):
        total = [prior for prior, _ in self.forms] @ np.exp(by_form)
        return np.log(total * self.weights[markers] / self.weights.max() + 1e-300)

    def log_bf(self, markers, given):
        model = self.model(given, self.departures(given))
        return self.averaged(self.by_form(markers, model), markers)

    def by_form_given_others(self, loci):
        """Where the samples with most weight have the largest residuals, z is shrunk to suit."""
        departures, excesses = self.departures(loci), (1,) * 6
        if len(loci) > 1 and np.ptp(w := self.known[:, 0]):
            free = 1 - leverages(model := self.model(loci, departures))
            seen = free * self.scores_on(model) ** 2
            squares = np.array([w ** (2 - 2 * k) for k in (0, 1, 2, 0, 0, 0)])
            excesses = (
                np.maximum(squares @ unit_sum(seen) / (squares @ unit_sum(free**2)), 1) ** 0.5
            )
        models = (self.model(without(loci, j), departures) for j in loci)
        return np.hstack(
            [self.by_form([j], m, excesses) for j, m in zip(loci, models, strict=True)]
        )

    def log_bfs_given_others(self, loci):
        return self.averaged(self.by_form_given_others(loci), loci)

    def likeliest(self, loci):
        """Each locus's form: the first, unless a further one is clearly likelier."""
        by_form, departing = self.by_form_given_others(loci), [j for _, j in self.departures(loci)]
        is_clear = np.isin(loci, departing) | (by_form.max(axis=0) > 2 * by_form[0])
        return (by_form.T + np.log([w for w, _ in self.forms])).round(9).argmax(axis=1) * is_clear

    def misfits(self, models):
        """Jaeckel's dispersion, with each locus in its likeliest form."""
        priors, designs, charges = np.log([prior for prior, _ in self.forms]), [], []
        for loci in models:
            best = self.likeliest(loci)
            rows = [self.forms[form][1][:, j] for form, j in zip(best, loci, strict=True)]
            designs.append(np.column_stack([self.known, *rows]))
            charges.append(log_ratio(np.sum(priors[0] - priors[best]), self.df()))
        left = [huber_residuals(self.response, each)[0] for each in designs]
        sums = np.array([np.mean(each * normal_scores(each)) for each in left])
        best, n = np.sort(left[sums.argmin()]), len(self.response)
        scale = min(sums.min(), best[3 * n // 4] - best[n // 4])
        if self.adapts and (flat := law_of(best)[0]):
            fits = [rank_residuals(*each, flat) for each in zip(left, designs, strict=True)]
            scale = rank_scale(fits[sums.argmin()][0], flat)
            sums = np.array(
                [np.mean(r * flat_scores(r, flat)) - scale * more / 2 for r, more in fits]
            )
        return 2 * np.log(sums - sums.min() + scale) + charges

    def searched(self, proposals, loci):
        is_usual = not self.forms[1:] and self.adapted_on(self.model(loci, [])) is None
        return super().searched(proposals, loci) if is_usual else set(range(len(self.weights)))


def log_bf(markers, scores, skew, df, excess=1):
    """0.45 z^2, with z shrunk on the long side of a skewed null (Wilson and Hilferty 1931)."""
    n = len(scores)
    z, g = unit(scores) @ unit(markers) * n**0.5 / excess, skewness(markers) * skew / n**0.5
    root = np.cbrt(1 + np.maximum(g * z, 0) / 2)
    r2 = np.minimum(3 * np.abs(z) / (root**2 + root + 1) + np.abs(g) / 6, np.abs(z)) ** 2 / n
    return 0.45 * df * r2 / np.sqrt(1 - r2)


def log_ratio(log_bf, df):
    """The fall in the log of the residual sum of squares that goes with a log Bayes factor."""
    return 2 * np.arcsinh(np.maximum(log_bf, 0) / (0.9 * df))


def p_value(real, df, null, null_df):
    """The share of the permutations that nearly reach `real`, or else an exponential tail's."""
    real, null = (
        -stats.f.logsf((d - 1) * np.expm1(log_ratio(each, d)), 1, d - 1)
        for each, d in ((real, df), (np.sort(null)[::-1], null_df))
    )
    beyond, top = np.sum(null >= 0.998 * real - 0.002), min(len(null) // 10, 250)
    if beyond >= 10:
        return (beyond + 1) / (len(null) + 1)
    scale = max(1, null[:top].mean() - null[top])
    return min(25 * np.exp(-max(real - null[24], 0) / scale), 10) / (len(null) + 1)


def bent(shared, own):
    """The `shared` draws, moved to six quantiles of the gene's `own` and stretched beyond them."""
    levels = [0.04, 0.2, 0.5, 0.76, 0.9, 0.95]
    theirs, ours = (np.quantile(each, levels, method="weibull") for each in (shared, own))
    ratio = np.maximum(own - ours[3], 0).mean() / np.maximum(shared - theirs[3], 0).mean()
    tail = ratio ** (1.5 if ratio > 1 else 0.75) * np.maximum(shared - theirs[-1], 0)
    return np.interp(shared, theirs, ours) + np.minimum(shared - theirs[0], 0) + tail


def select(test, proposals):
    """The best set by penalised LOD among those in which every marker passes, grown and moved."""
    proposals, charges = [*proposals, [test.lead]], test.charges()

    def leniently(loci):  # by least squares
        while len(loci) > 1:
            gains = [test.misfit(without(loci, j)) - 0.6 * charges[j] for j in loci]
            if min(gains) >= test.misfit(loci):
                break
            loci = without(loci, loci[np.argmin(gains)])
        return [*loci]

    def pruned(loci):
        while loci and (weakest := test.weakest_failing(loci)) is not None:
            loci = without(loci, weakest)
        return loci

    def best(models):
        return models[np.argmin(test.misfits(models) + [charges[each].sum() for each in models])]

    def extended(loci):
        others = sorted(test.searched(proposals, loci) - set(loci))
        return sorted([*loci, others[test.log_bf(others, loci).argmax()]]) if others else loci

    def grown(loci):
        larger = extended(loci)
        return loci if larger == loci or test.weakest_failing(larger) is not None else grown(larger)

    thinned = (leniently(each) for each in dict.fromkeys(map(tuple, proposals)))
    if not (passing := [*filter(None, map(pruned, thinned))]):
        return []
    loci = grown(best(passing))
    for j in np.compress(test.likeliest(loci), loci):
        moved = j in loci and loci[1:] and pruned(extended(without(loci, j)))
        if moved and moved != loci and best([loci, moved]) == moved:
            loci = grown(moved)
    return loci


def mean_path(test):
    y = unit(residuals(test.response, test.known))
    markers = unit(residuals(test.markers, test.known))
    return lasso_path(markers, lambda fitted: ((y - fitted) @ (y - fitted) / 2, fitted - y))


def variance_path(markers, squares):
    def loss(fitted):  # the normal likelihood, at its best intercept
        scaled = squares * np.exp(-fitted)
        return np.log(scaled.mean()), -scaled / scaled.sum()

    return lasso_path(markers, loss)


def lasso_path(x, loss):
    """The lasso's supports at falling penalties. `loss` gives its value and its gradient."""
    (n, p), parts = x.shape, np.zeros(2 * x.shape[1])  # effects as positive and negative parts
    for penalty in np.abs(loss(np.zeros(n))[1] @ x).max() * 0.85 ** np.arange(1, 43):

        def objective(parts, penalty=penalty):
            value, gradient = loss(x @ (parts[:p] - parts[p:]))
            return value + penalty * parts.sum(), np.r_[gradient @ x, -gradient @ x] + penalty

        limits = {"bounds": [(0, None)] * 2 * p, "tol": 1e-12}
        parts = optimize.minimize(objective, parts, jac=True, **limits).x
        if len(support := np.flatnonzero(parts[:p] - parts[p:])) > min(n // 5, 60):
            return
        yield support.tolist()


def covariate_variance(y, model, known):
    """Each sample's standard deviation, and the significant covariates. There are one or two."""
    covariates, sd, chosen = known[:, 1:] - known[:, 1:].mean(axis=0), np.ones(len(y)), []
    for _ in range(40):
        scores = normal_scores(studentised(y / sd, model / sd[:, None]))
        excess, before = scores**2 / np.mean(scores**2) - 1, len(chosen)
        rest = [k for k in range(covariates.shape[1]) if k not in chosen]
        gains = (excess @ unit(residuals(covariates[:, rest], covariates[:, chosen]))) ** 2
        if rest and gains.max() > stats.chi2.isf(0.05 / covariates.shape[1], 1) * excess.var():
            chosen.append(rest[gains.argmax()])
        step = excess - residuals(excess, covariates[:, chosen])
        sd = sd * np.exp(step / max(1, np.abs(step).max() / 2) / 2)
        if len(chosen) == before and np.abs(step).max() < 0.02:
            break
    return sd, covariates[:, chosen]


def joint_fit(y, mean, variance, offset):
    """Normal maximum likelihood: each sample's standard deviation, and the variance's effects."""
    sd, effects = offset, np.zeros(variance.shape[1])
    for _ in range(200):
        squares = residuals(y / sd, mean / sd[:, None]) ** 2
        effects += np.linalg.lstsq(variance, squares / squares.mean() - 1)[0] / 2
        sd = offset * np.exp(variance @ effects / 2)
    return sd, effects


def modifiers(y, loci, known):
    """The significant products of a locus with a covariate, or with a locus that is not linked."""
    (n, count), k = loci.shape, known.shape[1] - 1
    factors = unit(residuals(np.c_[known[:, 1:], loci], known[:, :1]))
    products = [
        factors[:, j] * factors[:, other]
        for j in range(k, k + count)
        for other in range(k + count)
        if other < k or (other > j and (factors[:, j] @ factors[:, other]) ** 2 < 0.2)
    ]
    found = np.empty((n, 0))
    while products:
        model = np.c_[known, loci, np.abs(loci - 1), found]
        left, limit = huber_residuals(y, model)
        tamed = y - left + left.clip(-limit, limit)
        sizes, df = np.transpose([robust_t(tamed, model, each) for each in products])
        if not (passing := len(products) * 2 * stats.t.sf(sizes, df) <= 0.01).any():
            break
        found = np.c_[found, products[np.argmax(sizes * passing)]]
    return found


def robust_t(y, model, column):
    """|t| with the larger of the usual and the HC3 variance, and how many samples carry it."""
    if not adds(added := residuals(column, model), column):
        return 0.0, 1.0
    left, free = residuals(y, np.c_[model, column]), 1 - leverages(np.c_[model, column])
    usual = left @ left / (len(y) - rank(model) - 1)
    sandwich = np.sum((unit(added) * left / np.maximum(free, 1e-3)) ** 2)
    shares = unit_sum((added * residuals(y, model)) ** 2)
    return abs(unit(added) @ y) / max(usual, sandwich) ** 0.5, 1 / (shares @ shares)


def codings(x):
    """The dominant, recessive and overdominant codings, of the markers that can tell them."""
    return [np.where(three_classes(x), each, x) for each in (x >= 1, x == 2, x == 1)]


def three_classes(x):
    return np.min([np.sum(x == copies, axis=0) for copies in range(3)], axis=0) >= 5


def without(loci, locus):
    return [each for each in loci if each != locus]
