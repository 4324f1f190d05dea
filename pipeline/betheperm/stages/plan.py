"""The jobs that a study consists of: one for each stage and size."""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from betheperm.clusters.resources import Workload
from betheperm.config.study import MAX_SIZE, Study
from betheperm.errors import UserError
from betheperm.numerics.runtime import costs
from betheperm.sources import source_hash
from betheperm.stages.catalogue import STAGES, Settings, Stage

_CHUNK_LENGTHS = (1000, 500, 200, 100, 50, 20, 10, 5, 2, 1)
_CHUNK_SECONDS, _CHUNK_BYTES = 10, 4e6


def digest(*parts: Any) -> str:
    """A hash of arrays and of values that JSON can hold."""
    hashed = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hashed.update(part.tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
        hashed.update(b"\n")
    return hashed.hexdigest()[:32]


@dataclass(frozen=True)
class Job:
    """Everything that decides the contents of one store. All fields are plain JSON values."""

    stage_name: str
    n: int
    samples: int
    sweep_name: str
    sweep_values: tuple[float, ...]
    settings: Settings
    # The recipe of the matrices' store, or the digest of the matrices in the user's file.
    input_recipe: str | None
    input_file: str | None = None

    @property
    def stage(self) -> Stage:
        return STAGES[self.stage_name]

    @property
    def recipe(self) -> str:
        """Changes whenever the store has to be looked at again."""
        grid = self.n, self.samples, self.sweep_name, self.sweep_values
        return digest(source_hash(self.stage.module), grid, self.settings, self.input_recipe)

    @property
    def seconds_per_matrix(self) -> float:
        return self.stage.seconds(self.n, self.settings)

    @property
    def chunk_length(self) -> int:
        """Samples per chunk. It must not depend on their number, or growing would move chunks."""
        most = min(_CHUNK_SECONDS / self.seconds_per_matrix, _CHUNK_BYTES / (16 * self.n**2))
        return next((length for length in _CHUNK_LENGTHS if length <= most), 1)

    @property
    def workload(self) -> Workload:
        chunks = len(self.sweep_values) * math.ceil(self.samples / self.chunk_length)
        seconds = len(self.sweep_values) * self.samples * self.seconds_per_matrix + 0.02 * chunks
        task_bytes = 40e6 + self.stage.memory(self.n, self.settings)
        file_bytes = 3 * Path(self.input_file).stat().st_size if self.input_file else 0
        return Workload(self.stage_name, self.n, chunks, seconds, task_bytes, file_bytes)

    def store(self, folder: Path) -> Path:
        return folder / f"n{self.n}" / self.stage.store


@lru_cache(maxsize=2)
def _read_by_size(path: str, stamp: tuple[int, int]) -> dict[int, tuple[list[str], NDArray[Any]]]:
    from betheperm.matrix_files import read_labelled

    sizes: dict[int, list[tuple[str, NDArray[Any]]]] = {}
    for label, matrix in read_labelled(path):
        sizes.setdefault(len(matrix), []).append((label, matrix))
    return {
        n: ([label for label, _ in found], np.array([matrix for _, matrix in found], complex))
        for n, found in sorted(sizes.items())
    }


def file_matrices(path: Path | str) -> dict[int, tuple[list[str], NDArray[Any]]]:
    """The labels and the stack of each size of matrix in a user's file."""
    try:
        status = Path(path).stat()
        return _read_by_size(str(path), (status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise UserError(f"matrices: {path}: {error.strerror}") from None
    except UserError as error:
        raise UserError(f"matrices: {error}") from None


def _check_size(study: Study, n: int) -> None:
    key = "matrices" if study.matrices else "sizes"
    if not 1 <= n <= MAX_SIZE:
        raise UserError(f"Invalid configuration: {key}: n = {n} is outside 1 to {MAX_SIZE}")
    limit = costs.MAX_EPSILON_SIZE if study.epsilon else costs.MAX_PERMANENT_SIZE
    if study.has_exact(n) and n > limit:
        raise UserError(
            f"Invalid configuration: {key}: n = {n} is past the limit of {limit} for exact values"
            f"{' with epsilon' if study.epsilon else ''}; set exact_max_size to {limit} or less "
            "to run the SPA alone at that size"
        )


def planned_sizes(jobs: dict[tuple[str, int], Job]) -> list[int]:
    return sorted({n for _, n in jobs})


def plan_jobs(study: Study) -> dict[tuple[str, int], Job]:
    """By (stage, size)."""
    everything = study.model_dump(mode="json") | ({"ensemble": "file"} if study.matrices else {})
    stacks = file_matrices(study.matrices) if study.matrices else {}
    sweep = study.sweep.name if study.sweep else "none", study.sweep_values
    jobs = {}
    for n in sorted(stacks or study.sizes):
        _check_size(study, n)
        samples = len(stacks[n][1]) if stacks else study.samples
        for name, stage in STAGES.items():
            settings = {key: everything[key] for key in sorted(stage.keys)}
            if name == "sample" and stacks:
                contents = digest(stacks[n][1])
                jobs[name, n] = Job(name, n, samples, *sweep, {}, contents, str(study.matrices))
            elif stage.applies(study, n):
                source = None if name == "sample" else jobs["sample", n].recipe
                jobs[name, n] = Job(name, n, samples, *sweep, settings, source)
    return jobs
