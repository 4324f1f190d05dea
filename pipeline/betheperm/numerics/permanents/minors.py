"""All the permanents of a matrix without one row and one column."""

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.matrices.inputs import as_stack
from betheperm.numerics.permanents.permanent import permanent
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arrays import Stack


def permanent_minors(
    a: ArrayLike, *, threads: int | None = None, max_size: int = costs.MAX_PERMANENT_SIZE
) -> Stack:
    """Entry (i, j) is the permanent of `a` without row i and column j."""
    stack, shape = as_stack(a, "a")
    n = stack.shape[1]
    minors = np.empty_like(stack)
    for i, j in np.ndindex(n, n):
        without = np.delete(np.delete(stack, i, axis=1), j, axis=2)
        minors[:, i, j] = permanent(without, threads=threads, max_size=max_size)
    return minors.reshape(*shape, n, n)
