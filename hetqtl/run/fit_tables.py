"""Write the tables of `hetqtl fit` from its checkpoint."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hetqtl.inference.output.marker_tests import completed
from hetqtl.io.results.cells import Cells
from hetqtl.io.results.files import atomic_write, write_sample_table
from hetqtl.io.results.proposals import KEPT, MAP, write_proposals
from hetqtl.io.results.schema import ALWAYS_WRITTEN, TABLES, TESTED_COMPONENTS, Columns, row_count
from hetqtl.io.results.table_writer import TableWriter
from hetqtl.run.across_genes import FdrRule, GeneOutline, gene_columns, group_columns, summary_of
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.info import Manifest, RunInfo
from hetqtl.run.locus_fdr import admitting_test, locus_q_values
from hetqtl.run.migration import tables_lacking
from hetqtl.run.records import Record
from hetqtl.run.sample_checks import SampleChecks

CAUTION = "p_breusch_pagan ignores selection, so it flags many shuffled genes too."


def write_tables(checkpoint: Checkpoint, genes: list[GeneOutline], info: RunInfo) -> RunInfo:
    """Write a gene at a time, and return `info` with its summary.

    All the tables take their names together, at the end.
    """
    folder, manifest, rule = checkpoint.folder, checkpoint.manifest, FdrRule(info.options.fdr)
    names, columns = _tables_of(manifest, genes), gene_columns(genes, rule)
    every = ((number, loci) for number, outline in enumerate(genes) for loci in outline.loci)
    q_loci = locus_q_values(every, columns, info.options, manifest.begun_in_format)
    q_genes = {
        name: admitting_test(columns, name, info.options.alpha)[1] for name in TESTED_COMPONENTS
    }
    checks = None
    if "sample_checks" in names:
        signals = np.array([outline.signal for outline in genes])
        checks = SampleChecks.of(checkpoint, signals, columns["q_mean"])
    proposals = checks.proposals() if checks else None
    folder.make_way(manifest.identity, names, [MAP, KEPT] if proposals else [])
    groups = group_columns(
        manifest.gene_groups, columns, lambda gene: next(checkpoint.records(gene, ())).nulls, rule
    )
    with contextlib.ExitStack() as stack:
        writers: dict[str, TableWriter] = {}
        for table in names:
            stream = stack.enter_context(atomic_write(folder.path / f"{table}.{info.format}"))
            writers[table] = TableWriter(stream, table, info.format, info.position_unit)
        for gene in (number for number, outline in enumerate(genes) if outline.tables):
            for table, rows in _joined(checkpoint.records(gene), info.options.max_p):
                for loci in genes[gene].loci if table == "coefficients" else ():
                    if (name := loci.component) == rows["component"][0]:
                        rows["q_gene"] = [float(q_genes[name][gene])] * row_count(rows)
                        rows["q_locus"] = loci.by_row(rows, q_loci[gene, name])
                if table in writers and (count := row_count(rows)):
                    writers[table].add(
                        rows | {"gene": Cells.repeated(columns["gene"][gene], count)}
                    )
        writers["genes"].add(columns)
        if manifest.gene_groups:
            writers["groups"].add(groups)
        if checks:
            writers["sample_checks"].add(checks.columns())
        for each in writers.values():
            each.close()
            each.stream.flush()
    for name, table_columns in manifest.sample_tables.items():
        write_sample_table(table_columns, folder.path / f"{name}.{info.format}")
    if proposals:
        write_proposals(folder.path, *proposals)
    summary = summary_of(genes, columns, groups, q_loci)
    if checks:
        summary |= checks.summary()
        info = replace(info, warnings=[*checks.warnings(), *info.warnings])
    return replace(info, summary=summary, pi0=rule.pi0, caution=CAUTION)


def _tables_of(manifest: Manifest, genes: list[GeneOutline]) -> list[str]:
    """Those that some gene has rows in, and those that are written even without a row."""
    options, lacking = manifest.options, tables_lacking(manifest.begun_in_format)
    others = {
        "credible_sets": options.entry.selects,
        "genotype_classes": options.entry.selects,
        "groups": manifest.gene_groups,
        "tests": options.pairs or options.max_p is not None,
        "sample_checks": True,
    }
    filled = {table for gene in genes for table in gene.tables}
    return [
        t for t in TABLES if t in {*ALWAYS_WRITTEN, *filled} or others.get(t) if t not in lacking
    ]


def _joined(records: Iterable[Record], max_p: float | None) -> list[tuple[str, Columns]]:
    """A gene's tables but its own row, with the parts of its tests made one."""
    tables = [table for record in records for table in record.tables if table[0] != "genes"]
    parts = [rows for table, rows in tables if table == "tests"]
    if not parts or "q_value" in parts[0]:
        return tables
    return [*(each for each in tables if each[0] != "tests"), ("tests", completed(parts, max_p))]
