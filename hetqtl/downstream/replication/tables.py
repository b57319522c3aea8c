"""The tables of a replication: one row for each claimed locus, and one for each kind."""

from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats
from hetqtl.downstream.replication.power import LEVEL, kept_at_the_marker, plain_power, power
from hetqtl.inference.model.tails import NULL_ABOVE
from hetqtl.io.results.schema import TESTED_COMPONENTS, VARIANCE_CLASSES, Columns

# With fewer p-values, pi1 has a standard error of over a third.
FEWEST_FOR_PI1 = 10
_CLASSES = ("first", "further", *VARIANCE_CLASSES)


def replication_rows(loci: pd.DataFrame) -> Columns:
    """`loci` has the claims with their counterparts, and the `value` and `error` found here."""
    estimate = loci["value"] * loci["sign"].replace(0, 1)
    agreement = np.sign(loci["estimate"] * loci["value"] * loci["sign"])
    texts = ("gene", "component", "term", "matched_term", "status", "message", "locus_class")
    return {name: loci[name].tolist() for name in (*texts, "environment", "effect_allele")} | {
        "source_estimate": loci["estimate"].to_numpy(),
        "estimate": estimate.to_numpy(),
        "se": loci["error"].to_numpy(),
        "p_value": loci["p_value"].to_numpy(),
        "same_sign": [{1: True, -1: False}.get(each) for each in agreement],
        "r2": loci["r2"].to_numpy(),
        "power": _power(loci),
    }


def _power(loci: pd.DataFrame) -> Floats:
    """A run's mean effect is taken as a share of the variance, since the units may differ."""
    z, gains = loci["estimate"] / loci["se"], loci["se"] / loci["error"]
    # Fisher's z, unlike t, has a variance of one however strong the locus.
    root = np.sqrt(loci["n_samples"].fillna(loci["own_n"] / gains**2))
    z = (root * np.arcsinh(z / root)).fillna(z)
    diversity = loci["own_af"] * (1 - loci["own_af"]) / (loci["af"] * (1 - loci["af"]))
    by_size = np.sqrt(loci["own_n"] / loci["n_samples"] * diversity.fillna(1))
    gains = gains.mask((loci["component"] != "variance") & by_size.notna(), by_size)
    gains *= np.sqrt(loci["r2"]) * kept_at_the_marker(z, loci["probability"])
    found = plain_power(loci["estimate"] / loci["error"] * np.sqrt(loci["r2"])).copy()
    for _, own in loci[np.isfinite(z)].groupby(["component", "locus_class"]):
        given = z[own.index].to_numpy(), own["margin"].to_numpy(), gains[own.index].to_numpy()
        found[own.index] = power(*given, np.nan_to_num(own["q_locus"].max()))
    return np.where(loci["p_value"].notna(), found, np.nan)


def summary_rows(rows: Columns) -> list[dict[str, Any]]:
    """Sum up the `replication_rows` of each component, and then of each class within it."""
    loci, found = pd.DataFrame(rows), []
    for component in TESTED_COMPONENTS:
        own = loci[loci["component"] == component]
        named = [name for name in dict.fromkeys([*_CLASSES, *own["locus_class"]]) if name]
        parts = {"all": own} | {name: own[own["locus_class"] == name] for name in named}
        found += [
            {"component": component, "locus_class": name} | _summary(part)
            for name, part in parts.items()
            if len(part)
        ]
    return found


def _summary(loci: pd.DataFrame) -> dict[str, Any]:
    tested = loci.dropna(subset="p_value")
    p, signs = tested["p_value"], tested["same_sign"].astype(float)
    pi1 = max(1 - (p > NULL_ABOVE).mean() / (1 - NULL_ABOVE), 0)
    return {
        "n_loci": len(loci),
        "n_tested": len(tested),
        "replicated": ((p < LEVEL) & (signs != 0)).mean(),
        "expected": tested["power"].mean(),
        "same_sign": signs.mean(),
        "pi1": pi1 if len(tested) >= FEWEST_FOR_PI1 else np.nan,
    }
