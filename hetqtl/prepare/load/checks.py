"""Signs, in the inputs alone, that a run's p-values would mislead."""

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import examples
from hetqtl.prepare.kinship import GivenKinship, MarkerKinship
from hetqtl.prepare.load.extreme_sampling import lacks_middle
from hetqtl.prepare.load.sex import x_without_sex
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.prepare.markers.windows import chromosome_edges
from hetqtl.prepare.ranks import normal_scores
from hetqtl.prepare.study import Study
from hetqtl.prepare.transform import FEWEST_SAMPLES

# The survey's time grows with its markers and with the square of its donors, so both are capped.
# With too few markers in a part of the genome, the likeness of two samples there is mostly noise.
SURVEYED_MARKERS, SURVEYED_DONORS, FEWEST_MARKERS = 4000, 2000, 30
# On one chromosome shorter than this, linkage alone would make its two ends agree.
SHORTEST_SPAN = 5_000_000
# The standard errors by which the two parts of the genome must agree. The statistic is skewed, so
# the usual three would not do.
CLEAR_AGREEMENT = 6.0
# A sample's squared relationships to the others, summed. Times a trait's heritability, it is about
# how far the variance of a test statistic exceeds one. A sample with one sibling has 0.25.
HARMFUL_RELATEDNESS = 0.1
# Between second-degree relatives and first; a pair must also stand clear of the others' spread.
CLOSE, CLOSE_IN_SPREADS = 0.35, 4.0
# Of the relatedness in the markers, a kinship file should account for at least this share. It is
# lenient, since the warning is meant for a wrong or misordered matrix and not for a rough one.
COVERED_SHARE = 0.3
# Totals that differ by less than this share were made equal. No count's logarithm reaches 30.
EQUAL_LIBRARIES, LARGEST_LOGARITHM = 0.001, 30


def surveyed_markers(study: Study) -> Indices:
    """The markers that `cautions` will read, as places in genome order.

    There are none if the predictors are continuous.
    """
    return study.reader.evenly(SURVEYED_MARKERS)[: None if study.genotypes.coding.ploidy else 0]


def cautions(study: Study) -> list[str]:
    """All of a study's warnings: those from loading it, and those of the checks here.

    The checks are of the expression's scale, of relatives or structure, of selective sampling
    and genotyping, and of X. The `surveyed_markers` must have been staged.
    """
    surveyed = surveyed_markers(study)
    of_calls = _selective_genotyping(study, surveyed), x_without_sex(study, surveyed)
    found = _scale(study), _structure(study), _extremes(study), *of_calls
    return [*filter(None, (*study.log.warnings, *found))]


def _extremes(study: Study) -> str:
    rows = () if study.options.samples_extremes else study.expression
    if not (
        genes := [name for name, row in zip(study.genes, rows, strict=False) if lacks_middle(row)]
    ):
        return ""
    return (
        f"the middle values of {examples(genes)} are missing, as if only the extremes were "
        f"sampled. --method {study.options.method} then overstates the effects, and takes mean "
        "effects for variance effects. Use --method eps-lasso or eps-lm."
    )


