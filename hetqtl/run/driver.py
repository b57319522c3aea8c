"""A run from start to end: claim the folder, fit what is not yet done, write the tables."""

import contextlib
import os
import time
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hetqtl.errors import InputError, RunError, WorkerLost, counted
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.states import FileStates
from hetqtl.options import Options
from hetqtl.prepare.load.checks import cautions, surveyed_markers
from hetqtl.prepare.load.shared_study import shared_study
from hetqtl.prepare.study import Study
from hetqtl.run import migration, processes, resources
from hetqtl.run.batches import batches as cut_into_batches
from hetqtl.run.folder import Description, RunFolder
from hetqtl.run.identity import (
    identify,
    input_paths,
    input_states,
    run_key,
    with_options,
)
from hetqtl.run.journal import Journal, open_journal
from hetqtl.run.manifest import manifest_of
from hetqtl.run.merge import merge
from hetqtl.run.records import Outcome, Task
from hetqtl.run.reporter import Reporter
from hetqtl.run.shards import Shard, assign, parse_shard
from hetqtl.run.warmup import ensure_compiled
from hetqtl.run.worker import Worker
from hetqtl.settings import Execution, Inputs

# Less work than this is done sooner in one process than others can be started.
WORTH_WORKERS_SECONDS = 3.0
# A worker may be killed by chance, so the workers are started again. If that keeps happening with
# no task done in between, the cause will not pass.
WORKER_LOSSES_WITHOUT_PROGRESS = 2
# A cluster's size is not known when the work is cut up, so the batches are cut for this many
# workers. More would spread the work further, and share less of it between neighbouring genes.
DASK_JOBS = 32


def run(
    inputs: Inputs, options: Options, execution: Execution, reporter: Reporter
) -> Description | None:
    """Fit a study, or one shard of it, into `execution.out`, resuming any work that is there.

    Returns the content of run.json. A shard returns None, since its tables come with the merge,
    unless the run is already complete.
    """
    started, folder = time.monotonic(), RunFolder(Path(execution.out))
    if execution.scheduler is not None and execution.jobs is not None:
        raise InputError("--jobs has no effect with --scheduler; leave it out.")
    begun = _begun_run(folder, execution.overwrite)
    shard = _shard(execution, begun)
    shards = shard.total if execution.shard else None
    states = input_states(inputs)
    # A finished run is left as it is until it is known that there is work to do.
    sharing = shard.total > 1 and not folder.run_file.exists()
    shared = SharedWork(folder.create(folder.shared) if sharing else None)
    identity = identify(inputs, options, execution.format, shards, shared)
    if begun and execution.overwrite and not migration.is_continued(begun, identity, options):
        shard = _shard(execution, None)  # a run that is replaced does not number this one's shards
        identity["options"]["shards"] = shards and shard.total
    # Under --overwrite, a finished run is fitted again with today's defaults.
    goes_on = not execution.overwrite or folder.manifest_file.exists()
    if earlier := migration.earlier_run(begun if goes_on else None, identity, options):
        options = migration.with_earlier_defaults(options, earlier)
        identity = with_options(identity, options)
    if not folder.holds_other_run(identity, execution.overwrite) and not execution.overwrite:
        finished = folder.description()
        if finished and not finished["summary"]["failed"]:
            reporter.say(f"{folder.path} already holds this run, complete.")
            if earlier:
                reporter.say(
                    f"It has the defaults of hetqtl {earlier['program_version']}, and its reading "
                    "of the files. For today's, use another --out."
                )
            return finished

    folder.refuse_to_replace(identity, input_paths(inputs))
    key = run_key(identity, repeat_donors := migration.repeats_donors(earlier))
    shared = SharedWork(folder.create(folder.shared) if shard.total > 1 else None, key, states)
    with threadpool_limits(1):
        study = shared_study(inputs, options, shared, repeat_donors=repeat_donors)
    states.refuse_changed()
    study.streams &= migration.may_stream(earlier)
    if earlier:  # its finished genes kept no permutations for a group's test
        study.groups = {}
    for note in study.notes:
        reporter.say(note)
    if execution.scheduler is None:
        mine = np.flatnonzero(assign(study.windows, shard.total) == shard.number)
        resources.choose_jobs(study, mine, 1, 1)  # refuse before the folder is claimed
    describe = partial(manifest_of, identity, inputs, study, shard)
    manifest = folder.claim(identity, describe, execution.overwrite, key)
    migration.refuse_other_reading(manifest, study)
    if earlier:
        reporter.say(note := migration.continuation_note(earlier))
        folder.add_to_manifest("notes", [note])
    stored = {part: manifest[part] for part in identity}
    try:
        with open_journal(folder.journal(shard.number), stored) as journal:
            failures = _fit_remaining(
                study, folder, manifest, shard, journal, execution, states, reporter
            )
            states.refuse_changed()
            if execution.shard is not None:
                if failures:
                    raise RunError(
                        f"{failures} gene{'s' * (failures != 1)} failed in shard {shard.number}"
                    )
                reporter.say(f"Shard {shard.number} of {shard.total} is done; merge when all are.")
                return None
            del study, describe  # so that the merge has their memory
            description = merge(folder.path, round(time.monotonic() - started, 3))
            if not description["summary"]["failed"]:
                folder.remove_checkpoint()
            return description
    except OSError as error:
        raise RunError(f"{error.filename or folder.path}: {error.strerror or error}") from error


