"""Glynn's formula for 8 <= n <= 12, with no balancing: quicker than Laplace expansion.

A term is the product over the columns of u + v, the signed sums of two groups of rows. Columns go
in pairs, and the term for -v comes nearly free with that for v:

    (u1 - v1)(u2 - v2) = 2 u1 u2 + 2 v1 v2 - (u1 + v1)(u2 + v2)

The signs of LANE_ROWS rows of v cut the sum into WIDEST slices. A stack has one matrix in each
lane, and does the slices in turn. A lone matrix has one slice in each lane, and gets the same bits.
"""

import math

import numpy as np

from betheperm.numerics.permanents.dense.glynn_tables import LANE_ROWS, LANE_SIGNS, PARITIES
from betheperm.numerics.permanents.dense.side_by_side import (
    MAX_SIZE,
    SmallMethod,
    Starts,
    entry_of,
    point_at,
    report,
    safe_norm,
)
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.complex_lanes import (
    Complex,
    load_complex,
    minus,
    plus,
    plus_scaled,
    squared_modulus,
    store_complex,
    taxicab_norm,
    times,
)
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.lanes import (
    WIDEST,
    WIDTH,
    Lanes,
    aligned_zeros,
    broadcast,
    keep_rolled,
    lane,
    load,
    maximum,
    splat,
)

MIN_SIZE = 8
_MAX_U_ROWS = 4  # with a free sign; a larger table would not stay in the level-1 cache
_NO_SLICE = -1
_NUMBER = 2 * WIDTH  # the real parts of all lanes, then the imaginary parts
_RECORD = 3 * _NUMBER  # a table's x1, x2 and 2 x1 x2, for one pattern and one pair of columns

# A permanent is kept if it is this large beside the mean size of its terms, times √n. Its error is
# then about 3e-12: far less than is promised, since the next try is cheap.
_SHARE_OF_TERMS = 2.0**-53 / 3e-12


def _share_of_norms(n: int) -> float:
    """The same beside the product of the column norms.

    A factor that cancels in every term hides its rounding error, which the other n - 2 columns
    multiply. By Hölder's inequality their mean product is largest for columns of equal entries.
    """
    moment = sum(math.comb(n, k) * abs(n - 2 * k) ** (n - 2) for k in range(n + 1)) / 2**n
    return float(moment / n ** (n / 2 - 1) * 2.0**-53 / 2e-10)


_SHARE_OF_NORMS = np.array([_share_of_norms(max(n, MIN_SIZE)) for n in range(MAX_SIZE + 1)])


@inlined
def _free_rows(n: int) -> tuple[int, int]:
    """How many rows of u, and of v, take both signs. Each has one more. Those of v are first."""
    u_rows = min(_MAX_U_ROWS, n - 2 - LANE_ROWS)
    return u_rows, n - 2 - u_rows


def _work_arrays(n: int) -> tuple[Starts, Floats]:
    pairs = (n + 1) // 2
    longest = pairs * max(n * 2 * _NUMBER, 2 ** max(_free_rows(n)) * _RECORD)
    work = aligned_zeros(3 * longest).reshape(3, longest)
    if n % 2:  # the last pair gets a column whose signed sum is always 1
        entries = work[0, : n * (n + 1) * _NUMBER].reshape(n, n + 1, 2, WIDTH)
        entries[n - 1, n, 0] = 1
    return np.empty(WIDTH, np.uint32), work


@inlined
def _load(group: Floats, starts: Starts, entries: Floats) -> Lanes:
    """Write `entries`, (n, 2 · pairs, _NUMBER), and return the product of the column norms."""
    n = group.shape[1]
    point_at(group, starts)
    norms = splat(1.0)
    for j in range(n):
        square = splat(0.0)
        for i in range(n):
            keep_rolled()
            entry = entry_of(group, starts, i, j)
            store_complex(entries, (i * (n + n % 2) + j) * _NUMBER, WIDTH, entry, True)
            square += squared_modulus(entry, True)
        norms *= safe_norm(square)
    return norms


