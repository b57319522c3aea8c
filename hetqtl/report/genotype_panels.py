"""Expression by genotype at one locus, with the fitted effect and its error."""

from typing import Any

import numpy as np

from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.gene import Gene
from hetqtl.prepare.markers.coding import ADDITIVE, HETEROZYGOTE, HOMOZYGOTE
from hetqtl.report.panels import Axis, Marks, Panel
from hetqtl.report.style import GREY, INK, PALE, PALETTE

NORMAL_95 = 1.96  # standard errors each way, for a 95% interval
JITTER = 0.17  # in copies of the allele, which keeps the classes apart
LONGEST_ALLELE = 12  # characters, so that an insertion does not overrun its label


def adjusted_expression(gene: Gene, terms: Indices, estimates: Floats, column: int) -> Floats:
    """(samples,): expression less the covariates and every mean locus but the one at `column`.

    `estimates` are the effects of the mean's `terms`, for each copy of the allele.
    """
    fitted = (estimates * gene.mean.scale[terms]) @ gene.mean.of_terms(terms) if len(terms) else 0
    y = gene.expression.mean() + gene.scale * gene.y - fitted
    for term, estimate in zip(terms, estimates, strict=True):
        if term == gene.design.term[column]:
            x = gene.design.raw(np.array([term]))[0]
            y = y + estimate * (x - x.mean())
    return y


def by_genotype(gene: Gene, column: int, y: Floats, locus: Any | None) -> Panel:
    """`locus` is its row of the coefficients, or None for a marker that was not selected."""
    x, spread, axis = _genotypes(gene, column)
    marks = [Marks("dots", spread, y, PALE[locus.component] if locus else PALE[""], _dot(gene))]
    title = "Bars: mean ± SD" * gene.are_genotypes
    if locus is not None:
        marks += _fitted(x, y, locus)
        what = "Effect" if locus.component == "mean" else "Effect on log variance"
        title = f"{what} {locus.estimate:+.3g} ± {locus.se:.2g} (SE)"
    if gene.are_genotypes:
        marks += _summaries(np.round(x), y, INK, 0.0)
    return Panel(title, axis, _expression_axis(y), marks)


def by_genotype_and_environment(gene: Gene, column: int, y: Floats) -> Panel:
    """Each level of the environment in a colour; a measurement is cut at its median."""
    environment = gene.environment
    assert environment is not None
    groups, labels = environment.values.astype(int), environment.levels
    if not labels:
        values = environment.values
        groups = ((values > np.median(values)) | (values == values.max())).astype(int)
        labels = [f"lower {environment.name}", f"higher {environment.name}"]
    x, spread, axis = _genotypes(gene, column)
    marks, shifts = [], np.linspace(-JITTER, JITTER, len(labels))
    for number, label in enumerate(labels):
        own, colour = groups == number, PALETTE[number % len(PALETTE)]
        at = spread[own]
        if gene.are_genotypes:
            calls = np.round(x[own])
            at = calls + shifts[number] + (at - calls) / len(labels) / 2
            marks += _summaries(calls, y[own], INK, shifts[number])
        marks.insert(number, Marks("dots", at, y[own], colour, _dot(gene), label))
    return Panel(" ", axis, _expression_axis(y), marks)


def alleles(gene: Gene, column: int) -> tuple[str, str]:
    """A column's effect allele and its other allele; empty where the inputs name none."""
    sites, site = gene.design.markers.sites, gene.design.markers.site[column]
    effect, other = (
        name[:LONGEST_ALLELE] + "…" * (len(name) > LONGEST_ALLELE)
        for name in (sites.effect_allele[site], sites.other_allele[site])
    )
    return effect, other


def _dot(gene: Gene) -> float:
    """Smaller in a large study, or the points would merge."""
    return float(np.clip(45 / gene.n**0.5, 1.6, 3.6))


def _genotypes(gene: Gene, column: int) -> tuple[Floats, Floats, Axis]:
    """A column's values, where to draw them, and their axis."""
    design = gene.design
    x = design.values(np.array([column]))[0, design.samples]
    if not gene.are_genotypes:
        pad = 0.05 * np.ptp(x)
        return x, x, Axis.between("Value of the predictor", x.min() - pad, x.max() + pad)
    calls, counts = np.unique(np.round(x), return_counts=True)
    ticks = {float(c): f"{c:.0f} (n={count:,})" for c, count in zip(calls, counts, strict=True)}
    allele = alleles(gene, column)[0]
    allele = f"effect allele {allele}" if allele else "the unnamed effect allele"
    label = {
        ADDITIVE: f"Copies of {allele}",
        HETEROZYGOTE: f"Heterozygous for {allele}",
        HOMOZYGOTE: f"Homozygous for {allele}",
    }[design.markers.level[column]]
    spread = np.round(x) + np.random.default_rng(0).uniform(-JITTER, JITTER, len(x))
    return x, spread, Axis(label, (calls[0] - 0.5, calls[-1] + 0.5), ticks)


def _fitted(x: Floats, y: Floats, locus: Any) -> list[Marks]:
    """The effect as a solid line, and its 95% interval dashed.

    For a variance locus the lines are one fitted standard deviation each side of the mean.
    """
    grid, centred = np.linspace(x.min(), x.max(), 9), x - x.mean()
    slope = locus.estimate if locus.component == "mean" else centred @ y / (centred @ centred)
    left, marks = y - y.mean() - slope * centred, []
    for errors in (-NORMAL_95, NORMAL_95, 0):
        effect = locus.estimate + errors * locus.se
        curves = [effect * (grid - x.mean())]
        if locus.component == "variance":
            level = np.mean(left**2 * np.exp(-effect * centred))
            deviation = np.sqrt(level * np.exp(curves[0]))
            curves = [slope * (grid - x.mean()) + sign * deviation for sign in (-1, 1)]
        for curve in curves:
            line = Marks("line", grid, y.mean() + curve, INK, 1.1)
            marks.append(line._replace(kind="dashes", colour=GREY, size=0.8) if errors else line)
    return marks


def _summaries(calls: Floats, y: Floats, colour: str, shift: float) -> list[Marks]:
    """Each class's mean, with a bar of one standard deviation each way."""
    classes = np.unique(calls)
    means, deviations = np.array([(y[calls == c].mean(), y[calls == c].std()) for c in classes]).T
    bars = means[:, None] + deviations[:, None] * np.array([-1, 1, np.nan])
    return [
        Marks("line", classes.repeat(3) + shift, bars.ravel(), colour, 1.3),
        Marks("dots", classes + shift, means, colour, 5),
    ]


def _expression_axis(y: Floats) -> Axis:
    pad = 0.05 * np.ptp(y)
    return Axis.between("Adjusted expression", y.min() - pad, y.max() + pad)
