"""What the rest of a study will cost in time, disk and files, and whether that fits."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from betheperm.config.study import Study
from betheperm.errors import UserError
from betheperm.numerics.runtime.costs import describe_seconds
from betheperm.stages.plan import Job
from betheperm.stores.format import EARLIER, RECEIPTS, root_attributes, working_attributes

_START_SECONDS = 5  # of the jobs' own start-up, below which no study gets
_BLOCK_BYTES = 4096  # the least that a file or a folder takes
# The share of a complex matrix's bytes that is left after compression, as measured.
_COMPRESSED_SHARE = {"real_gaussian": 0.55, "signs": 0.05}
# A study is refused only if it is too large by more than the forecast can be wrong.
_SURE_SHARE = 0.9
_ROUNDING_BYTES = 2e6


def describe_bytes(size: float) -> str:
    """
    >>> describe_bytes(3.36e11), describe_bytes(2.5e6)
    ('336 GB', '2.5 MB')
    """
    units = (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3))
    unit, length = next((each for each in units if size >= each[1]), ("bytes", 1))
    return f"{float(f'{size / length:.3g}'):g} {unit}"


@dataclass(frozen=True)
class Forecast:
    folder: Path
    seconds: float  # on one core
    bytes: float
    files: int  # and folders

    def describe(self) -> str:
        time = describe_seconds(max(self.seconds, _START_SECONDS))
        return (
            f"{self.folder} needs about {time} of one core, "
            f"{describe_bytes(self.bytes)} of disk and {self.files:,} files."
        )

    def shortage(self) -> str | None:
        """Why it cannot fit, if it cannot."""
        folder = self.folder.absolute()
        disk = os.statvfs(next(path for path in (folder, *folder.parents) if path.exists()))
        free_bytes = disk.f_bavail * disk.f_frsize
        # A file system that does not count blocks or files reports a total of 0.
        if disk.f_blocks and _SURE_SHARE * self.bytes > free_bytes + _ROUNDING_BYTES:
            return f"its file system has {describe_bytes(free_bytes)} free"
        if disk.f_files and _SURE_SHARE * self.files > disk.f_favail:
            return f"its file system has room for {disk.f_favail:,} more files"
        return None

    def require_room(self) -> None:
        if shortage := self.shortage():
            raise UserError(
                f"{self.describe()} It cannot fit: {shortage}. Nothing was changed. Lower samples, "
                "sizes or the number of swept values, or free space (see betheperm clean)."
            )


def _compressed_share(study: Study, job: Job) -> float:
    if job.input_file:
        return min(1, Path(job.input_file).stat().st_size / (16 * job.n**2 * job.samples))
    return _COMPRESSED_SHARE.get(study.ensemble, 1)


def _row_footprint(study: Study, job: Job, length: int) -> tuple[float, int]:
    """The bytes, and the files and folders, that a job's results at one swept value take."""
    chunks = math.ceil(job.samples / length)
    small_files = 1 + chunks  # the receipts and their folder
    size = 0.0
    for variable in job.stage.variables:
        # Strings are few distinct words, and compress to about a byte each.
        width = 1.0 if variable.dtype == "string" else np.dtype(variable.dtype).itemsize
        if variable.is_matrix:
            width *= job.n**2 * _compressed_share(study, job)
            small_files += 2 * chunks  # a folder for each further dimension
        small_files += 1
        size += max(width * job.samples, chunks * _BLOCK_BYTES)
    return size + small_files * _BLOCK_BYTES, small_files + chunks * len(job.stage.variables)


def _samples_held(study: Study, job: Job, length: int) -> int:
    """How many of a job's results its store has already, going by its receipts alone."""
    store = job.store(study.folder)
    before = working_attributes(store)
    old_job = before.get("job", {})
    same_values = before.get("source_hash") == job.code_name and old_job["settings"] == job.settings
    same_matrices = all(
        before.get("configuration", {}).get(key) == study.in_effect().get(key)
        for key in ("seed", "ensemble", "matrices")
    )
    if not (same_values and same_matrices):
        return 0
    held = 0
    for row, value in enumerate(old_job["sweep_values"]):
        if value in job.sweep_values:
            chunks = sum(1 for _ in (store / RECEIPTS / str(row)).glob("[0-9]*.json"))
            held += min(chunks * length, old_job["samples"], job.samples)
    return held


def forecast(study: Study, jobs: Collection[Job]) -> Forecast | None:
    """For those of the jobs that are not finished; None if all are."""
    seconds = size = files = 0.0
    unfinished = [
        job for job in jobs if root_attributes(job.store(study.folder)).get("recipe") != job.recipe
    ]
    for job in unfinished:
        store = job.store(study.folder)
        length = job.layout(store).chunk_length
        missing = len(job.sweep_values) * job.samples - _samples_held(study, job, length)
        row_bytes, row_files = _row_footprint(study, job, length)
        # Earlier versions may be the very chunks that are wanted, which then take no new space.
        earlier = [path.stat().st_size for path in (store / EARLIER).glob("*/*/*/*")]
        seconds += missing * job.seconds_per_matrix
        size += max(0, missing / job.samples * row_bytes - sum(earlier))
        files += max(0, missing / job.samples * row_files - len(earlier))
    return Forecast(study.folder, seconds, size, round(files)) if unfinished else None