@inlined
def _load_pair(array: Floats, at: int) -> tuple[Complex, Complex]:
    return load_complex(array, at, WIDTH), load_complex(array, at + _NUMBER, WIDTH)


@inlined
def _store_record(table: Floats, at: int, x1: Complex, x2: Complex, is_complex: bool) -> None:
    store_complex(table, at, WIDTH, x1, is_complex)
    store_complex(table, at + _NUMBER, WIDTH, x2, is_complex)
    store_complex(table, at + 2 * _NUMBER, WIDTH, times(plus(x1, x1), x2, is_complex), is_complex)


@inlined
def _tabulate(
    entries: Floats,
    pairs: int,
    first_row: int,
    rows: int,
    first_slice: int,
    table: Floats,
    is_complex: bool,
) -> None:
    """Write `table`, (patterns, pairs, _RECORD): the signed sums of `rows` rows, plus the next row.

    Unless `first_slice` is _NO_SLICE, the first LANE_ROWS signs are no part of the patterns, and
    the lanes take them from that slice on. Each sum meets the same roundings either way.
    """
    row_length, flip = 2 * pairs * _NUMBER, splat(-2.0)
    lane_rows = 0 if first_slice == _NO_SLICE else LANE_ROWS
    for pair in range(pairs):
        first_at = first_row * row_length + 2 * pair * _NUMBER
        x1, x2 = _load_pair(entries, first_at + rows * row_length)
        for row in range(rows):
            keep_rolled()
            entry1, entry2 = _load_pair(entries, first_at + row * row_length)
            x1, x2 = plus(x1, entry1), plus(x2, entry2)
        for row in range(lane_rows):
            keep_rolled()
            flips = load(LANE_SIGNS, row * WIDEST + first_slice) - splat(1.0)
            entry1, entry2 = _load_pair(entries, first_at + row * row_length)
            x1, x2 = plus_scaled(x1, flips, entry1), plus_scaled(x2, flips, entry2)
        _store_record(table, pair * _RECORD, x1, x2, is_complex)
    span = pairs * _RECORD
    for bit in range(rows - lane_rows):  # each row doubles the table
        row_at = (first_row + lane_rows + bit) * row_length
        for pattern in range(1 << bit):
            for pair in range(pairs):
                keep_rolled()
                at = pattern * span + pair * _RECORD
                x1, x2 = _load_pair(table, at)
                entry1, entry2 = _load_pair(entries, row_at + 2 * pair * _NUMBER)
                x1, x2 = plus_scaled(x1, flip, entry1), plus_scaled(x2, flip, entry2)
                _store_record(table, at + (span << bit), x1, x2, is_complex)


@inlined
def _factors(
    us: Floats, u: int, vs: Floats, v: int, is_odd: bool, is_complex: bool
) -> tuple[Complex, Complex]:
    """One pair's factors for v and for -v, from the records at two offsets."""
    (u1, u2), (v1, v2) = _load_pair(us, u), _load_pair(vs, v)
    x1, x2 = plus(u1, v1), plus(u2, v2)
    factor = times(x1, x2, is_complex)
    both = plus(load_complex(us, u + 2 * _NUMBER, WIDTH), load_complex(vs, v + 2 * _NUMBER, WIDTH))
    if is_odd and not is_complex:  # gives the multipliers as much to do as the adders
        return factor, plus_scaled(both, -x1[0], x2)
    return factor, minus(both, factor)


