"""Cohorts in which no tested marker affects any gene, and something else is true."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from hetqtl.arrays import Floats, Indices
from hetqtl.simulation.designs import autoregressive
from hetqtl.simulation.eqtl import LINKAGE, linked_genotypes
from studies.cohorts.cohort import Cohort, standard

MARKERS, CHROMOSOMES, SPACING = 500, 10, 100_000
# Each gene's window is about 200 markers of the first chromosome.
WINDOW = 100 * SPACING
ANCESTRIES = (240, 60)


def _frequencies(random: Generator, markers: int) -> Floats:
    return random.uniform(0.1, 0.5, markers)


def _drifted(random: Generator, sizes: tuple[int, ...], markers: int, fst: float) -> Floats:
    """Groups whose allele frequencies have drifted apart (Balding and Nichols 1995)."""
    shared, spread = _frequencies(random, markers), (1 - fst) / fst
    groups = [random.beta(shared * spread, (1 - shared) * spread) for _ in sizes]
    return np.vstack([linked_genotypes(random, n, f) for n, f in zip(sizes, groups, strict=True)])


def _labels(sizes: tuple[int, ...]) -> Indices:
    return np.repeat(np.arange(len(sizes)), sizes)


def _named(labels: Indices) -> pd.DataFrame:
    return pd.DataFrame({"group": [f"group{label}" for label in labels]})


def _noise(random: Generator, genes: int, n: int, heavy: bool = False) -> Floats:
    return random.standard_t(3, (genes, n)) / 3**0.5 if heavy else random.normal(size=(genes, n))


def ancestries(
    random: Generator, genes: int, components: int = 0, others: int = 0, heavy: bool = False
) -> Cohort:
    """One group, drawn for each gene, has twice the other's standard deviation."""
    group, n = _labels(ANCESTRIES), sum(ANCESTRIES)
    x = _drifted(random, ANCESTRIES, CHROMOSOMES * MARKERS, 0.15)
    known = _named(group)
    if components:
        vectors = np.linalg.svd(standard(x[:, MARKERS:]), full_matrices=False)[0]
        known = pd.DataFrame(vectors[:, :components]).add_prefix("pc")
    extra = random.standard_normal((n, others))
    y = _noise(random, genes, n, heavy) * random.choice([0.5, 2], (genes, 1)) ** group
    y += random.normal(size=(genes, 1)) * group + random.normal(0, 0.2, (genes, others)) @ extra.T
    return Cohort(y, x[:, :MARKERS], pd.DataFrame(extra).add_prefix("factor").join(known))


def batches(random: Generator, genes: int) -> Cohort:
    """Twelve batches, each with its own noise and its own allele frequencies."""
    sizes = (25,) * 12
    batch, spreads = _labels(sizes), np.exp(random.normal(0, 0.35, (genes, len(sizes))))
    y = _noise(random, genes, len(batch)) * spreads[:, batch] + spreads[:, ::-1][:, batch]
    return Cohort(y, _drifted(random, sizes, MARKERS, 0.1), _named(batch))


def many_covariates(random: Generator, genes: int, n: int = 200, rare: bool = False) -> Cohort:
    known = random.standard_normal((n, 50))
    y = _noise(random, genes, n) + random.normal(0, 0.3, (genes, 50)) @ known.T
    x = linked_genotypes(random, n, _frequencies(random, MARKERS) / (20 if rare else 1))
    return Cohort(y, x, pd.DataFrame(known).add_prefix("factor"))


def _children(random: Generator, families: int, size: int) -> Floats:
    """One chromosome, with about one crossover in a meiosis."""
    threshold = special.ndtri(_frequencies(random, MARKERS))
    parents = autoregressive(random, 4 * families, MARKERS, LINKAGE) < threshold
    parents = parents.reshape(2, 2, families, MARKERS).repeat(size, axis=2)
    switches = random.uniform(size=parents.shape[1:]) < 1 / MARKERS
    switches[..., 0] = random.uniform(size=switches.shape[:2]) < 0.5
    return 1.0 * np.where(switches.cumsum(axis=-1) % 2, parents[0], parents[1]).sum(axis=0)


def polygenic(random: Generator, genes: int, x: Floats) -> Floats:
    """(genes, people), of variance one, from every one of these markers."""
    return standard(standard(x) @ random.standard_normal((x.shape[1], genes))).T


