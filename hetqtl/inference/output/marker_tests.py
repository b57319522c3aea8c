"""The rows of `tests`: one for every marker, under --pairs or a method that tests each."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.model.tails import false_discovery_rates, nominal_p
from hetqtl.inference.output.coefficients import RowLabels, marker_columns
from hetqtl.inference.output.pairs import PairModels, TermTests, tabled_p
from hetqtl.io.results.schema import Columns, MarkerTestRows
from hetqtl.methods.fits import Estimates
from hetqtl.methods.method import load_method
from hetqtl.options import Options
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.predictors import PredictorSource


def marker_tests(analysis: Analysis, labels: RowLabels, part: int, parts: int) -> MarkerTestRows:
    """Return a gene's rows of tests.tsv, for share `part` (from zero) of `parts` of its terms.

    With several parts, the caller must join them by `completed`. There are no rows unless the
    options ask for them, nor for a streamed gene, which has few of its markers at hand.
    """
    options, gene = analysis.options, analysis.gene
    start, stop = (gene.mean.p * edge // parts for edge in (part, part + 1))
    if start == stop or gene.streamed_terms or not (options.pairs or options.entry.tests_markers):
        return MarkerTestRows()
    if options.samples_extremes:
        test = load_method(options.method).test
        found = TermTests(test(gene.problem(), options, analysis.fit, slice(start, stop)))
    else:
        found = PairModels.of(analysis.tests, analysis.gxe.model).tested()
    columns = np.flatnonzero((gene.design.term >= start) & (gene.design.term < stop))
    rows = rows_of(gene, found, columns, labels, options, start)
    return MarkerTestRows(**completed([rows.columns()], options.max_p)) if parts == 1 else rows


def rows_of(
    gene: Gene,
    found: TermTests,
    columns: Indices,
    labels: RowLabels,
    options: Options,
    start: int = 0,
) -> MarkerTestRows:
    """Return the rows of these `columns`, given what was `found` for the terms from `start` on.

    A proxy gets the test of the term that stands for it.
    """
    design = gene.design
    terms = design.term[columns]
    ratios, own = design.ratios(columns), terms - start
    p_of: Callable[[Estimates], tuple[Floats, Floats]]
    p_of = nominal_p if options.samples_extremes else tabled_p

    def in_units(found: Estimates, source: PredictorSource, unit: float) -> tuple[Floats, ...]:
        units = unit * ratios / source.scale[terms]
        p, neg_log10_p = (each[own] for each in p_of(found))
        return found.values[own] * units, found.errors[own] * np.abs(units), p, neg_log10_p

    described, (mean, variance, lod, gxe) = (
        marker_columns(design, columns, labels.span, options),
        found,
    )
    rows = MarkerTestRows(**described, n_samples=np.full(len(columns), gene.n))
    rows.estimate, rows.se, rows.p_value, rows.neg_log10_p = in_units(mean, gene.mean, gene.scale)
    if mean.leaders is not None:
        rows.leader = design.names(mean.leaders[own])
    if lod is not None:
        rows.lod = lod[own]
    if variance is not None:
        scanned = in_units(variance, gene.variance, 1.0)
        rows.variance_estimate, rows.variance_se, rows.variance_p_value, _ = scanned
    if gxe is not None:
        units = gene.scale * ratios
        rows.gxe_estimate, rows.gxe_se = gxe.values[own] * units, gxe.errors[own] * np.abs(units)
        rows.gxe_p_value = gxe.p[own]
    return rows


def completed(parts: Sequence[Columns], max_p: float | None) -> Columns:
    """Join the `parts` of a gene's tests, and add their Bonferroni p-values and q-values.

    Rows with no p-value under `max_p` are dropped only afterwards, so that every test counts.
    """
    tests = dict(parts[0])
    if parts[1:]:
        tests = {
            name: np.concatenate([part[name] for part in parts])
            if isinstance(first, np.ndarray)
            else [*chain.from_iterable(part[name] for part in parts)]
            for name, first in tests.items()
            if all(name in part for part in parts)  # an earlier release may have written some
        }
    p = tests["p_value"]
    q = _by_group(p, tests["leader"]) if "leader" in tests else false_discovery_rates(p)
    tests |= {"p_bonferroni": np.minimum(p * len(p), 1), "q_value": q}
    if max_p is None:
        return tests
    every = [
        tests[name] for name in ("p_value", "variance_p_value", "gxe_p_value") if name in tests
    ]
    kept = np.flatnonzero(np.fmin.reduce(every) <= max_p).tolist()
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
