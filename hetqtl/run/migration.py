"""The edge at which earlier releases' runs are translated, so that the engine knows only today's.

Format 2 uses all of a donor's samples. Format 4 names the unit of positions, which was always the
base pair. Format 6 says which version fitted each gene. Format 7 allows for dominance. Format 8
vets the terms of the papers' rules. Format 9 stores what the check of the samples needs, and uses
the sexes of a cross. Format 10 suits the filter of counts to the libraries. Earlier records simply
lack the tables and columns that came later.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hetqtl.io.results.schema import LATER_TABLES
from hetqtl.io.rules import Rules
from hetqtl.options import Options
from hetqtl.run.identity import Identity, resolved
from hetqtl.scratch import scratch_file
from hetqtl.settings import Inputs

# For each default that has changed: the format in which it did, and its value until then.
CHANGED_DEFAULTS: dict[str, tuple[int, Callable[[Options], Any]]] = {
    "variance_covariates": (2, lambda _: False),
    "gene_test": (3, lambda _: "max"),
    "shared_permutations": (3, lambda options: options.permutations),
    "joint_start": (5, lambda _: False),
    "dominance": (7, lambda _: False),
    "cross_design": (9, lambda _: False),
    "min_count": (10, lambda options: 6 if options.transform == "counts" else None),
}


def stored_identity(stored: dict[str, Any]) -> Identity:
    """The identity in a stored run or journal, with the options that its release lacked.

    Each gets the value that does what that release did.
    """
    deciding = {name: stored["options"][name] for name in ("permutations", "transform")}
    first = earlier_options(Options(**deciding), 1)
    return Identity(resolved(first, {}) | stored["options"], stored["fingerprints"])


def earlier_options(options: Options, format: int) -> Options:
    """Today's options for what the same command meant to a release that wrote this `format`."""
    then = {
        name: earlier(options)
        for name, (changed_in, earlier) in CHANGED_DEFAULTS.items()
        if format < changed_in and getattr(options, name) is None
    }
    return replace(options, **then)


def tables_lacking(format: int) -> tuple[str, ...]:
    """Those that a run begun in this `format` goes without, since its first genes have no rows."""
    return tuple(table for table, since in LATER_TABLES.items() if format < since)


def vets_terms(format: int) -> bool:
    """Whether a run begun in this `format` has a valid p_adjusted under a paper's rule."""
    return format >= 8


def earlier_inputs(inputs: Inputs, options: Options, format: int) -> Inputs:
    """The inputs with --samples limited to what a release that wrote this `format` took of them.

    The first took only each donor's last sample in the sample map.
    """
    if format >= 2 or inputs.sample_map is None:
        return inputs
    from hetqtl.prepare.load.pairing import pair  # here, since opening a run does not need them
    from hetqtl.prepare.load.samples import listed_samples
    from hetqtl.prepare.load_log import LoadLog

    samples = pair(inputs, Rules("genes", options), LoadLog()).in_markers.ids
    kept = samples if inputs.samples is None else listed_samples(Path(inputs.samples), samples)
    (file := scratch_file(".samples")).write_text("\n".join(kept), "utf-8")
    return replace(inputs, samples=file)
