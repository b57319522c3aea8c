"""Run tasks in this process or in several, with one BLAS thread each."""

import functools
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from hetqtl.errors import WorkerLost
from hetqtl.scratch import scratch_file, writing_scratch

Work = TypeVar("Work")
Result = TypeVar("Result")


def in_processes(
    worker: Callable[[Work], Iterable[Result]], batches: Sequence[Work], jobs: int
) -> Iterator[Result]:
    """Call `worker` on each batch in `jobs` processes, and yield its results as they finish.

    Every process maps one file that holds the worker, so the markers are in memory once. One job
    runs in this process. Raises `WorkerLost` if a process is killed.
    """
    if jobs == 1:
        with threadpool_limits(1):
            yield from (result for batch in batches for result in worker(batch))
        return
    import joblib  # here, since one job does without
    from joblib.externals.loky import BrokenProcessPool, get_reusable_executor

    file = scratch_file(".study")
    try:
        with writing_scratch():
            joblib.dump(worker, file)
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            parallel = joblib.Parallel(
                jobs,
                return_as="generator_unordered",
                batch_size=1,
                pre_dispatch="3*n_jobs",
                initializer=_follow_parent,
                initargs=(os.getpid(),),
            )
            calls = (
                joblib.delayed(_run)(str(file), batch, Path(f"{file}.{number}"))
                for number, batch in enumerate(batches)
            )
            for answer in parallel(calls):
                results = pickle.loads(answer.read_bytes())
                answer.unlink()
                yield from results
    except BrokenProcessPool as error:
        raise WorkerLost("a worker was killed, perhaps for lack of memory") from error
    finally:
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
        file.unlink(missing_ok=True)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it, however it dies."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@functools.lru_cache(maxsize=1)
def _load(file: str) -> Any:
    import joblib

    # Copy-on-write rather than read-only, for which Numba would compile every kernel again.
    return joblib.load(file, mmap_mode="c")


def _run(file: str, batch: Any, answer: Path) -> Path:
    """Results go by file. A worker killed part way through a long message would hang the pool."""
    results = pickle.dumps(list(_load(file)(batch)))
    with writing_scratch():
        answer.write_bytes(results)
    return answer
