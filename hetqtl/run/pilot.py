"""How long a job will take, judged by timing it on a few of its genes.

The genes are taken in runs of neighbours from all over the study, since neighbours share work.
What only the first genes pay, such as a null that serves them all, is counted once.
"""

import contextlib
import signal
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hetqtl.arrays import Floats
from hetqtl.run.batches import MOST_SCANNED_GENES, MOST_STREAMED_GENES, batches
from hetqtl.run.job import Worker
from hetqtl.run.records import Task
from hetqtl.solvers.dispatcher import working_seconds

# Genes differ several times over in cost, so a pilot times at least this many, for at least this
# long, and until its last two runs agree within this factor.
FEWEST_GENES, FEWEST_SECONDS, AGREEMENT = 14, 3.0, 1.5
# Slow genes end it sooner: at the first that finishes after one wait, and in any case at another.
PATIENT_SECONDS, MOST_SECONDS = 20.0, 60.0
# Steps of the golden ratio spread the runs evenly, however few there turn out to be.
STRIDE = (5**0.5 - 1) / 2


class Timing(NamedTuple):
    """Seconds on one core, without the compiler's."""

    once: float  # which more jobs do not shorten
    spread: float
    genes: int  # that the pilot finished
    was_interrupted: bool  # after MOST_SECONDS; with no gene finished, the time is a lower bound


class _Run(NamedTuple):
    seconds: float
    genes: list[int]


class _OutOfTime(BaseException):
    """Not an Exception, which a worker would record as the failure of a gene."""


def pilot(worker: Worker, genes: list[int]) -> Timing:
    """Estimate a run of these staged `genes`, of which all that this process has done is a part."""
    job, study = worker.job, worker.study
    left = sorted(genes, key=lambda gene: job.order(study, Task(gene, 0)))
    # The formula only says how the genes compare, which is mostly by the sizes of their windows.
    weights = job.seconds(study) * job.parts(study)
    trial = _Trial(worker, weights, left.copy())
    if genes:
        # However long the shared markers take to prepare, `check` needs them for its counts.
        study.dropped_markers(genes[0])
    was_interrupted = True
    with contextlib.suppress(_OutOfTime), _interrupted_at(working_seconds() + MOST_SECONDS):
        if genes:
            study.share()
            trial.go()
        was_interrupted = False
    if not trial.leads:
        return Timing(working_seconds(), 0.0, 0, was_interrupted)
    runs, done = trial.runs or trial.leads, trial.leads + trial.runs
    # The earlier runs also lengthened the shared nulls. Windows have their own, and differ more.
    later = runs[len(runs) // 3 if study.options.cis_window else min(-2, -(len(runs) // 2)) :]
    count = len(batches(study, [Task(gene, 0) for gene in left], weights, 1))
    first = trial.leads[0].seconds * bool(trial.runs)
    spread = sum(run.seconds for run in done) - first + trial.batch * (count - len(done))
    spread += trial.rate(later) * weights[trial.left].sum()
    finished = len(genes) - len(trial.left)
    return Timing(trial.started + first, max(spread, 0.0), finished, was_interrupted)


@dataclass
class _Trial:
    worker: Worker
    weights: Floats  # (genes,)
    left: list[int]  # in the order of a run
    started: float = 0.0
    runs: list[_Run] = field(default_factory=list)
    # Single genes. Each pays for what the next run would have found ready: the blocks of its first
    # window and their nulls. In a streamed scan it shows what a batch costs, whatever its size.
    leads: list[_Run] = field(default_factory=list)

    @property
    def batch(self) -> float:
        """The seconds that a batch takes whatever its size, which only a streamed one does."""
        is_known = self.worker.study.streams and self.runs
        return min(lead.seconds for lead in self.leads) if is_known else 0.0

    def rate(self, runs: list[_Run]) -> float:
        """The seconds of these runs for each unit of their genes' weights."""
        seconds = sum(max(run.seconds - self.batch, 0.0) for run in runs)
        return seconds / float(sum(self.weights[run.genes].sum() for run in runs))

    def go(self) -> None:
        study, self.started = self.worker.study, working_seconds()
        needs_leads = study.streams or study.options.cis_window is not None
        longest = MOST_STREAMED_GENES if study.streams else MOST_SCANNED_GENES
        size, place = 2, 0.5
        while self.left and not self._has_enough():
            start = int(place * max(len(self.left) - size, 0))
            if needs_leads or not self.leads:
                self._time(self.left[start : start + 1], self.leads)
            self._time(self.left[start : start + size], self.runs)
            # Only a long run shows what a streamed gene adds to its batch.
            size, place = min(size * (4 if study.streams else 2), longest), (place + STRIDE) % 1

    def _has_enough(self) -> bool:
        seconds, genes = np.sum([(0, 0), *((r.seconds, len(r.genes)) for r in self.runs)], axis=0)
        if seconds < FEWEST_SECONDS or genes < FEWEST_GENES or len(self.runs) < 2:
            return self._is_late()
        lower, higher = sorted(self.rate([run]) for run in self.runs[-2:])
        return higher <= AGREEMENT * lower or self._is_late()

    def _is_late(self) -> bool:
        return bool(self.runs) and working_seconds() - self.started > PATIENT_SECONDS

    def _time(self, genes: list[int], into: list[_Run]) -> None:
        """Fit the genes as one batch, and keep the time of as many as are finished."""
        parts, started = self.worker.job.parts(self.worker.study), working_seconds()
        tasks = [Task(gene, part) for gene in genes for part in range(parts[gene])]
        place, finished = len(into), list[int]()
        for outcome in self.worker(tasks) if tasks else ():
            gene, part = outcome.task
            if part + 1 == parts[gene]:
                finished.append(gene)
                into[place:] = [_Run(working_seconds() - started, finished)]
                self.left.remove(gene)
                # A streamed batch has done most of its genes' work by now.
                if self._is_late() and not self.worker.study.streams:
                    return


@contextlib.contextmanager
def _interrupted_at(deadline: float) -> Iterator[None]:
    """Raise `_OutOfTime` in this, the main thread, once `working_seconds` passes the deadline."""

    def look(*_: object) -> None:
        if working_seconds() > deadline:
            raise _OutOfTime

    previous = signal.signal(signal.SIGPROF, look)
    try:
        signal.setitimer(signal.ITIMER_PROF, *[MOST_SECONDS / 100] * 2)
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
