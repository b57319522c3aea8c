"""Write the tables of `hetqtl combine`, with what is learnt across the genes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats, indices
from hetqtl.downstream.combination.patterns import CORRELATIONS, SIZES
from hetqtl.downstream.combination.sharing import Leads, gene_results, shrunken
from hetqtl.downstream.job import Status, concluded, table_writer
from hetqtl.inference.association.mean_variance import REFERENCE_ALPHA
from hetqtl.inference.fitting.loci import COMPONENTS
from hetqtl.inference.model.tails import false_discovery_rates
from hetqtl.io.results.files import write_frame
from hetqtl.io.results.schema import REPORTED_FDR, Columns
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.info import RunInfo

# Two effects count as shared if they have one sign and lie within this factor, as in mashr.
SHARED_WITHIN = 2.0
PATTERNS = ("equal", "similar", "loosely related", "unrelated")  # as CORRELATIONS has them
_COLUMNS = {"mean": ("mean", "differs"), "variance": ("variance", "variance_differs")}


class _Found(NamedTuple):
    """One component of all the genes. The arrays from `genes` on have a row for each locus."""

    p: Floats
    p_differs: Floats
    counts: Floats  # of each gene's contexts
    shares: Floats  # of the patterns
    genes: Any
    loci: list[Columns]
    leads: Leads
    means: Floats  # shrunken z
    lfsr: Floats


def _component(checkpoint: Checkpoint, genes: list[Status], component: str, count: int) -> _Found:
    tested, rows, owners, loci = [], [], [], []
    for number in (j for j, gene in enumerate(genes) if gene.status == "ok"):
        for table, columns in next(
            checkpoint.records(number, [component, f"{component} locus"])
        ).tables:
            # The arrays are copied, so that the rest of the record can go.
            own = {n: c.copy() if isinstance(c, np.ndarray) else c for n, c in columns.items()}
            if table == component:
                tested.append(number)
                rows.append(own)
            elif table == f"{component} locus":
                owners.append(number)
                loci.append(own)

    def stacked(tables: list[Columns], name: str, width: int) -> Floats:
        return np.array([each[name] for each in tables]).reshape(len(tables), width)

    p, chances, differs, counts = np.full((4, len(genes)), np.nan)
    tests = stacked(rows, "tests", 2 + 2 * count)
    width = len(rows[0]["log_bfs"]) if rows else (len(CORRELATIONS) + count) * len(SIZES)
    p[tested], chances[tested], shares = gene_results(tests, stacked(rows, "log_bfs", width))
    counts[tested] = np.sum(~np.isnan(tests[:, 2 : 2 + count]), axis=1)
    each = pd.Series(stacked(loci, "p_differs", 1)[:, 0]).groupby(owners).agg(["min", "count"])
    differs[indices(each.index)] = np.minimum(each["min"] * each["count"], 1)
    differs = np.maximum(differs, p)  # since effects that are all absent do not differ
    leads = Leads(
        stacked(loci, "values", count) / stacked(loci, "errors", count),
        stacked(loci, "sensitivities", count),
        stacked(loci, "correlation", count**2).reshape(-1, count, count),
        chances[owners] * stacked(loci, "reach", 1)[:, 0],
    )
    return _Found(p, differs, counts, shares, indices(owners), loci, leads, *shrunken(leads))


def write_tables(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
    """Return `info` with its summary."""
    contexts = checkpoint.manifest.sample_tables["contexts"]["context"]
    found = {name: _component(checkpoint, genes, name, len(contexts)) for name in COMPONENTS}
    columns: Columns = dict(zip(Status._fields, map(list, zip(*genes, strict=True)), strict=True))
    columns["n_contexts"], counts = np.nan_to_num(found["mean"].counts), {}
    for component, each in found.items():
        for name, p in zip(_COLUMNS[component], (each.p, each.p_differs), strict=True):
            columns |= {f"p_{name}": p, f"q_{name}": (q := false_discovery_rates(p))}
            counts[f"{name}_genes"] = int(np.sum(q < REPORTED_FDR))
    with table_writer(checkpoint, "combined_genes", "genes") as add:
        add(columns)
    with table_writer(checkpoint, "effects") as add:
        for component, each in found.items():
            for row, locus in enumerate(each.loci):
                add(_effects(genes[each.genes[row]].gene, component, contexts, locus, each, row))
    with table_writer(checkpoint, "sharing") as add:
        for component, each in found.items():
            add(_sharing(component, contexts, each))
    with table_writer(checkpoint, "patterns") as add:
        for component, each in found.items():
            names = [*PATTERNS, *(f"only {name}" for name in contexts)]
            add({"component": [component] * len(names), "pattern": names, "share": each.shares})
    _write_sets(checkpoint, genes, found)
    _write_for_mashr(checkpoint, genes, contexts, found["mean"])
    return concluded(info, genes, counts | {"contexts": len(contexts)})


def _effects(
    gene: str, component: str, contexts: list[str], locus: Columns, found: _Found, row: int
) -> Columns:
    texts = {
        "gene": gene,
        "component": component,
        "term": locus["term"][0],
        "effect_allele": locus["effect_allele"][0],
    }
    return {name: [text] * len(contexts) for name, text in texts.items()} | {
        "context": contexts,
        "estimate": locus["values"],
        "se": locus["errors"],
        "posterior_mean": found.means[row] * locus["errors"],
        "lfsr": found.lfsr[row],
    }


def _sharing(component: str, contexts: list[str], found: _Found) -> Columns:
    """Effects are compared in standard deviations of each context's noise."""
    effects, is_sure = found.means / found.leads.sensitivities, found.lfsr < REPORTED_FDR
    has, rows = ~np.isnan(effects), []
    for one, other in np.ndindex(len(contexts), len(contexts)):
        both = has[:, one] & has[:, other]
        seen = both & (is_sure[:, one] | is_sure[:, other])
        with np.errstate(all="ignore"):
            ratios = effects[seen, one] / effects[seen, other]
            is_alike = (ratios > 1 / SHARED_WITHIN) & (ratios < SHARED_WITHIN)
            counted = (
                np.sum(is_sure[seen, one] & is_sure[seen, other] & (ratios > 0)),
                is_alike.sum(),
            )
            errors = found.leads.correlations[both, one, other].sum(dtype=float) / both.sum()
            rows.append([seen.sum(), *np.divide(counted, seen.sum()), errors])
    names = ("n_loci", "in_both", "similar", "error_correlation")
    return dict(zip(names, np.array(rows).T, strict=True)) | {
        "component": [component] * len(rows),
        "context": [name for name in contexts for _ in contexts],
        "other_context": contexts * len(contexts),
    }


