"""Permanents of larger matrices by Glynn's formula, with an estimate of the rounding error.

perm A = 2^(1-n) Σ_δ (Π_i δ_i) Π_j Σ_i δ_i A_ij, over signs δ with one of them fixed.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.matrices.inputs import frozen
from betheperm.numerics.permanents.glynn_kernel import (
    COLUMN_NORMS,
    EXPONENT,
    MAX_TABLE,
    MAX_TABLE_ROWS,
    OUTPUTS,
    RECORD,
    SIZE,
    TILE,
    TILE_ROWS,
    sum_tiles,
)
from betheperm.numerics.runtime.arrays import Floats, Indices, Stack
from betheperm.numerics.runtime.lanes import WIDTH, aligned_zeros
from betheperm.numerics.runtime.threads import batches, ordered_map

_TASK_TERMS = 2**22  # about 15 ms
_AVERAGING_SIZE, _AVERAGING_GAIN = 20, 10


@cache
def _signs() -> Floats:
    signs = 1.0 - 2.0 * (np.arange(MAX_TABLE) >> np.arange(MAX_TABLE_ROWS - 1)[:, None] & 1)
    return np.append(signs, signs.prod(axis=0))


def _has_few_repeats(stack: Stack) -> NDArray[np.bool_]:
    count, n = stack.shape[:2]
    # Compared as mantissas, since balancing makes entries equal that differ by a power of two.
    mantissas = np.frexp(np.maximum(abs(stack.real), abs(stack.imag)))[0].reshape(count, -1)
    distinct = (np.diff(np.sort(mantissas, axis=1), axis=1) > 1e-14).sum(axis=1)
    return np.asarray(distinct >= n * n // 3)


def error_estimate(n: int, mean_term: Floats, column_norms: Floats) -> Floats:
    """An estimate, not a bound: the accuracy tests hold it against exact arithmetic."""
    # Column sums can cancel in every term; the terms' own size then hides the error.
    return np.asarray(2.0**-53 * math.sqrt(n) * np.maximum(mean_term, 0.5**n * column_norms))


def _sums(stack: Stack, threads: int, balanced: bool) -> Floats:
    count, n = stack.shape[:2]
    entries, width = frozen(stack)[..., None].view(float), 2 * (n + n % 2)
    table_rows = min(MAX_TABLE_ROWS, n - 1 - TILE_ROWS)
    tiles = 2 ** (n - 1 - TILE_ROWS - table_rows)
    # The cut into parts depends on n alone, so threads cannot change the order of a sum.
    part_tiles = min(tiles, max(32, min(tiles // 8, _TASK_TERMS >> TILE_ROWS + table_rows)))
    parts = tiles // part_tiles
    groups = batches(count, 1 if parts > 1 else _TASK_TERMS / 2**n)
    out = np.zeros((parts, count, OUTPUTS))

    def run(task: int) -> None:
        group, part = groups[task // parts], task % parts
        tables = aligned_zeros((TILE + 2 ** (table_rows - 1)) // WIDTH * width // 4 * RECORD)
        work = _signs(), tables, np.zeros((n + 1, width)), np.empty((n + 3, n))
        share = table_rows, part * part_tiles, part_tiles
        sum_tiles(entries[group], balanced, *share, *work, out[part, group])

    ordered_map(run, range(len(groups) * parts), threads)
    if parts > 1:
        out[0, :, :COLUMN_NORMS] = out[:, :, :COLUMN_NORMS].sum(axis=0)
    out[0, :, :COLUMN_NORMS] *= 2.0 ** (1 - n)
    return np.asarray(out[0])


def glynn_permanents(
    stack: Stack, threads: int, tolerance: float, *, balanced: bool
) -> tuple[NDArray[np.complex128], Indices, Floats]:
    """For n >= 10: m and e with permanent m · 2^e, and the likely absolute error of m.

    Unless the stack is `balanced`, a matrix with zeros or a wide range is not attempted, and has
    m = 0 with error 0. The estimate is refined only where it is above `tolerance`, relative.
    """
    n, sums = stack.shape[1], _sums(stack, threads, balanced)
    values, mean_term, norms = (
        sums[:, :SIZE].view(complex)[:, 0],
        sums[:, SIZE],
        sums[:, COLUMN_NORMS],
    )
    errors, moduli = error_estimate(n, mean_term, norms), np.abs(values)
    doubtful = errors > tolerance * moduli
    if n >= _AVERAGING_SIZE and doubtful.any():
        # If no few terms dominate and none repeat, their errors are independent and average out.
        # Those of the tables are shared by many terms, and stay in proportion to the sum.
        averaged = errors / _AVERAGING_GAIN + error_estimate(n, moduli, 0 * norms)
        errors = np.where(
            doubtful & (mean_term < norms) & _has_few_repeats(stack), averaged, errors
        )
    return values, sums[:, EXPONENT].astype(np.int64), errors
