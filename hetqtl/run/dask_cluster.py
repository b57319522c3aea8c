"""Run tasks on an existing Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from threadpoolctl import threadpool_limits

from hetqtl.errors import InputError, RunError, WorkerLost, import_extra
from hetqtl.run.job import Worker
from hetqtl.run.records import Outcome, Task
from hetqtl.version import VERSION

# A running scheduler answers at once, so a wrong address should fail soon. Its workers may still be
# waiting in a queue, and get longer.
CONNECT_SECONDS, WORKER_SECONDS = 10, 600
Batch = Sequence[Task]


def on_cluster(worker: Worker, batches: Sequence[Batch], address: str) -> Iterator[Outcome]:
    """Run the batches on the Dask scheduler at `address`, and yield outcomes as they finish.

    Raises `WorkerLost` if Dask loses a worker and cannot finish its work.
    """
    distributed: Any = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers ({error}).") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise RunError(f"no worker joined {address} in {WORKER_SECONDS} s") from None
        try:
            _check_versions(client)
            worker.job.make_portable(worker.study)
            # Sent once to each worker; one that joins later fetches it from its peers.
            shared = client.scatter(worker, broadcast=True, hash=False)
            futures = (client.submit(_run, shared, _Opaque(batch), pure=False) for batch in batches)
            for future in distributed.as_completed(futures, loop=client.loop):
                yield from future.result()
        except (
            distributed.KilledWorker,
            distributed.comm.CommClosedError,
            CancelledError,
        ) as error:
            raise WorkerLost(f"Dask lost a worker ({type(error).__name__})") from error


class _Opaque:
    """Keeps Dask from reading a batch's tuples as a task graph."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


def _check_versions(client: Any) -> None:
    def installed() -> str:
        try:
            from hetqtl.version import VERSION as version
        except ImportError:
            return "none"
        return version

    for name, version in client.run(installed, on_error="ignore").items():
        if version != VERSION:
            raise InputError(f"Dask worker {name} has hetqtl {version}; install {VERSION} there.")


def _run(worker: Worker, work: _Opaque) -> list[Outcome]:
    threadpool_limits(1)  # for good: restoring it would race with the worker's other threads
    return list(worker(work.batch))
