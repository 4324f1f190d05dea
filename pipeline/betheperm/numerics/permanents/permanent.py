"""The exact permanent: a method for each matrix, and a fallback where it is inaccurate."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from betheperm.numerics.matrices.blocks import irreducible_blocks, largest_block
from betheperm.numerics.matrices.inputs import as_stack, require_finite, shaped
from betheperm.numerics.permanents import laplace
from betheperm.numerics.permanents.dense import dense_permanents, first_try
from betheperm.numerics.permanents.scaled import Scaled, multiply_into
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arguments import as_count
from betheperm.numerics.runtime.arrays import Shape, Stack
from betheperm.numerics.runtime.threads import thread_count

_FIRST_TRY_SIZE = 24  # above it, looking for structure first costs next to nothing


def _by_blocks(stack: Stack, threads: int, max_size: int) -> Scaled:
    groups, matched = irreducible_blocks(stack)
    costs.require_within("a permanent", largest_block(groups), max_size, costs.permanent_seconds)
    mantissa, exponent = matched.astype(complex), np.zeros(len(stack), np.int64)
    for group in groups:
        factors = dense_permanents(stack[group.index], threads, max_size)
        multiply_into(Scaled(mantissa, exponent), group.owners, factors)
    return Scaled(mantissa, exponent)


def scaled_permanents(
    stack: Stack, threads: int, max_size: int = costs.MAX_PERMANENT_SIZE, shape: Shape | None = None
) -> Scaled:
    """The permanents of a stack. Given the user's `shape`, it also refuses non-finite entries."""
    count, n = stack.shape[:2]
    # For small matrices a scan would be a good part of the work, so it waits for a failure.
    if shape is not None and n > min(laplace.MAX_SIZE, max_size):
        require_finite(stack, shape, "a")
    if n > min(max_size, _FIRST_TRY_SIZE) or count == 0:
        return _by_blocks(stack, threads, max_size)
    result, accurate = first_try(stack, threads)
    if not accurate.all():
        rest = stack[~accurate]
        if shape is not None and not np.isfinite(rest).all():
            require_finite(stack, shape, "a")
        careful = _by_blocks(rest, threads, max_size)
        result.mantissa[~accurate], result.exponent[~accurate] = careful.mantissa, careful.exponent
    return result


def permanent(
    a: ArrayLike, *, threads: int | None = None, max_size: int = costs.MAX_PERMANENT_SIZE
) -> Any:
    """The permanent Σ_σ Π_i a[i, σ(i)] of a matrix, or of each in a stack (..., n, n).

    It is within 1e-9 relative of the permanent of the entries as doubles, and real for real input.
    Where the terms cancel too far for that, it is computed again in exact arithmetic.
    An irreducible block larger than `max_size` raises `LimitError`.

    >>> float(permanent([[1, 2], [3, 4]]))
    10.0
    """
    stack, shape = as_stack(a, "a", check_finite=False)
    result = scaled_permanents(stack, thread_count(threads), as_count(max_size, "max_size"), shape)
    values = result.value()
    # Mantissas that come with an exponent are within 2^±400, so most calls need no look.
    if np.abs(result.exponent).max(initial=0) > 500:
        tiny = np.maximum(np.abs(values.real), np.abs(values.imag)) < np.finfo(float).tiny
        if (np.isinf(values) | (tiny & (result.mantissa != 0))).any():
            warnings.warn(
                "a permanent is outside the range of double precision; log_partition_sum gives "
                "the logarithm of its squared modulus",
                RuntimeWarning,
                stacklevel=2,
            )
    return shaped(values if np.iscomplexobj(stack) else values.real.copy(), shape)
