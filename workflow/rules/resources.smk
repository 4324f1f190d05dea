# What each rule asks for, and how SLURM is asked. A retry asks for `attempt` times as much.

from snakemake.iocontainers import Wildcards

from betheperm.clusters import resources as cluster_resources
from betheperm.clusters.slurm_executor import mend_slurm_executors
from betheperm.jobs import resources as job_resources

mend_slurm_executors()

# With workers elsewhere a stage's rule only waits, and must not hold a node that they need.
WORKERS_ELSEWHERE = STUDY.dask.cluster != "local"


def stage_threads(stage: str, wildcards: Wildcards) -> int:
    workload = INVOCATION.job(stage, wildcards.n).workload
    return 1 if WORKERS_ELSEWHERE else cluster_resources.wanted_threads(workload)


def stage_memory(stage: str, wildcards: Wildcards, threads: int, attempt: int) -> int:
    workload = INVOCATION.job(stage, wildcards.n).workload
    if WORKERS_ELSEWHERE:
        return attempt * cluster_resources.base_mb(workload)
    return attempt * cluster_resources.memory_mb(workload, threads)


def stage_runtime(stage: str, wildcards: Wildcards, threads: int, attempt: int) -> int:
    workload = INVOCATION.job(stage, wildcards.n).workload
    return attempt * cluster_resources.runtime_minutes(workload, threads)


def attempt_number(wildcards: Wildcards, attempt: int) -> int:
    return attempt


def theory_memory(wildcards: Wildcards, attempt: int) -> int:
    return attempt * cluster_resources.BASE_MB


def theory_runtime(wildcards: Wildcards, attempt: int) -> int:
    return attempt * job_resources.theory_minutes(STUDY)


def aggregate_memory(wildcards: Wildcards, attempt: int) -> int:
    return attempt * job_resources.aggregate_mb(JOBS.values())


def aggregate_runtime(wildcards: Wildcards, attempt: int) -> int:
    return attempt * job_resources.aggregate_minutes(STUDY, JOBS.values())
