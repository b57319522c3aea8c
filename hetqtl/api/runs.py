"""Map many genes, and load the results."""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetqtl.arrays import Floats
from hetqtl.errors import InputError
from hetqtl.io.results.files import read_sample_table, read_table
from hetqtl.io.results.schema import ALWAYS_WRITTEN, TABLES
from hetqtl.options import Options
from hetqtl.run.folder import RunFolder
from hetqtl.run.info import RunInfo
from hetqtl.run.locus_fdr import Loci, locus_q_values
from hetqtl.run.reporter import Reporter
from hetqtl.settings import Execution, File, Inputs, Source, Sources


@dataclass(frozen=True)
class Run:
    """A finished run, as `map_genes` and `load_run` return it.

    - `path`: the folder of the results. After `map_genes` without `out`, it no longer exists.
    - `info`: the content of run.json, such as the run's options and its summary.
    - `genes`, `coefficients`, `tests`, `credible_sets`, `groups`, `interactions`, `loss_weights`,
      `sample_checks`, `genotype_classes`, `hidden_factors`, `library_sizes`: the result tables, as
      data frames.

    Each table is read when it is first used, and is empty if the run did not write it.
    docs/results.md describes the columns.
    """

    path: Path
    info: dict[str, Any]

    @cached_property
    def _migrated(self) -> RunInfo:
        return RunInfo.of(self.info)

    def _read(self, table: str) -> pd.DataFrame:
        return read_table(self.path, table, self._migrated.format, self._migrated.position_unit)

    @cached_property
    def genes(self) -> pd.DataFrame:
        """A row for each gene, with its p-values, its q-values and the size of its model."""
        return self._read("genes")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row for each selected term of each gene, with its effect and its p-values."""
        rows = self._read("coefficients")
        if self._migrated.format_version < 5:  # or a filter on it would leave nothing
            for component in ("mean", "variance"):
                q = rows["gene"].map(self.genes.set_index("gene")[f"q_{component}"])
                rows["q_gene"] = rows["q_gene"].mask(rows["component"] == component, q)
        if rows["q_locus"].isna().all():  # as in an earlier release's table
            rows["q_locus"] = self._q_locus(rows)
        return rows

    def _q_locus(self, rows: pd.DataFrame) -> Floats:
        ranked_by = ["component", "term", "p_adjusted", "neg_log10_p"]
        columns = {name: rows[name].to_numpy() for name in ranked_by}
        columns["variance_class"] = rows["variance_class"].fillna("").to_numpy()
        numbers = pd.Index(self.genes["gene"]).get_indexer(rows["gene"])
        blocks = []
        for (gene, _), places in rows.groupby([numbers, "component"]).indices.items():
            own = {name: values[places] for name, values in columns.items()}
            blocks.append((gene, Loci.of(own), own, places))
        every = (block[:2] for block in blocks)
        info = self._migrated
        found = locus_q_values(every, dict(self.genes), info.options, info.begun_in_format)
        q = np.full(len(rows), np.nan)
        for gene, loci, own, places in blocks:
            if (gene, loci.component) in found:
                q[places] = loci.by_row(own, found[gene, loci.component])
        return q

    @cached_property
    def tests(self) -> pd.DataFrame:
        """A row for each gene and marker, from the methods that test every marker."""
        return self._read("tests")

    @cached_property
    def credible_sets(self) -> pd.DataFrame:
        """A row for each marker in each locus's 95% credible set, with its probability."""
        return self._read("credible_sets")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group of genes, with the group's tests, if `groups` was given."""
        return self._read("groups")

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """A row for each tested pair of a gene's mean loci, with the test of their product."""
        return self._read("interactions")

    @cached_property
    def loss_weights(self) -> pd.DataFrame:
        """A row for each gene and each part of its composite loss, with that part's weight."""
        return self._read("loss_weights")

    @cached_property
    def sample_checks(self) -> pd.DataFrame:
        """A row for each sample, which says whether its expression fits its genotypes."""
        return self._read("sample_checks")

    @cached_property
    def genotype_classes(self) -> pd.DataFrame:
        """A row for each genotype of each locus, with its size and its expression."""
        return self._read("genotype_classes")

    @cached_property
    def hidden_factors(self) -> pd.DataFrame:
        """The hidden factors that were adjusted for, indexed by sample."""
        return read_sample_table(self.path, "hidden_factors", self._migrated.identity.options)

    @cached_property
    def library_sizes(self) -> pd.DataFrame:
        """The library sizes that `transform="counts"` used, indexed by sample."""
        return read_sample_table(self.path, "library_sizes", self._migrated.identity.options)


