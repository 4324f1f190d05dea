"""Covers as matrices: entry (i, j) becomes a block, itself times an M × M permutation matrix.

Relabelling a cover's nodes makes the permutations of the first row and column the identity, and
changes neither Z nor any mean. So a cover is given by the permutations of the other (n - 1)² edges.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from betheperm.numerics.runtime.arrays import Indices, Stack
from betheperm.numerics.sampling.philox import uniform_pairs


def cover_count(n: int, degree: int) -> int:
    """(M!)^((n - 1)²)."""
    return int(math.factorial(degree) ** (n - 1) ** 2)


@lru_cache(maxsize=1)
def _all_permutations(degree: int) -> Indices:
    return np.array(list(itertools.permutations(range(degree))))


def listed_covers(numbers: Indices, n: int, degree: int) -> Indices:
    """The covers with these numbers, of shape (covers, (n - 1)², M).

    A number's digits in base M! name the permutations of the edges.
    """
    permutations = _all_permutations(degree)
    base = len(permutations)
    digits = numbers[:, None] // base ** np.arange((n - 1) ** 2) % base
    return permutations[digits]


def random_covers(numbers: Indices, n: int, degree: int, key: int) -> Indices:
    """Uniformly random covers, of shape (covers, (n - 1)², M): these samples of stream `key`."""
    edges = (n - 1) ** 2
    uniforms, _ = uniform_pairs(key, numbers, edges * degree)
    return uniforms.reshape(len(numbers), edges, degree).argsort(axis=-1)


def lift(matrix: Stack, covers: Indices) -> Stack:
    """The matrices (covers, n M, n M) of these covers of one n × n matrix."""
    count, _, degree = covers.shape
    n = len(matrix)
    permutations = np.tile(np.arange(degree), (count, n, n, 1))
    permutations[:, 1:, 1:] = covers.reshape(count, n - 1, n - 1, degree)
    blocks = np.eye(degree)[permutations] * matrix[:, :, None, None]
    return np.ascontiguousarray(blocks.swapaxes(2, 3)).reshape(count, n * degree, n * degree)
