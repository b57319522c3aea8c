"""What is asked of a method. Its `Entry` in the catalogue says which parts it has."""

import importlib
from collections.abc import Iterable

from hetqtl.arrays import Floats
from hetqtl.catalog import CATALOG
from hetqtl.methods.fits import Estimates, Fit, PathPoint, Tuning
from hetqtl.options import MethodOptions
from hetqtl.prepare.markers.predictors import PredictorSource
from hetqtl.prepare.problem import Problem


class Method:
    """A method with `penalties` has `fit`, `fit_at` and `path`. Abilities name the other parts."""

    def fit(self, problem: Problem, options: MethodOptions) -> Fit:
        """Return the fit that the paper's tuning rule, `options.rule`, chooses."""
        raise NotImplementedError

    def fit_at(self, problem: Problem, options: MethodOptions, penalties: Tuning) -> Fit:
        """Return the fit at exactly these penalties. Raise `NoMinimum` if there is none."""
        raise NotImplementedError

    def path(self, problem: Problem, options: MethodOptions) -> Iterable[Fit]:
        """Give the fits that the tuning rule chooses among."""
        raise NotImplementedError

    def propose(self, problem: Problem, options: MethodOptions) -> Iterable[PathPoint]:
        """Give the fits whose supports calibrated selection chooses from, beside the lead."""
        raise NotImplementedError

    def propose_variance(self, source: PredictorSource, squares: Floats) -> Iterable[PathPoint]:
        """Give fits of the log variance on `source`, from the (samples,) squared residuals."""
        raise NotImplementedError

    def reported(self, proposed_at: Tuning, log_variance: Floats) -> Tuning:
        """Convert proposals' penalties to the method's own units, at the final `log_variance`."""
        return proposed_at

    def responses(self, problem: Problem, options: MethodOptions) -> Floats:
        """Return the transformations of expression, as (responses, samples)."""
        raise NotImplementedError

    def scores(self, ordered: Floats, options: MethodOptions) -> Floats:
        """Return the derivative of the method's loss at (samples,) ascending residuals."""
        raise NotImplementedError

    def refit(self, problem: Problem, options: MethodOptions) -> Fit:
        """Return the unpenalised fit on all of a problem's terms, with its `estimates`."""
        raise NotImplementedError

    def test(self, problem: Problem, options: MethodOptions, fit: Fit, terms: slice) -> Estimates:
        """Return an estimate and a test for each of a range of `terms`, given the gene's `fit`."""
        raise NotImplementedError


MARGINAL = Method()  # has no path of its own: the gene's two scans are its result


def load_method(name: str) -> Method:
    """Import and return the method that has this `name` in the catalogue."""
    module, _, attribute = CATALOG[name].code.partition(":")
    method: Method = getattr(importlib.import_module(f"hetqtl.methods.{module}"), attribute)
    return method
