"""R/qtl2's control file, alone or in a zip archive, and the tables that it lists."""

import json
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from hetqtl.errors import InputError, examples, import_extra
from hetqtl.io.rules import Rules
from hetqtl.io.tables.layouts.layout import Described, Layout
from hetqtl.io.tables.opening import open_table
from hetqtl.io.tables.table import Row, Table
from hetqtl.io.text import clean, first_bytes, read_lines
from hetqtl.io.units import CENTIMORGANS
from hetqtl.scratch import scratch_file, writing_scratch

KIND = "R/qtl2 cross"
USUAL_CODES = {"A": "1", "H": "2", "B": "3", "D": "4", "C": "5"}  # the last two are partial calls
# These have no heterozygote, so their code 2 is the second homozygote.
INBRED = ("riself", "risib", "dh", "haploid")
_ROLES = {"sex": "sex", "pgm": "cross_info"}
_LISTED = ("geno", "pheno", "covar", "gmap", "pmap")


@dataclass(frozen=True)
class ControlFile:
    """The settings of a cross. `member` is the control file's name in the archive, if it is one."""

    path: Path
    member: str | None
    settings: dict[str, Any]

    @classmethod
    def of(cls, path: Path) -> "ControlFile":
        member = _control_member(path) if path.suffix.lower() == ".zip" else None
        settings = _parsed(_unpacked(path, member) if member else path, str(path))
        if not isinstance(settings, dict) or not settings.keys() & {*_LISTED}:
            raise InputError(
                f"{path}: is not R/qtl2's control file, which lists geno, pheno and gmap. "
                "Give a table instead."
            )
        return cls(path, member, settings)

    def files(self) -> list[Path]:
        """The files on which a run depends: this one, and any that it lists beside itself."""
        names = [name for key in _LISTED for name in self._words(key)]
        names += filter(None, map(self._own_file, _ROLES.values()))
        beside = [] if self.member else [self.path.parent / name for name in names]
        return [self.path, *filter(Path.is_file, beside)]

    def layout(self, rules: Rules) -> Layout:
        """The genotypes, the phenotypes or the covariates, as `rules.scope` asks."""
        key = {"markers": "geno", "covariates": "covar"}.get(rules.scope, "pheno")
        table, axis = self._joined(key)
        missing = tuple(self._words("na.strings", ["-", "NA"]))
        layout = Layout(KIND, table, 0, range(1, len(table.header)), axis, missing=missing)
        if key != "covar":
            found = {role: self._described(setting) for role, setting in _ROLES.items()}
            layout = replace(layout, design={role: each for role, each in found.items() if each})
        return self._lettered(layout, rules) if key == "geno" else layout

    def map(self, unit: str | None) -> Table:
        """The physical map, or the genetic one if there is no other or the `unit` is its own."""
        has_both = self._words("gmap") and self._words("pmap")
        key = "pmap" if self._words("pmap") and not (has_both and unit == CENTIMORGANS) else "gmap"
        tables, x = self._tables(key), self._words("x_chr")
        if short := next((table for table in tables if len(table.header) < 3), None):
            raise InputError(f"{short.name}: needs three columns: marker, chr and pos.")

        def rows() -> Iterator[Row]:
            for line, (marker, chrom, pos, *_) in (row for each in tables for row in each.rows()):
                yield line, [marker, "X" if clean(chrom) in x else chrom, pos]

        # The map's kind in the name tells its unit.
        return Table(f"{self.path} ({key})", ["marker", "chr", "pos"], rows)

    def _words(self, key: str, otherwise: list[str] | None = None) -> list[str]:
        given = self.settings.get(key)
        if given is None or (given == "" and otherwise is None):
            return otherwise or []
        return [*map(_as_text, given if isinstance(given, list) else [given])]

    def _section(self, key: str) -> dict[str, str]:
        given = self.settings.get(key) or {}
        if isinstance(given, str) and key != "genotypes":
            return {"file": given}
        if not isinstance(given, dict):
            raise InputError(
                f"{self.path}: {key} must pair names with values, as R/qtl2 writes it."
            )
        return {name: _as_text(value) for name, value in given.items()}

    def _own_file(self, key: str) -> str | None:
        return self._section(key).get("file") or self._section(key).get("filename")

    def _open(self, name: str) -> Table:
        if self.member:
            inside = str(PurePosixPath(self.member).parent / name)
            table = open_table(_unpacked(self.path, inside), name)
            return replace(table, name=f"{self.path} ({name})")
        if not (file := self.path.parent / name).is_file():
            raise InputError(f"{self.path}: lists {name}, which is not beside it.")
        return open_table(file, name)

    def _tables(self, key: str) -> list[Table]:
        if not (names := self._words(key)):
            option = {"pheno": "--genes", "geno": "--markers", "covar": "--covariates"}.get(key)
            raise InputError(
                f"{self.path}: lists no {key} file. Add it, or give a table as "
                f"{option or '--marker-positions'}."
            )
        return [*map(self._open, names)]

    def _joined(self, key: str) -> tuple[Table, str]:
        """The files of one kind as one table, and the axis of its individuals."""
        tables = self._tables(key)
        is_turned = str(self.settings.get(f"{key}_transposed")).lower() in ("true", "yes")
        if len(tables) == 1:
            return tables[0], "columns" if is_turned else "rows"
        parts = [_by_individual(table, is_turned) for table in tables]
        ids = [*dict.fromkeys(name for _, cells in parts for name in cells)]

        def rows() -> Iterator[Row]:
            for number, name in enumerate(ids, 1):
                each = (cells.get(name, ["NA"] * len(names)) for names, cells in parts)
                yield number, [name, *(cell for own in each for cell in own)]

        header = ["id", *(name for names, _ in parts for name in names)]
        return Table(f"{self.path} ({key})", header, rows, row_word="individual"), "rows"

    def _described(self, key: str) -> Described | None:
        """The sex or the direction of each individual, in the control file's own terms."""
        section = self._section(key)
        if not section or (key != "sex" and self._words("crosstype") != ["f2"]):
            return None
        file = self._own_file(key)
        table, axis = (self._open(file), "rows") if file else self._joined("covar")
        names, cells = _by_individual(table, axis == "columns")
        if not names or (heading := names[0] if file else section.get("covar", key)) not in names:
            raise InputError(
                f"{self.path}: takes {key} from {section.get('covar', key)!r}, but {table.name} "
                f"has {examples(names)}. Correct the name."
            )
        codes = dict.fromkeys(self._words("na.strings"), "") | section
        given = {name: clean(own[names.index(heading)]) for name, own in cells.items()}
        return Described(table.name, heading, {n: codes.get(c, c) for n, c in given.items()})

    def _lettered(self, layout: Layout, rules: Rules) -> Layout:
        """The genotypes with each call spelt in the alleles, unless the user names the codes."""
        if rules.genotype_codes:
            return replace(layout, lettered=True)
        alleles, codes = self._words("alleles"), self._section("genotypes") or USUAL_CODES
        one, other = alleles if len({*alleles}) == 2 else ("A", "B")
        calls = (one * 2, one + other, other * 2) if len(one + other) == 2 else (one, "H", other)
        is_inbred = {*self._words("crosstype")} & {*INBRED} and "3" not in codes.values()
        by_number = dict(zip("123", calls[::2] if is_inbred else calls, strict=False))
        spelt = {code: by_number[number] for code, number in codes.items() if number in by_number}
        partial = [code for code, number in codes.items() if number not in by_number]

        def rows() -> Iterator[Row]:
            for line, (name, *cells) in layout.table.rows():
                yield (
                    line,
                    [name, *(spelt.get(cell) or spelt.get(clean(cell), cell) for cell in cells)],
                )

        table = Table(layout.table.name, layout.table.header, rows, row_word=layout.table.row_word)
        missing = (*layout.missing, *partial)
        return replace(layout, table=table, lettered=True, codes=calls, missing=missing)


