"""The normal likelihood of a trait that was sampled only from its tails (Xu et al. 2018)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr

from hetqtl.arrays import Flags, Floats

# The normal density's constant, which makes `Likelihood.value` a true log likelihood.
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# A tail beyond this many standard deviations has no mass in double precision. It stands in for an
# absent tail, whose infinite threshold would give 0 * inf in the moments.
_FAR = 1e3
# The tolerance is on the gain that a step promises, which is its squared length in standard errors.
# So estimates are settled to 1e-6 of a standard error. The limit only stops a fit that does not
# settle.
TOLERANCE, MOST_STEPS = 1e-12, 200


@dataclass(frozen=True)
class Trait:
    """A trait that was sampled only at or below `lower`, and at or above `upper`.

    `values` is (samples,). An infinite threshold means that its tail was not sampled, but if both
    are infinite then everyone was.
    """

    values: Floats
    lower: float
    upper: float

    def at(self, mean: Floats, log_sigma: float | Floats) -> "Likelihood":
        """Return the likelihood at this `mean` and `log_sigma`, shaped as in `Likelihood`."""
        return Likelihood(self, mean, np.exp(log_sigma))


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of a `trait` at given parameters, with its derivatives for each sample.

    With z = (value - mean) / sigma, a sample's likelihood is phi(z) / (sigma D), where

        D = Phi((lower - mean) / sigma) + Phi((mean - upper) / sigma)

    is its chance of being sampled. `mean` is (samples,) and `sigma` a number, or for a batch they
    are (models, samples) and (models, 1). Scores and informations have the shape of `mean`. They
    are in the mean and in log sigma, and their expectations are among the sampled.
    """

    trait: Trait
    mean: Floats
    sigma: float | Floats

    @cached_property
    def z(self) -> Floats:
        """The standardised residuals."""
        return (self.trait.values - self.mean) / self.sigma

    @cached_property
    def _edges(self) -> tuple[Floats, Floats, Floats]:
        """The standardised thresholds, and the log of the chance of being sampled."""
        lower, upper = self.trait.lower, self.trait.upper
        if np.isinf(lower) and np.isinf(upper):
            lower = upper = 0.0  # everyone is sampled
        low, high = (np.clip((c - self.mean) / self.sigma, -_FAR, _FAR) for c in (lower, upper))
        return low, high, np.logaddexp(log_ndtr(low), log_ndtr(-high))

    @cached_property
    def _moments(self) -> list[Floats]:
        """E z^1 to E z^4 among the sampled."""
        low, high, log_chance = self._edges
        # Each tail's share times its Mills ratio, which keeps its digits however far out it is.
        at_low, at_high = (
            np.exp(log_ndtr(a) - log_chance) * np.sqrt(2 / np.pi) / erfcx(-a / np.sqrt(2))
            for a in (low, -high)
        )
        moments: list[Floats] = [np.zeros(1), np.ones(1)]
        for power in range(4):
            moments.append(power * moments[-2] + at_high - at_low)
            at_low, at_high = at_low * low, at_high * high
        return moments[2:]

    @property
    def value(self) -> Floats:
        """The log likelihood, summed over samples."""
        each = -(self.z**2) / 2 - np.log(self.sigma) - _LOG_ROOT_2PI - self._edges[2]
        return np.asarray(each.sum(axis=-1))

    @property
    def mean_score(self) -> Floats:
        """The derivative in the mean, (z - E z) / sigma.

        In the paper's terms that is r / sigma^2 + m / sigma. The paper prints a minus, which fails
        a numerical derivative.
        """
        return (self.z - self._moments[0]) / self.sigma

    @property
    def mean_information(self) -> Floats:
        """Var(z) / sigma^2, with a floor since rounding can take the variance to zero or below."""
        return np.maximum(self._moments[1] - self._moments[0] ** 2, 1e-10) / self.sigma**2

    @property
    def sigma_score(self) -> Floats:
        """The derivative in log sigma, z^2 - E z^2."""
        return self.z**2 - self._moments[1]

    @property
    def sigma_information(self) -> Floats:
        """Var(z^2), with the same floor as `mean_information`."""
        return np.maximum(self._moments[3] - self._moments[1] ** 2, 1e-10)

    @property
    def cross_information(self) -> Floats:
        """The information between the mean and log sigma, Cov(z, z^2) / sigma."""
        return (self._moments[2] - self._moments[0] * self._moments[1]) / self.sigma


@dataclass(frozen=True)
class Maximum:
    """The maximum likelihood fit of each model in a batch.

    `coefficients`, `errors` (models, predictors): the estimates and their standard errors.
    `log_sigma` (models,): the log of the noise's standard deviation.
    `log_likelihood` (models,): its value at the maximum.
    `converged` (models,): whether each fit met the tolerance.
    """

    coefficients: Floats
    log_sigma: Floats
    errors: Floats
    log_likelihood: Floats
    converged: Flags


def maximise(trait: Trait, designs: Floats, start: Floats) -> Maximum:
    """Fit the `trait` on each of the (models, predictors, samples) `designs`, by Fisher scoring.

    Every model begins at `start` (predictors + 1,), which has the coefficients and then log sigma.
    """
    models, q, _ = designs.shape
    theta = np.array(np.broadcast_to(start, (models, q + 1)))

    def likelihood(parameters: Floats) -> Likelihood:
        return trait.at((parameters[:, None, :q] @ designs)[:, 0], parameters[:, q:])

    current = likelihood(theta)
    for _ in range(MOST_STEPS):
        information = np.empty((models, q + 1, q + 1))
        information[:, :q, :q] = (
            designs * current.mean_information[:, None] @ designs.swapaxes(1, 2)
        )
        information[:, q, :q] = information[:, :q, q] = np.einsum(
            "mqn,mn->mq", designs, current.cross_information
        )
        information[:, q, q] = current.sigma_information.sum(axis=1)
        score = np.column_stack(
            [np.einsum("mqn,mn->mq", designs, current.mean_score), current.sigma_score.sum(axis=1)]
        )
        # The diagonal is raised a little, so that dependent predictors do not make it singular.
        covariance = np.linalg.inv(information * (1 + 1e-12 * np.eye(q + 1)))
        step = np.einsum("mab,mb->ma", covariance, score)
        converged = np.sum(step * score, axis=1) < TOLERANCE
        if converged.all():
            break
        # Log sigma moves by at most one. The step is then halved, down to 1e-9 of it, until the
        # likelihood falls by no more than rounding.
        step /= np.maximum(np.abs(step[:, q:]), 1.0)
        floor = current.value - 1e-10
        for _ in range(30):
            current = likelihood(theta + step)
            if not (worse := ~(current.value >= floor)).any():
                break
            step[worse] /= 2
        theta += step
    errors = np.sqrt(np.abs(np.einsum("maa->ma", covariance)[:, :q]))
    return Maximum(theta[:, :q], theta[:, q], errors, current.value, converged)
