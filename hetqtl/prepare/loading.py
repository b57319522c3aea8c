"""Read a run's inputs and align them into a study."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hetqtl.arrays import Floats, Indices, indices
from hetqtl.catalog import CATALOG
from hetqtl.errors import InputError, examples
from hetqtl.io.formats import open_expression, open_markers
from hetqtl.io.genotype_matrix import MatrixGenotypes, detect_coding
from hetqtl.io.matrix import Matrix
from hetqtl.io.side_tables import read_sample_map
from hetqtl.io.sites import Genotypes
from hetqtl.io.text import read_id_list
from hetqtl.options import Options
from hetqtl.prepare.covariates import read_covariates
from hetqtl.prepare.placement import place_genes, place_markers
from hetqtl.prepare.problem import FEWEST_DEGREES_OF_FREEDOM, FEWEST_SAMPLES
from hetqtl.prepare.samples import Naming, match, namings_of, refuse_duplicates
from hetqtl.prepare.sampling import sampling_thresholds
from hetqtl.prepare.study import Study
from hetqtl.prepare.windows import cis_windows
from hetqtl.settings import Inputs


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

    order, left_out = place_markers(genotypes, inputs, options, notes)
    spans = place_genes(genes, matrix, genotypes, inputs, options)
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
