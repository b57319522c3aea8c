"""The five papers' simulation designs."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from hetqtl.arrays import Floats, Indices
from hetqtl.simulation.error_laws import LAWS

# The leading effects on the mean in Daye et al. (2012), kept so that their tables can be
# reproduced. All later predictors have no effect.
HHR_MEAN = (3, 3, 3, 1.5, 1.5, 1.5, 0, 0, 0, 2, 2, 2)
# The leading effects on the log variance in the same paper's first example.
HHR_VARIANCE = (1, 1, 1, 0, 0, 0, 0.5, 0.5, 0.5, 0, 0, 0, 0.75, 0.75, 0.75)
# That paper's number of predictors, and of outliers in its examples that have some.
HHR_PREDICTORS, HHR_OUTLIERS = 600, 10


@dataclass(frozen=True)
class Simulated:
    """One simulated trait, with its predictors and the truth."""

    y: Floats  # (samples,)
    x: Floats  # (samples, predictors)
    mean: Floats  # (predictors,): the true effects on the mean
    variance: Floats  # (predictors,): the true effects on the log variance
    outliers: Indices = field(default_factory=lambda: np.arange(0))  # the outlying samples
    thresholds: tuple[float, float] | None = None  # of extreme sampling: lower, upper


def autoregressive(random: Generator, n: int, p: int, rho: float = 0.5) -> Floats:
    """Draw (n, p) standard normal predictors, with corr(x_j, x_k) = rho^|j - k|."""
    x = random.standard_normal((p, n))
    for j in range(1, p):
        x[j] = rho * x[j - 1] + np.sqrt(1 - rho**2) * x[j]
    return x.T


def model_error(estimate: Floats, truth: Floats, rho: float = 0.5) -> float:
    """Return (b - beta)' Sigma (b - beta), for the (predictors,) `estimate` b and `truth` beta.

    Sigma_jk = rho^|j - k| is the covariance of `autoregressive` predictors.
    """
    where = np.flatnonzero(estimate - truth)
    error = (estimate - truth)[where]
    return float(error @ rho ** np.abs(where[:, None] - where) @ error)


def _padded(values: tuple[float, ...], p: int) -> Floats:
    return np.pad(np.array(values, dtype=float), (0, p - len(values)))


def hhr_predictors(random: Generator, n: int = 200) -> Simulated:
    """Draw `n` samples whose variance depends on the predictors.

        y = 2 + x . HHR_MEAN + exp((1 + x . HHR_VARIANCE) / 2) e,  with e standard normal

    This is Table 1 of Daye et al. (2012), and Example 2 of Kolar and Sharpnack (2012).
    """
    x = autoregressive(random, n, HHR_PREDICTORS)
    mean, variance = _padded(HHR_MEAN, HHR_PREDICTORS), _padded(HHR_VARIANCE, HHR_PREDICTORS)
    y = 2 + x @ mean + np.exp((1 + x @ variance) / 2) * random.standard_normal(n)
    return Simulated(y, x, mean, variance)


def _with_outliers(random: Generator, noise: Floats) -> Simulated:
    x, mean = autoregressive(random, len(noise), HHR_PREDICTORS), _padded(HHR_MEAN, HHR_PREDICTORS)
    return Simulated(2 + x @ mean + noise, x, mean, 0 * mean, np.arange(HHR_OUTLIERS))


def hhr_clean(random: Generator, n: int = 100) -> Simulated:
    """Draw `n` samples of y = 2 + x . HHR_MEAN + 3 e, with e standard normal.

    Every sample has the noise variance of the ordinary samples in `hhr_tails`.
    """
    return replace(_with_outliers(random, 3 * random.standard_normal(n)), outliers=np.arange(0))


def few_loci(random: Generator, n: int = 200, p: int = 600) -> Simulated:
    """Draw `n` samples of `p` predictors, with effects of a size that eQTLs have.

    Three predictors move the mean by 0.3 or 0.4. The variance doubles with each standard deviation
    of a fourth.
    """
    x, mean = autoregressive(random, n, p), _padded((0.4, 0, 0, 0, 0.3, 0, 0, 0, 0.3), p)
    variance = _padded((0,) * 12 + (np.log(2),), p)
    return Simulated(
        x @ mean + np.exp(x @ variance / 2) * random.standard_normal(n), x, mean, variance
    )


def hhr_outliers(random: Generator, n: int = 100, tau: float = 3.0) -> Simulated:
    """Draw `n` samples of y = 2 + x . HHR_MEAN + 6 e, of which the first ten are outliers.

    The error e is standard normal, truncated to |e| > `tau` for the outliers and to |e| < 1 for the
    rest. This is Table 2 of Daye et al. (2012).
    """
    uniform, inside = random.uniform(size=n), special.ndtr(1.0) - 0.5
    size = special.ndtri(0.5 + inside * uniform)
    size[:HHR_OUTLIERS] = -special.ndtri(uniform[:HHR_OUTLIERS] * special.ndtr(-tau))
    return _with_outliers(random, 6 * size * random.choice([-1, 1], n))


def hhr_tails(random: Generator, n: int = 100, df: float = 3.0) -> Simulated:
    """Draw `n` samples of y = 2 + x . HHR_MEAN + s e, with heavy tails and ten outliers.

    The error e is a t variable on `df` degrees of freedom, scaled to variance one. The scale s is
    18 for the first ten samples and 3 for the rest. This is Table 3 of Daye et al. (2012).
    """
    noise = (
        random.standard_normal(n)
        if np.isinf(df)
        else random.standard_t(df, n) * np.sqrt(1 - 2 / df)
    )
    return _with_outliers(random, noise * np.where(np.arange(n) < HHR_OUTLIERS, 18, 3))


def hippo_variance_only(
    random: Generator, n: int = 200, p: int = 2000, rho: float = 0.0
) -> Simulated:
    """Draw `n` samples of y = exp((x_1 + x_2 + x_3) / 2) e, with e standard normal.

    Those three predictors have correlation `rho`, and the rest of the `p` are independent. This is
    Example 1 of Kolar and Sharpnack (2012).
    """
    x, variance = random.standard_normal((n, p)), _padded((1, 1, 1), p)
    x[:, :3] = np.sqrt(1 - rho) * x[:, :3] + np.sqrt(rho) * random.standard_normal((n, 1))
    return Simulated(
        np.exp(x @ variance / 2) * random.standard_normal(n), x, 0 * variance, variance
    )


def composite(random: Generator, n: int = 100, p: int = 500, law: str = "t4") -> Simulated:
    """Draw `n` samples of y = 3 x_1 + 1.5 x_2 + 2 x_5 + e, among `p` autoregressive predictors.

    `law` names the distribution of e in `LAWS`. This is Tables 3 and 4 of Bradic et al. (2011).
    """
    if law not in LAWS:
        raise ValueError(f"law is one of {', '.join(LAWS)}")
    x, mean = autoregressive(random, n, p), _padded((3, 1.5, 0, 0, 2), p)
    return Simulated(x @ mean + LAWS[law].draw(random, n), x, mean, 0 * mean)


def extreme_sampling(
    random: Generator,
    n: int = 200,
    p: int = 400,
    rho: float = 0.0,
    effect: float = 0.3,
    lower_share: float = 0.5,
) -> Simulated:
    """Draw a cohort, and keep the 40% with the most extreme trait, as in Xu et al. (2018).

    Of the `n` samples kept, `lower_share` come from the lower tail. The `p` predictors have
    correlation rho^|j - k| up to five places apart, and none beyond. Up to ten uncorrelated ones
    each have this `effect`, and the noise is standard normal.
    """
    cohort, band = round(n / 0.4), 5
    # The banded covariance is that of a moving average, whose weights a Cholesky factor reaches.
    lags = np.abs(np.arange(100)[:, None] - np.arange(100))
    weights = np.linalg.cholesky(np.where(lags <= band, float(rho) ** lags, 0.0))[-1, -band - 1 :]
    shocks = random.standard_normal((cohort, p + band))
    x = sum(weight * shocks[:, lag : lag + p] for lag, weight in enumerate(weights))
    mean = np.zeros(p)
    places = np.arange(0, p, band + 1)
    mean[random.choice(places, min(10, len(places)), replace=False)] = effect
    y = x @ mean + random.standard_normal(cohort)
    order, low = np.argsort(y), round(n * lower_share)
    kept = np.sort(np.concatenate([order[:low], order[cohort - (n - low) :]]))
    lower = y[order[low - 1]] if low else -np.inf
    upper = y[order[cohort - (n - low)]] if low < n else np.inf
    return Simulated(y[kept], np.asarray(x)[kept], mean, 0 * mean, thresholds=(lower, upper))
