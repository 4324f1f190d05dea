"""Glynn's formula with one small matrix per vector lane, and no balancing.

It is the first try at these sizes: quicker than Laplace expansion, and accurate for most matrices.
"""

import math

import numpy as np
from numpy.typing import NDArray

from betheperm.numerics.matrices.inputs import frozen
from betheperm.numerics.permanents.glynn import error_estimate
from betheperm.numerics.permanents.glynn_kernel import (
    RECORD,
    complex_terms,
    real_terms,
    store_record,
)
from betheperm.numerics.runtime.arrays import Floats, Stack
from betheperm.numerics.runtime.jit import kernel, subroutine
from betheperm.numerics.runtime.lanes import (
    WIDTH,
    aligned_zeros,
    fma,
    gather,
    lane,
    load,
    maximum,
    splat,
    store,
)
from betheperm.numerics.runtime.threads import batches, ordered_map

SIZES = range(8, 13)
_PAIR = 4 * WIDTH  # two columns, each (re, im)
# No product of twelve squared column norms in this range leaves that of doubles.
_SMALL, _LARGE = 1e-20, 1e20


@subroutine
def _tabulate(
    entries: Floats, pairs: int, fixed: int, first: int, rows: int, table: Floats
) -> None:
    """Records of row `fixed` plus every signed sum of `rows` rows, by doubling."""
    for pair in range(pairs):
        at = (fixed * pairs + pair) * _PAIR
        r1, i1 = load(entries, at), load(entries, at + WIDTH)
        r2, i2 = load(entries, at + 2 * WIDTH), load(entries, at + 3 * WIDTH)
        for row in range(first, first + rows):
            at = (row * pairs + pair) * _PAIR
            r1, i1 = r1 + load(entries, at), i1 + load(entries, at + WIDTH)
            r2, i2 = r2 + load(entries, at + 2 * WIDTH), i2 + load(entries, at + 3 * WIDTH)
        store_record(table, pair * RECORD, (r1, i1), (r2, i2))
        flip = splat(-2.0)
        for bit in range(rows):
            at = ((first + bit) * pairs + pair) * _PAIR
            for pattern in range(1 << bit):
                old = (pattern * pairs + pair) * RECORD
                r1 = fma(flip, load(entries, at), load(table, old))
                i1 = fma(flip, load(entries, at + WIDTH), load(table, old + WIDTH))
                r2 = fma(flip, load(entries, at + 2 * WIDTH), load(table, old + 2 * WIDTH))
                i2 = fma(flip, load(entries, at + 3 * WIDTH), load(table, old + 3 * WIDTH))
                store_record(table, old + (pairs << bit) * RECORD, (r1, i1), (r2, i2))


@kernel
def _sum_terms(
    parts: Floats,
    parities: Floats,
    starts: NDArray[np.uint32],
    entries: Floats,
    us: Floats,
    vs: Floats,
    out: Floats,
) -> None:
    """Rows of `out`: real part, imaginary part, total size, and product of the column norms.

    `parts` is (matrices, n, n, 1 or 2). For odd n, `entries` already holds the extra column.
    """
    count, n, _, depth = parts.shape
    pairs, table_rows, zero = (n + 1) // 2, n // 2, splat(0.0)
    span, mirror = pairs * RECORD, splat(-1.0 if table_rows % 2 else 1.0)
    for first in range(0, count, WIDTH):
        group, used = parts[first:], min(WIDTH, count - first)
        for slot in range(WIDTH):  # spare lanes repeat the last matrix
            starts[slot] = min(slot, used - 1) * n * n * depth
        norms = splat(1.0)
        least, most = splat(-_LARGE), zero  # the least is kept negated
        for j in range(n):
            square = zero
            for i in range(n):
                at, source = i * pairs * _PAIR + 2 * j * WIDTH, (i * n + j) * depth
                re = gather(group, starts, source)
                im = gather(group, starts, source + 1) if depth == 2 else zero
                store(entries, at, re)
                store(entries, at + WIDTH, im)
                square += fma(re, re, im * im)
            norms, least, most = norms * square, maximum(least, -square), maximum(most, square)
        _tabulate(entries, pairs, 0, 1, table_rows - 1, vs)
        _tabulate(entries, pairs, n - 1, table_rows, n - 1 - table_rows, us)
        total_re = total_im = total_size = zero
        for v in range(0, 1 << (table_rows - 1), 2):
            for u in range(1 << (n - 1 - table_rows)):
                if depth == 2:
                    re, im, size = complex_terms(us, u * span, vs, v * span, span, mirror, True)
                else:
                    re, im, size = real_terms(us, u * span, vs, v * span, span, mirror, True)
                parity = splat(parities[np.uint64(u)] * parities[np.uint64(v)])
                total_re, total_im = fma(parity, re, total_re), fma(parity, im, total_im)
                total_size += size
        for slot in range(used):
            row = out[first + slot]
            row[0], row[1] = lane(total_re, slot), lane(total_im, slot)
            row[2] = lane(total_size, slot)
            in_range = -lane(least, slot) > _SMALL and lane(most, slot) < _LARGE
            row[3] = math.sqrt(lane(norms, slot)) if in_range else np.nan


def small_permanents(stack: Stack, threads: int) -> tuple[NDArray[np.complex128], Floats]:
    """Permanents for n in SIZES, and their likely absolute errors (NaN if there is no telling)."""
    count, n = stack.shape[:2]
    parts, pairs = frozen(stack)[..., None].view(float), (n + 1) // 2
    parities = (-1.0) ** np.bitwise_count(np.arange(2 ** (n // 2)))
    values, errors = np.empty(count, complex), np.empty(count)

    def run(batch: slice) -> None:
        entries = aligned_zeros(n * pairs * _PAIR)
        if n % 2:  # a column whose signed sum is always 1
            entries[-2 * WIDTH : -WIDTH] = 1
        us, vs = aligned_zeros(2 * len(parities) * pairs * RECORD).reshape(2, -1)
        out = np.empty((batch.stop - batch.start, 4))
        _sum_terms(parts[batch], parities, np.empty(WIDTH, np.uint32), entries, us, vs, out)
        with np.errstate(all="ignore"):
            out[:, :3] *= 2.0 ** (1 - n)
            values[batch] = out.view(complex)[:, 0]
            errors[batch] = error_estimate(n, out[:, 2], out[:, 3])

    # The same number of tasks for each thread, from one to twenty milliseconds long.
    tasks = threads * math.ceil(count / threads / 2 ** (24 - n))
    size = max(math.ceil(count / tasks), 2 ** (19 - n))
    ordered_map(run, batches(count, size), threads)
    return values, errors
