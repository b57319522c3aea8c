"""A simulated study held in arrays, and its run through the ordinary inputs."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl import Options, Run, map_genes
from hetqtl.arrays import Floats, Indices
from hetqtl.prepare.load.normalisation import GENES_PER_FACTOR
from hetqtl.simulation.eqtl import numbered

# Each moves a gene by about this share of its standard deviation.
PLANTED_FACTORS, LOADING = 5, 0.5
# Without genes from elsewhere, a region in which every gene has its locus would be a hotspot.
OTHERS_PER_GENE = 9
# Of markers that have no positions of their own: as on a human genotyping array.
ARRAY_SPACING = 4000
# The default's fewer permutations make small p-values cautious, which could hide a fault in them.
THOROUGH: dict[str, Any] = {"shared_permutations": 8000}


@dataclass(frozen=True)
class Cohort:
    expression: Floats  # (genes, samples)
    genotypes: Floats  # (donors, markers)
    covariates: pd.DataFrame | None = None  # a row for each sample
    positions: pd.DataFrame | None = None  # chrom and pos, a row for each marker
    homes: Indices | None = None  # the marker at which each gene lies
    window: int | None = None
    donors: Indices | None = None  # of each sample, if some have several
    kinship: str | None = None
    hidden_factors: int | None = None
    background: Floats | None = None  # further genes in the file, which are not fitted

    def placed(self, random: Generator) -> "Cohort":
        """With each gene at a random marker, and a window that holds its whole chromosome."""
        p = self.genotypes.shape[1]
        if self.positions is not None:
            return self
        positions = pd.DataFrame({"chrom": 1, "pos": ARRAY_SPACING * np.arange(1, p + 1)})
        homes = random.integers(p, size=len(self.expression))
        return replace(self, positions=positions, homes=homes, window=10**9)

    def with_factors(
        self, random: Generator, fitted: int = PLANTED_FACTORS, others: int = OTHERS_PER_GENE
    ) -> "Cohort":
        """With hidden factors in its expression, and `fitted` of them to be estimated.

        Genes with many equal values are left as they are, since their ties are the hard part.
        """
        y, (genes, n) = self.expression, self.expression.shape
        if others:
            y = np.vstack([y, random.standard_normal((others * genes, n))])
        loadings = random.normal(0, LOADING, (len(y), PLANTED_FACTORS)) * y.std(axis=1)[:, None]
        loadings *= (np.mean(y == 0, axis=1) < 0.1)[:, None]
        y = y + loadings @ random.standard_normal((PLANTED_FACTORS, n))
        fitted = min(fitted, len(y) // GENES_PER_FACTOR)
        return replace(self, expression=y[:genes], background=y[genes:], hidden_factors=fitted)

    def inputs(self, folder: Path) -> dict[str, Any]:
        """The tables as `map_genes` names them, with any file that they need in `folder`.

        Markers and genes are named by their numbers, from zero.
        """
        (genes, n), (donors, p) = self.expression.shape, self.genotypes.shape
        samples, markers = numbered("s", n), pd.Index([f"m{j}" for j in range(p)], name="marker")
        names = pd.Index([f"g{j}" for j in range(genes)], name="gene")
        people = samples if self.donors is None else numbered("d", donors)
        tables: dict[str, Any] = {
            "genes": pd.DataFrame(self.expression, names, samples),
            "markers": pd.DataFrame(self.genotypes.T, markers, people),
        }
        if self.covariates is not None:
            tables["covariates"] = self.covariates.set_axis(pd.Index(samples, name="sample"))
        if self.positions is not None:
            tables["marker_positions"] = self.positions.set_axis(markers)
            if self.homes is not None:
                tables["gene_positions"] = self.positions.iloc[self.homes].set_axis(names)
        if self.background is not None:
            others = pd.DataFrame(self.background, columns=samples).rename(index="other{}".format)
            tables["genes"] = pd.concat([tables["genes"], others])
        if self.donors is not None:
            tables["sample_map"] = folder / "map.tsv"
            pairs = zip(samples, np.array(people)[self.donors], strict=True)
            tables["sample_map"].write_text("".join(f"{s}\t{d}\n" for s, d in pairs))
        return tables

    def run(self, options: dict[str, Any] | None = None, **given: Any) -> Run:
        settings: dict[str, Any] = {"kinship": self.kinship, "jobs": 1}
        if self.background is not None:
            settings["gene"] = [f"g{j}" for j in range(len(self.expression))]
        chosen: dict[str, Any] = {"cis_window": self.window, "hidden_factors": self.hidden_factors}
        chosen |= options or {}
        with tempfile.TemporaryDirectory() as folder:
            return map_genes(
                **self.inputs(Path(folder)) | settings | given, options=Options(**chosen)
            )

    def follow(self, command: Callable[..., Any], run: Run, *arguments: Any, **given: Any) -> Any:
        """Call `hetqtl.coloc`, `weights` or `export` on this cohort's `run`."""
        with tempfile.TemporaryDirectory() as folder:
            return command(run, *arguments, inputs=self.inputs(Path(folder)), **{"jobs": 1} | given)


def standard(values: Floats) -> Floats:
    """Each column centred, with variance one unless it is constant."""
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), 1e-12)
