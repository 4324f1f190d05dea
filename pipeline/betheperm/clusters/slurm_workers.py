"""Dask workers as SLURM jobs, through dask-jobqueue."""

import logging
import math
import os
import shlex
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from dask_jobqueue import SLURMCluster
from distributed import Security
from distributed.utils import get_ip_interface

from betheperm.clusters.resources import Allowance, Workload, memory_mb, runtime_minutes
from betheperm.errors import UserError

_log = logging.getLogger(__name__)


@contextmanager
def _private_keys() -> Iterator[Security]:
    """Whoever can reach an open scheduler can run code on it, and clusters are shared."""
    Path(".snakemake").mkdir(exist_ok=True)
    with TemporaryDirectory(prefix="dask-keys-", dir=".snakemake") as folder:
        made = Security.temporary()
        # Relative paths, because dask-jobqueue does not quote them.
        key, certificate = (os.path.relpath(Path(folder, name)) for name in ("key", "certificate"))
        Path(key).write_text(made.tls_worker_key)
        Path(certificate).write_text(made.tls_worker_cert)
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_key": key for role in roles}
        files |= {f"tls_{role}_cert": certificate for role in roles}
        yield Security(require_encryption=True, tls_ca_file=certificate, **files)


def _scheduler_host(interface: str | None) -> str:
    try:
        return (
            get_ip_interface(interface) if interface else socket.gethostbyname(socket.gethostname())
        )
    except (ValueError, OSError) as error:
        raise UserError(
            f"Set dask.interface to one that compute nodes can reach: {error}"
        ) from None


def _require_acceptable(script: str) -> None:
    """dask-jobqueue submits in the background, where a refusal would only be logged."""
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if trial.returncode:
        reason = "; ".join(trial.stderr.strip().splitlines())
        raise UserError(f"SLURM refuses the workers that the dask section asks for: {reason}")


@contextmanager
def slurm_cluster(
    workload: Workload, allowance: Allowance, tasks: int
) -> Iterator[tuple[SLURMCluster, Callable[[], None]]]:
    """The cluster, and a function that submits workers in place of any that have ended."""
    settings = allowance.dask
    if not shutil.which("sbatch"):
        raise UserError("dask.cluster is slurm, but there is no sbatch command on this machine.")
    cores = min(settings.cores, tasks)
    workers = min(settings.workers, math.ceil(tasks / cores))
    # Dask pauses a worker at 80 % of its memory.
    memory = settings.memory_mb or math.ceil(1.25 * memory_mb(workload, cores))
    host = _scheduler_host(settings.interface)
    allowance.log_folder.mkdir(parents=True, exist_ok=True)
    log = allowance.log_folder / f"{workload.stage_name}-worker-%j.log"
    interface = ["--interface", settings.interface] if settings.interface else []
    with (
        _private_keys() as security,
        SLURMCluster(
            job_name=f"betheperm-{workload.stage_name}-n{workload.n}",
            cores=cores,
            processes=1,
            memory=f"{memory}MB",
            job_mem=f"{memory}M",
            walltime=str(settings.walltime_minutes or runtime_minutes(workload, cores, workers)),
            account=settings.account,
            queue=settings.partition,
            python=f"{shlex.quote(sys.executable)} -P",
            job_extra_directives=[f'--output="{log}"'],
            worker_extra_args=[*interface, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            security=security,
            protocol="tls://",
            scheduler_options={
                "host": host,
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
            },
        ) as cluster,
    ):
        _require_acceptable(cluster.job_script())
        _log.info(
            "waiting up to %g s for the first of %d SLURM workers, which log to %s",
            settings.wait_seconds,
            workers,
            log,
        )
        cluster.scale(jobs=workers)
        yield cluster, lambda: cluster.scale(jobs=workers)
