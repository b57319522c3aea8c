"""The residuals and the scores of `plain_procedure`. Nothing comes from hetqtl."""

import numpy as np
from scipy import stats

# By the powers of u and 1 - u in a law's density at its quantile u: the quantiles beyond which the
# mean's scores are flat, and the knee and the left side's steepness in the variance's loss.
LAWS = {
    "normal": (None, 12, 1),
    (1, 1): (None, 4, 1),
    (1.3, 1.3): ((0.2, 0.8), 1, 1),
    (2, 2): ((0.3, 0.7), 0.5, 1),
    (0.5, 1.1): ((0.02, 0.5), 2, 2),
    (0.5, 1.5): ((0.04, 0.3), 1, 2),
    (1.1, 0.5): ((0.5, 0.98), 2, 0.5),
    (1.5, 0.5): ((0.7, 0.96), 1, 0.5),
}


def law_of(left):
    """The entry of LAWS under which the gaps between the residuals are likeliest."""
    n, trimmed = len(left), max(1, len(left) // 100)
    gaps, u = np.diff(np.sort(left))[trimmed:-trimmed], (np.arange(1, n) / n)[trimmed:-trimmed]

    def likelihood(law):
        is_normal = law == "normal"
        rates = stats.norm.pdf(stats.norm.ppf(u)) if is_normal else u ** law[0] * (1 - u) ** law[1]
        found = stats.expon.logpdf(gaps, scale=np.mean(gaps * rates) / rates).sum()
        return found - 4 * (not is_normal and law[0] != law[1])

    return LAWS[max(LAWS, key=likelihood)]


def spread_loss(left):
    """The knee and the steepness. A wild value counts as a sign of heavy tails."""
    flat, *loss = law_of(left)
    usual = normal_scores(left)
    is_wild = np.abs(left).max() > 1.5 * usual.max() * np.mean(left * usual)
    return LAWS[1.3, 1.3][1:] if is_wild and not flat else loss


def flat_scores(left, flat):
    return stats.zscore(normal_scores(left).clip(*stats.norm.ppf(flat)))


def rank_residuals(left, model, flat):
    """Newton's steps for Jaeckel's dispersion, and the mean square of the next in the scores."""
    centre = unit(1 - residuals(np.ones(len(left)), model))
    for count in range(13):
        scores = flat_scores(left, flat)
        step = scores - residuals(scores, model) - (centre @ scores) * centre
        if np.mean(step**2) <= 0.01 or count == 12:
            return left, np.mean(step**2)
        left = left - min(1, 4 / (count + 1)) * rank_scale(left, flat) * step


def rank_scale(left, flat):
    """One over the scores' mean slope, from each residual's neighbours within a shift."""
    n, ordered = len(left), np.sort(left)
    scale, scores = ordered[3 * n // 4] - ordered[n // 4], flat_scores(ordered, flat)
    for _ in range(3):
        near = np.abs(ordered - ordered[:, None]) <= (shift := 4 * scale / n**0.5)
        scale = 2 * shift / np.mean([np.ptp(scores[each]) for each in near])
    return scale


def huber_residuals(y, model):
    """Those of a fit in which none counts for more than the limit, and that limit."""
    left, limit = residuals(y, model), np.inf
    for _ in range(50):
        scale = np.minimum(np.abs(left), limit).mean()
        is_steady, limit, before = abs(5 * scale - limit) <= 0.01 * limit, 5 * scale, left
        root = np.minimum(limit / np.abs(left), 1) ** 0.5
        left = residuals(left * root, model * root[:, None]) / root
        if is_steady and np.linalg.norm(left - before) <= 0.01 * scale:
            break
    return left, limit


def t_deviance(left):
    """-2 log likelihood under the likeliest t law."""
    fits = (stats.t.fit(left, fdf=df, floc=0) for df in (1, 2, 4, 8, 32))
    return min(-2 * stats.t.logpdf(left, *each).sum() for each in fits)


def t_residuals(y, model, knee=2, steep=1):
    """Those of a t regression, stretched on the side where its loss is steeper."""
    left = residuals(y, model)
    for _ in range(12):
        sides = np.where(left < 0, steep, 1)
        root = sides * (1 + (sides * left / np.abs(sides * left).mean()) ** 2 / knee) ** -0.5
        left = residuals(left * root, model * root[:, None]) / root
    return left * np.where(left < 0, steep, 1)


def spread_scores(deviations, knee=2):
    u = (deviations / np.abs(deviations).mean()) ** 2 / knee
    return (np.log1p(u) - np.log1p(u).mean()) / np.mean(u / (1 + u))


def nearest_scores(own, others=()):
    """Of the ascending spread scores of two t laws and any `others`, those most like the `own`."""
    places = 0.5 + (np.arange(len(own)) + 0.5) / (2 * len(own))
    laws = [*others, *(spread_scores(stats.t.ppf(places, df)) for df in (10, 3))]
    return laws[np.corrcoef(np.sort(own), laws)[0, 1:].argmax()]


def borrowed_scores(own):
    """The `nearest_scores`, if they are nearly the gene's own."""
    nearest = nearest_scores(own)
    return nearest if np.corrcoef(np.sort(own), nearest)[0, 1] >= 0.985 else None


def skewness(columns):
    return np.sum(unit(columns) ** 3, axis=0) * len(columns) ** 0.5


def normal_scores(values):
    return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))


def studentised(y, model):
    return huber_residuals(y, model)[0] / np.sqrt(1 - leverages(model))


def leverages(model):
    return np.diag(model @ np.linalg.pinv(model, 1e-10))


def residuals(values, model):
    return values - model @ (np.linalg.pinv(model, 1e-10) @ values)


def rank(model):
    return np.linalg.matrix_rank(unit(model), 1e-8)


def adds(left, whole):
    return np.sum(left**2, axis=0) > 1e-5 * np.sum(whole**2, axis=0)


def unit_sum(values):
    return values / values.sum()


def unit(columns):
    return columns / np.linalg.norm(columns, axis=0)
