"""mGAP (Sun and Li 2012), and the iterative adaptive lasso, which is its one-response case.

The grids are those of the authors' program, on responses of variance one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.methods.fits import Fit, PathPoint, Tuning
from hetqtl.methods.method import Method
from hetqtl.methods.mgap.bases import reduction_note, responses
from hetqtl.methods.mgap.group_fits import Descent, GroupFit, best_by_bic
from hetqtl.options import MethodOptions
from hetqtl.prepare.problem import Problem

# The authors' grid, from BPrimm. It falls, so that a search can stop at its first crowded fit.
MGAP_LAMBDAS = tuple(range(15, 0, -1))
# BPrimm's values, so that BIC chooses among the same fits as it does there.
MGAP_TAUS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.1, 0.2)
# BPrimm's values, from 5 down to 0. They fall for the same reason as MGAP_LAMBDAS.
IAL_DELTAS = tuple(step / 2 for step in range(10, -1, -1))
# BPrimm's values. They depend on the trait's scale, so here they apply to standardised expression.
IAL_TAUS = (0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)


class _AdaptiveDescent(Descent):
    def __init__(self, problem: Problem, rows: Floats) -> None:
        # The papers only centre genotypes, so tau is per allele. Other predictors have no unit.
        self.units = problem.mean.scale if problem.are_genotypes else np.ones(problem.mean.p)
        super().__init__(problem.mean, rows, self.units, adaptive=True)

    def grid(self, taus: tuple[float, ...], strengths: list[Tuning]) -> Iterator[GroupFit]:
        yield self.empty()
        for tau in taus:
            settings = ((_lambda(each), each | Tuning(tau=tau)) for each in strengths)
            yield from self.down(settings, tau * self.units)

    def at_penalties(self, penalties: Tuning) -> GroupFit:
        return self.at(_lambda(penalties), penalties, penalties["tau"] * self.units)


def _lambda(penalties: Tuning) -> float:
    return 2 * (1 + penalties["delta"]) if "delta" in penalties else penalties["lambda_mean"]


def mgap_grid(problem: Problem, rows: Floats, _: MethodOptions) -> Iterator[GroupFit]:
    """Yield mGAP's fits of the (responses, samples) `rows` over the grid of lambda and tau.

    With |b_j| the length of marker j's coefficients, mGAP minimises over b, w and kappa

        sum_s (RSS_s / w_s + n log w_s) + lambda sum_j ((|b_j| + tau) / kappa_j + log kappa_j)

    which is equation (6) of Sun and Li (2012). The empty fit comes first.
    """
    strengths = [Tuning(lambda_mean=float(lam)) for lam in MGAP_LAMBDAS]
    return _AdaptiveDescent(problem, rows).grid(MGAP_TAUS, strengths)


def _mgap_at(problem: Problem, rows: Floats, _: MethodOptions, penalties: Tuning) -> GroupFit:
    return _AdaptiveDescent(problem, rows).at_penalties(penalties)


def ial_grid(problem: Problem, y: Floats) -> Iterator[GroupFit]:
    """Yield IAL's fits of the (samples,) `y` over the grid of delta and tau, the empty fit first.

    The objective is that of `mgap_grid` with one response, at lambda = 2 (1 + delta).
    """
    strengths = [Tuning(delta=delta) for delta in IAL_DELTAS]
    return _AdaptiveDescent(problem, y[None]).grid(IAL_TAUS, strengths)


@dataclass(frozen=True)
class ModelFree(Method):
    """A method whose responses are transformations of expression: `mgap`, `mal` or `garrote`.

    `grid`: yields the fits that BIC chooses among, from the problem, the (responses, samples)
        transformations and the options.
    `at`: returns one fit, from the same arguments and the penalties.
    """

    grid: Callable[[Problem, Floats, MethodOptions], Iterator[GroupFit]]
    at: Callable[[Problem, Floats, MethodOptions, Tuning], GroupFit]

    def responses(self, problem: Problem, options: MethodOptions) -> Floats:
        return responses(problem, options)

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        rows = responses(problem, options)
        fit = best_by_bic(self.grid(problem, rows, options)).as_fit(problem.mean.k)
        return replace(fit, message=reduction_note(rows, options))

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        rows = responses(problem, options)
        fit = self.at(problem, rows, options, penalties).as_fit(problem.mean.k)
        return replace(fit, message=reduction_note(rows, options))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        fits = self.grid(problem, responses(problem, options), options)
        return (each.as_fit(problem.mean.k) for each in fits)

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        fits = self.grid(problem, responses(problem, options), options)
        return (each.point(problem.mean.k) for each in fits)


class AdaptiveLasso(Method):
    """`ial`, the iterative adaptive lasso, is mGAP with expression itself as the one response."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        return Fit.at(best_by_bic(ial_grid(problem, problem.y)).point(problem.mean.k))

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        found = _AdaptiveDescent(problem, problem.y[None]).at_penalties(penalties)
        return Fit.at(found.point(problem.mean.k))

    def path(self, problem: Problem, options: MethodOptions) -> Iterator[Fit]:
        return map(Fit.at, self.propose(problem, options))

    def propose(self, problem: Problem, options: MethodOptions) -> Iterator[PathPoint]:
        return (fit.point(problem.mean.k) for fit in ial_grid(problem, problem.y))


MGAP, IAL = ModelFree(mgap_grid, _mgap_at), AdaptiveLasso()
