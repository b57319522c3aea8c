"""A run from start to end: claim the folder, do the remaining tasks, write the tables."""

import contextlib
import os
import time
from collections.abc import Generator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from hetqtl.arrays import indices
from hetqtl.errors import InputError, RunError, WorkerLost, counted
from hetqtl.io.results.schema import FORMAT_VERSION
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.io.states import FileStates
from hetqtl.prepare.load.checks import cautions, surveyed_markers
from hetqtl.prepare.load.copies import copies_in
from hetqtl.prepare.study import Study
from hetqtl.run import processes, resources
from hetqtl.run.batches import batches as cut_into_batches
from hetqtl.run.folder import RunFolder
from hetqtl.run.identity import (
    Identity,
    differences,
    input_paths,
    input_states,
    resolved,
    run_key,
    spelt_options,
)
from hetqtl.run.info import REFIT_ALL, Manifest, RunInfo
from hetqtl.run.job import Job, Worker
from hetqtl.run.journal import Journal, open_journal
from hetqtl.run.merge import merge
from hetqtl.run.migration import CHANGED_DEFAULTS, earlier_inputs, earlier_options
from hetqtl.run.records import Outcome, Task
from hetqtl.run.reporter import Reporter
from hetqtl.run.shards import Shard, assign, parse_shard
from hetqtl.scratch import remove_abandoned
from hetqtl.settings import Execution, Inputs
from hetqtl.version import VERSION

# Less work than this is done sooner in one process than others can be started.
WORTH_WORKERS_SECONDS = 3.0
# A worker may be killed by chance, so the workers are started again. If that keeps happening with
# no task done in between, the cause will not pass.
WORKER_LOSSES_WITHOUT_PROGRESS = 2
# A cluster's size is not known when the work is cut up, so the batches are cut for this many
# workers. More would spread the work further, and share less of it between neighbouring genes.
DASK_JOBS = 32


def run(job: Job, inputs: Inputs, execution: Execution, reporter: Reporter) -> RunInfo | None:
    """Do a job, or one shard of it, in `execution.out`, resuming any work that is there.

    Returns the run's description. A shard returns None, since its tables come with the merge,
    unless the run is already complete.
    """
    started, folder = time.monotonic(), RunFolder(Path(execution.out), job.outputs)
    if execution.scheduler is not None and execution.jobs is not None:
        raise InputError("--jobs has no effect with --scheduler; leave it out.")
    remove_abandoned()
    states = input_states(inputs, job.further_inputs())
    job, identity, shard, continued = _identified(job, inputs, folder, execution)
    if not folder.holds_other_run(identity, execution.overwrite) and not execution.overwrite:
        finished = folder.finished()
        if finished and not finished.summary["failed"]:
            reporter.say(f"{folder.path} already holds this run, complete.")
            if finished.program_version != VERSION:
                reporter.say(f"It was begun by hetqtl {finished.program_version}. {REFIT_ALL}")
            if execution.shard is not None:
                folder.mark_done(shard.number)
            return finished

    paths = input_paths(inputs)
    folder.refuse_to_replace(identity, paths | {"further": [*map(str, job.further_inputs())]})
    format = continued.begun_in_format if continued else FORMAT_VERSION
    key, inputs = run_key(identity, format), earlier_inputs(inputs, job.options, format)
    shared = SharedWork(folder.create(folder.shared) if shard.total > 1 else None, key, states)
    with threadpool_limits(1):
        job, study = job.loaded(inputs, shared)
    states.refuse_changed()
    for note in study.log.notes:
        reporter.say(note)
    fresh = _manifest(job, study, identity, paths, shard)
    if execution.scheduler is None:
        mine = np.flatnonzero(indices(fresh.gene_shards) == shard.number)
        resources.choose_jobs(study, mine, 1, 1)  # refuse before the folder is claimed
    manifest = folder.claim(fresh, execution.overwrite, key)
    if manifest.program_version != VERSION:
        _take_over(folder, manifest, fresh, reporter)
    try:
        with open_journal(folder.journal(shard.number), manifest.identity) as journal:
            failures = _do_remaining(
                Worker(job, study), folder, manifest, shard, journal, execution, states, reporter
            )
            states.refuse_changed()
            if execution.shard is not None:
                if failures:
                    raise RunError(f"{counted(failures, 'gene')} failed in shard {shard.number}")
                journal.sync()
                folder.mark_done(shard.number)
                reporter.say(f"Shard {shard.number} of {shard.total} is done; merge when all are.")
                return None
            del study  # so that the merge has its memory
            info = merge(type(job), folder.path, round(time.monotonic() - started, 3))
            if not info.summary["failed"]:
                folder.remove_checkpoint()
            return info
    except OSError as error:
        raise RunError(f"{error.filename or folder.path}: {error.strerror or error}") from error