def load_run(path: File) -> Run:
    """Open the folder `path` that `hetqtl fit`, `hetqtl merge` or `map_genes` wrote, as a `Run`.

    Raises `InputError` if the folder holds no finished run, or lacks a table that every run has.
    """
    folder = RunFolder(Path(path))
    if (info := folder.finished()) is None:
        begun = folder.manifest() is not None
        fix = "Resume its fit, or merge its shards." if begun else "Give the --out of a run."
        raise InputError(f"{path}: holds no finished run. {fix}")
    for table in ALWAYS_WRITTEN:
        if not (file := folder.path / f"{table}.{info.format}").exists():
            raise InputError(f"{file}: is missing. Fit again with --overwrite.")
    return Run(folder.path, json.loads(folder.run_file.read_bytes()))


def map_genes(
    genes: Source,
    markers: "Sources | None" = None,
    options: Options | None = None,
    *,
    covariates: "Sources | None" = None,
    gene_positions: "Source | None" = None,
    marker_positions: "Source | None" = None,
    gene: Sequence[str] = (),
    samples: File | None = None,
    sample_map: File | None = None,
    kinship: "Source | None" = None,
    groups: "Source | None" = None,
    condition: "Sources | None" = None,
    out: File | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
) -> Run:
    """Test and fit many genes, as `hetqtl fit` does, and return the `Run`.

    Each table is a path or a data frame, and samples are matched by ID. A data frame has its IDs in
    its index or its first column, and its samples along either axis.

    - `genes`: the expression of each gene, or any traits.
    - `markers`: the genotypes, or any predictors; also a list of tables, or a pattern of paths.
      It may be left out if `genes` is R/qtl2's control file.
    - `options`: the method and its settings; `Options()` by default.
    - `covariates`: what to adjust the mean and the noise for; also a list, or a pattern.
    - `gene_positions`: a table of gene, chromosome, start, and optionally end and strand.
    - `marker_positions`: a table of marker, chromosome and position, or a .bim file.
    - `gene`: the IDs of the genes to fit; all of them by default.
    - `samples`: a file of the samples to use, with one ID a line.
    - `sample_map`: a file of two columns: a sample's ID in one input, and its ID in the other.
    - `kinship`: a kinship matrix, or "auto" to estimate relatedness from the markers.
    - `groups`: a table of gene and group, which adds one test for each group.
    - `condition`: a marker to adjust for, or a table of markers or of gene and marker; or a list.
    - `out`: the folder for the results. Without it, nothing stays on disk.
    - `jobs`: the number of processes; by default, the processors that this one may use.
    - `overwrite`: whether to replace a different run's results in `out`.

    Raises `InputError` for bad options or input, and `RunError` if the run stops for another
    reason.
    """
    # These are here, since reading a run does not need them.
    from hetqtl.prepare.load.interaction_file import with_interaction_file
    from hetqtl.run.driver import run
    from hetqtl.run.fit import FitJob

    inputs = Inputs(
        genes=genes,
        markers=[] if markers is None else markers,
        covariates=covariates,
        gene_positions=gene_positions,
        marker_positions=marker_positions,
        gene=gene,
        samples=samples,
        sample_map=sample_map,
        kinship=kinship,
        groups=groups,
        condition=condition,
    )
    inputs, options = with_interaction_file(inputs, options or Options())
    with tempfile.TemporaryDirectory(prefix="hetqtl-") as temporary:
        execution = Execution(out=out or temporary, jobs=jobs, overwrite=overwrite)
        run(FitJob(options), inputs, execution, Reporter())
        result = load_run(execution.out)
        # Without `out`, every table is read now, before the temporary folder goes.
        for table in (*TABLES, "hidden_factors", "library_sizes") if out is None else ():
            getattr(result, table)
    return result