def _write_sets(checkpoint: Checkpoint, genes: list[Status], found: dict[str, _Found]) -> None:
    """Only the genes that pass their own test have sets, as in a run."""
    with table_writer(checkpoint, "credible_sets") as add:
        for number, gene in enumerate(genes):
            passing = [name for name, each in found.items() if each.p[number] <= REFERENCE_ALPHA]
            wanted = [f"{name} {table}" for name in passing for table in ("locus", "set")]
            tables = next(checkpoint.records(number, wanted)).tables if passing else []
            own = [each for each in tables if each[0] in wanted]
            for (table, locus), (_, rows) in zip(own[::2], own[1::2], strict=True):
                texts = {
                    "gene": gene.gene,
                    "component": table.split()[0],
                    "locus": locus["term"][0],
                }
                add(rows | {name: [text] * len(rows["term"]) for name, text in texts.items()})


def _write_for_mashr(
    checkpoint: Checkpoint, genes: list[Status], contexts: list[str], mean: _Found
) -> None:
    """Write each gene's first locus, pairs drawn at random, and the errors' correlation."""
    firsts = np.unique(mean.genes, return_index=True)[1]
    strong = [
        (
            f"{genes[mean.genes[j]].gene}:{(own := mean.loci[j])['term'][0]}",
            *own["values"],
            *own["errors"],
        )
        for j in firsts.tolist()
    ]
    random = [
        (f"{gene.gene}:{term}", *values)
        for number, gene in enumerate(genes)
        if (rows := dict(next(checkpoint.records(number, ["random"])).tables).get("random"))
        for term, values in zip(
            rows["term"], rows["values"].reshape(len(rows["term"]), -1), strict=True
        )
    ]

    def write(name: str, rows: Sequence[Sequence[Any]], heading: str = "pair") -> None:
        frame = pd.DataFrame(rows, columns=range(1 + len(contexts))).set_axis(
            [heading, *contexts], axis=1
        )
        write_frame(frame, checkpoint.folder.path / f"mashr_{name}.tsv")

    for name, pairs in (("strong", strong), ("random", random)):
        write(f"{name}_bhat", [row[: 1 + len(contexts)] for row in pairs])
        write(f"{name}_shat", [(row[0], *row[1 + len(contexts) :]) for row in pairs])
    # A gene that lacks a context gives it no correlation, which keeps the mean a valid matrix.
    errors = mean.leads.correlations[firsts].sum(axis=0, dtype=float) / max(len(firsts), 1)
    np.fill_diagonal(errors, 1.0)
    write(
        "correlation", [(name, *row) for name, row in zip(contexts, errors, strict=True)], "context"
    )
