"""Put a study's markers and genes on the same chromosomes, in one unit."""

from dataclasses import dataclass, replace

import numpy as np

from hetqtl.arrays import Indices, texts
from hetqtl.errors import InputError, counted, examples
from hetqtl.io.account import Account
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.inputs.position_tables import read_alleles, read_positions
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts import phenotype_bed
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.positions import Span, matrix_places
from hetqtl.io.units import BASE_PAIRS, LONGEST_MAP, are_comparable
from hetqtl.options import InputOptions, flag
from hetqtl.prepare.load.chromosomes import AFTER_AUTOSOMES, renamings, spellings
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.windows import genome_order
from hetqtl.settings import Inputs, Source


@dataclass(frozen=True)
class Placement:
    """The order of the markers and the spans of the genes, on chromosomes that are spelt alike."""

    order: Indices  # the usable markers, in genome order
    left_out: dict[str, int]  # markers, by reason
    spans: dict[str, Span]  # of the genes


def place(
    expression: Matrix,
    samples_in: str,
    account: Account,
    genotypes: Genotypes,
    inputs: Inputs,
    rules: Rules,
    log: LoadLog,
) -> Placement:
    """Find where the genes and the markers lie, and check that their maps agree.

    This changes `genotypes`, giving its sites their positions, unit and unique names. `account` is
    the expression's; it goes to `log` with those of the markers and the position tables.
    """
    options, tables = rules.options, list[Account]()
    if inputs.marker_positions is not None:
        tables.append(_place_markers(genotypes, inputs.marker_positions, rules))
        _name_alleles(genotypes, inputs.marker_positions, rules, tables[0], log)
    elif options.counted_allele:
        raise InputError(f"--genotype-codes {options.counted_allele} needs --marker-positions.")
    unit = genotypes.unit if genotypes.sites.chrom.any() else None
    if options.map_unit not in (None, unit):
        held = f"positions in {unit}" if unit else "no positions"
        raise InputError(
            f"--map-unit is {options.map_unit}, but {genotypes.name} has {held}. "
            "Give the map with --marker-positions, or leave the option out."
        )
    if unit is None and (asking := options.needs_positions):
        raise InputError(f"{asking} needs --marker-positions; {genotypes.name} has none.")
    spans, source = _gene_spans(
        expression, samples_in, account, inputs, rules.of("genes", map_unit=unit)
    )
    if unit and source.unit and not are_comparable(unit, source.unit):
        clash = f"{source.file} has the genes in {source.unit}, but the markers are in {unit}"
        if source is not account or options.needs_positions:
            raise InputError(f"{clash}. Give both in one unit, or correct it with --map-unit.")
        log.warnings.append(f"{clash}, so the genes' positions were not used.")
        spans = {}
    log.record(account, *genotypes.accounts(), *tables, *[source] * (source is not account))
    genotypes.unit = unit or source.unit or BASE_PAIRS
    _check_reaches(options, genotypes.unit)
    has_bodies = source.format.startswith(phenotype_bed.KIND) and any(
        s.end > s.start for s in spans.values()
    )
    if has_bodies and options.cis_window is not None and options.cis_anchor == "start":
        log.notes.append(
            "Windows are measured from each gene's TSS. To measure from its whole span, "
            "as QTLtools does, give --cis-anchor body."
        )
    spans = _on_same_chromosomes(genotypes, spans, options.autosomes, log)
    if genotypes.unit != BASE_PAIRS:
        log.notes.append(f"Positions, distances and windows are in {genotypes.unit}.")
    genotypes.sites, renamed = genotypes.sites.with_unique_names()
    if renamed:
        ids = counted(renamed, "absent or repeated marker ID")
        log.notes.append(f"{ids} {'was' if renamed == 1 else 'were'} made unique.")
    return Placement(*_usable(genotypes, options), spans)


def _place_markers(genotypes: Genotypes, source: Source, rules: Rules) -> Account:
    sites = genotypes.sites
    rules = rules.of("marker-positions", sites.name.tolist(), rules.options.map_unit)
    listed, account = read_positions(source, rules)
    if rules.known.isdisjoint(listed):
        raise InputError(
            f"--marker-positions lists {examples(listed)}, but {genotypes.name} has "
            f"{examples(sites.name)}. Use the same marker IDs in both."
        )
    chrom, pos, unit = sites.chrom.copy(), sites.pos.copy(), account.unit or BASE_PAIRS
    if not are_comparable(unit, genotypes.unit):
        chrom[:], pos[:] = "", np.nan
    for j, name in enumerate(sites.name):
        if span := listed.get(name):
            chrom[j], pos[j] = span.chrom, span.start
    genotypes.sites, genotypes.unit = replace(sites, chrom=chrom, pos=pos), unit
    return account


