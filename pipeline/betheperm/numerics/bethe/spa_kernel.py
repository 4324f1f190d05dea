"""The loop of the SPA: one matrix per lane, and a lane is refilled when its matrix finishes."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.bethe.spa_messages import (
    RECORD,
    TO_COLUMN,
    TO_ROW,
    WEIGHT,
    evaluate,
    flood,
)
from betheperm.numerics.runtime.arrays import Floats, Indices
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lanes import aligned_zeros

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
    """The state of the lanes, of which there are WIDTH or 1. The kernel writes all of it."""

    edges: Floats  # (n² RECORD, lanes)
    owners: Indices  # (lanes,): each lane's matrix, or _IDLE
    row_damping: Floats  # (1, lanes), scratch
    gaps: Floats  # (1, lanes), scratch
    suffixes: Floats  # (3 n, lanes), scratch
    column_sums: Floats  # (3 n,), scratch


def new_workspace(n: int, lanes: int) -> Workspace:
    def slots(count: int) -> Floats:
        return aligned_zeros(count * lanes).reshape(count, lanes)

    return Workspace(
        edges=slots(n * n * RECORD),
        owners=np.full(lanes, _IDLE),
        row_damping=slots(1),
        gaps=slots(1),
        suffixes=slots(3 * n),
        column_sums=np.zeros(3 * n),
    )


def last_lane_alone(work: Workspace, n: int) -> Workspace:
    """A workspace of one lane, in which the only busy lane of `work` carries on."""
    (lane,) = np.flatnonzero(work.owners != _IDLE)
    alone = new_workspace(n, 1)
    alone.edges[:, 0] = work.edges[:, lane]
    alone.owners[0] = work.owners[lane]
    return alone


@subroutine
def _load_matrix(edges: Floats, weights: Floats, starts: Floats) -> None:
    """edges : (n² RECORD,), one lane, written. weights, starts : (n², 3), read."""
    for edge in range(len(weights)):
        for part in range(3):
            at = edge * RECORD + part
            edges[np.uint64(at + WEIGHT)] = weights[edge, part]
            edges[np.uint64(at + TO_ROW)] = starts[edge, part]
            edges[np.uint64(at + TO_COLUMN)] = 0.0


@inlined
def _refill(batch: Batch, work: Workspace, damping: float) -> None:
    """Start waiting matrices in the idle lanes."""
    for lane in range(len(work.owners)):
        work.row_damping[0, lane] = damping
        matrix = batch.started[0]
        if work.owners[lane] == _IDLE and matrix < len(batch.runs):
            batch.started[0] += 1
            work.owners[lane] = matrix
            work.row_damping[0, lane] = 0.0  # there are no old messages into the columns yet
            _load_matrix(work.edges[:, lane], batch.weights[matrix], batch.starts[matrix])


@inlined
def _flood_all_lanes(work: Workspace, n: int, damping: float) -> None:
    if len(work.owners) > 1:
        flood(work.edges, n, work.row_damping, damping, work.suffixes, work.gaps)
    else:
        edges, suffixes = work.edges[:, 0], work.suffixes[:, 0]
        flood(edges, n, work.row_damping[0], damping, suffixes, work.gaps[0])


@inlined
def _note_estimate(run: np.void, work: Workspace, n: int, lane: int, converged: bool) -> None:
    log_z, run["determinant"], run["off_diagonal"] = evaluate(
        work.edges[:, lane], n, work.suffixes[:, 0], work.column_sums
    )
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
def _review_lane(batch: Batch, schedule: Schedule, work: Workspace, n: int, lane: int) -> bool:
    """Record the iteration that a busy lane has just made. True if its run is over."""
    matrix = work.owners[lane]
    run = batch.runs[matrix]
    run["iterations"] += 1
    run["residual"] = math.sqrt(work.gaps[0, lane])
    converged = run["residual"] <= schedule.tolerance
    left = schedule.max_iterations - run["iterations"]
    sample_due = run["iterations"] >= schedule.first_sample and left % schedule.sample_every == 0
    if converged or sample_due:
        _note_estimate(run, work, n, lane, converged)
    if not converged and left > 0:
        return False
    for edge in range(batch.messages.shape[1]):
        for part in range(6):
            batch.messages[matrix, edge, part] = work.edges[edge * RECORD + TO_ROW + part, lane]
    return True


@kernel
def iterate(batch: Batch, schedule: Schedule, work: Workspace, n: int, budget: int) -> int:
    """Run up to `budget` iterations, and return how many matrices are unfinished.

    It returns early when none is, or when a single one is left among several lanes. `Batch` and
    `Workspace` give the shapes, and say what is written.
    """
    lanes = len(work.owners)
    unfinished = len(batch.runs) - batch.started[0]
    for lane in range(lanes):
        unfinished += work.owners[lane] != _IDLE
    for _ in range(budget):
        _refill(batch, work, schedule.damping)
        if unfinished == 0 or (unfinished == 1 and lanes > 1):
            break
        _flood_all_lanes(work, n, schedule.damping)
        for lane in range(lanes):
            if work.owners[lane] != _IDLE and _review_lane(batch, schedule, work, n, lane):
                work.owners[lane] = _IDLE
                unfinished -= 1
    return unfinished
