"""The markers of --condition, as covariates of every gene or of some."""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.tables.loci import read_loci
from hetqtl.options import Options
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import DesignCache, MarkerReader
from hetqtl.prepare.markers.dominance import recoded
from hetqtl.prepare.markers.predictors import orthonormal_rows
from hetqtl.settings import Inputs


class Conditions(NamedTuple):
    """The rows of the markers that some genes are conditioned on, and which those are."""

    values: Floats  # (rows, samples)
    names: list[str]
    of_all: list[int]
    of_genes: list[list[int]]  # for each gene, the further rows; empty if no gene has any

    def added_to(self, values: Floats, names: list[str]) -> tuple[Floats, list[str]]:
        """Return these covariates with the rows of every gene that add to them."""
        rows = self.values[self.of_all]
        adds = orthonormal_rows(rows, orthonormal_rows(values)[0])[1]
        more = [self.names[j] for j, is_new in zip(self.of_all, adds, strict=True) if is_new]
        return np.concatenate([values, rows[adds]]), names + more


def read_conditions(
    inputs: Inputs,
    options: Options,
    reader: MarkerReader,
    places: Indices,
    genes: tuple[list[str], list[str]],
    log: LoadLog,
) -> Conditions:
    """`places` are the samples' in the genotypes. `genes` are those to fit, and all the file's."""
    fitted, known = genes[0], set(genes[1])
    of_all, by_gene = _listed(inputs, known, log)
    own = [by_gene.get(gene, {}) for gene in fitted]
    if not (wanted := of_all | {m: file for each in own for m, file in each.items()}):
        return Conditions(np.empty((0, len(places))), [], [], [])
    names = reader.genotypes.sites.name[reader.order].tolist()
    numbers = {name: j for j, name in enumerate(names) if name in wanted}
    if absent := [marker for marker in wanted if marker not in numbers]:
        file, theirs = wanted[absent[0]], reader.genotypes.name
        raise InputError(
            f"--condition {f'{file} names' if file else 'is no file, and names'} "
            f"{examples(absent)}, which {theirs} lacks or cannot use. Its IDs look like "
            f"{examples(names, 3)}."
        )
    values, labels, rows = _coded(indices(sorted(numbers.values())), reader, places, options)
    if idle := [marker for marker in wanted if marker not in rows]:
        log.warnings.append(f"--condition has no effect for {examples(idle)}: all calls are alike.")
    notes = [examples(of_all, 8)] * bool(of_all)
    notes += [f"markers of their own in {counted(sum(map(bool, own)), 'gene')}"] * any(own)
    log.notes.append(f"Conditioned on {', and on '.join(notes)}.")
    every = sorted(j for marker in of_all for j in rows.get(marker, []))
    further = [sorted({j for m in each for j in rows.get(m, [])} - {*every}) for each in own]
    return Conditions(values, labels, every, further * any(further))


def _listed(
    inputs: Inputs, genes: set[str], log: LoadLog
) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Return the markers of every gene and those of each, with the file that names them, if any."""
    of_all: dict[str, str] = {}
    by_gene: dict[str, dict[str, str]] = {}
    for source in inputs.conditions:
        if inputs.is_word("condition", source):
            of_all[os.fspath(source)] = ""
            continue
        found = read_loci(source, "condition", genes)
        file, markers = found.table.name, found.cells["term"]
        if "gene" not in found.cells:
            of_all |= dict.fromkeys(markers, file)
            continue
        listed = found.cells["gene"]
        if genes.isdisjoint(listed):
            raise InputError(
                f"{file}: lists the genes {examples(listed)}, but the expression has "
                f"{examples(sorted(genes))}. Use the same gene IDs in both."
            )
        if unknown := sorted({*listed} - genes):
            log.warnings.append(f"{file}: the expression has no gene {examples(unknown)}.")
        for gene, marker, kind in zip(listed, markers, found.texts("component"), strict=True):
            if kind != "outlier":
                by_gene.setdefault(gene, {})[marker] = file
    return of_all, by_gene


def _coded(
    numbers: Indices, reader: MarkerReader, places: Indices, options: Options
) -> tuple[Floats, list[str], dict[str, list[int]]]:
    """Return rows for all the forms in which a run would test these markers, whatever its filters.

    Also returns the rows' names, and the rows of each marker. A marker's neighbours would otherwise
    pass for further loci, by standing in for its dominance.
    """
    unfiltered = replace(options, maf=0.0, max_missing=1.0)
    designs = DesignCache(reader, places, np.empty((0, len(places))), unfiltered)
    reader.genotypes.stage(reader.order[designs.needed_for(numbers)])
    markers = designs.chosen(numbers)
    columns = np.flatnonzero(np.isin(markers.number[markers.site], numbers))
    sites, names = markers.sites.name[markers.site[columns]].tolist(), markers.names(columns)
    values = markers.values[columns].astype(float)
    if designs.gives_dominance(markers):
        forms = np.array([values, *recoded(markers, columns, np.arange(len(places)))])
        adds = np.array([orthonormal_rows(each)[1] for each in forms.swapaxes(0, 1)])
        column, form = np.nonzero(adds)
        values, sites = forms[form, column], [sites[j] for j in column]
        names = [names[j] + f":form{k}" * bool(k) for j, k in zip(column, form, strict=True)]
    rows: dict[str, list[int]] = {}
    for row, site in enumerate(sites):
        rows.setdefault(site, []).append(row)
    return values, names, rows