def _begun_run(folder: RunFolder, overwrite: bool) -> Description | None:
    try:
        return folder.manifest() or folder.description()
    except InputError:
        if overwrite:
            return None
        raise


def _shard(execution: Execution, stored: Description | None) -> Shard:
    if execution.shard is None:
        return Shard(1, 1)
    total = stored and stored["options"]["shards"]
    begun = Shard(1, total, stored["first_task"]) if stored and total else None
    return parse_shard(execution.shard, os.environ, begun)


def _fit_remaining(
    study: Study,
    folder: RunFolder,
    manifest: Description,
    shard: Shard,
    journal: Journal,
    execution: Execution,
    states: FileStates,
    reporter: Reporter,
) -> int:
    """Fit the shard's tasks that its journal lacks, and return how many genes failed."""
    parts = manifest["gene_parts"]
    genes = [gene for gene, number in enumerate(manifest["gene_shards"]) if number == shard.number]
    tasks = [Task(gene, part) for gene in genes for part in range(parts[gene])]
    remaining = dict.fromkeys(task for task in tasks if task not in journal.done)
    if len(remaining) < len(tasks):
        done = len(tasks) - len(remaining)
        reporter.say(f"Resuming: {done:,} of {len(tasks):,} {'is' if done == 1 else 'are'} done.")
    if not remaining:
        return 0
    needed = np.unique([task.gene for task in remaining])
    seconds = resources.gene_seconds(study) / parts
    jobs = 0
    if execution.scheduler is None:
        brief = sum(seconds[task.gene] for task in remaining) < WORTH_WORKERS_SECONDS
        asked = execution.jobs or (1 if brief else None)
        jobs = resources.choose_jobs(study, needed, asked, len(remaining))
        ensure_compiled(study.options, reporter.say)
    with threadpool_limits(1):
        # The survey reads markers from the whole genome, so one shard does it for all.
        surveys = shard.number == manifest["gene_shards"][0]
        study.stage(needed, surveyed_markers(study) if surveys else None)
        if surveys and (warnings := cautions(study)):
            folder.add_to_manifest("warnings", warnings)
            for warning in warnings:
                reporter.warn(warning)
        study.share(needed)
    states.refuse_changed()  # before any gene is kept that came from another file
    worker, failed, losses = Worker(study, parts), set(), 0
    unit = "genes" if len(tasks) == len(genes) else "blocks of tests"
    where = execution.scheduler or f"{jobs} process{'es' * (jobs > 1)}"
    reporter.say(
        f"Fitting {counted(len(needed), 'gene')} in {len(study.samples):,} samples on {where}."
    )
    with reporter.progress(len(tasks) - len(remaining), len(tasks), unit) as advance:
        while remaining:
            batches = cut_into_batches(study, list(remaining), seconds, jobs or DASK_JOBS)
            try:
                with contextlib.closing(_outcomes(worker, batches, jobs, execution)) as outcomes:
                    for outcome in outcomes:
                        journal.append(outcome)
                        del remaining[outcome.task]
                        failed |= {outcome.task.gene} if outcome.failed else set()
                        losses = 0
                        advance()
            except WorkerLost as error:
                losses += 1
                if losses > WORKER_LOSSES_WITHOUT_PROGRESS:
                    raise
                reporter.say(f"Starting the workers again: {error}.")
    return len(failed)


def _outcomes(
    worker: Worker, batches: Sequence[Sequence[Task]], jobs: int, execution: Execution
) -> Generator[Outcome, None, None]:
    if execution.scheduler is not None:
        from hetqtl.run.dask_cluster import on_cluster

        yield from on_cluster(worker, batches, execution.scheduler)
    else:
        yield from processes.in_processes(worker, batches, jobs)
