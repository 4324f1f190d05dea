"""Keeping a number of identical SLURM jobs in the queue."""

import logging
import re
import time
from pathlib import Path
from typing import NamedTuple

from betheperm.clusters.slurm_commands import (
    SlurmError,
    call,
    has_ended,
    is_submit_limit,
    job_states,
    longer_pause,
    quote_log,
)
from betheperm.errors import UserError

_SPARE_REPLACEMENTS = 3
_FIRST_PAUSE_SECONDS = 2.0
_SUBMITTED = re.compile(r"^(?:Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$", re.M)
_CONTROLLER_BUSY = re.compile(r"timed out|Unable to contact|temporarily")
_log = logging.getLogger(__name__)


class _Job(NamedTuple):
    id: str
    cluster: str | None  # named only at a site that has several


class WorkerJobs:
    """The SLURM jobs of one stage's workers.

    dask-jobqueue submits in the background and never looks at the queue, so it notices neither
    a refusal nor a job that ends before it connects.

    Parameters
    ----------
    script
        The job script of one worker.
    log
        Where a worker logs, with ``%j`` for its job's id.
    most
        How many jobs may be in the queue at once.
    """

    def __init__(self, script: Path, log: Path, most: int) -> None:
        self._script = script
        self._log = log
        self._most = most
        self._queued: list[_Job] = []
        self._ever_accepted = False
        self._tasks_left = 0
        self._ended_without_progress: list[_Job] = []
        self._refusal = ""
        self._pause = _FIRST_PAUSE_SECONDS
        self._next_look = 0.0

    def replenish(self, tasks_left: int) -> None:
        """Submit jobs in place of those that have ended or were refused. Call it often.

        Parameters
        ----------
        tasks_left
            How many tasks are unfinished. Jobs are replaced only so often while it stays the same.

        Raises
        ------
        UserError
            If SLURM will accept no such job, or the jobs keep ending without finishing a task.
        """
        if tasks_left != self._tasks_left:
            self._tasks_left = tasks_left
            self._ended_without_progress.clear()
        if time.monotonic() < self._next_look:
            return
        ended = self._drop_ended()
        self._ended_without_progress += ended
        if len(self._ended_without_progress) <= self._most + _SPARE_REPLACEMENTS:
            self._submit_up_to(min(self._most, tasks_left))
        elif not self._queued:
            raise UserError(
                f"{len(self._ended_without_progress)} SLURM workers in a row ended before a chunk "
                f"was done. Finished chunks are kept.\n{self.describe()}"
            )
        self._pause = _FIRST_PAUSE_SECONDS if ended else longer_pause(self._pause)
        self._next_look = time.monotonic() + self._pause

    def cancel(self) -> None:
        """Cancel every job.

        Raises
        ------
        SlurmError
            If they could not be cancelled. Such workers end when they find no scheduler.
        """
        for cluster in {job.cluster for job in self._queued}:
            ids = (job.id for job in self._queued if job.cluster == cluster)
            call("scancel", "--quiet", *ids, cluster=cluster)

    def describe(self) -> str:
        """What may explain a lack of workers.

        Returns
        -------
        str
            The jobs in the queue, sbatch's last refusal, and the end of the last worker's log.
        """
        lines = []
        if self._queued:
            lines.append(f"SLURM still had these jobs: {', '.join(j.id for j in self._queued)}.")
        if self._refusal:
            lines.append(f"SLURM refused further ones: {self._refusal}")
        if self._ended_without_progress:
            last_job = self._ended_without_progress[-1]
            log = self._log.with_name(self._log.name.replace("%j", last_job.id))
            lines.append(f"The last one to end was job {last_job.id}. {quote_log(log)}")
        return "\n".join(lines)

    def _drop_ended(self) -> list[_Job]:
        try:
            states = {name: job_states(name) for name in {job.cluster for job in self._queued}}
        except SlurmError as error:
            _log.warning("squeue failed, and will be asked again: %s", error)
            return []
        ended = []
        for job in list(self._queued):
            state = states[job.cluster].get(job.id)
            if has_ended(state):
                _log.warning("the worker in SLURM job %s has ended: %s", job.id, state or "gone")
                self._queued.remove(job)
                ended.append(job)
        return ended

    def _submit_up_to(self, count: int) -> None:
        try:
            while len(self._queued) < count:
                self._queued.append(self._submit())
                self._ever_accepted = True
        except SlurmError as error:
            refusal = str(error)
            may_pass = is_submit_limit(refusal) or _CONTROLLER_BUSY.search(refusal)
            if not (self._ever_accepted or may_pass):
                raise UserError(
                    f"SLURM refuses the workers that the dask section asks for: {refusal}"
                ) from None
            if refusal != self._refusal:
                _log.warning("SLURM refuses a worker for now, and will be asked again: %s", refusal)
            self._refusal = refusal

    def _submit(self) -> _Job:
        answer = call("sbatch", str(self._script))
        submitted = _SUBMITTED.search(answer)
        if submitted is None:
            raise SlurmError(f"sbatch named no job in its answer, {answer!r}")
        return _Job(id=submitted[1], cluster=submitted[2])
