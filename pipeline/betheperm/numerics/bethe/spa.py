"""The sum-product algorithm (SPA) on the double-edge graph, and its estimate of Z."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from betheperm.numerics.bethe import spa_kernel
from betheperm.numerics.bethe.beliefs import Beliefs, beliefs_from_messages
from betheperm.numerics.bethe.spa_kernel import Schedule
from betheperm.numerics.matrices.balance import Scaling, balance
from betheperm.numerics.matrices.blocks import irreducible_blocks
from betheperm.numerics.matrices.inputs import as_graph, shaped
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arguments import as_count, as_real, as_seed
from betheperm.numerics.runtime.arrays import Floats, Shape, Stack
from betheperm.numerics.runtime.lanes import WIDTH, aligned_zeros
from betheperm.numerics.runtime.threads import batches, checkpoint, ordered_map, thread_count
from betheperm.numerics.sampling.philox import uniform_pairs
from betheperm.numerics.sampling.seeds import derive_key

PHASE_THRESHOLD = 1e-6
_ORDINARY_COLUMN_SPREAD = 6  # bits
_MAX_BELIEF_BYTES = 4e9


@dataclass(frozen=True)
class SpaResult:
    """What `spa` returns: scalars for one matrix, arrays for a stack.

    log_z: ln Z_SPA. For an unconverged run, its mean over the last quarter of the iterations.
    converged: whether the residual fell to the tolerance. If not, the run is no fixed point.
    iterations: how many were run.
    residual: the largest gap between an edge's belief as its row and as its column see it.
    phase: "rank_one", "diagonal", "vertex", "mixed" or "unconverged".
    spread: the standard deviation that goes with an unconverged run's mean; otherwise 0.
    beliefs: the final beliefs, if they were asked for.
    """

    log_z: Any
    converged: Any
    iterations: Any
    residual: Any
    phase: Any
    spread: Any
    beliefs: Beliefs | None = None


def make_schedule(
    damping: float, tolerance: float, max_iterations: int, *, single_edge: bool = False
) -> Schedule:
    damping, tolerance = as_real(damping, "damping"), as_real(tolerance, "tolerance")
    if not 0 <= damping < 1:
        raise ValueError(f"damping must be at least 0 and below 1, not {damping}")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must be above 0 and below 1, not {tolerance}")
    cap = as_count(max_iterations, "max_iterations", most=2**53)
    stretch = max(2, math.ceil(cap / 4))
    # An odd stride, so that an oscillation of period two is seen from both sides.
    stride = stretch // 128 | 1
    return Schedule(damping, float(not single_edge), tolerance, cap, cap - stretch + 1, stride)


def random_starts(key: int, samples: NDArray[np.int64], n: int) -> tuple[Stack, Floats]:
    """(a, δ) of U diag(Exp(1), Exp(1)) U^H with U Haar on U(2), scaled by its (0, 0) entry."""
    draws = uniform_pairs(key, samples, 2 * n * n).reshape(2, len(samples), 2, n, n)
    first, second = -np.log(draws[:, :, 0])
    share, turn = draws[:, :, 1]  # |U00|² is uniform, and so is the phase
    corner = share * first + (1 - share) * second
    a = np.sqrt(share * (1 - share)) * (first - second) / corner * np.exp(2j * np.pi * turn)
    return a, first * second / corner**2


def _triples(a: Stack, b: Stack) -> Floats:
    triples = np.empty((*a.shape, 3))
    triples[..., 0], triples[..., 1], triples[..., 2] = a.real, a.imag, b
    return triples.reshape(len(a), -1, 3)


def _scaling(theta: Stack, epsilon: Stack | None) -> Scaling:
    """Scaling rows changes nothing but the messages' free factor, while scaling columns moves the
    start. Ordinary matrices keep their columns, and so start exactly as in the paper.
    """
    scaling = balance(theta, epsilon)
    rows, columns = scaling.rows, scaling.columns
    ordinary = np.ptp(columns, axis=1, keepdims=True) <= _ORDINARY_COLUMN_SPREAD
    return Scaling(rows, np.where(ordinary, columns.sum(1, keepdims=True) // len(rows.T), columns))


def _run_batch(
    theta: Stack,
    epsilon: Stack | None,
    start: tuple[Stack, Floats],
    schedule: Schedule,
    keep_messages: bool,
) -> tuple[Floats, Floats]:
    count, n = theta.shape[:2]
    scaling = _scaling(theta, epsilon)
    theta = scaling.apply(theta)
    extra = np.zeros(theta.shape) if epsilon is None else scaling.apply(epsilon, 2)
    # The start is the columns' message; the edge weight lies between it and the row.
    a, delta = start
    weighted = (theta.real**2 + theta.imag**2) * delta + extra * (delta + a.real**2 + a.imag**2)
    weights, starts = _triples(theta, extra), _triples(theta * a, weighted)
    results = np.zeros((count, spa_kernel.COLUMNS))
    messages = np.empty((count, n * n if keep_messages else 0, 6))
    if n == 1:  # a forced edge: exact as it stands
        results[:, spa_kernel.LOG_Z] = np.log(np.abs(theta) ** 2 + extra)[:, 0, 0]
        results[:, spa_kernel.SAMPLES] = messages[:] = 1
    else:
        edges, after = aligned_zeros(n * n * spa_kernel.RECORD), aligned_zeros(3 * n * WIDTH)
        owners = np.array([-1] * WIDTH + [0])
        work = edges, after, np.empty((n, 6)), np.empty(WIDTH), owners, results, messages
        budget = max(1, 5_000_000 // (n * n))
        while not spa_kernel.iterate(weights, starts, schedule, budget, *work):
            checkpoint(results[:, spa_kernel.ITERATIONS].mean() / schedule.max_iterations)
    results[:, spa_kernel.LOG_Z] += scaling.log_z
    return results, messages


def _run_blocks(
    theta: Stack,
    epsilon: Stack | None,
    key: int,
    samples: NDArray[np.int64],
    schedule: Schedule,
    threads: int,
    keep_messages: bool,
) -> tuple[Floats, Floats]:
    count, n = theta.shape[:2]

    def run(batch: slice) -> tuple[Floats, Floats]:
        if schedule.mixing:
            shared = np.ptp(samples[batch]) == 0
            start = random_starts(key, samples[batch][:1] if shared else samples[batch], n)
        else:  # a single-edge run starts from constant messages
            start = np.ones((1, n, n)), np.zeros((1, n, n))
        extra = None if epsilon is None else epsilon[batch]
        return _run_batch(theta[batch], extra, start, schedule, keep_messages)

    # Lanes idle at the end of a batch, so batches are as long as balance between threads allows.
    size = max(WIDTH, min(count / threads / (1 if threads == 1 else 8), 200_000 / n**2))
    done = ordered_map(run, batches(count, size), costs.within_memory(threads, costs.spa_bytes(n)))
    results, messages = map(np.concatenate, zip(*done, strict=True))
    return results, messages


def run_spa(
    theta: Stack,
    epsilon: Stack | None,
    key: int,
    samples: NDArray[np.int64],
    schedule: Schedule,
    threads: int,
    shape: Shape,
    *,
    beliefs: bool = False,
) -> SpaResult:
    """`spa` on checked stacks. Matrix b starts from sample samples[b] of the stream `key`."""
    count, n = theta.shape[:2]
    groups, matched = irreducible_blocks(theta, epsilon)
    if beliefs and not matched.all():
        raise ValueError("a matrix without a perfect matching has no beliefs: its Z is 0")
    log_z, variance = np.where(matched, 0.0, -np.inf), np.zeros(count)
    worst = np.zeros((count, spa_kernel.COLUMNS))
    messages = np.zeros((count, n, n, 6) if beliefs else 0)
    for group in groups:
        extra = None if epsilon is None else epsilon[group.index]
        results, final = _run_blocks(
            theta[group.index], extra, key, samples[group.owners], schedule, threads, beliefs
        )
        np.add.at(log_z, group.owners, results[:, spa_kernel.LOG_Z])
        spreads = results[:, spa_kernel.SQUARES] / results[:, spa_kernel.SAMPLES]
        np.add.at(variance, group.owners, spreads)
        np.maximum.at(worst, group.owners, results)
        if beliefs:
            messages[group.index] = final.reshape(-1, group.size, group.size, 6)

    residual = worst[:, spa_kernel.RESIDUAL]
    converged = (residual <= schedule.tolerance) & (np.isfinite(log_z) | ~matched)
    rank_one = worst[:, spa_kernel.DETERMINANT] < PHASE_THRESHOLD
    diagonal = worst[:, spa_kernel.OFF_DIAGONAL] < PHASE_THRESHOLD
    tests = [~converged, rank_one & diagonal, rank_one, diagonal]
    phase = np.select(tests, ["unconverged", "vertex", "rank_one", "diagonal"], "mixed")
    return SpaResult(
        log_z=shaped(log_z, shape),
        converged=shaped(converged, shape),
        iterations=shaped(worst[:, spa_kernel.ITERATIONS].astype(np.int64), shape),
        residual=shaped(residual.copy(), shape),
        phase=shaped(phase, shape),
        spread=shaped(np.sqrt(variance), shape),
        beliefs=beliefs_from_messages(messages.reshape(*shape, n, n, 6)) if beliefs else None,
    )


def spa(
    theta: ArrayLike,
    epsilon: ArrayLike | None = None,
    *,
    seed: int = 0,
    damping: float = 0.5,
    tolerance: float = 1e-10,
    max_iterations: int = 3000,
    threads: int | None = None,
    beliefs: bool = False,
) -> SpaResult:
    """Run the SPA as Zhou and Vontobel do: a random rank-2 start, flooding, and damping.

    `damping` is the share of the old message that is kept. The start depends on `seed` alone, so a
    matrix gives the same result by itself and in any stack. Check `.converged` and `.phase` before
    trusting `.log_z`. Beliefs take O(n³) memory; the rest takes O(n²).

    >>> result = spa(np.ones((3, 3)))
    >>> str(result.phase), round(float(result.log_z), 6)
    ('rank_one', 1.726092)
    """
    stack, weights, shape = as_graph(theta, epsilon)
    schedule = make_schedule(damping, tolerance, max_iterations)
    key = derive_key(as_seed(seed), "spa")
    belief_bytes = 32 * len(stack) * stack.shape[1] ** 3
    if beliefs and belief_bytes > _MAX_BELIEF_BYTES:
        raise costs.LimitError(
            f"these beliefs would take {belief_bytes / 1e9:.2g} GB, past the limit of "
            f"{_MAX_BELIEF_BYTES / 1e9:g} GB: ask for fewer or smaller matrices at a time"
        )
    samples = np.zeros(len(stack), np.int64)
    threads = thread_count(threads)
    return run_spa(stack, weights, key, samples, schedule, threads, shape, beliefs=beliefs)