def _on_first_chromosome(random: Generator, y: Floats, x: Floats) -> Cohort:
    number = np.arange(x.shape[1])
    positions = pd.DataFrame(
        {"chrom": 1 + number // MARKERS, "pos": (1 + number % MARKERS) * SPACING}
    )
    homes = random.integers(MARKERS, size=len(y))
    return Cohort(y, x, None, positions, homes, WINDOW, kinship="auto")


def sibships(random: Generator, genes: int, heavy: bool = False, repeats: int = 1) -> Cohort:
    """Sibships of six. Half of the variance comes from the chromosomes that are not tested."""
    families = 50 // repeats
    x = np.hstack([_children(random, families, 6) for _ in range(CHROMOSOMES)])
    y = polygenic(random, genes, x[:, MARKERS:]) + _noise(random, genes, len(x), heavy)
    if repeats == 1:
        return _on_first_chromosome(random, y, x)
    donors = np.arange(len(x)).repeat(repeats)
    y = y[:, donors] + _noise(random, genes, len(donors))
    return replace(_on_first_chromosome(random, y, x), donors=donors)


def households(random: Generator, genes: int) -> Cohort:
    """Sibships whose likeness is all from their homes, which no marker records."""
    cohort = sibships(random, genes)
    n = cohort.expression.shape[1]
    y = _noise(random, genes, n // 6).repeat(6, axis=1) + _noise(random, genes, n)
    return replace(cohort, expression=y)


def lineages(random: Generator, genes: int) -> Cohort:
    """Structure as strong as among crop varieties, with nothing but kinship to allow for it."""
    x = _drifted(random, (120, 80, 60, 40), CHROMOSOMES * MARKERS, 0.4)
    y = polygenic(random, genes, x[:, MARKERS:]) + _noise(random, genes, len(x))
    return _on_first_chromosome(random, y, x)


def two_samples(
    random: Generator, genes: int, donors: int = 150, heavy: bool = False, rare: bool = False
) -> Cohort:
    """The donor's share of the variance is anything from a fifth to nine tenths."""
    donor, share = np.arange(donors).repeat(2), random.uniform(0.2, 0.9, (genes, 1))
    y = np.sqrt(share) * _noise(random, genes, donors, heavy)[:, donor]
    y += np.sqrt(1 - share) * _noise(random, genes, len(donor), heavy)
    x = linked_genotypes(random, donors, _frequencies(random, MARKERS) / (20 if rare else 1))
    return Cohort(y, x, donors=donor)


def sparse_counts(random: Generator, genes: int, by_ancestry: bool = False) -> Cohort:
    """Negative binomial counts with means from 0.02 to 2; threefold apart between ancestries."""
    group, n = _labels(ANCESTRIES), sum(ANCESTRIES)
    means = np.exp(random.uniform(np.log(0.02), np.log(2), (genes, 1))) * np.ones(n)
    x, known = linked_genotypes(random, n, random.uniform(0.05, 0.5, MARKERS)), None
    if by_ancestry:
        depth = random.normal(0, 0.3, n)
        means *= random.choice([1 / 3, 3], (genes, 1)) ** group * np.exp(depth)
        x, known = _drifted(random, ANCESTRIES, MARKERS, 0.15), _named(group).assign(depth=depth)
    return Cohort(1.0 * random.poisson(means * random.gamma(2, 0.5, means.shape)), x, known)


def off_in_one_sex(random: Generator, genes: int, n: int = 300) -> Cohort:
    """Females have a tenth of the males' noise, and age changes it too."""
    male, age = np.arange(n) % 2, random.standard_normal(n)
    y = np.where(male, 5, 0) + np.where(male, 1, 0.1) * np.exp(age / 4) * _noise(random, genes, n)
    x = linked_genotypes(random, n, random.uniform(0.02, 0.5, MARKERS))
    return Cohort(y, x, _named(male).assign(age=age))


def wild(random: Generator, genes: int, n: int = 300, log_normal: bool = False) -> Cohort:
    """Half of the markers are very rare. A gene has one value 300 SD out, or is log-normal."""
    known, y = random.standard_normal((n, 5)), _noise(random, genes, n)
    if log_normal:
        y = np.exp(2 * y)
    else:
        y[np.arange(genes), random.integers(n, size=genes)] += 300
    frequencies = np.where(np.arange(MARKERS) % 2, 1 / n, _frequencies(random, MARKERS))
    x = linked_genotypes(random, n, frequencies)
    return Cohort(y, x, pd.DataFrame(known).add_prefix("factor"))


def intercross_genotypes(random: Generator, n: int, chromosomes: int = 5) -> Floats:
    """Each chromosome has about one crossover in a meiosis."""
    length = MARKERS // chromosomes
    switches = random.uniform(size=(2, n, chromosomes, length)) < 1 / length
    switches[..., 0] = random.uniform(size=switches.shape[:3]) < 0.5
    return 1.0 * (switches.cumsum(axis=-1) % 2).sum(axis=0).reshape(n, -1)


def intercross(random: Generator, genes: int, n: int = 200) -> Cohort:
    """Its markers are tested with dominance, and one sex is twice as noisy in half of the genes."""
    male = np.arange(n) % 2
    y = _noise(random, genes, n) * random.choice([1, 2], (genes, 1)) ** male
    return Cohort(y, intercross_genotypes(random, n), _named(male))


NULLS: dict[str, Callable[[Generator, int], Cohort]] = {
    "Two ancestries, as a label": ancestries,
    "Two ancestries, as ten principal components": partial(ancestries, components=10),
    "Two ancestries, heavy tails": partial(ancestries, heavy=True),
    "Two ancestries, among 50 covariates": partial(ancestries, components=10, others=40),
    "Twelve batches": batches,
    "50 covariates, 200 samples": many_covariates,
    "50 covariates, rare alleles": partial(many_covariates, rare=True),
    "Sibships": sibships,
    "Sibships, heavy tails": partial(sibships, heavy=True),
    "Sibships, a shared home": households,
    "Four lineages, no covariates": lineages,
    "Two samples a donor": two_samples,
    "Two samples a donor, heavy tails": partial(two_samples, heavy=True),
    "Two samples a donor, rare alleles": partial(two_samples, rare=True),
    "Sibships with two samples a donor": partial(sibships, repeats=2),
    "Sparse counts": sparse_counts,
    "Sparse counts, two ancestries": partial(sparse_counts, by_ancestry=True),
    "Off in one sex": off_in_one_sex,
    "One value 300 SD out": wild,
    "Log-normal, with a log SD of 2": partial(wild, log_normal=True),
    "An intercross": intercross,
}
