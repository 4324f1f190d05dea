"""Permanents of dense matrices: the cheapest formula that is accurate enough."""

import warnings

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.matrices.balance import balance
from betheperm.numerics.permanents import glynn_small, laplace
from betheperm.numerics.permanents.glynn import glynn_permanents
from betheperm.numerics.permanents.modular import IntegerMatrix, exact_permanent
from betheperm.numerics.permanents.scaled import Scaled
from betheperm.numerics.runtime import costs
from betheperm.numerics.runtime.arrays import Stack
from betheperm.numerics.runtime.threads import batches, ordered_map

_TOLERANCE = 1e-10  # for the error estimate: a tenth of what is promised


def _block_permanents(blocks: Stack, threads: int, max_size: int) -> Scaled:
    n = blocks.shape[1]
    scaling = balance(blocks)
    balanced, exponents = scaling.apply(blocks), scaling.exponent
    if n <= laplace.MAX_SIZE:
        values, accurate = laplace.laplace_permanents(balanced, threads, balanced=True)
    else:
        values, _, errors = glynn_permanents(balanced, threads, _TOLERANCE, balanced=True)
        accurate = errors <= _TOLERANCE * np.abs(values)
    for b in np.flatnonzero(~accurate):
        integers = IntegerMatrix.of(blocks[b])
        if integers.seconds() <= costs.permanent_seconds(max(max_size, costs.MAX_PERMANENT_SIZE)):
            values[b], exponents[b] = exact_permanent(integers, threads)
        else:
            warnings.warn(
                f"the terms of a {n} x {n} permanent cancel so far that it may have fewer than 9 "
                f"correct digits. Exact arithmetic would take about "
                f"{costs.describe_seconds(integers.seconds())} on one core; raise max_size to "
                "allow it.",
                RuntimeWarning,
                stacklevel=5,
            )
    return Scaled(values, exponents)


def dense_permanents(blocks: Stack, threads: int, max_size: int) -> Scaled:
    """Threads take many small blocks whole, and share the terms of large ones."""
    per_task = 0.01 / costs.permanent_seconds(blocks.shape[1])
    if not 2 <= per_task < len(blocks):
        return _block_permanents(blocks, threads, max_size)
    cuts = batches(len(blocks), per_task)
    parts = ordered_map(lambda cut: _block_permanents(blocks[cut], 1, max_size), cuts, threads)
    return Scaled(
        *map(np.concatenate, zip(*((p.mantissa, p.exponent) for p in parts), strict=True))
    )


def first_try(stack: Stack, threads: int) -> tuple[Scaled, NDArray[np.bool_]]:
    """Without looking for structure, and which results are accurate. NaN entries give none."""
    count, n = stack.shape[:2]
    if n > laplace.MAX_SIZE:
        values, exponents, errors = glynn_permanents(stack, threads, _TOLERANCE, balanced=False)
        return Scaled(values, exponents), errors < _TOLERANCE * np.abs(values)
    values, accurate = np.ones(count, complex), np.full(count, n == 0)
    if n in glynn_small.SIZES:
        values, errors = glynn_small.small_permanents(stack, threads)
        # Stricter, since the estimate is rougher without balancing and the next try is cheap.
        accurate = errors < _TOLERANCE / 30 * np.abs(values)
    if not accurate.all():
        rest = ~accurate if accurate.any() else slice(None)
        values[rest], accurate[rest] = laplace.laplace_permanents(
            stack[rest], threads, balanced=False
        )
    return Scaled(values, np.zeros(count, np.int64)), accurate
