"""Starting or reaching a Dask cluster, and seeing tasks through on it."""

import asyncio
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
from betheperm.clusters.slurm_jobs import WorkerJobs
from betheperm.config.dask import DaskSettings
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
    """How many tasks this machine has the cores and the memory for.

    Parameters
    ----------
    workload
        What the tasks need.
    allowance
        What the job may use.

    Returns
    -------
    int
        At least 1.

    Raises
    ------
    UserError
        If not even one task fits.
    """
    # This process already holds about BASE_MB, which the system does not count as available.
    free_bytes = min(memory_limit(), psutil.virtual_memory().available + BASE_MB * 1e6)
    room = min(allowance.memory_mb * 1e6, free_bytes) - base_mb(workload) * 1e6
    if workload.task_bytes > max(room, BASE_MB * 1e6):
        raise UserError(
            f"One task needs {workload.task_bytes / 1e6:.0f} MB of memory, but only "
            f"{max(0, room) / 1e6:.0f} MB is available to this job."
        )
    return max(1, min(allowance.threads, int(room / workload.task_bytes)))


def _local_cluster(workload: Workload, allowance: Allowance, tasks: int) -> LocalCluster:
    count = min(tasks, tasks_at_once(workload, allowance))
    processes = allowance.dask.processes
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


def _client_of_running_scheduler(settings: DaskSettings) -> Client:
    wait = min(settings.wait_seconds, _SCHEDULER_WAIT_SECONDS)
    try:
        return Client(settings.address, timeout=wait)
    except (OSError, ValueError) as error:
        raise UserError(
            f"Could not reach a Dask scheduler at {settings.address} (dask.address) "
            f"within {wait:g} s: {error}"
        ) from None


@contextmanager
def _forgiving_cleanup() -> Iterator[ExitStack]:
    """An error in shutting down neither fails finished work nor hides an earlier error."""
    cleanup = ExitStack()
    try:
        yield cleanup
    finally:
        try:
            cleanup.close()
        except (Exception, asyncio.CancelledError) as error:
            _log.warning("the cluster did not shut down cleanly, which harms no result: %r", error)


def _connect(
    workload: Workload, allowance: Allowance, tasks: int, cleanup: ExitStack
) -> tuple[Client, WorkerJobs | None]:
    """A client and, where we have to submit them, the SLURM jobs of its workers."""
    jobs = None
    if allowance.dask.cluster == "slurm":
        from betheperm.clusters.slurm_workers import start_slurm_cluster

        cluster, jobs = start_slurm_cluster(workload, allowance, tasks, cleanup)
        client = Client(cluster)
    elif allowance.dask.cluster == "local":
        client = Client(cleanup.enter_context(_local_cluster(workload, allowance, tasks)))
    else:
        client = _client_of_running_scheduler(allowance.dask)
    return cleanup.enter_context(client), jobs


def _check(future: Future) -> None:
    """Raise what a task raised. Asking for its result would hang if the last worker is gone."""
    try:
        if future.status in ("error", "cancelled"):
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
    """Run every task on the cluster that the settings name.

    Parameters
    ----------
    function
        Is called on a worker with each task, as a tuple. It must be safe to repeat.
    tasks
        At least one.
    workload
        What the tasks need.
    allowance
        Where they run, and what they may use.
    progress
        Is called at least once a second with the number of finished tasks.

    Raises
    ------
    UserError
        If there are no workers, they keep dying, or the scheduler goes away. What `function`
        raises is passed on.
    """
    wait = allowance.dask.wait_seconds
    waiting = iter(tasks)
    running: set[Future] = set()
    finished: SimpleQueue[Future] = SimpleQueue()
    done = 0
    with dask.config.set(_OPTIONS), _forgiving_cleanup() as cleanup:
        client, jobs = _connect(workload, allowance, len(tasks), cleanup)
        workers_seen = time.monotonic()
        while done < len(tasks):
            if jobs:
                jobs.replenish(len(tasks) - done)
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
                done += 1
                workers_seen = time.monotonic()
            if time.monotonic() - workers_seen > wait:
                raise UserError(
                    f"No Dask worker has been there for {wait:g} s (dask.wait_seconds). Check that "
                    "they start and can reach the scheduler. Finished chunks are kept."
                    + (f"\n{jobs.describe()}" if jobs else "")
                )
            progress(done)