def _scale(study: Study) -> str:
    values = study.expression[:: max(1, len(study.genes) // 1000)]
    values = values[np.isfinite(values)]
    if study.options.transform == "counts":
        # Estimated counts have fractions too, but their libraries differ and their genes range far.
        totals = np.array(study.log.sample_tables["library_sizes"]["library_size"])
        if totals.std() > EQUAL_LIBRARIES * totals.mean() and (
            not (values % 1).any() or values.max() > LARGEST_LOGARITHM
        ):
            return ""
        return (
            "the expression looks normalised already, and --transform counts needs raw counts. "
            "Give the counts, or use another --transform."
        )
    if not values.size or values.min() < 0 or values.max() <= 2 or (values % 1).any():
        return ""
    if study.options.transform != "none":
        return (
            f"the expression looks like raw counts, and --transform {study.options.transform} does "
            "not allow for library sizes. Use --transform counts."
        )
    return (
        "the expression looks like raw counts. Their spread grows with their mean, so a mean "
        "effect will pass as a variance effect too, and library sizes add noise. Use --transform "
        "counts; 'variance_class' marks the loci that are in doubt."
    )


def _structure(study: Study) -> str:
    """A warning of relatives or structure that the model does not allow for, or "".

    Relatives and ancestry make the same pairs alike in two unlinked parts of the genome. Linkage
    does not, however few the markers, so the two parts' agreement is the measure.
    """
    kinship = study.relatedness and study.relatedness.kinship
    if isinstance(kinship, MarkerKinship):
        return ""
    halves = _unlinked_halves(study, surveyed_markers(study))
    one_each = np.sort(np.unique(study.true_places, return_index=True)[1])
    samples = one_each[:: -(-len(one_each) // SURVEYED_DONORS)]
    basis = orthonormal_rows(study.covariates[:, samples])[0]
    if not halves or len(samples) - len(basis) < 20:
        return ""
    pairs = np.triu_indices(len(samples), 1)
    unrelated = _correlations(residuals(np.eye(len(samples)), basis))[pairs]
    parts = []
    for half in halves:
        rows = np.concatenate(list(study.reader.common(half, study.true_places[samples])))
        if len(rows) < FEWEST_MARKERS:
            return ""
        rows = residuals(rows, basis).astype(np.float32)
        parts.append(_correlations(rows.T @ rows)[pairs] - unrelated)
    first, second = parts
    if isinstance(kinship, GivenKinship):
        given = residuals(residuals(kinship.values[np.ix_(samples, samples)], basis).T, basis)
        given = _correlations(given)[pairs] - unrelated
        covered = (first @ given) * (second @ given) / max(float(given @ given), 1e-300)
        if (
            not _is_harmful(first, second, len(one_each))
            or covered > COVERED_SHARE * first @ second
        ):
            return ""
        return (
            "the genotypes show relatives or structure that the --kinship matrix does not account "
            "for. Check the order of its samples, or use --kinship auto."
        )
    lower = np.minimum(first, second)
    close = np.flatnonzero(lower > max(CLOSE, CLOSE_IN_SPREADS * max(first.std(), second.std())))
    if not len(close) and not _is_harmful(first, second, len(one_each)):
        return ""
    seen = "relatives or population structure"
    if len(close):
        one, other = (study.samples[samples[side[lower.argmax()]]] for side in pairs)
        seen += f" (the closest pair is {one!r} and {other!r})"
    return (
        f"the genotypes show {seen} that the covariates do not account for, which makes p-values "
        "too small. Add --kinship auto; for ancestry, principal components as covariates serve too."
    )


def _correlations(products: Floats) -> Floats:
    """The correlations among samples, from their products (samples, samples).

    They are zero for a sample that a covariate singles out, of which nothing is left.
    """
    squares = np.diag(products)
    lengths = np.sqrt(np.where(squares > 1e-6 * squares.mean(), squares, np.inf))
    return products / lengths / lengths[:, None]


def _is_harmful(first: Floats, second: Floats, donors: int) -> bool:
    shared = float(np.mean(first * second))
    error = float(first.std() * second.std()) / len(first) ** 0.5
    return shared > CLEAR_AGREEMENT * error and shared * (donors - 1) > HARMFUL_RELATEDNESS


def _unlinked_halves(study: Study, markers: Indices) -> list[Indices]:
    """Two sets of the markers that are unlinked, or none if they are too few or too close.

    The split is between chromosomes if that is near the middle; otherwise the outer thirds are
    taken.
    """
    count, sites = len(markers), study.genotypes.sites.take(study.reader.order[markers])
    if count < 2 * FEWEST_MARKERS:
        return []
    edges = chromosome_edges(sites.chrom)
    middle = min(edges, key=lambda edge: abs(edge - count / 2))
    if abs(middle - count / 2) < count / 4:
        return [markers[:middle], markers[middle:]]
    if len(edges) == 2 and np.ptp(sites.pos) < SHORTEST_SPAN:
        return []
    return [markers[: count // 3], markers[-(count // 3) :]]


# A marker with more of its calls than this cannot be inflated much.
MOSTLY_CALLED = 0.9
# How far the variance of a test statistic may exceed one. At this much, a test at 0.05 rejects
# about 0.08 of the time.
HARMFUL_EXCESS = 0.25
# The excess must be this many standard errors beyond the largest that chance gives among the genes,
# so that having many genes does not bring a false warning.
CLEAR_EXCESS = 3.0


def _selective_genotyping(study: Study, markers: Indices) -> str:
    """A warning that names the genes in whose extreme samples these `markers` were mostly called.

    Such a marker varies only where the trait varies most, which no permutation of the trait
    repeats. The result is "" if no gene is affected.
    """
    weights = _call_weights(study, markers)
    if weights is None:
        return ""
    clear = CLEAR_EXCESS + np.sqrt(2 * np.log(len(study.genes)))
    genes = [
        name
        for name, values in zip(study.genes, study.expression, strict=True)
        if _is_inflated(study, values, weights, clear)
    ]
    if not genes:
        return ""
    return (
        f"some markers were called mostly in the samples with extreme values of {examples(genes)}, "
        "as under selective genotyping, which makes p-values far too small. Add a covariate that "
        "says which samples were fully genotyped, or keep only those with --samples."
    )


def _call_weights(study: Study, markers: Indices) -> Floats | None:
    """How much each sample counts in the incomplete markers, with a mean of one."""
    totals, count = np.zeros(len(study.samples)), 0
    for start in range(0, len(markers), 500):
        called = ~np.isnan(study.reader.read(markers[start : start + 500], study.true_places))
        shares = called.mean(axis=1)
        incomplete = (shares > 0) & (shares <= MOSTLY_CALLED)
        totals += (called[incomplete] / shares[incomplete, None]).sum(axis=0)
        count += int(incomplete.sum())
    return totals / count if count else None


def _is_inflated(study: Study, values: Floats, weights: Floats, clear: float) -> bool:
    seen = np.isfinite(values)
    if seen.sum() < FEWEST_SAMPLES + len(study.covariates):
        return False
    basis = orthonormal_rows(study.covariates[:, seen])[0]
    squares = normal_scores(residuals(values[None, seen], basis)[0]) ** 2
    # What the covariates explain, the noise model allows for.
    allowed = basis if study.options.covariates_in_variance else basis[:1]
    uneven = residuals(weights[None, seen], allowed)[0]
    excess, error = np.mean(uneven * squares), np.sqrt(2 * np.mean(uneven**2) / seen.sum())
    return bool(excess > max(HARMFUL_EXCESS, clear * error))
