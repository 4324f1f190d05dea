"""Sparse matrices whose permanents have been published or have a closed form."""

import itertools
import math

import mpmath
import numpy as np
import scipy.sparse

C60_PERMANENT = 395_974_320


def band(n, diagonals):
    """With the k-th of `diagonals` all along one diagonal, and the middle one on the main."""
    offsets = np.arange(len(diagonals)) - len(diagonals) // 2
    return scipy.sparse.diags_array(diagonals, offsets=offsets, shape=(n, n), dtype=None).tocsr()


def fibonacci(k):
    """F(n + 1) is the permanent of the n x n tridiagonal matrix of ones."""
    current, following = 0, 1
    for _ in range(k):
        current, following = following, current + following
    return current


def domino_board(side):
    """Black squares by white ones, with 1 where they touch."""
    squares = np.array(list(itertools.product(range(side), repeat=2)))
    is_black = squares.sum(axis=1) % 2 == 0
    distances = np.abs(squares[is_black, None] - squares[~is_black]).sum(axis=2)
    return (distances == 1).astype(int)


def domino_tilings(side):
    """Kasteleyn's formula, for an even side."""
    with mpmath.workdps(side * side):
        steps = range(1, side // 2 + 1)
        squares = [4 * mpmath.cospi(mpmath.mpf(k) / (side + 1)) ** 2 for k in steps]
        return int(mpmath.nint(math.prod(x + y for x in squares for y in squares)))


def c60():
    """The adjacency matrix of the truncated icosahedron, whose corners are cut from these edges."""
    golden = (1 + math.sqrt(5)) / 2
    signed = itertools.product((1, -1), (golden, -golden), range(3))
    icosahedron = np.array([np.roll([0, y, z], shift) for y, z, shift in signed])
    edges = [(p, q) for p in icosahedron for q in icosahedron if abs(math.dist(p, q) - 2) < 1e-9]
    corners = np.array([(2 * p + q) / 3 for p, q in edges])
    distances = np.linalg.norm(corners[:, None] - corners, axis=2)
    return np.isclose(distances, 2 / 3).astype(int)


def shuffled(random, a):
    """With the rows and the columns each in a random order."""
    return a[random.permutation(a.shape[0])][:, random.permutation(a.shape[1])]
