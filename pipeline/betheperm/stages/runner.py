"""Running any stage: one Dask task for each chunk whose fingerprint is missing or wrong."""

import logging
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from betheperm.clusters.resources import Allowance
from betheperm.errors import UserError
from betheperm.numerics.runtime.costs import describe_seconds
from betheperm.sources import source_hash
from betheperm.stages.catalogue import STAGES
from betheperm.stages.plan import Job, digest, file_matrices
from betheperm.stores.chunks import Chunk, ChunkFiles
from betheperm.stores.format import working_attributes
from betheperm.stores.reader import StoreReader
from betheperm.stores.writer import writing_store

Input = NDArray[Any] | None
_PROGRESS_SECONDS = 5
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Work:
    """What a worker is told. It reads and writes the matrices itself."""

    job: Job
    files: ChunkFiles
    source: str

    def input_reader(self) -> Callable[[int, range], Input]:
        job = self.job
        if job.input_file:
            stack = file_matrices(job.input_file).get(job.n, ((), None))[1]
            if stack is None or len(stack) != job.samples:
                raise UserError(f"{job.input_file} has changed: run the workflow again.")
            return lambda row, samples: stack[samples.start : samples.stop]
        if job.input_recipe is None:
            return lambda row, samples: None
        matrices = self.files.store.with_name(STAGES["sample"].store)
        return partial(StoreReader(matrices, job.input_recipe).read, "theta")

    def fingerprint(self, chunk: Chunk, theta: Input) -> str:
        job, samples = self.job, self.files.samples(chunk)
        place = job.n, job.sweep_values[chunk.row], samples.start, len(samples), self.files.length
        return digest(self.source, job.settings, place, theta)


def _compute_chunk(work: _Work, task: tuple[Chunk, str]) -> None:
    from betheperm.clusters.worker_memory import reserved

    (chunk, fingerprint), job, worker = task, work.job, f"The Dask worker on {socket.gethostname()}"
    if not working_attributes(work.files.store):
        raise UserError(
            f"{worker} cannot see {work.files.store}: workers need a shared file system."
        )
    if source_hash(job.stage.module) != work.source:
        raise UserError(
            f"{worker} runs other betheperm source than this job: restart or update it."
        )
    samples = work.files.samples(chunk)
    theta = work.input_reader()(chunk.row, samples)
    if work.fingerprint(chunk, theta) != fingerprint:
        raise UserError(
            f"The input of {work.files.store} changed as it ran: run the workflow again."
        )
    with reserved(job.workload.task_bytes):
        compute = import_module(job.stage.module).compute
        values = compute(theta, job.n, job.sweep_values[chunk.row], samples, job.settings)
    work.files.write(chunk, values, fingerprint)


def _progress_reporter(total: int) -> Callable[[int], None]:
    started = reported = time.monotonic()

    def report(done: int) -> None:
        nonlocal reported
        now = time.monotonic()
        # Ever more rarely, so that a run of days does not flood its log.
        if now - reported >= max(_PROGRESS_SECONDS, (now - started) / 30) and done < total:
            reported = now
            left = describe_seconds((now - started) * (total - done) / done) if done else ""
            _log.info("%d of %d chunks done%s", done, total, left and f", about {left} left")

    return report


def run_stage(job: Job, store: Path, configuration: dict[str, Any], allowance: Allowance) -> None:
    with writing_store(store.absolute(), job, configuration) as files:
        work = _Work(job, files, source_hash(job.stage.module))
        read, tasks, total = work.input_reader(), [], 0
        for chunk in files:
            fingerprint = work.fingerprint(chunk, read(chunk.row, files.samples(chunk)))
            total += 1
            if not files.is_good(chunk, fingerprint):
                tasks.append((chunk, fingerprint))
        _log.info("computing %d of %d chunks", len(tasks), total)
        if tasks:
            # Dask's import is slow, and often there is nothing to compute.
            from betheperm.clusters.dask_tasks import run_tasks

            progress = _progress_reporter(len(tasks))
            run_tasks(partial(_compute_chunk, work), tasks, job.workload, allowance, progress)
        if not all(files.is_good(chunk, fingerprint) for chunk, fingerprint in tasks):
            raise UserError(f"Chunks of {store} changed after they were written: run it again.")
    _log.info("finished %s", store)
