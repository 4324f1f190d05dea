"""The sum-product algorithm (SPA) on the double-edge graph, its estimate of Z, and its phases."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from betheperm.numerics.bethe.beliefs import Beliefs, beliefs_from_messages
from betheperm.numerics.bethe.spa_kernel import Runs, Schedule
from betheperm.numerics.bethe.spa_runs import make_schedule, run_blocks
from betheperm.numerics.matrices.blocks import irreducible_blocks
from betheperm.numerics.matrices.inputs import as_graph, shaped
from betheperm.numerics.runtime.arguments import as_seed
from betheperm.numerics.runtime.arrays import FloatOrArray, Indices, Mask, Shape, Stack
from betheperm.numerics.runtime.costs import LimitError
from betheperm.numerics.runtime.threads import thread_count
from betheperm.numerics.sampling.seeds import derive_key

_DEFAULT_TOLERANCE = 1e-10
_ZERO_OVER_TOLERANCE = 1e4
_MAX_BELIEF_BYTES = 4e9


@dataclass(frozen=True)
class SpaResult:
    """What `spa` returns: scalars for one matrix, arrays for a stack.

    Attributes
    ----------
    log_z : float or ndarray
        ln Z_SPA. For an unconverged run, its mean over the last quarter of the iterations.
    converged : bool or ndarray
        Whether the residual fell to the tolerance. If not, the run is no fixed point.
    iterations : int or ndarray
        How many were run.
    residual : float or ndarray
        The largest gap between an edge's belief as its row and as its column see it.
    phase : str or ndarray
        What the edges' 2 × 2 beliefs look like, and so what Z_SPA is:

        - "rank_one": all have determinant zero, and Z_SPA = |perm_B θ|². It needs ε = 0.
        - "diagonal": all are diagonal, and Z_SPA estimates perm(|θ|² + ε), not Z.
        - "vertex": both, and Z_SPA is the weight of a single permutation.
        - "mixed": neither.
        - "unconverged": the run is no fixed point.
    spread : float or ndarray
        The standard deviation that goes with an unconverged run's mean; otherwise 0.
    beliefs : Beliefs or None
        The final beliefs, if they were asked for.

    Examples
    --------
    >>> result = spa([np.ones((3, 3)), np.eye(3)])
    >>> print(result.phase, result.converged)
    ['rank_one' 'vertex'] [ True  True]
    """

    log_z: FloatOrArray
    converged: np.bool_ | Mask
    iterations: np.int64 | Indices
    residual: FloatOrArray
    phase: np.str_ | NDArray[np.str_]
    spread: FloatOrArray
    beliefs: Beliefs | None = None


def _counts_as_zero(n: int, tolerance: float) -> float:
    """The level below which a determinant or an off-diagonal entry of a belief counts as zero.

    One that tends to zero stops at up to some hundred times the tolerance, whatever n is. One that
    the iteration sustains by itself is of order 1 / n or more on some edge. The level lies between
    the two, and is 1e-6 at the default tolerance.
    """
    tolerance = max(tolerance, _DEFAULT_TOLERANCE)  # rounding can end a stricter run early
    return min(_ZERO_OVER_TOLERANCE * tolerance, math.sqrt(tolerance), 0.25 / n)


def _degeneracies(runs: Runs, epsilon: Stack | None, zero: float) -> tuple[Mask, Mask]:
    """For each block: whether all its beliefs have rank one, and whether all are diagonal."""
    rank_one = runs["determinant"] < zero
    diagonal = runs["off_diagonal"] < zero
    if epsilon is not None:
        # Away from a vertex an edge with ε > 0 has a positive determinant. At about ε / |n θ|² it
        # can lie below any threshold, so it is not left to one.
        rank_one &= diagonal | ~epsilon.any(axis=(1, 2))
    return rank_one, diagonal


def _phase_names(converged: Mask, rank_one: Mask, diagonal: Mask) -> NDArray[np.str_]:
    first_that_holds = {
        "unconverged": ~converged,
        "vertex": rank_one & diagonal,
        "rank_one": rank_one,
        "diagonal": diagonal,
    }
    return np.select(list(first_that_holds.values()), list(first_that_holds), "mixed")


def run_spa(
    theta: Stack,
    epsilon: Stack | None,
    key: int,
    samples: Indices,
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
    log_z = np.where(matched, 0.0, -np.inf)
    variance = np.zeros(count)
    iterations = np.zeros(count, np.int64)
    residual = np.zeros(count)
    rank_one = np.ones(count, bool)
    diagonal = np.ones(count, bool)
    messages = np.zeros((count, n, n, 6) if beliefs else 0)

    # Each irreducible block runs by itself.
    for group in groups:
        owners = group.owners
        block_epsilon = None if epsilon is None else epsilon[group.index]
        runs, block_messages = run_blocks(
            theta[group.index], block_epsilon, key, samples[owners], schedule, threads, beliefs
        )
        np.add.at(log_z, owners, runs["log_z"])
        np.add.at(variance, owners, runs["squares"] / runs["sampled"])
        np.maximum.at(iterations, owners, runs["iterations"])
        np.maximum.at(residual, owners, runs["residual"])
        zero = _counts_as_zero(group.size, schedule.tolerance)
        block_rank_one, block_diagonal = _degeneracies(runs, block_epsilon, zero)
        rank_one[owners[~block_rank_one]] = False
        diagonal[owners[~block_diagonal]] = False
        if beliefs:
            messages[group.index] = block_messages.reshape(-1, group.size, group.size, 6)

    converged = (residual <= schedule.tolerance) & (np.isfinite(log_z) | ~matched)
    return SpaResult(
        log_z=shaped(log_z, shape),
        converged=shaped(converged, shape),
        iterations=shaped(iterations, shape),
        residual=shaped(residual, shape),
        phase=shaped(_phase_names(converged, rank_one, diagonal), shape),
        spread=shaped(np.sqrt(variance), shape),
        beliefs=beliefs_from_messages(messages.reshape(*shape, n, n, 6)) if beliefs else None,
    )


def _require_room_for_beliefs(count: int, n: int) -> None:
    needed = 2 * count * n**3 * np.dtype(complex).itemsize
    if needed > _MAX_BELIEF_BYTES:
        raise LimitError(
            f"these beliefs would take {needed / 1e9:.2g} GB, past the limit of "
            f"{_MAX_BELIEF_BYTES / 1e9:g} GB: ask for fewer or smaller matrices at a time"
        )


def spa(
    theta: ArrayLike,
    epsilon: ArrayLike | None = None,
    *,
    seed: int = 0,
    damping: float = 0.5,
    tolerance: float = _DEFAULT_TOLERANCE,
    max_iterations: int = 3000,
    threads: int | None = None,
    beliefs: bool = False,
) -> SpaResult:
    """Run the sum-product algorithm (SPA) on the double-edge graph, and estimate Z from it.

    Check `.converged` and `.phase` before trusting `.log_z`. For an estimate of the permanent with
    an error bar, use `estimate_permanent`.

    Parameters
    ----------
    theta : array_like, shape (..., n, n)
        A real or complex matrix, or a stack of them.
    epsilon : float or array_like, optional
        Non-negative edge weights ε: a number, one matrix, or an array of theta's shape.
    seed : int, default 0
        Chooses the random start. It depends on nothing else, so a matrix gives the same result by
        itself and in any stack.
    damping : float, default 0.5
        The share of the old message that is kept: at least 0 and below 1. The paper's is 0.5.
    tolerance : float, default 1e-10
        The residual at which a run has converged. Above about 1e-6 it blurs the phases.
    max_iterations : int, default 3000
        Where a run that has not converged is stopped.
    threads : int, optional
        By default all usable cores. The result does not depend on it.
    beliefs : bool, default False
        Whether to return the beliefs too. They take O(n³) memory, and the rest O(n²).

    Returns
    -------
    SpaResult
        ln Z_SPA, how the run ended, and its phase.

    Raises
    ------
    LimitError
        If the beliefs would take more than 4 GB.
    ValueError
        If theta is not square or not finite, epsilon is negative, a setting is out of range, or
        beliefs are asked of a matrix without a perfect matching.
    TypeError
        If an entry is not a number.

    Notes
    -----
    The random start of rank two, the flooding schedule and the damping are those of Section III and
    Appendix C of Zhou and Vontobel. They give no formula for the estimate. It is taken to be

        ln Z_SPA = Σ_rows ln z + Σ_columns ln z - Σ_edges ln z,

    where each z is the sum of the entries of an unnormalised belief.

    Examples
    --------
    >>> result = spa(np.ones((3, 3)))
    >>> str(result.phase), round(float(result.log_z), 6)
    ('rank_one', 1.726092)
    >>> str(spa(np.ones((3, 3)), epsilon=0.2).phase)
    'mixed'
    """
    stack, epsilons, shape = as_graph(theta, epsilon)
    count, n = stack.shape[:2]
    schedule = make_schedule(damping, tolerance, max_iterations)
    key = derive_key(as_seed(seed), "spa")
    if beliefs:
        _require_room_for_beliefs(count, n)
    same_start = np.zeros(count, np.int64)
    threads = thread_count(threads)
    return run_spa(stack, epsilons, key, same_start, schedule, threads, shape, beliefs=beliefs)
