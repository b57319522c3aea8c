"""What a run needs, and the limits on that."""

from dataclasses import dataclass

import numpy as np

from hetqtl import grants
from hetqtl.arrays import Floats, Indices
from hetqtl.catalog import CATALOG
from hetqtl.errors import InputError, counted
from hetqtl.grants import MB, PROCESS_BYTES
from hetqtl.inference.scan.regions import MOST_REGIONS
from hetqtl.prepare.markers.design_cache import MARKERS_PER_BLOCK
from hetqtl.prepare.study import Study

# A round number, which the manual states as the limit. A gene's time and memory grow with the
# samples, so a larger study is refused at the start.
MOST_SAMPLES = 50_000
# A round limit on a design that is held whole: at BYTES_PER_GENOTYPE, building it takes 24 GB.
MOST_GENOTYPES_PER_GENE = 500_000_000
# Peaks measured with benchmarks/scale.py: what the data add to a process.
BYTES_PER_MARKER = 250
BYTES_PER_GENOTYPE = 48  # while a design is built
BYTES_PER_DOMINANT_GENOTYPE = 64  # more under --dominance, for the other codings
BYTES_PER_SHARED_GENOTYPE = 16  # of working space, in a worker that maps a shared design
BYTES_PER_STREAMED_MARKER = 200  # mostly the kept nulls
BYTES_PER_GENE = 4000  # for its place, its task and its outline in the merge; 3,000 if skipped
# What a streamed gene holds: the regions of three searches (the mean, the variance, and the mean
# again without its first loci), each region taken to be a block long.
MOST_CANDIDATES = 3 * MOST_REGIONS * MARKERS_PER_BLOCK
# Seconds on a virtual AMD EPYC with AVX2: for any gene, and for each genotype that it meets.
GENE_SECONDS, WINDOW_RATE, HELD_RATE, STREAMED_RATE = 0.002, 3e-9, 7e-9, 5e-11
STREAMED_MULTIPLE = 5  # of a gene's own seconds, since its regions are prepared for it alone
# For each genotype, to prepare it and to permute against it: in one window, and in a whole scan.
WINDOW_NULL_RATE, WHOLE_NULL_RATE = 6e-8, 1e-7
# What a paper's method adds for each genotype, in the units of its cost in the catalogue.
METHOD_RATE = 1e-8
# With relatives, for each pair of samples: bytes while a matrix is decomposed, and seconds for each
# segment of a gene.
BYTES_PER_PAIR, PAIR_RATE = 56, 5e-8


@dataclass(frozen=True)
class Estimate:
    """The peak memory of the main process and of a worker, for some genes."""

    main_bytes: int
    worker_bytes: int

    def bytes_for(self, jobs: int) -> int:
        """The memory of a run with this many jobs. A single job runs in the main process."""
        return self.main_bytes + jobs * self.worker_bytes - PROCESS_BYTES * (jobs == 1)


def gene_seconds(study: Study) -> Floats:
    """Rough seconds for each gene, as (genes,): enough to cut batches, but not to tell a user."""
    options = study.options
    genotypes = study.window_sizes * len(study.samples) * (1 + (options.coding == "genotypic"))
    if options.cis_window is None:
        rate = WHOLE_NULL_RATE / len(genotypes) + (STREAMED_RATE if study.streams else HELD_RATE)
    else:
        # Overlapping windows share a null, but it runs as long as the most demanding one asks.
        unseen = np.sum(study.windows[:, 1] - study.unseen) / max(study.window_sizes.sum(), 1)
        rate = WINDOW_NULL_RATE * unseen**0.75 + WINDOW_RATE
    cost = CATALOG[options.method].cost
    if options.rule == "calibrated":
        fixed = GENE_SECONDS * (1 + cost / 30) * (STREAMED_MULTIPLE if study.streams else 1)
    else:
        fixed, rate = GENE_SECONDS * (1 + cost / 2), rate + METHOD_RATE * cost / 2
    seconds: Floats = fixed + genotypes * rate
    return seconds + _relatives(study)[0]


