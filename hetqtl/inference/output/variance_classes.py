"""Whether a variance locus stands by itself, or may only be the trace of a mean effect."""

from collections.abc import Sequence

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.inference.model.covariate_variance import covariate_variance
from hetqtl.inference.model.dispersion import robust_deviations, spread_scores
from hetqtl.inference.model.modifiers import Modifier, modifiers_of, strongest_of
from hetqtl.inference.model.noise import Noise
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.tails import t_test_neg_log_p
from hetqtl.io.results.schema import CoefficientRows
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals

# A marker in imperfect linkage with a mean locus mixes its classes, and so seems to change the
# variance (Ek et al. 2018). Rare alleles can do that at a low r-squared.
TAGGING_R2 = 0.05
# From here on, two markers are one locus for all that a study can tell.
SAME_LOCUS_R2 = 0.8
# One place is in question, not a window, so a mean effect there needs only a nominal test.
MEAN_EFFECT_LEVEL = 0.01
# A locus was selected partly for its noise, which stays when its cause is removed. So what remains
# must pass a stricter level.
REMAINING_LEVEL = 0.001


def classify(
    rows: CoefficientRows,
    gene: Gene,
    terms: Indices,
    loci: Indices,
    noise: Noise,
    explained: Sequence[Modifier | None],
) -> None:
    """Fill in the `rows` of the variance `terms`, given the mean `loci` and the fitted `noise`.

    The columns are `r2_mean_loci`, `may_tag_mean` and `variance_class`. The class is "interaction"
    for a term that is `explained`, "scale" if the same locus moves the mean, "tagging" if a linked
    one does, and otherwise "independent".
    """
    design, count = gene.design, len(terms)
    r2 = np.zeros((count, 0))
    if len(loci):
        r2 = np.corrcoef(design.raw(terms), design.raw(loci))[:count, count:] ** 2
        rows.r2_mean_loci = r2.max(axis=1)
    linkage = r2 * (design.chromosomes(terms)[:, None] == design.chromosomes(loci))
    # A mean locus itself is not flagged: its genotype classes were centred before the test.
    tags = (linkage.max(axis=1, initial=0.0) >= TAGGING_R2) & ~np.isin(terms, loci)
    rows.may_tag_mean = tags.tolist()
    model = ScoreModel(gene.mean, gene.y[None], noise)
    rows.variance_class = [
        "interaction" if modifier else _class_of(model, term, loci, row)
        for term, row, modifier in zip(terms, linkage, explained, strict=True)
    ]


def explaining_modifiers(gene: Gene, terms: Indices, loci: Indices) -> list[Modifier | None]:
    """Return for each variance term the modifier that explains it, if one does.

    That is one with which the term's effect on the mean differs, if no effect on the variance is
    left once that is allowed for.
    """
    both = np.union1d(terms, loci)
    found = [strongest_of(term, modifiers_of(gene, both)) for term in terms.tolist()]
    if not any(found):
        return found
    noise = covariate_variance(gene, both).noise
    scores = spread_scores(robust_deviations(gene, both, noise) * noise.inverse_deviations)
    model = ScoreModel(gene.variance, scores[None], Noise.plain(gene.n))
    remains = model.neg_log_p(model.projection(terms)) > -np.log(REMAINING_LEVEL)
    return [None if stands else each for each, stands in zip(found, remains, strict=True)]


def _class_of(model: ScoreModel, term: int, loci: Indices, linkage: Floats) -> str:
    """Return the class of a variance `term`, whose r-squared with the mean `loci` is `linkage`.

    A noisy genotype class can pass for a mean locus, so each linked one is tested again, robustly.
    """
    apart = loci[linkage < SAME_LOCUS_R2]
    if _moves_mean(model, term, apart):
        return "scale"
    unlinked = loci[linkage < TAGGING_R2]
    for place in np.argsort(-linkage)[: len(loci) - len(unlinked)]:
        if _moves_mean(model, loci[place], unlinked):
            return "scale" if linkage[place] >= SAME_LOCUS_R2 else "tagging"
    return "independent"


def _moves_mean(model: ScoreModel, term: int, given: Indices) -> bool:
    """Tell whether `term` affects the mean beside the `given` terms.

    The test uses a sandwich error, which holds even if the fitted variance is wrong.
    """
    basis = model.basis
    if len(given) < model.predictors.n / 2:
        basis = orthonormal_rows(model.rows(given), basis)[0]
    basis, added = orthonormal_rows(model.rows(indices([term])), basis)
    df = model.predictors.n - len(basis)
    if not added[0] or df < 1:
        return False
    direction, response = basis[-1], model.whitened[0]
    free = np.maximum(1 - np.sum(basis**2, axis=0), 1e-3)
    error = np.sqrt(direction**2 @ (residuals(response, basis) ** 2 / free))
    t = np.array([direction @ response / max(error, 1e-150)])
    return bool(t_test_neg_log_p(t, df)[0] > -np.log(MEAN_EFFECT_LEVEL))
