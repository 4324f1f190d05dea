"""Starting or reaching a Dask cluster, and seeing tasks through on it."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import dask
import psutil
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.system import memory_limit

from betheperm.clusters.resources import BASE_MB, Allowance, Workload, base_mb
from betheperm.errors import UserError

_LOOPBACK = "127.0.0.1"
_TASKS_IN_FLIGHT = 5000
_SCHEDULER_WAIT_SECONDS = 30
_OPTIONS = {
    "distributed.worker.profile.enabled": False,
    # Compiling holds the GIL for seconds, which is no fault.
    "distributed.admin.tick.limit": "1h",
    # Every task that is running when a worker dies takes the blame, so allow for bad luck.
    "distributed.scheduler.allowed-failures": 10,
}
_log = logging.getLogger(__name__)


def tasks_at_once(workload: Workload, allowance: Allowance) -> int:
    """As many as there are cores and memory for, on this machine."""
    free = min(memory_limit(), psutil.virtual_memory().available + BASE_MB * 1e6)
    room = min(allowance.memory_mb * 1e6, free) - base_mb(workload) * 1e6
    if workload.task_bytes > max(room, BASE_MB * 1e6):
        raise UserError(
            f"One task needs {workload.task_bytes / 1e6:.0f} MB of memory, but only "
            f"{max(0, room) / 1e6:.0f} MB is available to this job."
        )
    return max(1, min(allowance.threads, int(room / workload.task_bytes)))


def _local_cluster(workload: Workload, allowance: Allowance, tasks: int) -> LocalCluster:
    count, processes = min(tasks, tasks_at_once(workload, allowance)), allowance.dask.processes
    _log.info("running %d at a time on local %s", count, "processes" if processes else "threads")
    # Dask's defaults would listen on every interface, and fight over one dashboard port.
    return LocalCluster(
        n_workers=count if processes else 1,
        threads_per_worker=1 if processes else count,
        processes=processes,
        host=_LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.ERROR,
    )


@contextmanager
def _client(
    workload: Workload, allowance: Allowance, tasks: int
) -> Iterator[tuple[Client, Callable[[], None]]]:
    """A client, and a function that replaces lost workers where that is our job."""
    settings = allowance.dask
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_OPTIONS))
        if settings.cluster == "slurm":
            from betheperm.clusters.slurm_workers import slurm_cluster

            cluster, replenish = stack.enter_context(slurm_cluster(workload, allowance, tasks))
            yield stack.enter_context(Client(cluster)), replenish
        elif settings.cluster == "local":
            cluster = stack.enter_context(_local_cluster(workload, allowance, tasks))
            yield stack.enter_context(Client(cluster)), lambda: None
        else:
            wait = min(settings.wait_seconds, _SCHEDULER_WAIT_SECONDS)
            try:
                client = Client(settings.address, timeout=wait)
            except (OSError, ValueError) as error:
                raise UserError(
                    f"Could not reach a Dask scheduler at {settings.address} (dask.address) "
                    f"within {wait:g} s: {error}"
                ) from None
            yield stack.enter_context(client), lambda: None


def _check(future: Future) -> None:
    try:
        future.result()
    except KilledWorker:
        raise UserError(
            "Workers keep dying on one chunk, most likely for lack of memory."
        ) from None
    except CancelledError:
        raise UserError(
            "The Dask scheduler went away. Finished chunks are kept: run again."
        ) from None
    future.release()


def run_tasks(
    function: Callable[[Any], None],
    tasks: Sequence[Any],
    workload: Workload,
    allowance: Allowance,
    progress: Callable[[int], None],
) -> None:
    wait = allowance.dask.wait_seconds
    waiting, running, done = iter(tasks), set[Future](), 0
    finished: SimpleQueue[Future] = SimpleQueue()
    with _client(workload, allowance, len(tasks)) as (client, replenish):
        workers_seen = replenished = time.monotonic()
        while done < len(tasks):
            for task in islice(waiting, _TASKS_IN_FLIGHT - len(running)):
                future = client.submit(function, tuple(task), pure=False)
                future.add_done_callback(finished.put)
                running.add(future)
            try:
                future = finished.get(timeout=1)
            except Empty:
                if client.status == "running" and client.nthreads():
                    workers_seen = time.monotonic()
            else:
                _check(future)
                running.remove(future)
                done, workers_seen = done + 1, time.monotonic()
            if time.monotonic() - workers_seen > wait:
                raise UserError(
                    f"No Dask worker has been there for {wait:g} s (dask.wait_seconds). Check that "
                    "they start and can reach the scheduler. Finished chunks are kept."
                )
            if time.monotonic() - replenished > 5:
                replenished = time.monotonic()
                replenish()
            progress(done)
