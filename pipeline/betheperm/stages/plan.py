"""The jobs that a study consists of: one for each stage and size."""

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from betheperm.clusters.resources import Workload
from betheperm.config.study import MAX_SIZE, Study
from betheperm.errors import UserError
from betheperm.matrix_files.reading import ComplexColumns
from betheperm.numerics.runtime import costs
from betheperm.stages.catalogue import STAGES, Settings, Stage
from betheperm.stages.user_matrices import OfOneSize, study_matrices
from betheperm.stores.format import ROOT, digest, latest_attributes, read_json
from betheperm.stores.layout import Layout
from betheperm.stores.revisions import code_name

_CHUNK_LENGTHS = (1000, 500, 200, 100, 50, 20, 10, 5, 2, 1)
_CHUNK_SECONDS, _CHUNK_BYTES = 10, 4e6
_WRITING_SECONDS, _TASK_BYTES = 0.02, 40e6  # of any chunk
# The sum over column sets, as measured.
_SET_BYTES_PER_SECOND, _MOST_SET_BYTES = 25e6, 4e9
# Up to this size even dense matrices are quick, and a look at each one's structure would not pay.
_QUICK_SIZE = 30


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
    complex_columns: ComplexColumns | None = None  # of that file
    # The mean and the most over the matrices, where their structure decides the cost and not n.
    own_seconds: tuple[float, float] | None = None

    @property
    def stage(self) -> Stage:
        return STAGES[self.stage_name]

    @property
    def code_name(self) -> str:
        """Stands for the stage's code: its revision, or its hash if a user has edited it."""
        corrections = self.stage.corrections.items()
        spared_by = {
            number for number, affects in corrections if not affects(self.n, self.settings)
        }
        return code_name(self.stage.module, spared_by)

    @property
    def recipe(self) -> str:
        """Changes whenever the store has to be looked at again."""
        grid = self.n, self.samples, self.sweep_name, self.sweep_values
        return digest(self.code_name, grid, self.settings, self.input_recipe)

    @property
    def seconds_per_matrix(self) -> float:
        if self.own_seconds:
            return self.own_seconds[0]
        return self.stage.seconds(self.n, self.settings)

    @property
    def chunk_length(self) -> int:
        """Samples per chunk of a new store. Growing would move chunks, if their number counted."""
        most = min(_CHUNK_SECONDS / self.seconds_per_matrix, _CHUNK_BYTES / (16 * self.n**2))
        return next((length for length in _CHUNK_LENGTHS if length <= most), 1)

    def chunk_lengths(self, store: Path) -> dict[str, int]:
        """By the digest of the settings, for these and all that the store has had.

        A store keeps the lengths that it was made with, whatever today's costs would choose.
        """
        before = latest_attributes(store)
        lengths = {digest(self.settings): self.chunk_length}
        # Version 0.1.0 has its one length in the arrays' metadata only.
        grid = read_json(store / self.stage.variables[0].name / ROOT).get("chunk_grid")
        if grid:
            settings = before.get("job", {}).get("settings", self.settings)
            lengths[digest(settings)] = grid["configuration"]["chunk_shape"][1]
        return lengths | dict(before.get("chunk_lengths", {}))

    def layout(self, store: Path) -> Layout:
        length = self.chunk_lengths(store)[digest(self.settings)]
        sweep = self.sweep_name, self.sweep_values
        return Layout(self.stage.variables, self.n, self.samples, length, *sweep)

    @property
    def workload(self) -> Workload:
        chunks = len(self.sweep_values) * math.ceil(self.samples / self.chunk_length)
        seconds = len(self.sweep_values) * self.samples * self.seconds_per_matrix
        seconds += _WRITING_SECONDS * chunks
        task_bytes = _TASK_BYTES + self.stage.memory(self.n, self.settings)
        if self.own_seconds:
            task_bytes += min(_SET_BYTES_PER_SECOND * self.own_seconds[1], _MOST_SET_BYTES)
        file_bytes = 3 * Path(self.input_file).stat().st_size if self.input_file else 0
        return Workload(self.stage_name, self.n, chunks, seconds, task_bytes, file_bytes)

    def store(self, folder: Path) -> Path:
        return folder / f"n{self.n}" / self.stage.store


def _refusal(study: Study, problem: str) -> UserError:
    key = "matrices" if study.matrices else "sizes"
    return UserError(f"Invalid configuration: {key}: {problem}")


def _exact_seconds(study: Study, n: int, own: OfOneSize | None) -> tuple[float, float] | None:
    """The `own_seconds` of the exact stage. Refuses work that is past the limit."""
    limit = costs.MAX_EPSILON_SIZE if study.epsilon else costs.MAX_PERMANENT_SIZE
    advice = f"set exact_max_size to {limit} or less to leave out the exact values at that size"
    if own is None or study.epsilon or n <= _QUICK_SIZE:
        if n > limit:
            kind = "exact values with epsilon" if study.epsilon else "exact values"
            raise _refusal(study, f"n = {n} is past the limit of {limit} for {kind}; {advice}")
        return None
    for label, seconds in zip(own.labels, own.permanent_seconds, strict=True):
        if seconds > costs.permanent_seconds(limit):
            raise _refusal(
                study,
                f"n = {n} is past the limit of {limit} for exact values, and "
                f"{label or 'the matrix'} has too little structure to be quicker; {advice}",
            )
    permanents = 2  # of θ and of |θ|²
    return permanents * fmean(own.permanent_seconds), max(own.permanent_seconds)


def planned_sizes(jobs: dict[tuple[str, int], Job]) -> list[int]:
    return sorted({n for _, n in jobs})


def matrices_digest(study: Study) -> str:
    """Stands for the contents of the study's file of matrices, if it has one."""
    return digest([each.digest for each in study_matrices(study).values()])


def plan_jobs(study: Study, matrices: str | None = None) -> dict[tuple[str, int], Job]:
    """By (stage, size). `matrices` is the digest that the user's file had when the run began."""
    if matrices not in (None, matrices_digest(study)):
        raise UserError(
            f"{study.matrices} has changed since this run began: run the workflow again."
        )
    everything = study.model_dump(mode="json") | ({"ensemble": "file"} if study.matrices else {})
    stacks = study_matrices(study)
    sweep = study.sweep.name if study.sweep else "none", study.sweep_values
    jobs = {}
    for n in sorted(stacks or study.sizes):
        if not 1 <= n <= MAX_SIZE:
            raise _refusal(study, f"n = {n} is outside 1 to {MAX_SIZE}")
        samples = len(stacks[n].stack) if stacks else study.samples
        for name, stage in STAGES.items():
            settings = {key: everything[key] for key in sorted(stage.keys)}
            if name == "sample" and stacks:
                file = stacks[n].digest, str(study.matrices), study.complex_columns
                jobs[name, n] = Job(name, n, samples, *sweep, {}, *file)
            elif stage.applies(study, n):
                source = None if name == "sample" else jobs["sample", n].recipe
                seconds = _exact_seconds(study, n, stacks.get(n)) if name == "exact" else None
                jobs[name, n] = Job(name, n, samples, *sweep, settings, source, own_seconds=seconds)
    return jobs
