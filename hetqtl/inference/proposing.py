"""A method's proposals for a gene, from markers that stay in their panels if the method allows."""

from collections.abc import Iterable

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.evidence import Evidence
from hetqtl.inference.noise import Noise
from hetqtl.inference.posing import Posed, proposal_response
from hetqtl.methods.abilities import ProposesMean
from hetqtl.methods.baselines.least_squares import LassoPath
from hetqtl.methods.fits import PathPoint
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.predictors import Chosen, PredictorSource, residuals
from hetqtl.solvers.projection import reweighted


class _Weighted(PredictorSource):
    """A window's markers under the weights of some evidence, standardised again."""

    def __init__(self, evidence: Evidence) -> None:
        window, self.evidence = evidence.predictors, evidence
        self.sizes = evidence.rough_lengths(slice(0, window.p)) / window.n**0.5
        super().__init__(evidence.basis * window.n**0.5, window.scale * self.sizes)

    def of_terms(self, terms: Indices) -> Floats:
        rows = self.evidence.predictors.of_terms(terms)
        return reweighted(rows, self.evidence.noise.inverse_deviations, self.basis)

    def rough_products(self, vector: Floats) -> Floats:
        weighted = self.evidence.noise.back(residuals(vector, self.basis))
        return self.evidence.predictors.rough_products(weighted) / self.sizes


def mean_proposals(
    method: ProposesMean, gene: Gene, noise: Noise, terms: Indices, options: Options
) -> Iterable[PathPoint]:
    """Return the points on a method's path, which propose supports for the mean under `noise`.

    Each point's terms are places in `terms`, the candidates. A `LassoPath` fetches markers as it
    needs them, whereas any other method gets a copy of them all.
    """
    if not isinstance(method, LassoPath):
        return method.propose(
            Posed.for_method(method, gene, noise, terms, options).problem, options
        )
    source: PredictorSource = gene.mean
    if not noise.is_equal:
        source = _Weighted(Evidence(gene.mean, gene.y[None], Noise(noise.log_variance)))
    if len(terms) < source.p:
        source = Chosen(source, terms, source.k)
    return method.propose_among(source, proposal_response(gene, noise))
