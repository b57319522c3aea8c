"""What a method can do. A method is a class that inherits those of these that it has."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterable

from hetqtl.arrays import Floats
from hetqtl.catalog import CATALOG
from hetqtl.methods.fits import Estimates, Fit, PathPoint, Tuning
from hetqtl.options import Options
from hetqtl.prepare.markers.predictors import PredictorSource
from hetqtl.prepare.problem import Problem


class Method:
    """The base class. With no further ability, calibrated selection sees only the best marker."""


class Penalised(Method, ABC):
    """A method with a published objective, and a rule for choosing its penalties."""

    @abstractmethod
    def fit(self, problem: Problem, options: Options) -> Fit:
        """Return the fit that the paper's tuning rule, `options.rule`, chooses."""

    @abstractmethod
    def fit_at(self, problem: Problem, options: Options, penalties: Tuning) -> Fit:
        """Return the fit at exactly these penalties. Raise `NoMinimum` if there is none."""

    @abstractmethod
    def path(self, problem: Problem, options: Options) -> Iterable[Fit]:
        """Give the fits that the tuning rule chooses among."""


class ProposesMean(Method, ABC):
    """A method whose path offers sets of mean loci to calibrated selection."""

    @abstractmethod
    def propose(self, problem: Problem, options: Options) -> Iterable[PathPoint]:
        """Give the fits whose supports calibrated selection chooses from."""


class ModelsVariance(ProposesMean):
    """A method that also offers sets of variance loci, and is alternated between the two."""

    @abstractmethod
    def propose_variance(self, source: PredictorSource, squares: Floats) -> Iterable[PathPoint]:
        """Give fits of the log variance on `source`, from the (samples,) squared residuals."""

    def reported(self, proposed_at: Tuning, log_variance: Floats) -> Tuning:
        """Convert the penalties of the proposals to the units of the method's own objective.

        `log_variance` (samples,) is that of the final model.
        """
        return proposed_at


class MultiResponse(ProposesMean):
    """A method that regresses several transformations of expression on the markers at once."""

    @abstractmethod
    def responses(self, problem: Problem, options: Options) -> Floats:
        """Return those transformations, as (responses, samples)."""


class RefitsItself(Method, ABC):
    """A method that refits the selected terms under its own loss, as least squares would not do."""

    @abstractmethod
    def refit(self, problem: Problem, options: Options) -> Fit:
        """Return the unpenalised fit on all of a problem's terms, with its `estimates`."""


class HasOwnTests(Method, ABC):
    """A method that tests every marker, selected or not."""

    @abstractmethod
    def test(self, problem: Problem, options: Options, fit: Fit, terms: slice) -> Estimates:
        """Return an estimate and a test for each of a range of `terms`, given the gene's `fit`."""


class HasCostlyTests(HasOwnTests):
    """A method whose costly tests are spread over the workers, a range of terms at a time."""


class ReportsScans(Method):
    """A method that reports the single-marker scans of mean and variance, and the best markers."""


def load_method(name: str) -> Method:
    """Import and return the method that has this `name` in the catalogue."""
    module, _, attribute = CATALOG[name].code.partition(":")
    method: Method = getattr(importlib.import_module(f"hetqtl.methods.{module}"), attribute)
    return method
