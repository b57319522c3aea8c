"""Read a run's inputs and align them into a study."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hetqtl.arrays import Floats, Indices, indices, texts
from hetqtl.catalog import CATALOG
from hetqtl.errors import InputError, examples
from hetqtl.io.formats import open_expression, open_markers
from hetqtl.io.genotype_matrix import MatrixGenotypes, detect_coding
from hetqtl.io.matrix import Matrix
from hetqtl.io.positions import Span, bed_positions, read_positions
from hetqtl.io.side_tables import read_sample_map
from hetqtl.io.sites import Genotypes
from hetqtl.io.text import read_id_list
from hetqtl.options import Options
from hetqtl.prepare.covariates import read_covariates
from hetqtl.prepare.problem import FEWEST_DEGREES_OF_FREEDOM, FEWEST_SAMPLES
from hetqtl.prepare.samples import Naming, match, namings_of, refuse_duplicates
from hetqtl.prepare.sampling import sampling_thresholds
from hetqtl.prepare.study import Study
from hetqtl.prepare.windows import chromosome_keys, cis_windows, genome_order
from hetqtl.settings import Inputs

Counts = dict[str, int]


def load_study(inputs: Inputs, options: Options) -> Study:
    _check_combination(inputs, options)
    notes: list[str] = []
    pairs = read_sample_map(inputs.sample_map) if inputs.sample_map is not None else []
    matrix = open_expression(inputs.genes)
    opened = open_markers(inputs.markers)
    notes += [
        f"{each.name}: columns of text were ignored: {examples(each.ignored)}."
        for each in (matrix, opened)
        if isinstance(each, Matrix) and each.ignored
    ]
    genotypes, in_genes, in_markers = _matched(matrix, opened, pairs)
    gene_places, marker_places = in_genes.places(), in_markers.places()
    samples = sorted(gene_places.keys() & marker_places.keys())
    lost = {
        "without genotypes": len(gene_places) - len(samples),
        "without expression": len(marker_places) - len(samples),
    }
    if inputs.samples is not None:
        listed = _listed_samples(Path(inputs.samples), samples)
        lost["not in --samples"], samples = len(samples) - len(listed), listed
    covariates = None
    if inputs.covariates is not None:
        covariates = read_covariates(inputs.covariates, in_genes, pairs)
        complete = [sample for sample in samples if sample in covariates.places]
        lost["with missing covariates"], samples = len(samples) - len(complete), complete
    if len(samples) < FEWEST_SAMPLES:
        reasons = "".join(f"; {count} {reason}" for reason, count in lost.items() if count)
        raise InputError(
            f"Only {len(samples)} samples are usable, and {FEWEST_SAMPLES} are needed{reasons}. "
            f"Check the sample IDs of {matrix.name} and {genotypes.name}."
        )

    all_genes = matrix.features(in_genes.axis)
    refuse_duplicates(all_genes, matrix.name, "gene")
    chosen = _chosen_genes(inputs, all_genes, matrix.name)
    genes = [all_genes[place] for place in chosen]
    expression = matrix.take(chosen, in_genes.axis)[:, [gene_places[s] for s in samples]]
    _refuse_swapped(expression, matrix.name, genotypes)
    notes.append(
        f"{matrix.name}: {matrix.layout.kind}, {len(all_genes):,} genes, "
        f"{len(gene_places):,} samples in {in_genes.axis}."
    )
    notes.append(
        f"{genotypes.name}: {genotypes.format}, {len(genotypes.sites):,} markers, "
        f"{len(marker_places):,} samples, coded {genotypes.coding.description}."
    )
    if not genotypes.coding.ploidy and (options.maf or options.coding == "genotypic"):
        notes.append("The predictors are continuous, so --maf and --coding do not apply to them.")

    covariate_names: list[str] = []
    covariate_values: Floats = np.empty((0, len(samples)))
    dependent: list[str] = []
    if covariates is not None:
        covariate_names, covariate_values, dependent = covariates.coded(samples)
        if len(samples) - len(covariate_names) - 1 < FEWEST_DEGREES_OF_FREEDOM:
            raise InputError(
                f"{covariates.file}: {len(covariate_names)} covariates, categories counted by "
                f"level, leave too few degrees of freedom for {len(samples)} samples. Use at most "
                f"{len(samples) - 1 - FEWEST_DEGREES_OF_FREEDOM}."
            )
        notes.append(
            f"{covariates.file}: {len(covariate_names)} covariates, {examples(covariate_names, 8)}."
            + (f" Dropped as dependent: {', '.join(dependent)}." if dependent else "")
        )

    order, left_out = _place_markers(genotypes, inputs, options, notes)
    spans = _place_genes(genes, matrix, genotypes, inputs, options)
    windows = np.tile(indices([0, len(order)]), (len(genes), 1))
    if options.cis_window is not None:
        ordered = genotypes.sites.take(order)
        windows = cis_windows(spans, ordered, options.cis_window, options.cis_anchor == "body")
    places = indices([marker_places[sample] for sample in samples])
    if options.shuffle is not None:
        places = np.random.default_rng(options.shuffle).permutation(places)
        notes.append(f"Negative control: genotypes shuffled with seed {options.shuffle}.")
    thresholds = None
    if "eps_lower" in CATALOG[options.method].options:
        file = inputs.eps_thresholds
        thresholds = sampling_thresholds(genes, expression, samples, options, file, notes)
    counts = {
        "samples": lost,
        "markers": left_out,
        "covariates": {"dependent on others": len(dependent)},
    }
    return Study(
        options=options,
        samples=samples,
        genes=genes,
        expression=np.ascontiguousarray(expression),
        spans=spans,
        covariate_names=covariate_names,
        covariates=covariate_values,
        genotypes=genotypes,
        genotype_places=places,
        order=order,
        windows=windows,
        thresholds=thresholds,
        notes=notes,
        dropped={kind: {r: c for r, c in why.items() if c} for kind, why in counts.items()},
    )


def _check_combination(inputs: Inputs, options: Options) -> None:
    if inputs.eps_thresholds is not None and "eps_lower" not in CATALOG[options.method].options:
        raise InputError(f"--method {options.method} does not use --eps-thresholds; leave it out.")
    if options.variance_covariates and inputs.covariates is None:
        raise InputError("--variance-covariates needs --covariates.")


def _matched(
    matrix: Matrix, opened: Genotypes | Matrix, pairs: Sequence[tuple[str, str]]
) -> tuple[Genotypes, Naming, Naming]:
    if isinstance(opened, Matrix):
        in_genes, in_markers = match(namings_of(matrix), namings_of(opened), pairs)
        return MatrixGenotypes(opened, in_markers.axis), in_genes, in_markers
    namings = [Naming(opened.name, "samples", ids) for ids in opened.sample_names]
    return opened, *match(namings_of(matrix), namings, pairs)


def _listed_samples(path: Path, samples: list[str]) -> list[str]:
    lines = read_id_list(path)
    known = set(samples)
    listed = {line if line in known else line.split()[-1] for line in lines}
    if not listed & known:
        raise InputError(
            f"{path}: lists {examples(lines)}, but the samples are {examples(samples)}."
        )
    return sorted(listed & known)


def _chosen_genes(inputs: Inputs, genes: list[str], file: str) -> Indices:
    asked = list(inputs.gene)
    if inputs.gene_list is not None:
        asked += read_id_list(Path(inputs.gene_list))
    known, wanted = set(genes), set(asked)
    if absent := [gene for gene in asked if gene not in known]:
        raise InputError(
            f"{file}: has no gene {examples(absent)}; its IDs look like {examples(genes, 3)}. "
            "Correct --gene or --gene-list."
        )
    return indices([place for place, gene in enumerate(genes) if gene in wanted or not asked])


def _refuse_swapped(expression: Floats, file: str, genotypes: Genotypes) -> None:
    observed = expression[np.isfinite(expression)]
    if genotypes.coding.ploidy or len(expression) < 2 or not observed.size:
        return
    if detect_coding([expression]).ploidy and np.mean(observed == np.round(observed)) > 0.5:
        raise InputError(
            f"{file} looks like genotypes and {genotypes.name} like expression. "
            "Swap --genes and --markers."
        )


def _place_markers(
    genotypes: Genotypes, inputs: Inputs, options: Options, notes: list[str]
) -> tuple[Indices, Counts]:
    """Give the sites their positions and unique names; return the usable ones in order."""
    sites = genotypes.sites
    listed: dict[str, Span] = {}
    if inputs.marker_positions is not None:
        listed = read_positions(inputs.marker_positions, "marker positions")
        if not any(name in listed for name in sites.name):
            raise InputError(
                f"--marker-positions lists {examples(listed)}, but {genotypes.name} has "
                f"{examples(sites.name)}. Use the same marker IDs in both."
            )
    elif isinstance(genotypes, MatrixGenotypes) and genotypes.matrix.layout.kind == "phenotype BED":
        listed = bed_positions(genotypes.matrix)
    chrom, pos = sites.chrom.copy(), sites.pos.copy()
    for j, name in enumerate(sites.name if listed else ()):
        if span := listed.get(name):
            chrom[j], pos[j] = span.chrom, span.start
    keys = chromosome_keys(chrom)
    spelling = {key: name for name, key in sorted(keys.items())}
    if len(spelling) < len(keys):
        chrom = texts([spelling[keys[name]] if name else "" for name in chrom])
    genotypes.sites, renamed = replace(sites, chrom=chrom, pos=pos).with_unique_names()
    if renamed:
        notes.append(f"{renamed:,} absent or repeated marker IDs were made unique.")
    unusable = dict(genotypes.unusable)
    if options.cis_window is not None:
        if not keys:
            raise InputError(f"--cis-window needs --marker-positions; {genotypes.name} has none.")
        unusable["without a position"] = np.flatnonzero(chrom == "")
    usable, counts = np.ones(len(sites), dtype=bool), {}
    for reason, which in unusable.items():
        counts[reason] = int(usable[which].sum())
        usable[which] = False
    order = genome_order(genotypes.sites)
    if not usable.any():
        raise InputError(f"{genotypes.name}: has no usable marker.")
    return order[usable[order]], counts


def _place_genes(
    genes: list[str], matrix: Matrix, genotypes: Genotypes, inputs: Inputs, options: Options
) -> list[Span | None]:
    if inputs.gene_positions is not None:
        listed = read_positions(inputs.gene_positions, "gene positions")
        if not listed.keys() & {*matrix.rows, *matrix.columns}:
            raise InputError(
                f"--gene-positions lists {examples(listed)}, but {matrix.name} has "
                f"{examples(genes)}. Use the same gene IDs in both."
            )
    elif matrix.layout.kind == "phenotype BED":
        listed = bed_positions(matrix)
    elif options.cis_window is not None:
        raise InputError(f"--cis-window needs --gene-positions; {matrix.name} has none.")
    else:
        listed = {}
    keys = chromosome_keys(span.chrom for span in listed.values())
    spelling = {key: name for name, key in chromosome_keys(genotypes.sites.chrom).items()}
    if keys and spelling and not spelling.keys() & set(keys.values()):
        raise InputError(
            f"Genes and markers share no chromosome: the genes are on {examples(sorted(keys), 8)} "
            f"and the markers on {examples(sorted(spelling.values()), 8)}. Name them alike."
        )
    spans = [listed.get(gene) for gene in genes]
    return [
        span and replace(span, chrom=spelling.get(keys[span.chrom], span.chrom)) for span in spans
    ]
