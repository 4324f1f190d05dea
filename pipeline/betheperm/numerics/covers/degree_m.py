"""Z_B,M for any degree M, from listed or randomly drawn covers."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.covers.double_cover import double_cover_logs
from betheperm.numerics.matrices.inputs import as_graph, shaped
from betheperm.numerics.permanents.partition_sum import partition_logs
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arguments import as_count, as_seed
from betheperm.numerics.runtime.arrays import Floats, Indices, Stack
from betheperm.numerics.runtime.logarithms import log_mean_exp
from betheperm.numerics.runtime.threads import batches, ordered_map, thread_count
from betheperm.numerics.sampling.philox import uniform_pairs
from betheperm.numerics.sampling.seeds import derive_key

_DEFAULT_SAMPLES = 10_000
_MOST_LISTED, _MOST_LISTED_TERMS = 10**6, 2**31


@dataclass(frozen=True)
class CoverAverage:
    """What `cover_average` returns.

    log_z: ln Z_B,M, a scalar for one matrix or an array for a stack.
    standard_error: that of log_z; 0 if it is exact.
    exact: whether all covers were averaged, and not a sample of them.
    """

    log_z: Any
    standard_error: Any
    exact: bool


def _listable(n: int, degree: int, with_epsilon: bool) -> bool:
    if (n - 1) ** 2 * math.lgamma(degree + 1) > math.log(_MOST_LISTED):
        return False
    terms = math.comb(2 * n * degree, n * degree) if with_epsilon else 2 ** (n * degree)
    return bool(math.factorial(degree) ** (n - 1) ** 2 * terms <= _MOST_LISTED_TERMS)


def _lift(matrix: Stack, permutations: Indices) -> Stack:
    """Replace entry (i, j) by itself times a permutation matrix, given for i, j ≥ 1.

    Fixing the identity in the first row and column only relabels a cover's nodes.
    """
    count, n, degree = len(permutations), len(matrix), permutations.shape[-1]
    every = np.tile(np.arange(degree), (count, n, n, 1))
    every[:, 1:, 1:] = permutations.reshape(count, n - 1, n - 1, degree)
    lifted = np.eye(degree)[every] * matrix[:, :, None, None]
    return np.ascontiguousarray(lifted.swapaxes(2, 3)).reshape(count, n * degree, n * degree)


def _cover_logs(
    theta: Stack, epsilon: Stack | None, degree: int, count: int, key: int | None, threads: int
) -> Floats:
    """ln Z of `count` covers: all of them in order, or drawn from the stream `key`."""
    n, edges = len(theta), (len(theta) - 1) ** 2
    listed = np.array(list(itertools.permutations(range(degree)))) if key is None else None

    def run(batch: slice) -> Floats:
        numbers = np.arange(batch.start, batch.stop)
        if listed is not None:
            permutations = listed[numbers[:, None] // len(listed) ** np.arange(edges) % len(listed)]
        else:
            draws = uniform_pairs(key or 0, numbers, edges * degree)[0]
            permutations = draws.reshape(len(numbers), edges, degree).argsort(axis=-1)
        extra = None if epsilon is None else _lift(epsilon, permutations)
        return partition_logs(_lift(theta, permutations), extra, 1, n * degree)

    seconds = costs.permanent_seconds if epsilon is None else costs.epsilon_sum_seconds
    if epsilon is not None:
        threads = costs.within_memory(threads, costs.epsilon_sum_bytes(n * degree))
    return np.concatenate(ordered_map(run, batches(count, 0.02 / seconds(n * degree)), threads))


def _log_mean(logs: Floats, sampled: bool) -> tuple[float, float]:
    log_mean = float(log_mean_exp(logs))
    if log_mean == -np.inf:
        return -np.inf, np.inf if sampled else 0.0
    over_mean = np.exp(logs - log_mean)
    error = over_mean.std(ddof=1) / math.sqrt(len(logs)) if sampled else 0.0
    return log_mean, error


def cover_average(
    theta: ArrayLike,
    degree: int,
    epsilon: ArrayLike | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    max_size: int | None = None,
) -> CoverAverage:
    """Z_B,M, the M-th root of the mean of Z over all covers of degree M.

    It is exact for M = 1, for M = 2 up to n = 14 without epsilon, and where the (M!)^((n-1)²)
    distinct covers can be listed in some seconds. Otherwise, or if `samples` is given, it is a
    Monte Carlo mean over that many covers (10,000 by default). Z is heavy-tailed over covers, so a
    standard error above about 0.1 / M is itself unreliable. A cover has size n M, which `max_size`
    limits as in `log_partition_sum`.

    >>> result = cover_average(np.ones((2, 2)), 3)
    >>> result.exact, round(float(np.exp(3 * result.log_z)), 9)
    (True, 20.0)
    """
    stack, extra, shape = as_graph(theta, epsilon)
    n, degree, threads = stack.shape[1], as_count(degree, "degree"), thread_count(threads)
    key = derive_key(as_seed(seed), "covers")
    count = _DEFAULT_SAMPLES if samples is None else as_count(samples, "samples", least=2)
    limit = None if max_size is None else as_count(max_size, "max_size")
    no_error = shaped(np.zeros(len(stack)), shape)
    if degree == 1 or n <= 1:
        return CoverAverage(
            shaped(partition_logs(stack, extra, threads, limit), shape), no_error, True
        )
    if samples is None and degree == 2 and extra is None and n <= costs.MAX_DOUBLE_COVER_SIZE:
        return CoverAverage(shaped(double_cover_logs(stack, threads, n)[0], shape), no_error, True)

    exact = samples is None and _listable(n, degree, extra is not None)
    if exact:
        count = math.factorial(degree) ** (n - 1) ** 2
    default, seconds = (
        (costs.MAX_PERMANENT_SIZE, costs.permanent_seconds)
        if extra is None
        else (costs.MAX_EPSILON_SIZE, costs.epsilon_sum_seconds)
    )
    work = f"a mean over {count} covers, each"
    costs.require_within(work, n * degree, limit or default, lambda size: count * seconds(size))
    means = np.empty((len(stack), 2))
    for b, matrix in enumerate(stack):
        weights = None if extra is None else extra[b]
        logs = _cover_logs(matrix, weights, degree, count, None if exact else key, threads)
        means[b] = _log_mean(logs, sampled=not exact)
    return CoverAverage(
        shaped(means[:, 0] / degree, shape), shaped(means[:, 1] / degree, shape), exact
    )
