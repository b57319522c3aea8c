"""The rows of `tests`: one for every marker, from the methods that test each."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.score_model import ScoreModel
from hetqtl.inference.model.tails import false_discovery_rates, nominal_p
from hetqtl.inference.output.coefficients import RowLabels, marker_columns
from hetqtl.inference.output.lod_scores import lod_scores
from hetqtl.io.results.schema import Columns, MarkerTestRows
from hetqtl.methods.fits import Estimates
from hetqtl.methods.method import load_method
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import PredictorSource


def marker_tests(analysis: Analysis, labels: RowLabels, part: int, parts: int) -> MarkerTestRows:
    """Return a gene's rows of tests.tsv, for share `part` (from zero) of `parts` of its terms.

    A proxy gets the test of the term that stands for it. With several parts, the caller must join
    them by `completed`. There are no rows unless the method tests every marker.
    """
    options, gene, tests = analysis.options, analysis.gene, analysis.tests
    design, entry = gene.design, options.entry
    start, stop = (gene.mean.p * edge // parts for edge in (part, part + 1))
    variance = None
    if entry.reports_scans:
        noise, fixed = tests.unequal.noise, gene.mean.fixed
        noises = (noise.with_heritability(s.for_mean, gene.y, fixed) for s in gene.segments)
        mean = _by_segment(gene, [ScoreModel(gene.mean, gene.y[None], each) for each in noises])
        if tests.variance:
            variance = _by_segment(gene, [model for model, _ in tests.variance.segments])
    elif entry.samples_extremes and start < stop:
        mean = load_method(options.method).test(
            gene.problem(), options, analysis.fit, slice(start, stop)
        )
    else:
        return MarkerTestRows()

    columns = np.flatnonzero((design.term >= start) & (design.term < stop))
    terms = design.term[columns]
    # A proxy may count the other allele, or be measured in other units.
    ratios = design.spread[design.columns[terms]] / design.spread[columns]

    def in_units(found: Estimates, source: PredictorSource, unit: float) -> tuple[Floats, ...]:
        units, own = unit * ratios / source.scale[terms], terms - start
        p, neg_log10_p = (each[own] for each in nominal_p(found))
        return found.values[own] * units, found.errors[own] * np.abs(units), p, neg_log10_p

    described = marker_columns(design, columns, labels.span, options)
    rows = MarkerTestRows(**described, n_samples=np.full(len(columns), gene.n))
    rows.estimate, rows.se, rows.p_value, rows.neg_log10_p = in_units(mean, gene.mean, gene.scale)
    if mean.leaders is not None:
        rows.leader = design.names(mean.leaders[terms - start])
    if entry.reports_scans and not gene.segments[0].spectra:
        rows.lod = lod_scores(gene)[terms]
    if variance is not None:
        scanned = in_units(variance, gene.variance, 1.0)
        rows.variance_estimate, rows.variance_se, rows.variance_p_value, _ = scanned
    return MarkerTestRows(**completed([rows.columns()], options.max_p)) if parts == 1 else rows


def completed(parts: Sequence[Columns], max_p: float | None) -> Columns:
    """Join the `parts` of a gene's tests, and add their Bonferroni p-values and q-values.

    Rows with a p-value over `max_p` are dropped only afterwards, so that every test counts.
    """
    tests: Columns = {
        name: np.concatenate([part[name] for part in parts])
        if isinstance(first, np.ndarray)
        else [*chain.from_iterable(part[name] for part in parts)]
        for name, first in parts[0].items()
        if all(name in part for part in parts)  # an earlier release may have written some
    }
    p = tests["p_value"]
    q = _by_group(p, tests["leader"]) if "leader" in tests else false_discovery_rates(p)
    tests |= {"p_bonferroni": np.minimum(p * len(p), 1), "q_value": q}
    if max_p is None:
        return tests
    kept = np.flatnonzero(p <= max_p).tolist()
    return {
        name: column[kept] if isinstance(column, np.ndarray) else [column[j] for j in kept]
        for name, column in tests.items()
    }


def _by_group(p: Floats, groups: Sequence[str]) -> Floats:
    """Return q-values in which a group of linked markers counts as one discovery.

    Otherwise the hundred tags of one true locus would pay for five false loci.
    """
    order = np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]
    is_new = np.zeros(len(order))
    is_new[np.unique(np.array(groups)[order], return_index=True)[1]] = 1
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate((p[order] * len(order) / is_new.cumsum())[::-1])[::-1]
    return np.minimum(q, 1)


def _by_segment(gene: Gene, models: Sequence[ScoreModel]) -> Estimates:
    found = [e.regressions(s.terms) for e, s in zip(models, gene.segments, strict=True)]
    values, errors = [each.values for each in found], [each.errors for each in found]
    return Estimates(np.concatenate(values), np.concatenate(errors), found[0].df)
