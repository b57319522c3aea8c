"""A study that one shard loads from the files, and all shards then take from its arrays."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hetqtl.arrays import indices
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.shard_cache.genotypes import (
    SharedGenotypes,
    narrowed,
    pack_genotypes,
    pack_json,
    stored_blocks,
    unpack_json,
)
from hetqtl.io.shard_cache.store import Arrays, Bytes, SharedWork
from hetqtl.io.tables.positions import Span
from hetqtl.options import Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.kinship import GivenKinship, Kinship, MarkerKinship
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.relatedness import Relatedness
from hetqtl.prepare.study import Study
from hetqtl.prepare.transform import Transform
from hetqtl.settings import Inputs

# The fields of a study that are stored as they are.
_ARRAYS = ("expression", "readable", "covariates", "true_places", "tested_places", "windows")
_PLAIN = ("samples", "genes", "notes", "warnings", "reading", "dropped", "groups")


def shared_study(
    inputs: Inputs, options: Options, shared: SharedWork, *, repeat_donors: bool
) -> Study:
    """The study as `load_study` gives it, but read from the files only once among the shards."""
    load = partial(load_study, inputs, options, repeat_donors=repeat_donors)
    if shared.folder is None:
        return load()
    arrays = shared.arrays("study", lambda: _packed(load(), shared))
    about = unpack_json(arrays["study"])
    genotypes = SharedGenotypes(
        arrays, expanded(inputs.markers), shared, partial(_blocks_afresh, load)
    )
    reader, places = MarkerReader(genotypes, indices(arrays["order"])), arrays["true_places"]
    kinship: Kinship | None = GivenKinship(arrays["kinship"]) if "kinship" in arrays else None
    if inputs.kinship_from_markers:
        kinship = MarkerKinship(reader, places, shared)
    spans = _spans(about["spans"])
    as_stored: dict[str, Any] = {name: about[name] for name in _PLAIN}
    as_stored |= {name: arrays[name] for name in _ARRAYS}
    return Study(
        options=options,
        spans=spans,
        homes=spans if about["homes"] is None else _spans(about["homes"]),
        transform=Transform(options.transform, arrays.get("library sizes"), about["usual size"]),
        environment=None
        if options.interaction is None
        else Environment(options.interaction, arrays["environment"], about["levels"]),
        reader=reader,
        relatedness=Relatedness(kinship, arrays.get("donors"), shared)
        if about["related"]
        else None,
        thresholds=arrays.get("thresholds"),
        sample_tables={
            name: {"sample": ids} | dict(zip(headings, arrays[name].tolist(), strict=True))
            for name, (ids, headings) in about["tables"].items()
        },
        shared=shared,
        **as_stored,
    )


def _packed(study: Study, shared: SharedWork) -> Arrays:
    about: dict[str, Any] = {name: getattr(study, name) for name in _PLAIN} | {
        "spans": _span_cells(study.spans),
        "homes": None if study.homes == study.spans else _span_cells(study.homes),
        "usual size": study.transform.usual_size,
        "related": study.relatedness is not None,
        "levels": study.environment and study.environment.levels,
        "tables": {},
    }
    kinship = study.relatedness and study.relatedness.kinship
    arrays: dict[str, Any] = {name: getattr(study, name) for name in _ARRAYS} | {
        "order": narrowed(study.reader.order),
        "library sizes": study.transform.library_sizes,
        "thresholds": study.thresholds,
        "environment": study.environment and study.environment.values,
        "kinship": kinship.values if isinstance(kinship, GivenKinship) else None,
        "donors": study.relatedness and study.relatedness.donors,
    }
    for name, table in study.sample_tables.items():
        headings = [heading for heading in table if heading != "sample"]
        about["tables"][name] = table["sample"], headings
        arrays[name] = np.array([table[heading] for heading in headings])
    arrays |= pack_genotypes(study.genotypes, study.reader.order, shared)
    arrays["study"] = pack_json(about)
    return {name: array for name, array in arrays.items() if array is not None}


def _blocks_afresh(load: partial[Study], file: int) -> Iterator[Bytes]:
    reader = load().reader
    reader.genotypes.stage(reader.order)
    return stored_blocks(reader.genotypes, reader.order, file)


def _span_cells(spans: list[Span | None]) -> list[Any]:
    return [span and list(vars(span).values()) for span in spans]


def _spans(cells: list[Any]) -> list[Span | None]:
    return [each and Span(*each) for each in cells]
