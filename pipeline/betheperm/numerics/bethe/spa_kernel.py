"""The loop of the SPA: one matrix per lane, and a lane is refilled when its matrix finishes."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.bethe.spa_estimate import evaluate
from betheperm.numerics.bethe.spa_messages import RECORD, TO_COLUMN, TO_ROW, WEIGHT, flood
from betheperm.numerics.runtime.arrays import Floats, Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lane_arrays import (
    LaneArray,
    constant,
    lane_array,
    read,
    width_of,
    write,
)

# How one matrix's run went.
RUN = np.dtype(
    [
        ("log_z", float),  # at the fixed point, or else the mean of the values sampled
        ("sampled", float),  # how many values that is
        ("squares", float),  # the sum of their squared deviations from the mean
        ("iterations", np.int64),
        ("residual", float),
        ("determinant", float),  # the largest det β of an edge
        ("off_diagonal", float),  # the largest |β10| of an edge
    ]
)
Runs: TypeAlias = NDArray[np.void]
_IDLE = -1


class Schedule(NamedTuple):
    damping: float
    tolerance: float
    max_iterations: int
    first_sample: int  # an unconverged run's ln Z_SPA is sampled from this iteration on,
    sample_every: int  # this many iterations apart


class Batch(NamedTuple):
    """The matrices to run, and where their results go."""

    weights: Floats  # (count, n², 3), read: Re θ, Im θ, ε
    starts: Floats  # (count, n², 3), read: Re a, Im a, δ of the first messages into the rows
    started: Indices  # (1,), read and written: how many matrices have been given a lane
    runs: Runs  # (count,), zero at first, read and written
    messages: Floats  # (count, n² or 0, 6), written: the last ones into the row, then the column


class Workspace(NamedTuple):
    """The state of the lanes. The kernel writes all of it."""

    edges: LaneArray  # (n² RECORD,)
    owners: Indices  # (width,): each lane's matrix, or _IDLE
    row_damping: LaneArray  # (1,), scratch
    squared_residuals: LaneArray  # (1,), scratch
    suffixes: LaneArray  # (3 n,), scratch
    sums: Floats  # (2, 3 n), scratch


def new_workspace(n: int, width: int) -> Workspace:
    return Workspace(
        edges=lane_array(n * n * RECORD, width),
        owners=np.full(width, _IDLE),
        row_damping=lane_array(1, width),
        squared_residuals=lane_array(1, width),
        suffixes=lane_array(3 * n, width),
        sums=np.zeros((2, 3 * n)),
    )


def narrowed(work: Workspace, n: int, width: int) -> Workspace:
    """A workspace of fewer lanes, in which the busy lanes of `work` carry on."""
    narrow = new_workspace(n, width)
    for new, old in enumerate(np.flatnonzero(work.owners != _IDLE)):
        narrow.edges["lanes"][:, new] = work.edges["lanes"][:, old]
        narrow.owners[new] = work.owners[old]
    return narrow


@subroutine
def _load_matrix(edges: Floats, weights: Floats, starts: Floats) -> None:
    """edges : (n² RECORD,), one lane, written. weights, starts : (n², 3), read."""
    for edge in range(len(weights)):
        for part in range(3):
            at = edge * RECORD + part
            edges[np.uint64(at + WEIGHT)] = weights[edge, part]
            edges[np.uint64(at + TO_ROW)] = starts[edge, part]
            edges[np.uint64(at + TO_COLUMN)] = 0.0


@subroutine
def _save_messages(edges: Floats, messages: Floats) -> None:
    """edges : (n² RECORD,), one lane, read. messages : (n² or 0, 6), written."""
    for edge in range(len(messages)):
        for part in range(3):
            at = edge * RECORD + part
            messages[edge, part] = edges[at + TO_ROW]
            messages[edge, 3 + part] = edges[at + TO_COLUMN]


@subroutine
def _note_estimate(run: np.void, edges: Floats, n: int, sums: Floats, converged: bool) -> None:
    """run : written. edges : (n² RECORD,), one lane, read. sums : (2, 3 n), scratch."""
    log_z, run["determinant"], run["off_diagonal"] = evaluate(edges, n, sums[0], sums[1])
    if converged:  # which replaces any samples
        run["log_z"] = log_z
        run["sampled"] = 1
        run["squares"] = 0.0
    else:  # Welford's running mean and sum of squares
        run["sampled"] += 1
        step = log_z - run["log_z"]
        run["log_z"] += step / run["sampled"]
        run["squares"] += step * (log_z - run["log_z"])


@inlined
def _sample_is_due(schedule: Schedule, iteration: int) -> bool:
    if iteration < schedule.first_sample:
        return False
    return (schedule.max_iterations - iteration) % schedule.sample_every == 0


@kernel
def iterate(
    batch: Batch, schedule: Schedule, work: Workspace, n: int, budget: int, fewest: int
) -> int:
    """Run up to `budget` iterations, and return how many matrices are unfinished.

    It returns early when only `fewest` are. `Batch` and `Workspace` give the shapes, and say what
    is written.
    """
    width = width_of(work.edges)
    owners = work.owners
    edges_by_lane = work.edges["lanes"]
    row_damping = work.row_damping["lanes"][0]
    squared_residuals = work.squared_residuals["lanes"][0]
    damping = constant(work.edges, schedule.damping)
    unfinished = len(batch.runs) - batch.started[0]
    for lane in range(width):
        unfinished += owners[lane] != _IDLE

    for _ in range(budget):
        if unfinished <= fewest:
            break
        write(work.row_damping, 0, damping)
        for lane in range(width):
            waiting = batch.started[0]
            if owners[lane] == _IDLE and waiting < len(batch.runs):
                owners[lane] = waiting
                batch.started[0] += 1
                row_damping[lane] = 0.0  # there are no old messages into the columns yet
                _load_matrix(edges_by_lane[:, lane], batch.weights[waiting], batch.starts[waiting])

        gaps = flood(work.edges, n, read(work.row_damping, 0), damping, work.suffixes)
        write(work.squared_residuals, 0, gaps)

        for lane in range(width):
            matrix = owners[lane]
            if matrix == _IDLE:
                continue
            run = batch.runs[matrix]
            run["iterations"] += 1
            run["residual"] = math.sqrt(squared_residuals[lane])
            converged = run["residual"] <= schedule.tolerance
            if converged or _sample_is_due(schedule, run["iterations"]):
                _note_estimate(run, edges_by_lane[:, lane], n, work.sums, converged)
            if converged or run["iterations"] == schedule.max_iterations:
                _save_messages(edges_by_lane[:, lane], batch.messages[matrix])
                owners[lane] = _IDLE
                unfinished -= 1
    return unfinished
