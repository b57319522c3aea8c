"""What a command does to every gene. The driver adds workers, checkpoints and shards."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar

from hetqtl.arrays import Floats, Indices
from hetqtl.io.shard_cache.store import SharedWork
from hetqtl.options import Options
from hetqtl.prepare.load.shared_study import shared_study
from hetqtl.prepare.study import Study
from hetqtl.run.checkpoint import Checkpoint
from hetqtl.run.folder import Outputs
from hetqtl.run.identity import fingerprints_of, resolved
from hetqtl.run.info import RunInfo
from hetqtl.run.records import Outcome, Record, Task
from hetqtl.settings import Inputs
from hetqtl.version import VERSION


@dataclass(frozen=True)
class Job(ABC):
    """Work on each gene of a study, in tasks, and then a stage across the genes.

    `options` are those that the study is loaded with. A job is pickled to the workers, and
    `hetqtl merge` has only its class.
    """

    options: Options
    outputs: ClassVar[Outputs]
    part_name: ClassVar[str]  # what the tasks are called, if genes have several
    outlined: ClassVar[tuple[str, ...]]  # the tables that `outline` needs
    verb: ClassVar[str] = "Fitting"
    surveys: ClassVar[bool] = True  # whether it looks for faults in the data

    def settings(self, fingerprints: dict[str, str]) -> dict[str, Any]:
        """All that decides its results, beside the inputs with these `fingerprints`."""
        return resolved(self.options, fingerprints)

    def further_inputs(self) -> list[Path]:
        """The files that it reads beside the study's."""
        return []

    def fingerprints(self, inputs: Inputs, shared: SharedWork) -> dict[str, str]:
        """A digest of each thing that it reads, by name."""
        return fingerprints_of(inputs, shared)

    def loaded(self, inputs: Inputs, shared: SharedWork) -> tuple["Job", Study]:
        """The job ready for work, and its study. Raises `InputError` if that cannot serve."""
        return self, shared_study(inputs, self.options, shared)

    def order(self, study: Study, task: Task) -> tuple[Any, ...]:
        """A key that puts the tasks that share work next to each other."""
        return study.window(task.gene), study.condition_of(task.gene), task

    def stage(self, study: Study, genes: Indices, also: Indices | None) -> None:
        """Get the genotypes ready that these genes need, and any markers named `also`."""
        study.stage(genes, also)

    def share(self, study: Study) -> None:
        """Do, once, the work that every worker would otherwise repeat."""
        study.share()

    def further_bytes(self, study: Study) -> int:
        """The memory that each worker needs beyond what a fit of the study would."""
        return 0

    def make_portable(self, study: Study) -> None:
        """Stop depending on this machine's scratch folder."""
        study.genotypes.make_portable()

    @abstractmethod
    def parts(self, study: Study) -> Indices:
        """The number of each gene's tasks."""

    @abstractmethod
    def seconds(self, study: Study) -> Floats:
        """The expected time of one task of each gene."""

    @abstractmethod
    def work(self, study: Study, tasks: Sequence[Task]) -> Iterator[Record]:
        """Do a batch of tasks, and yield their records in order."""

    @staticmethod
    @abstractmethod
    def outline(name: str, records: Sequence[Record]) -> Any:
        """As much of a gene's records as is held for all the genes at once."""

    @staticmethod
    @abstractmethod
    def finish(checkpoint: Checkpoint, genes: list[Any], info: RunInfo) -> RunInfo:
        """Write the tables, given each gene's outline, and return `info` with its summary."""


@dataclass(eq=False)
class Worker:
    """Called with a batch of a job's tasks, it yields the outcome of each."""

    job: Job
    study: Study

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Outcome]:
        started = time.perf_counter()
        for _, group in groupby(tasks, lambda task: self.study.condition_of(task.gene)):
            study = self.study.conditioned((alike := [*group])[0].gene)
            for task, record in zip(alike, self.job.work(study, alike), strict=True):
                record = replace(record, seconds=time.perf_counter() - started, version=VERSION)
                yield Outcome(task, record.failed, record.encode())
                started = time.perf_counter()
