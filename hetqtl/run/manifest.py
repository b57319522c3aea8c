"""What the first shard records of a run, for the other shards and for the merge."""

from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.prepare.study import Study
from hetqtl.run.folder import Description
from hetqtl.run.identity import Identity, input_paths
from hetqtl.run.shards import Shard, assign
from hetqtl.run.worker import parts_of
from hetqtl.settings import Inputs
from hetqtl.version import VERSION


def manifest_of(identity: Identity, inputs: Inputs, study: Study, shard: Shard) -> Description:
    """The content of manifest.json. The merge keeps the gene_ entries out of run.json."""
    return {
        "format_version": FORMAT_VERSION,
        "program_version": VERSION,
        **identity,
        "inputs": input_paths(inputs),
        "notes": study.notes,
        "warnings": [],
        "reading": study.reading,
        "position_unit": study.genotypes.unit,
        "n_samples": len(study.samples),
        "n_markers": len(study.reader.order),
        "chromosome_ends": study.chromosome_ends(),
        "dropped": study.dropped,
        "first_task": shard.first_task,
        "sample_tables": study.sample_tables,
        "n_hidden_factors": len(study.sample_tables.get("hidden_factors", {"sample": []})) - 1,
        "gene_names": study.genes,
        "gene_groups": study.groups,
        "gene_shards": assign(study.windows, shard.total).tolist(),
        "gene_parts": [parts_of(study, gene) for gene in range(len(study.genes))],
    }
