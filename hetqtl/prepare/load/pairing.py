"""Open the expression and every file of markers, and pair their samples."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

from hetqtl.arrays import Indices, indices
from hetqtl.errors import InputError, examples
from hetqtl.io.account import Account
from hetqtl.io.genotypes.genotype_matrix import Matched, MatrixGenotypes, decide_coding
from hetqtl.io.genotypes.imputation import quality_warnings
from hetqtl.io.genotypes.joined import JoinedGenotypes
from hetqtl.io.genotypes.sites import Genotypes
from hetqtl.io.headings import DESIGN_ROLES
from hetqtl.io.inputs.formats import open_expression, open_markers
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.rules import Rules
from hetqtl.io.store import share_memory
from hetqtl.io.tables.layouts import hapmap, rqtl
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.matrix import Matrix
from hetqtl.io.tables.sample_map import SampleMap, Way, read_sample_map, side_named
from hetqtl.io.text import as_path
from hetqtl.options import Options
from hetqtl.prepare.load.samples import (
    AS_THEY_ARE,
    Naming,
    Ways,
    file_namings,
    match,
    table_namings,
)
from hetqtl.prepare.load.stray_codes import stray_codes
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.not_genes import no_libraries
from hetqtl.settings import Inputs

# A sample is compared with so many genotyped individuals beyond the study's own. Each strong gene
# stores a number for every one, which a whole biobank would make costly.
MOST_FURTHER_INDIVIDUALS = 5000


@dataclass
class Matcher:
    """Finds the expression's samples in the other files, through the sample map if there is one."""

    readings: list[Naming]  # of the expression; the first match leaves one
    sample_map: SampleMap | None
    log: LoadLog
    way: Way | None = None  # through the map, once a file has needed it
    _doubted: set[str] = field(default_factory=set)

    @property
    def in_genes(self) -> Naming:
        """The reading of the expression's samples, which the first match settles."""
        return self.readings[0]

    @property
    def known(self) -> set[str]:
        """The IDs by which another file may name a sample: the expression's and the map's."""
        return {*self.in_genes.ids, *(self.sample_map.ids if self.sample_map else ())}

    def aliases(self, samples: Sequence[str]) -> list[set[str]]:
        """For each of the expression's samples, its ID and those beside it in the map."""
        found = {sample: {sample} for sample in samples}
        if self.sample_map and self.way:
            for row in zip(*self.sample_map.columns.values(), strict=True):
                own = row[[*self.sample_map.columns].index(self.way[0])]
                found.get(own, set()).update(row)
        return [found[sample] for sample in samples]

    def match(self, namings: Sequence[Naming], *, either_side: bool = False) -> Naming:
        """Of a file's `namings`, the one that fits, with its IDs turned into the expression's.

        With `either_side`, the file may have the expression's IDs or the genotypes'.
        """
        ways = self._ways()
        if either_side and (side := side_named(namings[0].corner)) >= 0:
            # A proposed map changes only the genotypes, so other tables stay with their samples.
            stays = self.sample_map and self.sample_map.is_proposed and self._has_own_ids(namings)
            ways = {**AS_THEY_ARE, **({} if side or stays else ways)}
        in_genes, naming = match(self.readings, namings, ways)
        self.readings = [in_genes]
        if self.sample_map and naming.is_disputed:
            raise InputError(
                f"{naming.file}: its sample IDs fit both columns of {self.sample_map.file}, which "
                "pair them differently. Head its ID column rna_id if it has the expression's IDs, "
                "or dna_id if the genotypes'."
                if either_side
                else f"{self.sample_map.file}: fits with the expression's IDs in either column, "
                "and the two ways pair the samples differently. Head the expression's column "
                "rna_id and the genotypes' dna_id."
            )
        if self.sample_map and naming.clashes:
            raise InputError(
                f"{self.sample_map.file}: has duplicate sample IDs, and so pairs "
                f"{examples(naming.clashes)} with several samples of {naming.file}. Keep one line "
                "for each of the expression's samples, and head their column rna_id."
            )
        if self.sample_map and self.way is None and naming.way is not None:
            self.way, found = naming.way, self.sample_map.described(naming.way)
            self.log.notes.append(f"{self.sample_map.file}: sample map, with {found}.")
        for each in (in_genes, naming):
            if each.is_by_order and in_genes.file != naming.file and each.file not in self._doubted:
                self._doubted.add(each.file)
                self.log.warnings.append(
                    f"the samples of {each.file} were matched by their row numbers, so by order "
                    "alone. If a column has their IDs, name it with --id-column."
                )
        return naming

    def _has_own_ids(self, namings: Sequence[Naming]) -> bool:
        """Whether a file has the expression's IDs, rather than the genotypes' where they differ."""
        own = {*self.in_genes.ids}
        return any(len(own & {*n.ids}) > len(self.known & {*n.ids}) / 2 for n in namings)

    def _ways(self) -> Ways:
        if self.sample_map is None:
            return AS_THEY_ARE
        ways = (way for way in self.sample_map.ways if not self.way or way[0] == self.way[0])
        return {way: self.sample_map.pairs(way) for way in ways}

    def finish(self) -> None:
        """After the last file, warn if the sample map was of no use."""
        if self.sample_map and self.way is None:
            self.log.warnings.append(
                f"{self.sample_map.file} paired no sample, so the IDs were matched as they are."
            )


