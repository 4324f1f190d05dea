"""Snakemake's SLURM executors, mended. This is the only module that reaches into the plugins.

As they come, they leave the path of Python unquoted, and count a submit limit as a failure. They
also wait for ever for a job that was preempted, or that SLURM has forgotten. pyproject.toml bounds
their version, and tests/clusters/test_rule_jobs.py tries them on a real SLURM.
"""

import asyncio
import re
import shlex
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import snakemake_executor_plugin_slurm as slurm_plugin
import snakemake_executor_plugin_slurm_jobstep as jobstep_plugin
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.jobs import JobExecutorInterface
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from betheperm.clusters.slurm_commands import (
    SlurmError,
    has_ended,
    is_submit_limit,
    job_states,
    longer_pause,
    quote_log,
)

_NAP_SECONDS = 0.2


def _cluster_of(job: JobExecutorInterface) -> str | None:
    names = (job.resources.get(key) for key in ("cluster", "clusters", "slurm_cluster"))
    return next((str(name) for name in names if name), None)


class _JobStepExecutor(jobstep_plugin.Executor):
    """Runs inside a SLURM job, and starts the rule with srun."""

    def get_python_executable(self) -> str:
        return shlex.quote(sys.executable)


class _SlurmExecutor(slurm_plugin.Executor):
    """Submits jobs as the plugin does, and watches them with squeue alone."""

    next_seconds_between_status_checks: float

    def __new__(cls, workflow: Any, logger: Any) -> Any:
        if workflow.executor_settings.array_jobs:
            # The plugin appends options to an array's command, where our success mark would be.
            return slurm_plugin.Executor(workflow, logger)
        return super().__new__(cls)

    def __init__(self, workflow: Any, logger: Any) -> None:
        # Set first, because the base class starts the thread that watches.
        self._to_submit_again: list[JobExecutorInterface] = []
        self._warned_of_limit = False
        self._cancelled = False
        self._start_time = time.time()
        super().__init__(workflow, logger)
        self._marks = Path(self.tmpdir)

    def get_python_executable(self) -> str:
        return shlex.quote(super().get_python_executable())

    def _success_mark(self, job: JobExecutorInterface) -> Path:
        """A file that outlasts SLURM's memory. Outputs will not do: they may be an older run's."""
        return self._marks / f"{job.jobid}-{job.attempt}.succeeded"

    def get_job_exec_suffix(self, job: JobExecutorInterface) -> str:
        return shlex.join(["touch", str(self._success_mark(job))])

    def format_job_exec(self, job: JobExecutorInterface) -> str:
        command = super().format_job_exec(job)
        if self.executor_settings.pass_command_as_script:
            return command
        # The plugin puts it between double quotes, where a shell would expand these.
        return re.sub(r"([\\$`])", r"\\\1", command)

    def report_job_error(
        self, job_info: SubmittedJobInfo, msg: str | None = None, **details: Any
    ) -> None:
        if job_info.external_jobid is not None or not is_submit_limit(msg or ""):
            super().report_job_error(job_info, msg, **details)
            return
        if not self._warned_of_limit:
            self._warned_of_limit = True
            self.logger.warning("SLURM's submit limit is reached: further jobs wait for room.")
        self._to_submit_again.append(job_info.job)

    async def check_active_jobs(
        self, active_jobs: list[SubmittedJobInfo]
    ) -> AsyncIterator[SubmittedJobInfo]:
        remaining = self._report_ended(active_jobs)
        self._submit_while_there_is_room()
        nothing_ended = len(remaining) == len(active_jobs)
        if nothing_ended and (remaining or self._to_submit_again):
            pause = longer_pause(self.next_seconds_between_status_checks)
        else:
            pause = self.executor_settings.init_seconds_before_status_checks
        self.next_seconds_between_status_checks = pause
        for job_info in remaining:
            yield job_info

    async def sleep(self) -> None:
        """In naps, or Ctrl-C would have to wait for the end of the pause."""
        end = time.monotonic() + self.next_seconds_between_status_checks
        while self.wait and time.monotonic() < end:
            await asyncio.sleep(_NAP_SECONDS)

    def cancel(self) -> None:
        self._cancelled = True
        self.shutdown()
        # Only now is the list whole: the watching thread takes jobs off it while it checks them.
        self.cancel_jobs(self.active_jobs)

    def _submit_while_there_is_room(self) -> None:
        while (waiting := len(self._to_submit_again)) and not self._cancelled:
            self.run_job(self._to_submit_again.pop(0))  # a refusal puts it back
            if len(self._to_submit_again) >= waiting:
                return

    def _report_ended(self, jobs: list[SubmittedJobInfo]) -> list[SubmittedJobInfo]:
        """Deal with the jobs that have ended, and return the others."""
        try:
            states = {name: job_states(name) for name in {_cluster_of(each.job) for each in jobs}}
        except SlurmError as error:
            self.logger.warning(f"squeue failed, and will be asked again: {error}")
            return jobs
        remaining = []
        for job_info in jobs:
            state = states[_cluster_of(job_info.job)].get(job_info.external_jobid)
            if has_ended(state):
                self._report_end(job_info, state)
            else:
                remaining.append(job_info)
        return remaining

    def _logs_of_this_run(self, job: JobExecutorInterface) -> Iterator[Path]:
        """A job that fails before its rule starts leaves the rule's earlier log in place."""
        for log in map(Path, job.log):
            with suppress(OSError):
                if log.stat().st_mtime > self._start_time:
                    yield log

    def _report_end(self, job_info: SubmittedJobInfo, state: str | None) -> None:
        name = f"SLURM job {job_info.external_jobid}"
        log = job_info.aux["slurm_logfile"]
        if state == "COMPLETED" or (state is None and self._success_mark(job_info.job).exists()):
            self.report_job_success(job_info)
            if not self.executor_settings.keep_successful_logs:
                with suppress(OSError):
                    log.unlink()
        elif state == "PREEMPTED":
            # That is no fault of the job, so it costs no retry and earns no more resources.
            self.logger.warning(f"{name} was preempted, and is submitted again.")
            self._to_submit_again.append(job_info.job)
        else:
            how = f"ended as {state}" if state else "left the queue unfinished"
            ending = quote_log(*self._logs_of_this_run(job_info.job), log)
            self.report_job_error(job_info, f"{name} {how}. {ending}\n", aux_logs=[str(log)])


def mend_slurm_executors() -> None:
    """Make ``--executor slurm`` use the classes above, whichever profile asks for it.

    Call it while the Snakefile is read, which is before Snakemake makes its executor.
    """
    registry = ExecutorPluginRegistry()
    registry.get_plugin("slurm").executor = _SlurmExecutor
    registry.get_plugin("slurm-jobstep").executor = _JobStepExecutor
