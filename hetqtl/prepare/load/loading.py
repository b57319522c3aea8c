"""Read a run's inputs and align them into a study."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hetqtl.arrays import Indices, indices
from hetqtl.errors import InputError, examples
from hetqtl.io.genotypes.codings import Census, coding_of
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.inputs.misfits import naming_the_form
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.mangled import date_warnings
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import plink_text
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.opening import read_id_list
from hetqtl.io.tables.positions import Span
from hetqtl.options import Options
from hetqtl.prepare.groups import groups_of
from hetqtl.prepare.kinship import Kinship
from hetqtl.prepare.load import kinship_input
from hetqtl.prepare.load.conditions import read_conditions
from hetqtl.prepare.load.covariates import environment_of, joined_covariates, read_covariates
from hetqtl.prepare.load.decoy import decoy_spans
from hetqtl.prepare.load.extreme_sampling import sampling_thresholds
from hetqtl.prepare.load.normalisation import WholeFile
from hetqtl.prepare.load.pairing import Opened, pair, with_ids_of
from hetqtl.prepare.load.placement import place
from hetqtl.prepare.load.samples import SampleFilter, listed_samples, refuse_duplicates
from hetqtl.prepare.load.sex import Sexes
from hetqtl.prepare.load.stray_codes import case_control_doubts, stray_codes
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.dominance import refuse_dominance
from hetqtl.prepare.markers.windows import cis_windows, in_steps
from hetqtl.prepare.not_genes import tallies
from hetqtl.prepare.study import Study
from hetqtl.settings import Inputs


def load_study(
    inputs: Inputs, options: Options, folds: int = 0, known: Opened | None = None
) -> Study:
    """Read the inputs, match their samples and place their genes and markers.

    The markers are filtered later, a block at a time. With `folds`, the samples are also divided
    for cross-validation. `known` is as for `pair`.
    """
    tables = [inputs.genes, *expanded(inputs.markers), *expanded(inputs.covariates)]
    with naming_the_form(tables):
        return _load(inputs, options, folds, known)


def _load(inputs: Inputs, options: Options, folds: int, known: Opened | None) -> Study:
    _check_combination(inputs, options)
    rules, log, are_counts = Rules("genes", options), LoadLog(), options.transform == "counts"
    notes, paired = log.notes, pair(inputs, rules, log, are_counts, known)
    matrix, genotypes, in_markers = paired.expression, paired.genotypes, paired.in_markers
    in_genes = paired.matcher.in_genes
    gene_places, marker_places = in_genes.places(), in_markers.places()
    all_genes = matrix.features(in_genes.axis)
    refuse_duplicates(all_genes, matrix.name, "gene")
    no_traits = [j for j in paired.design_features(options) if all_genes[j] not in inputs.gene]
    no_traits += sorted(tallies(all_genes, are_counts))
    account = with_ids_of(matrix.account("--genes", in_genes.axis, "gene", no_traits), in_genes)
    log.warnings += date_warnings(all_genes, matrix.name)
    matched = indices([j for name, j in gene_places.items() if name in marker_places])
    _refuse_swapped(matrix, in_genes.axis, matched, genotypes)
    placement = place(matrix, in_genes.axis, account, genotypes, inputs, rules, log)
    covariates = [read_covariates(s, paired.matcher, rules) for s in expanded(inputs.covariates)]
    paired.matcher.finish()
    reader = MarkerReader(genotypes, placement.order)
    sexes = Sexes.of(paired, covariates, reader, rules)
    rules.refuse_unmet()

    sample_filter = SampleFilter(sorted(gene_places))
    sample_filter.keep(marker_places, "without genotypes")
    sample_filter.lost["without expression"] = len({*in_markers.ids} - gene_places.keys())
    sample_filter.keep(paired.everywhere, "not in every file of markers")
    if inputs.samples is not None:
        sample_filter.keep(
            listed_samples(Path(inputs.samples), sample_filter.samples), "not in --samples"
        )
    for table in covariates:
        sample_filter.keep(table.places, "with missing covariates")
    if sexes:
        sample_filter.keep(sexes.groups, "without a sex or direction of cross")
    given_kinship = None
    if inputs.kinship is not None and not inputs.kinship_from_markers:
        given_kinship = kinship_input.MatchedKinship.of(
            inputs.kinship, genotypes, marker_places, paired.matcher.sample_map
        )
        sample_filter.keep(given_kinship.places, "not in --kinship")
    if not options.entry.least_squares:
        ranked = sorted(sample_filter.samples, key=lambda sample: sample not in in_markers.repeats)
        one_each = {marker_places[sample]: sample for sample in ranked}.values()
        sample_filter.keep(
            set(one_each), f"from a donor who has another, as {options.method} takes only one"
        )
    samples = sample_filter.enough(f"{matrix.name} and {genotypes.name}")

    tested_places = places = indices([marker_places[sample] for sample in samples])
    if sexes:
        reader = replace(reader, x=sexes.on_x(reader, samples, places, log))
        covariates += sexes.covariates(samples, covariates)

    columns = indices([gene_places[sample] for sample in samples])
    log.warnings += stray_codes(matrix.named_blocks(in_genes.axis, columns), rules, matrix.name)
    if matrix.layout.kind == plink_text.TABLE:
        blocks = matrix.named_blocks(in_genes.axis, columns)
        log.warnings += case_control_doubts(blocks, rules, matrix.name)
    whole = WholeFile(matrix, in_genes.axis, samples, columns, options, log, no_traits)
    if not len(listed := indices(whole.genes())):
        raise InputError(f"{matrix.name}: has no trait beside {examples(all_genes)}.")
    chosen = listed[_chosen_genes(inputs, [all_genes[place] for place in listed], matrix.name)]
    genes = [all_genes[place] for place in chosen]
    expression = matrix.take(chosen, in_genes.axis)[:, columns]
    if options.coding == "genotypic" and genotypes.coding.ploidy > 2:
        raise InputError(f"--coding genotypic is for diploids, and {genotypes.name} is polyploid.")
    refuse_dominance(options, genotypes.coding.ploidy, genotypes.name)
    if not genotypes.coding.ploidy and (options.maf or options.coding == "genotypic"):
        notes.append("The predictors are continuous, so --maf and --coding do not apply to them.")
    covariate_values, covariate_names, dependent = joined_covariates(covariates, samples, notes)
    conditions = read_conditions(inputs, options, reader, places, (genes, all_genes), log)
    covariate_values, covariate_names = conditions.added_to(covariate_values, covariate_names)
    environment = None
    if options.interaction is not None:
        environment = environment_of(covariates, options.interaction, samples)
        unit = f"against {environment.levels[0]}" if environment.levels else "for each unit"
        notes.append(f"Interaction with {environment.name}: effects are {unit}.")
    groups = groups_of(inputs.groups, matrix, all_genes, genes, rules, log)
    transform = whole.transform()
    factors = whole.hidden_factors(transform, covariate_values)
    fold = _folds(places, folds, options.seed)
    learnt = whole.held_out_factors(transform, covariate_values, [fold != k for k in range(folds)])

    spans = [placement.spans.get(gene) for gene in genes]
    individuals = paired.individuals(places)
    if options.shuffle is not None:
        tested_places = kinship_input.shuffled(places, options.shuffle, reader.x)
        notes.append(f"Negative control: genotypes shuffled with seed {options.shuffle}.")
    kinship: Kinship | None = given_kinship.among(samples, notes) if given_kinship else None
    if inputs.kinship_from_markers:
        kinship = kinship_input.kinship_from_markers(reader, places, notes)
    thresholds = None
    if options.samples_extremes:
        file = inputs.eps_thresholds
        thresholds = sampling_thresholds(genes, expression, samples, options, file, notes)
    decoys, windows = _windows(genes, spans, reader, options, notes)
    counts = {
        "samples": sample_filter.lost,
        "markers": placement.left_out,
        "covariates": {"dependent on others": dependent},
    }
    log.dropped = {kind: {r: c for r, c in why.items() if c} for kind, why in counts.items()}
    return Study(
        options=options,
        samples=samples,
        genes=genes,
        expression=np.ascontiguousarray(expression),
        spans=spans,
        decoys=decoys,
        transform=transform,
        covariates=np.concatenate([covariate_values, factors]),
        covariate_names=covariate_names + [f"factor_{j + 1}" for j in range(len(factors))],
        environment=environment,
        groups=groups,
        reader=reader,
        true_places=places,
        tested_places=tested_places,
        individuals=indices([*individuals.values()]),
        individual_ids=[*individuals],
        relatedness=kinship_input.relatedness_of(kinship, places, notes),
        windows=windows,
        thresholds=thresholds,
        log=log,
        folds=fold,
        fold_covariates=[np.concatenate([covariate_values, each]) for each in learnt],
        conditions=conditions.values,
        condition_names=conditions.names,
        gene_conditions=conditions.of_genes,
        readable=np.array([not transform.unusable_because(row) for row in expression]),
    )


def _folds(places: Indices, count: int, seed: int) -> Indices:
    """Each sample's fold. A donor's samples share one, or a model would be scored on its own."""
    if not count:
        return indices()
    _, firsts, donor = np.unique(places, return_index=True, return_inverse=True)
    # Donors go by their first sample, so that the order in the file of genotypes does not matter.
    drawn = np.random.default_rng([seed, 2]).permutation(len(firsts))[firsts.argsort().argsort()]
    return drawn[donor] % count


def _windows(
    genes: list[str],
    spans: list[Span | None],
    reader: MarkerReader,
    options: Options,
    notes: list[str],
) -> tuple[list[Span | None], Indices]:
    """The genes' decoy places, if any, and each one's range of markers."""
    if options.cis_window is None:
        return [], np.tile(indices([0, len(reader.order)]), (len(genes), 1))
    ordered = reader.genotypes.sites.take(reader.order)
    width = in_steps(options.cis_window, reader.genotypes.unit)
    decoys = []
    if options.decoy is not None:
        decoys = decoy_spans(genes, spans, ordered, width, options.decoy)
        notes.append(f"Negative control: far-away windows drawn with seed {options.decoy}.")
    return decoys, cis_windows(decoys or spans, ordered, width, options.cis_anchor == "body")


def _check_combination(inputs: Inputs, options: Options) -> None:
    if inputs.eps_thresholds is not None and not options.samples_extremes:
        raise InputError(f"--method {options.method} does not use --eps-thresholds; leave it out.")
    has_covariates = inputs.covariates is not None or inputs.conditions or options.hidden_factors
    if options.variance_covariates and not has_covariates:
        raise InputError("--variance-covariates needs --covariates or --hidden-factors.")
    if options.interaction is not None and inputs.covariates is None:
        raise InputError(
            f"--interaction {options.interaction} is no file, and there are no --covariates to "
            "find it among."
        )
    if inputs.kinship is not None:
        kinship_input.refuse_kinship(options)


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


def _refuse_swapped(
    matrix: Matrix, samples_in: str, samples: Indices, genotypes: Genotypes
) -> None:
    if genotypes.coding.ploidy or len(matrix.features(samples_in)) < 2:
        return
    census, file = Census.of_array(next(matrix.named_blocks(samples_in, samples))[1]), matrix.name
    if coding_of(census, Rules(), file).ploidy and 2 * census.fractions < census.total:
        raise InputError(
            f"{file} looks like genotypes and {genotypes.name} like expression. "
            "Swap --genes and --markers."
        )