@inlined
def _sum_slice(
    us: Floats, vs: Floats, n: int, first_v: int, v_step: int, is_complex: bool
) -> tuple[Complex, Lanes]:
    """The signed sum of a slice's terms, and their size. Its v lie `v_step` patterns apart."""
    u_rows, v_rows = _free_rows(n)
    span, zero = (n + 1) // 2 * _RECORD, splat(0.0)
    negated_v = splat(1.0 if v_rows % 2 else -1.0)
    total, size = (zero, zero), zero
    for v_pattern in range(1 << (v_rows - LANE_ROWS)):
        # An even pattern of u goes with the odd one after it, to keep the arithmetic units busy.
        for u_pattern in range(0, 1 << u_rows, 2):
            u, v = u_pattern * span, (first_v + v_pattern * v_step) * span
            even, even_mirror = _factors(us, u, vs, v, False, is_complex)
            odd, odd_mirror = _factors(us, u + span, vs, v, True, is_complex)
            for step in range(_RECORD, span, _RECORD):
                keep_rolled()
                factor, mirror = _factors(us, u + step, vs, v + step, False, is_complex)
                even = times(even, factor, is_complex)
                even_mirror = times(even_mirror, mirror, is_complex)
                if is_complex and WIDTH < WIDEST:
                    keep_rolled()  # has v loaded again: 16 registers cannot keep it too
                factor, mirror = _factors(us, u + span + step, vs, v + step, True, is_complex)
                odd = times(odd, factor, is_complex)
                odd_mirror = times(odd_mirror, mirror, is_complex)
            four = plus_scaled(minus(even, odd), negated_v, minus(even_mirror, odd_mirror))
            parity = broadcast(PARITIES, (v_pattern << u_rows) + u_pattern)
            total = plus_scaled(total, parity, four)
            even_size = taxicab_norm(even, is_complex) + taxicab_norm(even_mirror, is_complex)
            odd_size = taxicab_norm(odd, is_complex) + taxicab_norm(odd_mirror, is_complex)
            size += even_size + odd_size
    return (total[0], total[1] if is_complex else zero), size


@inlined
def _sum_terms(work: Floats, n: int, is_lone: bool, is_complex: bool) -> tuple[Complex, Lanes]:
    """The signed sum of all terms of the loaded matrices, and that of their sizes."""
    entries, us, vs = work[0], work[1], work[2]
    pairs, zero = (n + 1) // 2, splat(0.0)
    u_rows, v_rows = _free_rows(n)
    _tabulate(entries, pairs, v_rows + 1, u_rows, _NO_SLICE, us, is_complex)
    total, size = (zero, zero), zero
    slices_at_once = WIDTH if is_lone else 1
    for first in range(0, WIDEST, slices_at_once):
        keep_rolled()
        if is_lone or first == 0:
            _tabulate(entries, pairs, 0, v_rows, first if is_lone else _NO_SLICE, vs, is_complex)
        first_v, v_step = (0, 1) if is_lone else (first, WIDEST)
        sums, sizes = _sum_slice(us, vs, n, first_v, v_step, is_complex)
        for slot in range(slices_at_once):
            keep_rolled()
            one_sum = (splat(lane(sums[0], slot)), splat(lane(sums[1], slot))) if is_lone else sums
            total = plus_scaled(total, broadcast(PARITIES, first + slot), one_sum)
            size += splat(lane(sizes, slot)) if is_lone else sizes
    return total, size


@kernel
def _permanents(stack: Floats, starts: Starts, work: Floats, results: Floats) -> bool:
    """Sum Glynn's formula for each matrix, and return whether all results are accurate.

    Parameters
    ----------
    stack : (matrices, n, n, 1 or 2), read
        Real entries, or real and imaginary parts.
    starts, work : written
        From `_work_arrays`.
    results : (matrices, FIELDS), written
    """
    count, n, _, depth = stack.shape
    per_term = splat(1.0 / (1 << (n - 1)))
    all_accurate = True
    for first in range(0, count, WIDTH):
        norms = _load(stack[first:], starts, work[0])
        is_lone = first == count - 1
        # With a constant last argument, each call compiles to loops without that test.
        if depth == 2:
            total, size = _sum_terms(work, n, is_lone, True)
        else:
            total, size = _sum_terms(work, n, is_lone, False)
        by_terms = size * per_term * splat(math.sqrt(n) * _SHARE_OF_TERMS)
        enough = maximum(by_terms, norms * splat(_SHARE_OF_NORMS[n]))  # NaN if `norms` is
        values = total[0] * per_term, total[1] * per_term
        all_accurate &= report(values, enough, results[first:])
    return all_accurate


SMALL_GLYNN = SmallMethod(_permanents, _work_arrays)