def _as_text(value: object) -> str:
    """R may write a whole number as 1.0."""
    return str(value).strip().removesuffix(".0")


def _by_individual(table: Table, is_turned: bool) -> tuple[list[str], dict[str, list[str]]]:
    """The names of a table's features, and each individual's cells."""
    rows = [[*map(sys.intern, cells)] for _, cells in table.all_rows()]
    header, *body = [[*each] for each in zip(*rows, strict=True)] if is_turned else rows
    cells = {clean(row[0]): row[1:] for row in body}
    if len(cells) < len(body):
        raise InputError(f"{table.name}: has duplicate sample IDs. Keep one of each.")
    return [*map(clean, header[1:])], cells


def _parsed(file: Path, name: str) -> Any:
    lines = dict(read_lines(file))
    text = "\n".join(lines.get(number + 1, "") for number in range(max(lines, default=0)))
    if file.suffix.lower() == ".json":
        try:
            return json.loads(text)
        except ValueError as error:
            raise InputError(f"{name}: is not valid JSON ({error}).") from None
    yaml = import_extra("yaml", "formats", f"{name}: reading YAML")
    try:
        # This loader leaves all as text, where another would take the code N for "no".
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{name}: is not valid YAML ({' '.join(str(error).split())}).") from None


def _archive(path: Path) -> zipfile.ZipFile:
    first_bytes(path)  # for its message, if the file cannot be read
    try:
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: is truncated or damaged ({error}); copy it again.") from None


def _control_member(path: Path) -> str:
    with _archive(path) as archive:
        names = [name for name in archive.namelist() if not PurePosixPath(name).match("._*")]
    for suffixes in ((".yaml", ".yml"), (".json",)):
        if len(found := [name for name in names if name.lower().endswith(suffixes)]) > 1:
            raise InputError(f"{path}: holds several control files ({examples(found)}); unpack it.")
        if found:
            return found[0]
    raise InputError(f"{path}: is a zip archive without R/qtl2's control file; unpack it.")


def _unpacked(path: Path, member: str) -> Path:
    """A copy of one member in the scratch folder, under a name that the archive cannot steer."""
    with _archive(path) as archive:
        if member not in archive.namelist():
            raise InputError(f"{path}: its control file lists {member}, which it does not hold.")
        file = scratch_file(f"-{PurePosixPath(member).name[-100:]}")
        try:
            with archive.open(member) as source, writing_scratch(), file.open("wb") as copy:
                shutil.copyfileobj(source, copy)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"{path}: {member} cannot be unpacked ({error}).") from None
    return file
