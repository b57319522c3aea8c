"""Tables 1 and 2 of Bradic et al. (2011), from our weights and the true densities."""

import functools

import numpy as np
from scipy import integrate

from hetqtl.arrays import Floats
from hetqtl.methods.composite.quasi_likelihood import Moments
from hetqtl.simulation.error_laws import LAWS
from studies.workspace import Workspace

COUNTS = (3, 5, 9, 19, 29)
# By law, in the order of LAWS. Scanning errors in the source, such as 98.0 for 0.86, are undone.
PUBLISHED_EFFICIENCY = {
    "l1": (1.00, 0.80, 0.63, 0.29, 0.41, 0.61, 0.35),
    "l2": (0.50, 0.35, 1.00, 0.13, 0.68, 0.05, 0.14),
    "l1l2": (1.00, 0.85, 1.00, 0.34, 0.68, 0.61, 0.63),
    "l1l2 one-step": (1.00, 0.85, 1.00, 0.44, 0.80, 0.61, 0.63),
    "ecqr 3": (0.84, 0.94, 0.86, 0.43, 0.59, 0.76, 0.44),
    "ecqr 5": (0.83, 0.97, 0.89, 0.47, 0.65, 0.78, 0.50),
    "ecqr 9": (0.82, 0.97, 0.92, 0.49, 0.68, 0.77, 0.52),
    "ecqr 19": (0.82, 0.97, 0.94, 0.50, 0.69, 0.75, 0.54),
    "ecqr 29": (0.83, 0.97, 0.95, 0.51, 0.71, 0.76, 0.54),
    "wcqr 3": (0.95, 0.94, 0.87, 0.51, 0.61, 0.76, 0.60),
    "wcqr 5": (0.96, 0.97, 0.91, 0.59, 0.70, 0.78, 0.69),
    "wcqr 9": (0.97, 0.98, 0.95, 0.69, 0.78, 0.79, 0.77),
    "wcqr 19": (0.98, 0.99, 0.98, 0.80, 0.86, 0.80, 0.83),
    "wcqr 29": (0.99, 0.99, 0.99, 0.85, 0.90, 0.80, 0.84),
    "wcqr one-step 3": (0.95, 0.94, 0.87, 0.51, 0.61, 0.76, 0.61),
    "wcqr one-step 5": (0.96, 0.97, 0.91, 0.60, 0.72, 0.78, 0.76),
    "wcqr one-step 9": (0.98, 0.98, 0.95, 0.70, 0.80, 0.79, 0.88),
    "wcqr one-step 19": (0.99, 0.99, 0.98, 0.81, 0.88, 0.92, 0.95),
    "wcqr one-step 29": (0.99, 0.99, 0.99, 0.86, 0.92, 0.93, 0.97),
}
PUBLISHED_WEIGHTS = (  # by decile
    (0, 0, 0.20, 0.56, 0.39, 0.06, 0.36),
    (0, 0.12, 0.11, 0.15, 0.10, 0.23, 0.11),
    (0, 0.14, 0.09, 0.08, 0.11, 0.17, 0.10),
    (0, 0.14, 0.08, 0.00, 0.05, 0.10, 0.01),
    (1, 0.16, 0.06, 0.05, 0, 0.14, 0),
    (0, 0.14, 0.08, 0.04, 0, 0, 0),
    (0, 0.14, 0.09, 0, 0.05, 0, 0),
    (0, 0.12, 0.11, 0, 0.00, 0, 0),
    (0, 0, 0.20, 0.05, 0.20, 0.30, 0.29),
)
DIFFERS = 0.03


@functools.cache
def true_moments(name: str, count: int, with_squared: bool = False) -> Moments:
    law, levels = LAWS[name], np.arange(1, count + 1) / (count + 1)
    quantiles = np.array([law.quantile(level) for level in levels])
    if not with_squared:
        return Moments.of(levels, law.density(quantiles))
    x, density = law.grid()
    cross = np.array([integrate.trapezoid(x * density * (x > q), x) for q in quantiles])
    variance = float(integrate.trapezoid(x**2 * density, x))
    return Moments.of(levels, law.density(quantiles), (cross, variance))


def efficiencies(name: str) -> dict[str, float]:
    """Of each estimator, relative to maximum likelihood."""
    pair = true_moments(name, 1, True)
    variances = {
        "l1": pair.variance(np.array([1.0, 0.0])),
        "l2": pair.variance(np.array([0.0, 1.0])),
        "l1l2": pair.variance(pair.convex_weights()),
        "l1l2 one-step": pair.variance(pair.free_weights()),
    }
    for count in COUNTS:
        moments = true_moments(name, count)
        variances[f"ecqr {count}"] = moments.variance(np.ones(count))
        variances[f"wcqr {count}"] = moments.variance(moments.convex_weights())
        variances[f"wcqr one-step {count}"] = moments.variance(moments.free_weights())
    information = LAWS[name].information()
    return {estimator: 1 / (variance * information) for estimator, variance in variances.items()}


def decile_weights(name: str) -> Floats:
    weights = true_moments(name, 9).convex_weights()
    return weights / weights.sum()


def _beside(ours: float, published: float) -> str:
    differs = abs(round(ours, 2) - published) > DIFFERS + 1e-9
    return f"**{ours:.2f}** ({published:.2f})" if differs else f"{ours:.2f} ({published:.2f})"


def tabulate(workspace: Workspace) -> None:
    note = f"Ours (published); bold where they differ by over {DIFFERS}."
    ours = {law: efficiencies(law) for law in LAWS}
    rows = [
        {"Estimator, quantiles": estimator}
        | {law: _beside(ours[law][estimator], p) for law, p in zip(LAWS, published, strict=True)}
        for estimator, published in PUBLISHED_EFFICIENCY.items()
    ]
    workspace.table("composite-table-1", rows, note)
    rows = [
        {"Quantile": f"0.{k + 1}"}
        | {law: _beside(decile_weights(law)[k], p) for law, p in zip(LAWS, published, strict=True)}
        for k, published in enumerate(PUBLISHED_WEIGHTS)
    ]
    workspace.table("composite-table-2", rows, note)