def _relatives(study: Study) -> tuple[float, int, int]:
    """What relatives add: a gene's seconds, the bytes that are kept, and those of working space."""
    if study.relatedness is None:
        return 0.0, 0, 0
    pairs = len(study.samples) ** 2
    chromosomes = set(study.reader.chromosomes[: None if study.options.cis_window is None else 1])
    segments, spectra = study.relatedness.most_spectra(chromosomes)
    return (
        segments * (GENE_SECONDS + PAIR_RATE * pairs),
        4 * spectra * pairs,
        BYTES_PER_PAIR * pairs,
    )


def estimate(study: Study, genes: Indices) -> Estimate:
    """The memory that these genes will need. A study that is over the size limits is refused."""
    options, n = study.options, len(study.samples)
    widest = int(study.window_sizes[genes].max(initial=0)) * (1 + (options.coding == "genotypic"))
    if n > MOST_SAMPLES:
        raise InputError(
            f"{n:,} samples are over the limit of {MOST_SAMPLES:,}; choose some with --samples."
        )
    if n * widest > MOST_GENOTYPES_PER_GENE and not study.streams:
        cause = options.cis_window is None and options.needs_all_markers_because
        raise InputError(
            f"A gene meets {widest:,} markers in {n:,} samples, over the limit of "
            f"{MOST_GENOTYPES_PER_GENE:,} genotypes. {_advice(MOST_GENOTYPES_PER_GENE // n)}"
            + (f" Without {cause}, the markers would be streamed, with no limit." if cause else "")
        )
    base = PROCESS_BYTES + BYTES_PER_MARKER * len(study.genotypes.sites)
    held = min(widest, MOST_CANDIDATES) if study.streams else widest
    design = BYTES_PER_GENOTYPE * n * held + BYTES_PER_STREAMED_MARKER * widest * study.streams
    design += BYTES_PER_DOMINANT_GENOTYPE * n * held * bool(options.dominance)
    main = base + 2 * study.expression.nbytes + BYTES_PER_GENE * len(study.genes)
    _, spectra, decomposing = _relatives(study)
    design += spectra + decomposing
    if options.cis_window is not None or study.streams or study.gene_conditions:
        return Estimate(main, base + design)
    working = BYTES_PER_SHARED_GENOTYPE * n * widest
    return Estimate(main + design, base + working)


def _advice(markers: int) -> str:
    return (
        f"About {counted(max(markers, 0), 'marker')} a gene would fit: use a narrower "
        "--cis-window, or thin the genotypes."
    )


def choose_jobs(
    study: Study, genes: Indices, asked: int | None, tasks: int, further: int = 0
) -> int:
    """The number of processes: as many as were `asked` for, or as the CPUs and the memory allow.

    There are never more than `tasks`, nor fewer than one. A run that cannot fit is refused. Each
    worker needs `further` bytes more than in a fit.
    """
    needs, available = estimate(study, genes), grants.available_memory()
    needs = Estimate(needs.main_bytes, needs.worker_bytes + further)
    wanted = max(1, min(asked or grants.available_cpus(), tasks))
    # A worker maps what the main process holds, so it needs as much room as one process alone.
    grants.refuse_small_address_space(needs.bytes_for(1))
    fitting = max((j for j in range(1, wanted + 1) if needs.bytes_for(j) <= available), default=0)
    if fitting == wanted or (fitting and asked is None):
        return fitting
    advice = f"--jobs {fitting} would fit."
    if not fitting:
        widest = int(study.window_sizes[genes].max(initial=0))
        excess = (needs.bytes_for(1) - available) / (BYTES_PER_GENOTYPE * len(study.samples))
        advice = "Ask for more memory. " + (
            _advice(int(widest - excess)) if excess < widest else ""
        )
    raise InputError(
        f"This run needs about {needs.bytes_for(wanted if fitting else 1) / MB:,.0f} MB of memory, "
        f"and the job has {available / MB:,.0f} MB. {advice}".strip()
    )
