"""The default: select the variance given the mean, and the mean given the variance, in turn."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hetqtl.arrays import Flags, Floats, indices
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.fitting.evidence import SEARCH_CHARGE, mean_gain
from hetqtl.inference.model.dispersion import robust_deviations
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.outliers import outlying_samples
from hetqtl.inference.model.refit import refit_jointly
from hetqtl.inference.model.variance_model import VarianceScoreModel
from hetqtl.inference.scan.result import PermutationResult, TestedFit
from hetqtl.inference.selection.problems import mean_proposals, variance_predictors
from hetqtl.inference.selection.selection import Selection, select
from hetqtl.inference.selection.vetting import DOUBTFUL_LEVEL
from hetqtl.methods.fits import Fit, PathPoint
from hetqtl.methods.method import load_method

# The rounds stop when a model recurs, so this round number only bounds the time spent on a gene
# whose model keeps changing.
MOST_ROUNDS = 6


@dataclass
class Alternation:
    """One gene's state while its mean terms, variance terms and outliers are selected in turn."""

    tests: GeneTests
    mean: Selection  # the mean terms so far
    variance: Selection = field(default_factory=Selection)  # the variance terms so far

    def __post_init__(self) -> None:
        self.gene, self.options = self.tests.gene, self.tests.options
        self.method, self.candidates = load_method(self.options.method), self.tests.candidates
        self.mean_result: PermutationResult = self.tests.mean
        self.variance_result = self.tests.variance
        self.outliers: Flags = np.zeros(self.gene.n, dtype=bool)
        self.noise = self.tests.noise_given(self.mean.terms)  # as last refitted
        self.smooth = self.noise.log_variance  # its log variance without the outliers' own
        self.by_markers: Floats | None = None  # and the markers' part of that
        self.proposed_mean: list[Selection] = []  # by a joint fit, beside the paths' supports
        self.proposed_variance: list[Selection] = []
        # Mean terms that pass at DOUBTFUL_LEVEL. Left in the residuals, they would hide outliers.
        self.doubtful = indices()

    def start_from(self, joint: Fit) -> None:
        """Select the mean under the weights of a `joint` fit, which last until the first refit."""
        self.proposed_mean = [Selection(joint.mean.terms)]
        self.proposed_variance = [Selection(joint.variance_terms)]
        self._take_weights(joint)
        self._select_mean(walks_path=False)
        if self.options.variance != "markers":
            given = self.candidates, DOUBTFUL_LEVEL, self.proposed_mean
            self.doubtful = select(self.mean_result, [], *given).terms

    def run(self) -> TestedFit:
        """Select the variance, flag outliers, refit and select the mean, until nothing is new."""
        seen = set()
        for rounds_left in reversed(range(MOST_ROUNDS)):
            self._select_variance()
            self._flag_outliers()
            fit = self._refit()
            state = tuple(
                x.tobytes() for x in (self.mean.terms, self.variance.terms, self.outliers)
            )
            has_weights = len(self.variance.terms) or self.outliers.any()
            if state in seen or not has_weights or not rounds_left:
                break
            seen.add(state)
            self._select_mean()
        return self._tested_fit(fit)

    def without_mean_term(self, place: int) -> TestedFit:
        """Drop the mean term at this `place` among those selected, and return the refit."""
        self.mean = replace(self.mean, terms=np.delete(self.mean.terms, place))
        return self._tested_fit(self._refit())

    def _tested_fit(self, fit: Fit) -> TestedFit:
        converged = fit.converged and self.mean.converged and self.variance.converged
        proposed_at = self.mean.tuning | self.variance.tuning
        tuning = self.method.reported(proposed_at, self.noise.log_variance)
        fit = replace(fit, tuning=tuning, converged=converged)
        return TestedFit(fit, self.mean_result, self.variance_result)

    def _select_variance(self) -> None:
        """Select the variance terms given the mean. If none pass, the earlier ones stay."""
        result, options = self.tests.variance, self.options
        if result is None or options.variance == "outliers":
            return
        # After a joint start there are mean loci that the gene's own test took for noise.
        if result.p > options.alpha and not self.proposed_variance:
            return
        model = result.model
        assert isinstance(model, VarianceScoreModel)
        deviations = robust_deviations(self.gene, self.mean.terms, Noise(self.smooth), model.loss)
        deviations *= self.tests.unequal.noise.inverse_deviations
        if np.isnan(deviations).all():
            return
        if self.by_markers is not None:
            result = result.weighing(model.around(deviations, self.by_markers))
        predictors = variance_predictors(self.gene, self.candidates)
        points = self.method.propose_variance(predictors, np.nan_to_num(deviations) ** 2)
        earlier = [self.variance, *self.proposed_variance]
        chosen = select(result, points, self.candidates, options.alpha, earlier)
        if len(chosen.terms):
            self.variance, self.variance_result = chosen, result

    def _flag_outliers(self) -> None:
        if self.options.variance == "markers":
            return
        if self.by_markers is None and len(self.variance.terms):
            self._refit()  # or a noisy genotype class would count as outliers
        terms, noise = np.union1d(self.mean.terms, self.doubtful), Noise(self.smooth)
        self.outliers = outlying_samples(self.gene, terms, noise, self.options.alpha)

    def _refit(self) -> Fit:
        gene, terms = self.gene, (self.mean.terms, self.variance.terms)
        fit = refit_jointly(gene, self.tests.unequal, self.noise, *terms, self.outliers)
        self._take_weights(fit)
        return fit

    def _take_weights(self, fit: Fit) -> None:
        gene = self.gene
        assert fit.variance is not None
        self.noise = self.noise.with_variance(fit.log_variance(gene), fit.outliers)
        self.smooth = fit.variance.fitted(gene.variance)
        self.by_markers = fit.variance.values @ gene.variance.of_terms(fit.variance.terms)

    def _select_mean(self, walks_path: bool = True) -> None:
        """Select the mean terms again, under the current weights.

        Weights may not take loci away that clearly stand without them.
        """
        first, options = self.tests.mean, self.options
        if first.p > options.alpha:
            return
        result = first.under(self.noise.log_variance, self.noise.outlying)
        points: Iterable[PathPoint] = ()
        if walks_path:
            points = mean_proposals(self.gene, result.model.noise, self.candidates, options)
        earlier = [self.mean, *self.proposed_mean]
        chosen = select(result, points, self.candidates, options.alpha, earlier)
        kept = self.mean.terms
        is_fewer = len(chosen.terms) < len(kept)
        is_loss = is_fewer and mean_gain(self.tests, kept, chosen.terms) > SEARCH_CHARGE
        if len(chosen.terms) and not is_loss:
            self.mean, self.mean_result = chosen, result