@dataclass(frozen=True)
class Paired:
    """The expression and the markers, with what is known of the samples that they share."""

    expression: Matrix
    genotypes: JoinedGenotypes
    matcher: Matcher
    in_markers: Naming  # of the first file
    everywhere: set[str]  # the samples that every file of markers has
    cross: Matrix | None  # the first file of markers, if they are the calls of a cross

    def described(self, role: str) -> Iterator[tuple[str, Described]]:
        """Yield each input that has the samples' sex or direction, by the expression's IDs."""
        matcher, in_genes = self.matcher, self.matcher.in_genes
        given = ("genes", self.expression, in_genes), ("markers", self.cross, self.in_markers)
        for scope, matrix, naming in given:
            if matrix and (found := matrix.described(role, naming.axis)):
                own = matrix.ids(naming.axis)
                cells = {s: found.cells.get(own[j], "") for s, j in naming.places().items()}
                # A proposed map changes only the genotypes, so a sample keeps its own record.
                if matcher.sample_map and matcher.sample_map.is_proposed:
                    cells |= {s: found.cells[s] for s in in_genes.ids if s in found.cells}
                yield scope, found._replace(cells=cells)

    def design_features(self, options: Options) -> list[int]:
        """The places of a cross's phenotypes that are no traits: its sex, direction and IDs."""
        matrix, axis = self.expression, self.matcher.in_genes.axis
        if self.cross is None:
            return []
        named = {each.heading for role in DESIGN_ROLES if (each := matrix.described(role, axis))}
        places = [j for j, name in enumerate(matrix.features(axis)) if name in named]
        # Counts are whole numbers too, and flies have a gene called ind.
        numbered = [] if options.transform == "counts" else matrix.numbered_features(axis)
        return sorted({*places, *numbered})

    def individuals(self, places: Indices) -> dict[str, int]:
        """The genotypes that a sample may really have, as places by sorted ID.

        They include the study's own `places`, and any others unless those are too many.
        """
        namings = self.genotypes.sample_names
        ids = next((each for each in namings if len({*each}) == len(each)), self.in_markers.ids)
        found = {j for j, name in enumerate(self.in_markers.ids) if name in self.everywhere}
        if len(found) > len(places) + MOST_FURTHER_INDIVIDUALS:
            found.clear()
        return dict(sorted((ids[j], j) for j in found.union(places.tolist())))


Opened = dict[tuple[object, ...], Genotypes]


