"""A study that one shard loads from the files, and all shards then take from its arrays."""

import json
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from hetqtl.arrays import indices
from hetqtl.io.account import Account
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.shard_cache.genotypes import SharedGenotypes, narrowed, pack_genotypes, stored_blocks
from hetqtl.io.shard_cache.store import Arrays, Bytes, SharedWork
from hetqtl.io.tables.positions import Span
from hetqtl.options import Options
from hetqtl.prepare.environment import Environment
from hetqtl.prepare.kinship import GivenKinship, Kinship, MarkerKinship
from hetqtl.prepare.load.loading import load_study
from hetqtl.prepare.load_log import LoadLog
from hetqtl.prepare.markers.design_cache import MarkerReader
from hetqtl.prepare.markers.x_chromosome import XChromosome
from hetqtl.prepare.relatedness import Relatedness
from hetqtl.prepare.study import Study, StudyData
from hetqtl.prepare.transform import Transform
from hetqtl.settings import Inputs

# The records that a study's data may hold. Unlike a pickle, a stored study can make nothing else.
_RECORDS = {
    kind.__name__: kind for kind in (Account, Environment, LoadLog, Span, Transform, XChromosome)
}
_TAG = "\0"  # the key that marks an array or a record in the JSON; no name in a file is this


def shared_study(inputs: Inputs, options: Options, shared: SharedWork, folds: int = 0) -> Study:
    """The study as `load_study` gives it, but read from the files only once among the shards."""
    load = partial(load_study, inputs, options, folds)
    if shared.folder is None:
        return load()
    arrays = shared.arrays("study", lambda: _packed(load(), shared))

    def restored(content: dict[str, Any]) -> Any:
        if (name := content.get(_TAG)) is None:
            return content
        return _RECORDS[name](*content["fields"]) if name in _RECORDS else arrays[name]

    data, given, donors, x = json.loads(arrays["study"].tobytes(), object_hook=restored)
    genotypes = SharedGenotypes(
        arrays, expanded(inputs.markers), shared, partial(_blocks_afresh, load)
    )
    reader = MarkerReader(genotypes, indices(arrays["order"]), x)
    kinship: Kinship | None = None if given is None else GivenKinship(given)
    if inputs.kinship_from_markers:
        kinship = MarkerKinship(reader, data["true_places"], shared)
    related = None if kinship is None and donors is None else Relatedness(kinship, donors, shared)
    return Study(**data, options=options, reader=reader, relatedness=related, shared=shared)


def _packed(study: Study, shared: SharedWork) -> Arrays:
    arrays = pack_genotypes(study.genotypes, study.reader.order, shared)

    def stored(value: Any) -> dict[str, Any]:
        if isinstance(value, np.ndarray):
            arrays[name := f"array {len(arrays)}"] = value
            return {_TAG: name}
        return {
            _TAG: type(value).__name__,
            "fields": [getattr(value, s.name) for s in fields(value)],
        }

    data = {spec.name: getattr(study, spec.name) for spec in fields(StudyData)}
    related = study.relatedness or Relatedness(None, None)
    given = related.kinship.values if isinstance(related.kinship, GivenKinship) else None
    text = json.dumps([data, given, related.donors, study.reader.x], default=stored).encode()
    return arrays | {"study": np.frombuffer(text, np.uint8), "order": narrowed(study.reader.order)}


def _blocks_afresh(load: partial[Study], file: int) -> Iterator[Bytes]:
    reader = load().reader
    reader.genotypes.stage(reader.order)
    return stored_blocks(reader.genotypes, reader.order, file)
