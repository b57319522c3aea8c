"""The loci that another study claims, as one table whether they come from a run or a list."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hetqtl.errors import InputError, examples
from hetqtl.io.results.schema import REPORTED_FDR, TESTED_COMPONENTS
from hetqtl.io.tables.loci import read_loci
from hetqtl.io.units import BASE_PAIRS
from hetqtl.run.info import RunInfo
from hetqtl.settings import Source

TEXTS = (
    *("gene", "component", "term", "marker", "chrom", "effect_allele", "other_allele"),
    *("locus_class", "environment", "proxies"),
)
# `margin` is the log of how much larger its p-value could have been, and it still be claimed.
# `probability` is the chance that its marker, or an identical one, is the causal one.
NUMBERS = ("pos", "af", "estimate", "se", "q_locus", "margin", "probability", "n_samples")
_VARIANT_ID = re.compile(r"(\w+?)[_:](\d+)[_:]([ACGT]+)[_:]([ACGT]+)(?:_b3\d)?")
_COMPONENTS = {"": "mean", "interaction": "gxe"} | {name: name for name in TESTED_COMPONENTS}


def marker_of(terms: pd.Series, run: RunInfo) -> pd.Series:
    """The markers behind a run's terms."""
    is_coded = run.options.coding == "genotypic"
    return terms.str.replace(r":(het|hom)$", "", regex=True) if is_coded else terms


def standing_loci(run: RunInfo, coefficients: pd.DataFrame) -> pd.DataFrame:
    """A run's loci, with their `marker`. Of a paper's rule, only those that stood its vetting."""
    loci = coefficients[coefficients["component"].isin(TESTED_COMPONENTS)]
    if run.options.rule != "calibrated":
        loci = loci[(loci["p_adjusted"] <= REPORTED_FDR) | (loci["q_locus"] < REPORTED_FDR)]
    return loci.assign(marker=marker_of(loci["term"], run))


def of_run(
    run: RunInfo, coefficients: pd.DataFrame, genes: pd.DataFrame, sets: pd.DataFrame
) -> pd.DataFrame:
    """All its loci, since each was found beside the others. Those that pass are `is_claimed`."""
    keys = ["gene", "component", "term"]
    own = sets[sets["locus"] == sets["term"]].drop_duplicates(keys)[[*keys, "probability"]]
    loci = standing_loci(run, coefficients).merge(own, "left", keys)
    copies = 2 + loci["proxies"].str.count(";").fillna(-1)
    ranked = loci.sort_values(["p_adjusted", "neg_log10_p"], ascending=[True, False], kind="stable")
    is_first = ranked.groupby(["gene", "component"])["term"].transform("first") == ranked["term"]
    order = is_first.map({True: "first", False: "further"}).astype("string").reindex(loci.index)
    classes = loci["variance_class"].where(loci["component"] == "variance", order)
    loci = loci.assign(locus_class=classes.fillna(""), is_claimed=loci["q_locus"] < REPORTED_FDR)
    passing = loci["p_adjusted"].where(loci["is_claimed"]).clip(lower=1e-300)
    largest = passing.groupby([loci["component"], loci["locus_class"]]).transform("max")
    return _typed(
        loci.assign(
            pos=loci["pos"].astype(float) if run.position_unit == BASE_PAIRS else np.nan,
            probability=(loci["probability"] * copies).clip(upper=1),
            margin=np.log(largest / passing),
            n_samples=loci["gene"].map(genes.set_index("gene")["n_samples"]),
        )
    )


def of_list(source: Source, genes: Sequence[str]) -> tuple[pd.DataFrame, str, list[str]]:
    """Every row of a table, its name, and notes. The run's `genes` show which column is which."""
    listed = read_loci(source, "loci", {*genes})
    if "gene" not in listed.cells:
        raise InputError(f"{listed.table.name}: has no column of genes; head one gene.")
    kinds = [kind.lower() for kind in listed.texts("component")]
    if odd := [row for row, kind in enumerate(kinds) if kind not in (*_COMPONENTS, "outlier")]:
        raise InputError(
            f"{listed.where(odd[0])}: the component is {examples([kinds[odd[0]]])}; write mean, "
            "variance or gxe."
        )
    loci = pd.DataFrame({name: listed.texts(name) for name in TEXTS})
    loci = loci.assign(
        **{name: listed.numbers(name) for name in NUMBERS},
        gene=listed.cells["gene"],
        term=listed.cells["term"],
        marker=listed.cells["term"],
        component=[_COMPONENTS.get(kind) for kind in kinds],
        locus_class=listed.texts("variance_class"),
        is_claimed=True,
    )
    if not listed.cells.keys() & {"effect_allele", "other_allele"}:
        spelt = loci["term"].str.extract(f"^{_VARIANT_ID.pattern}$").dropna()
        loci.loc[spelt.index, ["chrom", "other_allele", "effect_allele"]] = spelt[[0, 2, 3]].values
        loci.loc[spelt.index, "pos"] = spelt[1].astype(float)
    name, is_said = listed.table.name, "component" in listed.cells
    notes = [f"{name} has no column 'component', so its loci are tested for the mean."]
    return _typed(loci.dropna(subset="component")), name, notes * (not is_said)


def _typed(loci: pd.DataFrame) -> pd.DataFrame:
    texts = {name: loci[name].fillna("").to_numpy(object) for name in TEXTS}
    numbers = {name: loci[name].to_numpy(float, na_value=np.nan) for name in NUMBERS}
    return pd.DataFrame(texts | numbers | {"is_claimed": loci["is_claimed"].to_numpy(bool)})


def own_genes(listed: pd.Series, genes: Sequence[str]) -> pd.Series:
    """The run's ID of each listed gene, or "". The versions of Ensembl's IDs need not agree."""

    def bare(gene: str) -> str:
        return re.sub(r"^(ENS[A-Z]+\d+)\.\d+$", r"\1", gene)

    uses = Counter(map(bare, genes))
    known = {bare(g): g for g in genes if uses[bare(g)] == 1} | {gene: gene for gene in genes}
    return listed.map({g: known.get(g) or known.get(bare(g), "") for g in listed.unique()})
