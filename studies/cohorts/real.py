"""Real genotypes, on which the studies simulate expression."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from hetqtl.arrays import Floats, Indices
from hetqtl.errors import InputError
from hetqtl.io.genotypes.vcf import VcfGenotypes
from studies.cohorts.cohort import Cohort
from studies.cohorts.designs import polygenic

GEUVADIS_STARTS_MB, REGION_BP, WINDOW = (24, 30, 37, 42), 500_000, 1_000_000
TESTED_CHROMOSOME = 19


def data_file(data: Path, name: str) -> Path:
    if not (data / name).exists():
        raise InputError(f"{data / name}: is missing; docs/validation.md says where it comes from.")
    return data / name


def genotypes(data: Path, name: str) -> pd.DataFrame:
    return pd.read_parquet(data_file(data, f"{name}/genotypes.parquet")).set_index("sample")


def marker_table(data: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(data_file(data, f"{name}/markers.tsv"), sep="\t", index_col="marker")


class Panel(NamedTuple):
    """Real markers, with the window that a study of them would use."""

    x: Floats  # (samples, markers)
    positions: pd.DataFrame
    window: int | None

    def cohort(self, expression: Floats, homes: Indices) -> Cohort:
        return Cohort(expression, self.x, None, self.positions, homes, self.window)

    def anywhere(self, random: Generator, expression: Floats, factors: bool) -> Cohort:
        """Each gene lies at a random marker, so the weights often favour the wrong ones."""
        cohort = self.cohort(expression, random.integers(self.x.shape[1], size=len(expression)))
        return cohort.with_factors(random) if factors else cohort


def geuvadis_regions(data: Path, starts_mb: Sequence[int], length: int) -> dict[str, Panel]:
    vcf = VcfGenotypes(data_file(data, "geuvadis/genotypes.vcf.gz"))
    pos = vcf.sites.pos
    regions = {
        mb: np.flatnonzero((pos >= mb * 1e6) & (pos <= mb * 1e6 + length)) for mb in starts_mb
    }
    vcf.stage(np.concatenate(list(regions.values())))
    return {
        f"GEUVADIS, from {mb} Mb": Panel(
            vcf.read(markers).T,
            pd.DataFrame({"chrom": 22, "pos": pos[markers].astype(int)}),
            WINDOW,
        )
        for mb, markers in regions.items()
    }


def linkage_panels(data: Path) -> dict[str, Panel]:
    """Four stretches of dense human linkage, and a cross."""
    x = genotypes(data, "yeast")
    cross = Panel(x.to_numpy(float) - 1, marker_table(data, "yeast").loc[x.columns], None)
    return geuvadis_regions(data, GEUVADIS_STARTS_MB, REGION_BP) | {"Yeast": cross}


def mice(data: Path, random: Generator, genes: int, n: int = 500) -> Cohort:
    """One chromosome is tested, and half of the variance comes from the others."""
    markers = marker_table(data, "mice").query("pos > 0")[["chrom", "pos"]]
    x = genotypes(data, "mice")[markers.index].to_numpy(float)
    x = x[np.sort(random.choice(len(x), n, replace=False))]
    tested = (markers["chrom"] == TESTED_CHROMOSOME).to_numpy()
    y = polygenic(random, genes, x[:, ~tested]) + random.standard_normal((genes, n))
    homes = random.choice(np.flatnonzero(tested), genes)
    return Cohort(y, x, None, markers, homes, window=10**9, kinship="auto")
