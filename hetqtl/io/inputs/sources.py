"""From what the user named to the tables and filesets that it stands for."""

from pathlib import Path

from hetqtl.errors import InputError
from hetqtl.io.genotypes.plink import fileset_files
from hetqtl.io.patterns import matching
from hetqtl.io.text import as_path
from hetqtl.settings import Source, Sources


def expanded(given: "Sources | None") -> list[Source]:
    """The sources that an option names, as a list with its patterns resolved.

    A PLINK fileset is listed once, however many of its members match a pattern. A file that is
    named twice is refused.
    """
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    sources: list[Source] = []
    seen: set[Path] = set()
    for source in listed:
        if (path := as_path(source)) is None:
            sources.append(source)
            continue
        by_file = {(fileset_files(each) or [each])[0].resolve(): each for each in matching(path)}
        if twice := sorted(seen & by_file.keys()):
            raise InputError(f"{by_file[twice[0]]}: is given twice; name each file once.")
        seen |= by_file.keys()
        sources += by_file.values()
    return sources
