"""The cores, memory and time that a job needs, estimated from its workload."""

import math
from dataclasses import dataclass
from pathlib import Path

from betheperm.config.dask import DaskSettings

BASE_MB = 700  # Python, Dask and the compiler
ALL_CORES = 4096  # Snakemake lowers this to what there is
_LARGE_TASK_BYTES = 250e6
_USUAL_TASKS_BYTES = 12e9  # what a job asks for, at most, to run large tasks side by side
_SLOWNESS = 4  # the margin for slower and busier machines
_START_MINUTES = 10
_SECONDS_PER_THREAD = 4  # less work than this is not worth another core
_BOOKKEEPING_BYTES_PER_TASK = 1e3


@dataclass(frozen=True)
class Workload:
    """All that a cluster needs to know about a job."""

    stage_name: str
    n: int
    tasks: int
    seconds: float  # of all tasks together, on one core
    task_bytes: float  # the memory of one running task
    shared_bytes: float = 0  # the memory that a process needs once, whatever it runs


@dataclass(frozen=True)
class Allowance:
    """What a running job may use."""

    dask: DaskSettings
    threads: int
    memory_mb: float
    log_folder: Path


def side_by_side(workload: Workload, threads: int) -> int:
    """How many tasks a job with this many threads plans to run at once."""
    return max(1, min(threads, workload.tasks, int(_USUAL_TASKS_BYTES / workload.task_bytes)))


def wanted_threads(workload: Workload) -> int:
    """Quick jobs take one core, so that they overlap. Jobs with large tasks run alone."""
    if workload.task_bytes > _LARGE_TASK_BYTES:
        return ALL_CORES
    return max(1, min(workload.tasks, math.ceil(workload.seconds / _SECONDS_PER_THREAD)))


def base_mb(workload: Workload) -> int:
    """The memory of a job that runs no task itself."""
    extra_bytes = workload.shared_bytes + _BOOKKEEPING_BYTES_PER_TASK * workload.tasks
    return BASE_MB + math.ceil(extra_bytes / 1e6)


def memory_mb(workload: Workload, threads: int) -> int:
    tasks_bytes = side_by_side(workload, threads) * workload.task_bytes
    return base_mb(workload) + math.ceil(tasks_bytes / 1e6)


def minutes_to_ask_for(seconds: float) -> int:
    return _START_MINUTES + math.ceil(_SLOWNESS * seconds / 60)


def runtime_minutes(workload: Workload, threads: int, workers: int = 1) -> int:
    at_once = min(workers * side_by_side(workload, threads), workload.tasks)
    return minutes_to_ask_for(workload.seconds / at_once)
