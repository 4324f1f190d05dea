"""A Dask cluster whose workers are SLURM jobs. dask-jobqueue writes their script."""

import logging
import math
import shlex
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
from dask_jobqueue.slurm import SLURMJob
from distributed import Scheduler, Security, SpecCluster

from betheperm.clusters.resources import Allowance, Workload, memory_mb, runtime_minutes
from betheperm.clusters.scheduler_host import scheduler_host
from betheperm.clusters.slurm_jobs import WorkerJobs
from betheperm.config.dask import DaskSettings
from betheperm.errors import UserError

_MEMORY_MARGIN = 1.25  # Dask pauses a worker at 80 % of its memory
_LOOPBACK_PORT = "127.0.0.1:0"  # for the HTTP server that every part of Dask starts
_log = logging.getLogger(__name__)


def _jobqueue(key: str) -> Any:
    """A setting from the user's jobqueue.yaml, or from wherever else Dask finds it."""
    return dask.config.get(f"jobqueue.slurm.{key}", None)


def _jobqueue_list(key: str, former_key: str) -> list[str]:
    given = _jobqueue(key) or _jobqueue(former_key) or []
    return [str(each) for each in (given if isinstance(given, list | tuple) else [given])]


def _scheduler(settings: DaskSettings, security: Security) -> SpecCluster:
    options = dict(_jobqueue("scheduler-options") or {})
    own_interface = options.pop("interface", None)
    if settings.interface or "host" not in options:
        interface = settings.interface or own_interface or _jobqueue("interface")
        options["host"] = scheduler_host(interface, settings.partition or _jobqueue("queue"))
    options |= {
        "protocol": "tls://",
        "security": security,
        "dashboard": False,
        "dashboard_address": _LOOPBACK_PORT,
    }
    return SpecCluster(
        scheduler={"cls": Scheduler, "options": options},
        security=security,
        silence_logs=logging.ERROR,
    )


def _share_keys(security: Security, folder: Path) -> list[str]:
    """Write a worker's keys into `folder`, and return the options that name them."""
    contents = security.get_tls_config_for_role("worker")
    options = []
    for name in ("key", "cert", "ca_file"):
        (folder / name).write_text(contents[name])
        options += [f"--tls-{name.replace('_', '-')}", str(folder / name)]
    return options


def _job_script(
    address: str,
    worker_options: list[str],
    workload: Workload,
    settings: DaskSettings,
    cores: int,
    workers: int,
    log: Path,
) -> str:
    memory = settings.memory_mb or math.ceil(_MEMORY_MARGIN * memory_mb(workload, cores))
    minutes = settings.walltime_minutes or runtime_minutes(workload, cores, workers)
    # Of two directives for one option, the later holds.
    directives = [
        *_jobqueue_list("job-extra-directives", "job-extra"),
        *settings.job_extra_directives,
        f"--output={shlex.quote(str(log))}",
        f"--error={shlex.quote(str(log))}",
    ]
    extra_arguments = [*_jobqueue_list("worker-extra-args", "extra"), shlex.join(worker_options)]
    # Unless jobqueue.yaml names an interface, a worker takes the one that leads to the scheduler.
    # dask-jobqueue joins these words without quoting them.
    job = SLURMJob(
        address,
        name='"$SLURM_JOB_ID"',
        job_name=f"betheperm-{workload.stage_name}-n{workload.n}",
        cores=cores,
        processes=1,
        memory=f"{memory}MB",
        job_mem=f"{memory}M",
        walltime=str(minutes),
        account=settings.account,
        queue=settings.partition,
        python=shlex.join([sys.executable, "-P"]),
        protocol="tls://",
        job_extra_directives=directives,
        worker_extra_args=extra_arguments,
    )
    return job.job_script()


def start_slurm_cluster(
    workload: Workload, allowance: Allowance, tasks: int, cleanup: ExitStack
) -> tuple[SpecCluster, WorkerJobs]:
    """Start a scheduler on this machine, and prepare its workers' jobs.

    Parameters
    ----------
    workload
        The stage that the workers are sized for.
    allowance
        Its Dask settings, and the folder for the workers' logs.
    tasks
        How many tasks there are to run.
    cleanup
        Closing it cancels the workers, stops the scheduler and removes the keys.

    Returns
    -------
    cluster : SpecCluster
        It has no workers yet.
    jobs : WorkerJobs
        Its `replenish` submits them, and replaces those that end.

    Raises
    ------
    UserError
        If this machine has no SLURM, or no address that workers could reach.
    """
    settings = allowance.dask
    if not shutil.which("sbatch"):
        raise UserError("dask.cluster is slurm, but there is no sbatch command on this machine.")
    cores = min(settings.cores, tasks)
    workers = min(settings.workers, math.ceil(tasks / cores))
    allowance.log_folder.mkdir(parents=True, exist_ok=True)
    log = allowance.log_folder / f"{workload.stage_name}-worker-%j.log"

    # Whoever can reach an open scheduler can run code on it, and clusters are shared.
    security = Security.temporary()
    shared = Path(".snakemake").absolute()
    shared.mkdir(exist_ok=True)
    private = Path(cleanup.enter_context(TemporaryDirectory(prefix="dask-keys-", dir=shared)))
    options = [*_share_keys(security, private), "--no-dashboard"]
    options += ["--dashboard-address", _LOOPBACK_PORT]

    cluster = cleanup.enter_context(_scheduler(settings, security))
    address = cluster.scheduler.contact_address or cluster.scheduler_address
    script = private / "worker.sh"
    script.write_text(_job_script(address, options, workload, settings, cores, workers, log))
    jobs = WorkerJobs(script, log, workers)
    cleanup.callback(jobs.cancel)
    _log.info(
        "waiting up to %g s for the first of %d SLURM workers, which log to %s",
        settings.wait_seconds,
        workers,
        log,
    )
    return cluster, jobs
