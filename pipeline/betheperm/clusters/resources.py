"""The cores, memory and time that a job needs, estimated from its workload."""

import math
from dataclasses import dataclass
from pathlib import Path

from betheperm.config.dask import DaskSettings

BASE_MB = 700  # Python, Dask and the compiler
_ALL_CORES = 4096  # Snakemake lowers this to what there is
_LARGE_TASK_BYTES = 250e6
_USUAL_TASKS_BYTES = 12e9  # what a job asks for, at most, to run large tasks side by side
_SLOWNESS = 4  # the margin for slower and busier machines
_START_MINUTES = 10
_SECONDS_PER_THREAD = 10  # less work than this is not worth another core
_BOOKKEEPING_BYTES_PER_TASK = 1e3


@dataclass(frozen=True)
class Workload:
    """All that a cluster needs to know about a job.

    Attributes
    ----------
    stage_name, n
        They name its SLURM jobs and their logs.
    tasks
        One for each chunk.
    seconds
        Of all tasks together, on one core.
    task_bytes
        The memory of one running task.
    shared_bytes
        The memory that a process needs once, whatever it runs.
    """

    stage_name: str
    n: int
    tasks: int
    seconds: float
    task_bytes: float
    shared_bytes: float = 0


@dataclass(frozen=True)
class Allowance:
    """What a running job may use.

    Attributes
    ----------
    dask
        Where its tasks run.
    threads, memory_mb
        What it has on its own machine.
    log_folder
        Where SLURM workers write their logs.
    """

    dask: DaskSettings
    threads: int
    memory_mb: float
    log_folder: Path


def _side_by_side(workload: Workload, threads: int) -> int:
    """How many tasks a job with this many threads plans to run at once."""
    fit_in_memory = int(_USUAL_TASKS_BYTES / workload.task_bytes)
    return max(1, min(threads, workload.tasks, fit_in_memory))


def wanted_threads(workload: Workload) -> int:
    """The cores that a job asks for.

    Parameters
    ----------
    workload
        The job's.

    Returns
    -------
    int
        One for a quick job, so that those overlap. A job with large tasks asks for all, and so
        runs alone.

    Examples
    --------
    >>> wanted_threads(Workload("spa", 10, tasks=21, seconds=30, task_bytes=40e6))
    3
    """
    if workload.task_bytes > _LARGE_TASK_BYTES:
        return _ALL_CORES
    worthwhile = math.ceil(workload.seconds / _SECONDS_PER_THREAD)
    return max(1, min(workload.tasks, worthwhile))


def base_mb(workload: Workload) -> int:
    """The memory of a job that runs no task itself.

    Parameters
    ----------
    workload
        The job's.

    Returns
    -------
    int
        Megabytes.
    """
    extra_bytes = workload.shared_bytes + _BOOKKEEPING_BYTES_PER_TASK * workload.tasks
    return BASE_MB + math.ceil(extra_bytes / 1e6)


def memory_mb(workload: Workload, threads: int) -> int:
    """The memory of a job or a worker that runs tasks.

    Parameters
    ----------
    workload
        The job's.
    threads
        The cores that it has.

    Returns
    -------
    int
        Megabytes.

    Examples
    --------
    >>> memory_mb(Workload("spa", 10, tasks=21, seconds=12, task_bytes=40e6), threads=3)
    821
    """
    tasks_bytes = _side_by_side(workload, threads) * workload.task_bytes
    return base_mb(workload) + math.ceil(tasks_bytes / 1e6)


def memory_for_tasks(workload: Workload, threads: int, granted_mb: int, attempt: int) -> int:
    """How much of its memory a job may plan to fill.

    Parameters
    ----------
    workload
        The job's.
    threads, granted_mb
        What Snakemake gave it.
    attempt
        1 at first, and one more for each retry.

    Returns
    -------
    int
        Megabytes. What a retry adds to the estimate is a margin, and not for more tasks. Any other
        amount was set by the user, and counts in full.

    Examples
    --------
    >>> workload = Workload("spa", 10, tasks=21, seconds=12, task_bytes=40e6)
    >>> memory_for_tasks(workload, 3, 2 * 821, attempt=2)
    821
    >>> memory_for_tasks(workload, 3, 5000, attempt=2)
    5000
    """
    estimate = memory_mb(workload, threads)
    return estimate if granted_mb == attempt * estimate else granted_mb


def minutes_to_ask_for(seconds: float) -> int:
    """The time limit for some work, with a margin for starting and for slower machines.

    Parameters
    ----------
    seconds
        How long the work is expected to take.

    Returns
    -------
    int
        Minutes.

    Examples
    --------
    >>> minutes_to_ask_for(3600)
    250
    """
    return _START_MINUTES + math.ceil(_SLOWNESS * seconds / 60)


def runtime_minutes(workload: Workload, threads: int, workers: int = 1) -> int:
    """The time limit of a job, or of each of its workers.

    Parameters
    ----------
    workload
        The job's.
    threads
        The cores of the job, or of one worker.
    workers
        How many share the tasks.

    Returns
    -------
    int
        Minutes.
    """
    at_once = min(workers * _side_by_side(workload, threads), workload.tasks)
    return minutes_to_ask_for(workload.seconds / at_once)