def _name_alleles(
    genotypes: Genotypes, source: Source, rules: Rules, account: Account, log: LoadLog
) -> None:
    """Give a matrix of numbers the alleles that its table of positions lists."""
    sites, word = genotypes.sites, rules.options.counted_allele
    is_numeric = genotypes.coding.ploidy and not any(sites.effect_allele)
    listed = read_alleles(source, rules.of("marker-positions"), account) if is_numeric else None
    if listed:
        pairs = zip(*(listed.get(name, ("", "")) for name in sites.name), strict=True)
        effect, other = map(texts, map(list, pairs))
        genotypes.sites = replace(sites, effect_allele=effect, other_allele=other)
    elif word:
        cause = f"{account.file} has no such column beside the other allele's"
        cause = cause if is_numeric else f"{genotypes.name} needs no alleles from elsewhere"
        raise InputError(f"--genotype-codes {word} has no effect: {cause}. Leave it out.")
    elif listed is not None:
        log.notes.append(
            f"{account.file} has alleles. For them to reach the results, say which one the "
            "genotypes count, with --genotype-codes ALT, REF, A1 or A2."
        )


def _gene_spans(
    matrix: Matrix, samples_in: str, account: Account, inputs: Inputs, rules: Rules
) -> tuple[dict[str, Span], Account]:
    """The genes' spans, and the account of the file that they come from."""
    genes, asking = matrix.features(samples_in), rules.options.needs_positions
    # Other annotation would weight the gene test unasked, so it serves only a window.
    if inputs.gene_positions is None and (asking or matrix.layout.kind == phenotype_bed.KIND):
        if places := matrix_places(matrix, samples_in, rules, account):
            return places.spans(genes, lambda row: matrix.name), account
        raise InputError(f"{asking} needs --gene-positions; {matrix.name} has none.")
    account.ignored += [matrix.layout.table.header[j] for j in matrix.layout.positions]
    if inputs.gene_positions is None:
        return {}, account
    rules = rules.of("gene-positions", genes, rules.map_unit)
    listed, own = read_positions(inputs.gene_positions, rules)
    if rules.known.isdisjoint(listed):
        raise InputError(
            f"--gene-positions lists {examples(listed)}, but {matrix.name} has "
            f"{examples(genes)}. Use the same gene IDs in both."
        )
    return listed, own


def _check_reaches(options: InputOptions, unit: str) -> None:
    for name in ("cis_window", "exclude_cis"):
        reach = getattr(options, name) or 0
        if reach % 1 if unit == BASE_PAIRS else reach > LONGEST_MAP:
            raise InputError(f"{flag(name)} is {reach}, but the map is in {unit}; give it in that.")


def _on_same_chromosomes(
    genotypes: Genotypes, spans: dict[str, Span], autosomes: int | None, log: LoadLog
) -> dict[str, Span]:
    sites = genotypes.sites
    markers, genes = spellings(sites.chrom.tolist(), (s.chrom for s in spans.values()), autosomes)
    lone = sorted({*genes.values()} - {*markers.values()})
    lettered = [name for name in lone if name.removeprefix("chr") in AFTER_AUTOSOMES]
    fix = "If PLINK has numbered X for a species other than human, give --autosomes."
    if markers and genes and len(lone) == len({*genes.values()}):
        raise InputError(
            f"Genes and markers share no chromosome: the genes are on {examples(sorted(genes), 8)} "
            f"and the markers on {examples(sorted(markers), 8)}. Name them alike. {fix}"
        )
    if lettered and any(name.isdecimal() for name in {*markers.values()} - {*genes.values()}):
        log.notes.append(f"No marker is on {', '.join(lettered)}, where genes are. {fix}")
    for whose, spelt in (("markers", markers), ("genes", genes)):
        if changed := renamings(spelt):
            log.notes.append(f"Chromosomes of the {whose}: read {', '.join(changed)}.")
    if any(name != spelt for name, spelt in markers.items()):
        chrom = texts([markers.get(name, "") for name in sites.chrom.tolist()])
        genotypes.sites = replace(sites, chrom=chrom)
    return {gene: replace(span, chrom=genes[span.chrom]) for gene, span in spans.items()}


def _usable(genotypes: Genotypes, options: InputOptions) -> tuple[Indices, dict[str, int]]:
    unusable = dict(genotypes.unusable)
    if options.needs_positions:
        unusable["without a position"] = np.flatnonzero(genotypes.sites.chrom == "")
    usable, counts = np.ones(len(genotypes.sites), dtype=bool), {}
    for reason, which in unusable.items():
        counts[reason] = int(usable[which].sum())
        usable[which] = False
    if not usable.any():
        raise InputError(f"{genotypes.name}: has no usable marker.")
    order = genome_order(genotypes.sites)
    return order[usable[order]], counts
