"""Glynn's terms in double-double arithmetic: each number is the sum of a high and a low double.

The high parts of the entries lie on one grid, so that their signed sums are exact, and adding two
sums takes one addition for each part. Only products and the total need error-free transformations.
"""

from typing import TypeAlias

from betheperm.numerics.permanents.dense.glynn_tables import parity_of
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    fma,
    keep_rolled,
    load,
    splat,
    square_root,
    store,
)

TABLE_ROWS = 5
PATTERNS = 2**TABLE_ROWS
# The rows of the totals. SENSITIVITY adds up how far a unit error in every factor moves a term.
REAL_HIGH, REAL_LOW, IMAGINARY_HIGH, IMAGINARY_LOW, SENSITIVITY, TOTALS = range(6)

_Double: TypeAlias = tuple[Lanes, Lanes]  # (high, low)


@inlined
def _two_sum(a: Lanes, b: Lanes) -> _Double:
    """Knuth's sum of two doubles: the rounded sum, and exactly what the rounding lost."""
    total = a + b
    b_kept = total - a
    return total, (a - (total - b_kept)) + (b - b_kept)


@inlined
def _plus(a: _Double, b: _Double) -> _Double:
    high, lost = _two_sum(a[0], b[0])
    return high, lost + (a[1] + b[1])


@inlined
def _times(a: _Double, b: _Double) -> _Double:
    high = a[0] * b[0]
    lost = fma(a[0], b[0], -high)
    return high, fma(a[1], b[0], fma(a[0], b[1], lost))


@inlined
def _column_sum(table: Floats, row_sum: Floats, field: int, first_pattern: int) -> _Double:
    """The real or the imaginary part of one factor. `field` is the position of its high part."""
    high = load(table, field * PATTERNS + first_pattern) + broadcast(row_sum, field)
    low = load(table, (field + 1) * PATTERNS + first_pattern) + broadcast(row_sum, field + 1)
    # Dekker's shorter sum is exact here, since `high` lies on a grid that is coarser than `low`'s.
    rounded = high + low
    return rounded, low - (rounded - high)


@inlined
def _term(
    table: Floats, row_sum: Floats, first_pattern: int, is_complex: bool
) -> tuple[_Double, _Double, Lanes]:
    """The real and imaginary parts of WIDTH terms, and their sensitivities."""
    one, zero = splat(1.0), splat(0.0)
    re, im = (one, zero), (zero, zero)
    square, variance = one, zero  # of the product so far
    for field in range(0, table.shape[0], 4 if is_complex else 2):
        keep_rolled()
        factor_re = _column_sum(table, row_sum, field, first_pattern)
        factor_square = factor_re[0] * factor_re[0]
        if is_complex:
            factor_im = _column_sum(table, row_sum, field + 2, first_pattern)
            factor_square = fma(factor_im[0], factor_im[0], factor_square)
            next_re = _plus(_times(re, factor_re), _times((-im[0], -im[1]), factor_im))
            im = _plus(_times(re, factor_im), _times(im, factor_re))
            re = next_re
        else:
            re = _times(re, factor_re)
        variance = fma(variance, factor_square, square)
        square *= factor_square
    return re, im, square_root(variance)


@inlined
def _add_to(totals: Floats, at: int, sign: Lanes, term: _Double) -> None:
    """Add to the total whose high part starts at `at`, and keep its low part small."""
    total = load(totals, at), load(totals, at + PATTERNS)
    high, low = _two_sum(*_plus(total, (sign * term[0], sign * term[1])))
    store(totals, at, high)
    store(totals, at + PATTERNS, low)


@kernel
def sum_terms(
    table: Floats,
    rows: Floats,
    is_complex: bool,
    first: int,
    count: int,
    row_sum: Floats,
    totals: Floats,
) -> None:
    """Add up the terms of `count` sign patterns of the untabulated rows, from `first` on.

    A row has these fields for each column: the high and the low real part, and then, if
    `is_complex`, those of the imaginary part.

    Parameters
    ----------
    table : (fields, PATTERNS), read
        Row 0 plus the signed sums of the next TABLE_ROWS rows.
    rows : (n - 1 - TABLE_ROWS, fields rounded up to whole vectors), read
        The other rows. A set bit of a pattern gives a row a minus sign.
    row_sum : (fields rounded up to whole vectors), written
    totals : (TOTALS, PATTERNS), added to
        One for each pattern of the table, whose own parity is left to the caller.
    """
    for pattern in range(first, first + count):
        for offset in range(0, rows.shape[1], WIDTH):
            total = splat(0.0)
            for i in range(rows.shape[0]):
                keep_rolled()
                sign = splat(-1.0 if pattern >> i & 1 else 1.0)
                total = fma(sign, load(rows, i * rows.shape[1] + offset), total)
            store(row_sum, offset, total)
        parity = splat(parity_of(pattern))
        for at in range(0, PATTERNS, WIDTH):
            keep_rolled()
            if is_complex:
                re, im, sensitivity = _term(table, row_sum, at, True)
                _add_to(totals, IMAGINARY_HIGH * PATTERNS + at, parity, im)
            else:
                re, im, sensitivity = _term(table, row_sum, at, False)
            _add_to(totals, REAL_HIGH * PATTERNS + at, parity, re)
            at_sensitivity = SENSITIVITY * PATTERNS + at
            store(totals, at_sensitivity, load(totals, at_sensitivity) + sensitivity)
