"""The two residual plots of Figure 1 of Daye et al. (2012)."""

from typing import Any

import numpy as np
from scipy import optimize

from hetqtl.arrays import Floats
from hetqtl.inference.fitting.analysis import Analysis
from hetqtl.inference.fitting.prediction import predicting_effects
from hetqtl.prepare.markers.predictors import orthonormal_rows, residuals
from hetqtl.report.style import COLOURS, GREY


def _points(axes: Any, analysis: Analysis, x: Any, y: Any) -> None:
    colours = np.full(len(x), COLOURS["variance"])
    colours[analysis.fit.outlying] = COLOURS["outlier"]
    axes.scatter(x, y, 12, colours, alpha=0.7, linewidths=0)


def relative_variances(squares: Floats, design: Floats) -> Floats:
    """(samples,): the log-linear variance that fits these squared residuals best.

    It minimises the sum of log v + squares / v, with log v in the span of the orthonormal
    (terms, samples) `design`. The paper's plot fits v itself linearly, which can be negative.
    """
    squares = np.maximum(squares, 1e-8)  # a residual of zero would have no finite optimum

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        logs = coefficients @ design
        ratios = squares * np.exp(np.minimum(-logs, 300))
        return float(np.sum(logs + ratios)), design @ (1 - ratios)

    best = optimize.minimize(loss, np.zeros(len(design)), jac=True, method="BFGS")
    return np.exp(best.x @ design)


def cook_weisberg(axes: Any, analysis: Analysis) -> None:
    """A wedge means that markers explain the variance, and a few far points mean outliers."""
    gene, fit = analysis.gene, analysis.fit
    few = len(fit.mean.terms) < gene.n - gene.mean.k - 2  # ridge keeps every marker
    terms = fit.mean.terms if few else analysis.tests.loci.terms
    basis = orthonormal_rows(gene.mean.take(terms).rows[1:])[0]
    squares, free = residuals(gene.y, basis) ** 2, 1 - np.sum(basis**2, axis=0)
    variance = max(squares.sum() / free.sum(), 1e-300)
    indicators = 1.0 * (fit.outlying[:, None] == np.arange(gene.n))
    # With no variance term, the mean's terms are the natural suspects.
    suspects = fit.variance_terms if len(fit.variance_terms) + len(indicators) else terms
    design = orthonormal_rows(np.concatenate([gene.variance.of_terms(suspects), indicators]))[0]
    fitted = relative_variances(squares / max(squares.mean(), 1e-300), design)
    _points(axes, analysis, np.round(free * fitted, 6), squares / variance / np.maximum(free, 1e-9))
    axes.set(xlabel="(1 - leverage) x fitted relative variance")
    axes.set(ylabel="Squared studentised residual", title="Cook-Weisberg plot")


def residuals_against_variance(axes: Any, analysis: Analysis) -> None:
    """Squared residuals follow the diagonal where the fitted variance is right."""
    gene, outliers = analysis.gene, analysis.fit.outliers
    mean, variance = predicting_effects(analysis)
    squares = (gene.scale * (gene.y - mean.fitted(gene.mean))) ** 2
    log_variance = variance.fitted(gene.variance) + (0.0 if outliers is None else outliers)
    fitted = gene.scale**2 * np.exp(np.round(log_variance, 6))
    _points(axes, analysis, fitted, squares)
    span = [fitted.min() / 1.5, fitted.max() * 1.5]
    axes.loglog(span, span, color=GREY, linewidth=0.8)
    axes.set_ylim(bottom=max(squares.min(), fitted.min() * 1e-4) / 2)
    axes.set(xlabel="Fitted variance", ylabel="Squared residual", title="Residuals and variance")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.xaxis.get_major_locator().set_params(numticks=6)
    if span[1] < 30 * span[0]:
        axes.set_xticks([float(f"{tick:.2g}") for tick in np.geomspace(span[0], span[1], 5)[1:-1]])
