"""Running the SPA on irreducible blocks: the start, the schedule, and the sharing out of work."""

import math
from itertools import pairwise

import numpy as np

from betheperm.numerics.bethe.spa_kernel import (
    RUN,
    Batch,
    Runs,
    Schedule,
    iterate,
    narrowed,
    new_workspace,
)
from betheperm.numerics.matrices.balance import Scaling, balance
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arguments import as_count, as_real
from betheperm.numerics.runtime.arrays import Complexes, Floats, Indices, Stack
from betheperm.numerics.runtime.cpu import NARROW, WIDTH
from betheperm.numerics.runtime.threads import batches, checkpoint, ordered_map
from betheperm.numerics.sampling.philox import uniform_pairs

_ORDINARY_COLUMN_SPREAD = 6  # bits
_TAIL_SAMPLES = 128  # about how often an unconverged run's last quarter is sampled
_EDGES_PER_BATCH = 200_000
_EDGE_UPDATES_PER_CALL = 5_000_000
_LARGEST_IN_CACHE = 32  # eight lanes then take 0.8 MB
_LARGEST_IN_LANES = 400


def make_schedule(damping: float, tolerance: float, max_iterations: int) -> Schedule:
    """Check the settings of a run."""
    damping = as_real(damping, "damping")
    tolerance = as_real(tolerance, "tolerance")
    if not 0 <= damping < 1:
        raise ValueError(f"damping must be at least 0 and below 1, not {damping}")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must be above 0 and below 1, not {tolerance}")
    max_iterations = as_count(max_iterations, "max_iterations", most=2**53)
    last_quarter = max(2, math.ceil(max_iterations / 4))
    return Schedule(
        damping,
        tolerance,
        max_iterations,
        first_sample=max_iterations - last_quarter + 1,
        # Odd, so that an oscillation of period two is seen from both sides.
        sample_every=(last_quarter // _TAIL_SAMPLES) | 1,
    )


def random_starts(key: int, samples: Indices, n: int) -> tuple[Complexes, Floats]:
    """(a, δ), each (samples, n, n), of the first messages out of the columns.

    As in Appendix C of the paper, each is M / M00 for M = U diag(Exp(1), Exp(1)) U^H and U Haar on
    U(2). Only |U00|² and the phase of M10 matter, and both are uniform.
    """
    uniforms = uniform_pairs(key, samples, 2 * n * n).reshape(2, len(samples), 2, n, n)
    first, second = -np.log(uniforms[:, :, 0])  # the eigenvalues
    share, turn = uniforms[:, :, 1]  # |U00|², and the phase over 2π
    corner = share * first + (1 - share) * second  # M00
    a = np.sqrt(share * (1 - share)) * (first - second) / corner * np.exp(2j * np.pi * turn)
    delta = first * second / corner**2
    return a, delta


def _scaling(theta: Stack, epsilon: Stack | None) -> Scaling:
    """A balancing that leaves ordinary matrices to start exactly as in the paper.

    Scaling rows changes nothing but the messages' free factor, while scaling columns moves the
    start. So columns that differ little in scale all get the same factor.
    """
    scaling = balance(theta, epsilon)
    ordinary = np.ptp(scaling.columns, axis=1, keepdims=True) <= _ORDINARY_COLUMN_SPREAD
    common = scaling.columns.sum(axis=1, keepdims=True) // theta.shape[1]
    return Scaling(scaling.rows, np.where(ordinary, common, scaling.columns))


def _triples(number: Stack, third: Floats) -> Floats:
    """(count, n², 3): the number's real part, its imaginary part, and the third value."""
    triples = np.empty((*number.shape, 3))
    triples[..., 0] = number.real
    triples[..., 1] = number.imag
    triples[..., 2] = third
    return triples.reshape(len(number), -1, 3)


def _weighted(theta: Stack, epsilon: Floats, a: Complexes, delta: Floats) -> Floats:
    """The message (a, δ) after the edge's weight W, as triples."""
    squared_theta = theta.real**2 + theta.imag**2
    corner = delta + a.real**2 + a.imag**2  # the message's (1, 1) entry
    return _triples(theta * a, squared_theta * delta + epsilon * corner)


def _widths(n: int) -> list[int]:
    """The numbers of lanes that pay at this size, falling. Each gives the same bits.

    While the lanes fit the caches, idle ones cost little and wide ones are quickest. Far beyond
    that, memory sets the pace and lanes gain nothing for the room that they take.
    """
    if n <= _LARGEST_IN_CACHE:
        return sorted({WIDTH, NARROW}, reverse=True)
    return [NARROW, 1] if n <= _LARGEST_IN_LANES else [1]


def _iterate_to_the_end(batch: Batch, schedule: Schedule, n: int) -> None:
    """Run at each width until the next one has room for the matrices that are left."""
    budget = max(1, _EDGE_UPDATES_PER_CALL // n**2)
    unfinished = len(batch.runs)
    work = None
    for width, next_width in pairwise([*_widths(n), 0]):
        if unfinished <= next_width:
            continue
        work = new_workspace(n, width) if work is None else narrowed(work, n, width)
        while unfinished > next_width:
            unfinished = iterate(batch, schedule, work, n, budget, next_width)
            if unfinished:
                checkpoint(batch.runs["iterations"].mean() / schedule.max_iterations)


def _run_batch(
    theta: Stack,
    epsilon: Stack | None,
    start: tuple[Complexes, Floats],
    schedule: Schedule,
    keep_messages: bool,
) -> tuple[Runs, Floats]:
    count, n = theta.shape[:2]
    scaling = _scaling(theta, epsilon)
    theta = scaling.apply(theta)
    epsilon = np.zeros(theta.shape) if epsilon is None else scaling.apply(epsilon, 2)
    runs = np.zeros(count, RUN)
    messages = np.ones((count, n * n if keep_messages else 0, 6))
    if n == 1:  # a forced edge: exact as it stands, and any messages give its beliefs
        runs["log_z"] = np.log(np.abs(theta) ** 2 + epsilon)[:, 0, 0]
        runs["sampled"] = 1
    else:
        batch = Batch(
            weights=_triples(theta, epsilon),
            starts=_weighted(theta, epsilon, *start),
            started=np.zeros(1, np.int64),
            runs=runs,
            messages=messages,
        )
        _iterate_to_the_end(batch, schedule, n)
    runs["log_z"] += scaling.log_z
    return runs, messages


def _batch_size(count: int, n: int, threads: int) -> float:
    """Lanes idle at the end of a batch, so batches are as long as threads and memory allow."""
    for_threads = count if threads == 1 else count / (8 * threads)
    for_memory = _EDGES_PER_BATCH / n**2
    return max(_widths(n)[0], min(for_threads, for_memory))


def run_blocks(
    theta: Stack,
    epsilon: Stack | None,
    key: int,
    samples: Indices,
    schedule: Schedule,
    threads: int,
    keep_messages: bool,
) -> tuple[Runs, Floats]:
    """The runs (count,) and last messages (count, n² or 0, 6) of irreducible blocks (count, n, n).

    Block b starts from sample samples[b] of the stream `key`.
    """
    count, n = theta.shape[:2]

    def run(part: slice) -> tuple[Runs, Floats]:
        numbers = samples[part]
        if np.ptp(numbers) == 0:  # one start serves them all
            numbers = numbers[:1]
        start = random_starts(key, numbers, n)
        own_epsilon = None if epsilon is None else epsilon[part]
        return _run_batch(theta[part], own_epsilon, start, schedule, keep_messages)

    parts = batches(count, _batch_size(count, n, threads))
    threads = costs.within_memory(threads, costs.spa_bytes(n))
    runs, messages = zip(*ordered_map(run, parts, threads), strict=True)
    return np.concatenate(runs), np.concatenate(messages)
