"""Runs that an earlier release began or finished.

Format 2 added columns, which format 1's records simply lack, and changed two defaults: covariates
enter the variance, and all of a donor's samples are used. Format 3 made the average gene test the
default, streams large scans, and gives windows fewer permutations. A run keeps the defaults that it
began with, so that its genes are all tested alike. Format 4 names the unit of positions, which was
always the base pair, corrects how some files are read, and rounds permuted scores to 16 bits.
Format 5 adds tables and columns, which a run begun earlier goes without, and the joint start.
"""

from dataclasses import asdict, replace

from hetqtl.errors import InputError
from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.options import EarlierOptions, Options, UnroundedOptions
from hetqtl.prepare.study import Study
from hetqtl.run.folder import Description
from hetqtl.run.identity import Identity, differences, stored_options, with_options
from hetqtl.version import VERSION


def first_format(stored: Description) -> int:
    """The format in which a stored run was begun."""
    return int(stored.get("begun_in_format") or stored["format_version"])


def repeats_donors(stored: Description | None) -> bool:
    """Whether a run uses all of a donor's samples. `stored` is None for a new run."""
    return stored is None or first_format(stored) >= 2


def may_stream(stored: Description | None) -> bool:
    """Whether a run may stream a large scan. `stored` is None for a new run."""
    return stored is None or first_format(stored) >= 3


def with_earlier_defaults(options: Options, stored: Description) -> Options:
    """The options that the same command meant to the release that began the stored run."""
    if first_format(stored) < 2 and options.variance_covariates is None:
        options = replace(options, variance_covariates=False)
    if first_format(stored) < 3 and options.gene_test is None:
        options = replace(options, gene_test="max")
    if first_format(stored) < 3 and options.shared_permutations is None:
        options = replace(options, shared_permutations=options.permutations)
    if first_format(stored) < 5 and options.joint_start is None:
        options = replace(options, joint_start=False)
    # Format 1 shared its permutations differently, so no precision would give its numbers.
    if first_format(stored) in (2, 3):
        return UnroundedOptions(**asdict(options))
    return EarlierOptions(**asdict(options)) if first_format(stored) < 5 else options


def is_continued(stored: Description, identity: Identity, options: Options) -> bool:
    """Whether a command is the one that began the stored run, in whichever release."""
    return not differences(stored, with_options(identity, with_earlier_defaults(options, stored)))


def earlier_run(
    stored: Description | None, identity: Identity, options: Options
) -> Description | None:
    """The stored run, if an earlier format's release began it with this same command."""
    if stored is None or first_format(stored) == FORMAT_VERSION:
        return None
    return stored if is_continued(stored, identity, options) else None


def continuation_note(manifest: Description) -> str:
    """The note that tells the user how a run of an earlier release is being finished."""
    begun = (
        f"This run was begun by hetqtl {manifest['program_version']}. Its finished genes are kept"
    )
    if first_format(manifest) >= 4:
        return f"{begun}. For credible sets and today's defaults, use another --out."
    if first_format(manifest) >= 3:
        return f"{begun}, as that release read the files. To read them afresh, use another --out."
    nearest = "--gene-test max."
    if first_format(manifest) < 2:
        equal_noise = ", --no-variance-covariates" * (
            not manifest["options"]["variance_covariates"]
        )
        nearest = (
            f"--gene-test max{equal_noise} and one sample a donor. "
            "Their loci are selected more strictly."
        )
    return (
        f"{begun}, and the rest use the nearest options to that release's: {nearest} "
        "For today's defaults throughout, use another --out."
    )


def refuse_other_reading(manifest: Description, study: Study) -> None:
    """Refuse to go on with another release's run if the same files now give another study.

    The genes of the two studies must not be mixed.
    """
    if manifest["program_version"] == VERSION:
        return
    now = {
        "genes": (manifest["gene_names"], study.genes),
        "samples": (manifest["n_samples"], len(study.samples)),
        "markers": (manifest["n_markers"], len(study.reader.order)),
        "chromosomes": (manifest["chromosome_ends"], study.chromosome_ends()),
    }
    if changed := [name for name, (old, new) in now.items() if old != new]:
        raise InputError(
            f"This run was begun by hetqtl {manifest['program_version']}, which found other "
            f"{' and '.join(changed)} in the same files. Finish it with that release, or fit it "
            "afresh with another --out."
        )


def upgraded(manifest: Description) -> Description:
    """A manifest of any format, as the description of the tables that this release writes."""
    versions = {"format_version": FORMAT_VERSION, "begun_in_format": first_format(manifest)}
    return manifest | versions | {"options": stored_options(manifest)}