def pair(
    inputs: Inputs,
    rules: Rules,
    log: LoadLog,
    are_counts: bool = False,
    known: Opened | None = None,
) -> Paired:
    """Open the expression and the markers, match their samples and decide the markers' coding.

    Files of genotypes that are `known` from an earlier study are not read again, and others join.
    """
    sample_map = None if inputs.sample_map is None else read_sample_map(inputs.sample_map)
    expression = open_expression(inputs.genes, rules.of("genes"))
    matcher = Matcher(table_namings(expression.layout, expression.texts), sample_map, log)
    some_genes = bool(inputs.gene) or inputs.gene_list is not None
    few = some_genes and rules.options.cis_window is not None
    unit = rules.options.map_unit if inputs.marker_positions is None else None
    headings = [*expression.ids("rows"), *expression.ids("columns")]
    for_markers, matrices = rules.of("markers", headings, unit), list[Matched]()
    parts, namings = list[Genotypes](), list[Naming]()
    for source in expanded(inputs.markers):
        key = str(as_path(source)), few, unit, rules.options.genotype_codes
        opened = (
            copy(known[key])
            if known and key in known
            else open_markers(source, for_markers, few=few)
        )
        if isinstance(opened, Matrix):
            naming, matched = _matched_matrix(opened, matcher, for_markers)
            matrices.append(matched)
            parts.append(matched[0])
        else:
            naming = matcher.match(file_namings(opened))
            parts.append(opened)
            if known is not None:
                known.setdefault(key, copy(opened))  # before it gives up its sites
        namings.append(naming)
        share_memory([part.store for part in parts if hasattr(part, "store")])
    log.warnings += decide_coding(matrices, for_markers)
    log.warnings += quality_warnings([each for part in parts for each in part.accounts()])
    for part, matrix, samples in matrices:
        if not part.coding.ploidy:
            axis = namings[parts.index(part)].axis
            log.warnings += stray_codes(matrix.named_blocks(axis, samples), for_markers, part.name)
    places = [naming.places() for naming in namings]
    everywhere = set(places[0]).intersection(*places[1:])
    if set[str]().union(*places).intersection(matcher.in_genes.ids) - everywhere:
        fewest = min(range(len(parts)), key=lambda k: len(places[k].keys() & matcher.in_genes.ids))
        log.warnings.append(
            f"{parts[fewest].name} lacks some samples, which were left out for all the markers."
        )
    columns = indices([[own.get(name, 0) for name in namings[0].ids] for own in places])
    in_genes, shared = matcher.in_genes, places[0].keys()
    paired = {j for j, name in enumerate(in_genes.ids) if name in shared}
    unlike = no_libraries(expression, in_genes.axis, paired) if are_counts else ()
    kept = expression.drop_annotation(in_genes.axis, paired, unlike)
    matcher.readings = [in_genes.taking(kept)]
    is_cross = len(matrices) == len(parts) and all(_is_cross(m.layout) for _, m, _ in matrices)
    cross = matrices[0][1] if is_cross and rules.options.cross_design is not False else None
    return Paired(
        expression, JoinedGenotypes(parts, columns), matcher, namings[0], everywhere, cross
    )


def _is_cross(layout: Layout) -> bool:
    """Whether markers may be a cross's. Letters are R/qtl2's and GeneNetwork's way to write one."""
    return layout.kind.startswith(rqtl.KIND) or (layout.lettered and layout.kind != hapmap.KIND)


def _matched_matrix(matrix: Matrix, matcher: Matcher, rules: Rules) -> tuple[Naming, Matched]:
    naming = matcher.match(table_namings(matrix.layout, matrix.texts))
    known = set(matcher.in_genes.ids)
    names = [
        each.ids for each in table_namings(matrix.layout, matrix.texts) if each.axis == naming.axis
    ]
    kept = matrix.drop_annotation(naming.axis, {j for j, n in enumerate(naming.ids) if n in known})
    naming, names = naming.taking(kept), [[ids[j] for j in kept] for ids in names]
    genotypes = MatrixGenotypes(matrix, naming.axis, names, rules)
    genotypes.account = with_ids_of(genotypes.account, naming)
    return naming, (genotypes, matrix, indices([j for j, n in enumerate(naming.ids) if n in known]))


def with_ids_of(account: Account, naming: Naming) -> Account:
    """A copy of the account that says where the matched sample IDs were found."""
    return replace(account, id_column=naming.source)