def _identified(
    job: Job, inputs: Inputs, folder: RunFolder, execution: Execution
) -> tuple[Job, Identity, Shard, RunInfo | None]:
    """The job, its identity, its shard, and the run in the folder that it continues, if any.

    A command that continues a run means what it meant to the release that began it.
    """
    begun = folder.begun(lenient=execution.overwrite)
    shard = _shard(execution, begun)
    # A finished run is left as it is until it is known that there is work to do.
    sharing = shard.total > 1 and not folder.run_file.exists()
    found = job.fingerprints(inputs, SharedWork(folder.create(folder.shared) if sharing else None))

    def identity_of(job: Job, shard: Shard) -> Identity:
        output = {"format": execution.format, "shards": shard.total if execution.shard else None}
        return Identity(job.settings(found) | output, found)

    if begun:
        as_begun = replace(job, options=earlier_options(job.options, begun.begun_in_format))
        if differences(begun.identity, identity_of(as_begun, shard)):
            # A run that is replaced does not number this one's shards.
            shard = _shard(execution, None) if execution.overwrite else shard
        elif not execution.overwrite or isinstance(begun, Manifest):
            return as_begun, identity_of(as_begun, shard), shard, begun
    return job, identity_of(job, shard), shard, None


def _shard(execution: Execution, begun: RunInfo | None) -> Shard:
    if execution.shard is None:
        return Shard(1, 1)
    array = Shard(1, begun.shards, begun.first_task) if begun and begun.shards else None
    return parse_shard(execution.shard, os.environ, array)


def _manifest(
    job: Job, study: Study, identity: Identity, paths: dict[str, Any], shard: Shard
) -> Manifest:
    log = study.log
    return Manifest(
        identity=identity,
        inputs=paths,
        notes=log.notes,
        warnings=[] if job.surveys else log.warnings,  # which a survey adds to
        reading=[*map(asdict, log.accounts)],
        position_unit=study.genotypes.unit,
        n_samples=len(study.samples),
        n_markers=len(study.reader.order),
        n_hidden_factors=len(log.sample_tables.get("hidden_factors", ["sample"])) - 1,
        chromosome_ends=study.chromosome_ends(),
        dropped=log.dropped,
        first_task=shard.first_task,
        sample_tables=log.sample_tables,
        gene_names=study.genes,
        gene_groups=study.groups,
        gene_shards=assign(study.windows, shard.total).tolist(),
        gene_parts=job.parts(study).tolist(),
        samples=study.samples,
        individuals=study.individual_ids,
        own=study.own.tolist(),
    )


def _take_over(folder: RunFolder, begun: Manifest, fresh: Manifest, reporter: Reporter) -> None:
    """Go on with another release's run, unless the same files now give another study."""
    parts = {
        "genes": "gene_names",
        "samples": "n_samples",
        "markers": "n_markers",
        "chromosomes": "chromosome_ends",
    }
    opening = f"This run was begun by hetqtl {begun.program_version}"
    if changed := [n for n, part in parts.items() if getattr(begun, part) != getattr(fresh, part)]:
        raise InputError(
            f"{opening}, which found other {' and '.join(changed)} in the same files. Finish it "
            "with that release, or fit it afresh with another --out."
        )
    folder.update_manifest([])  # that release must not meet records that it cannot read
    unset: dict[str, Any] = dict.fromkeys(CHANGED_DEFAULTS)
    today = resolved(replace(begun.options, **unset), begun.identity.fingerprints)
    kept = spelt_options(begun.identity.options, today)
    reporter.say(
        f"{opening}. Its finished genes are kept, and hetqtl {VERSION} fits the rest"
        f"{kept and ' with '}{kept}, so two versions contribute. {REFIT_ALL}"
    )


def _do_remaining(
    worker: Worker,
    folder: RunFolder,
    manifest: Manifest,
    shard: Shard,
    journal: Journal,
    execution: Execution,
    states: FileStates,
    reporter: Reporter,
) -> int:
    """Do the shard's tasks that its journal lacks, and return how many genes failed."""
    job, study = worker.job, worker.study
    genes = [gene for gene, number in enumerate(manifest.gene_shards) if number == shard.number]
    tasks = [Task(gene, part) for gene in genes for part in range(manifest.gene_parts[gene])]
    tasks.sort(key=partial(job.order, study))
    remaining = dict.fromkeys(task for task in tasks if task not in journal.done)
    if done := len(tasks) - len(remaining):
        reporter.say(f"Resuming: {done:,} of {len(tasks):,} {'is' if done == 1 else 'are'} done.")
    if not remaining:
        return 0
    folder.done_file(shard.number).unlink(missing_ok=True)
    needed, seconds, jobs = np.unique([task.gene for task in remaining]), job.seconds(study), 0
    if execution.scheduler is None:
        brief = sum(seconds[task.gene] for task in remaining) < WORTH_WORKERS_SECONDS
        asked = execution.jobs or (1 if brief else None)
        jobs = resources.choose_jobs(study, needed, asked, len(remaining), job.further_bytes(study))
    with threadpool_limits(1):
        # The survey reads markers from the whole genome, so one shard does it for all.
        surveys = job.surveys and shard.number == manifest.gene_shards[0]
        job.stage(study, needed, surveyed_markers(study) if surveys else None)
        if surveys:
            warnings, copies = cautions(study), copies_in(study, surveyed_markers(study))
            if warnings or any(copies.values()):
                folder.update_manifest(warnings, copies=copies)
            for warning in warnings:
                reporter.warn(warning)
        job.share(study)
    states.refuse_changed()  # before any gene is kept that came from another file
    failed, losses = set(), 0
    where = execution.scheduler or counted(jobs, "process", "processes")
    reporter.say(
        f"{job.verb} {counted(len(needed), 'gene')} in {len(study.samples):,} samples on {where}."
    )
    unit = "genes" if len(tasks) == len(genes) else job.part_name
    with reporter.progress(done, len(tasks), unit) as advance:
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
