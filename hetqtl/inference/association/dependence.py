"""p_dependence, the model-free methods' test that no marker affects expression in any way."""

from dataclasses import replace

from hetqtl.arrays import indices
from hetqtl.inference.association.mean_variance import GeneTests
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.permutation.exchangeability import Exchange
from hetqtl.inference.permutation.plan import NullPlan
from hetqtl.inference.permutation.weighting import weighting_of
from hetqtl.inference.scan.result import PermutationResult
from hetqtl.inference.selection.problems import MethodProblem
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene


def dependence_model(gene: Gene, noise: Noise, options: Options) -> ScoreModel:
    """Return the model whose responses are the method's transformations of expression."""
    posed = MethodProblem.for_method(gene, noise, indices(), options)
    responses = load_method(options.method).responses(posed.problem, options)
    return ScoreModel(gene.mean, responses, Noise.plain(gene.n))


def dependence_test(tests: GeneTests) -> PermutationResult:
    """Test the markers against all the method's transformations, by the gene's own permutations.

    A plain shift is a dependence too, which the mean test sees better. So the two p-values are
    combined as by Simes (1986), except where a gene is judged by its best marker alone.
    """
    gene, options = tests.gene, tests.options
    model = dependence_model(gene, tests.unequal.noise, options)
    plan = NullPlan.of(gene.mean, Exchange(tests.unequal.strata), options)
    joint = PermutationResult.exact(model, weighting_of(gene, options.averages), plan)
    joint = joint.among(tests.candidates)
    if not options.averages:
        return joint
    better, worse = sorted((joint, tests.mean), key=lambda each: each.p)
    return replace(joint, lead=better.lead, p=min(2 * better.p, worse.p))
