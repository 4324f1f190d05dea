"""The inner loops of Glynn's formula.

A term is a product over columns of u + v, where v is the signed sum of the first rows and u that
of the others. Values of v are tabulated and fill the vector lanes. Columns go in pairs, and the
term for -v comes nearly free with that for v:

    (u1 - v1)(u2 - v2) = 2 u1 u2 + 2 v1 v2 - (u1 + v1)(u2 + v2)

so two terms cost three complex products per pair of columns, not four.
"""

import math
from typing import TypeAlias

from betheperm.numerics.matrices.balance import is_wild, sinkhorn
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.jit import inlined, kernel, subroutine
from betheperm.numerics.runtime.lanes import (
    WIDTH,
    Lanes,
    absolute,
    broadcast,
    fma,
    lane,
    load,
    splat,
    store,
)

TILE_ROWS = 5  # rows whose signs vary within one table of u
TILE = 1 << TILE_ROWS
MAX_TABLE_ROWS = 9
MAX_TABLE = 1 << (MAX_TABLE_ROWS - 1)
# Tables hold, for WIDTH sign patterns and one pair of columns: x1, x2, 2 x1 x2, each (re, im).
RECORD = 6 * WIDTH
# Columns of the output. The first three are sums over terms; the others describe the matrix.
REAL, IMAGINARY, SIZE, COLUMN_NORMS, EXPONENT, OUTPUTS = range(6)

Complex: TypeAlias = tuple[Lanes, Lanes]


@inlined
def _times(a: Complex, b: Complex) -> Complex:
    return fma(a[0], b[0], -(a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@inlined
def store_record(table: Floats, at: int, first: Complex, second: Complex) -> None:
    re, im = _times((first[0] + first[0], first[1] + first[1]), second)
    store(table, at, first[0])
    store(table, at + WIDTH, first[1])
    store(table, at + 2 * WIDTH, second[0])
    store(table, at + 3 * WIDTH, second[1])
    store(table, at + 4 * WIDTH, re)
    store(table, at + 5 * WIDTH, im)


@subroutine
def _tabulate(
    matrix: Floats, first_row: int, rows: int, base: Floats, signs: Floats, table: Floats
) -> None:
    """Records of `base` plus every signed sum of `rows` rows."""
    pairs = matrix.shape[1] // 4
    for group in range((1 << rows) // WIDTH):
        for pair in range(pairs):
            k = 4 * pair
            r1, i1 = splat(base[k]), splat(base[k + 1])
            r2, i2 = splat(base[k + 2]), splat(base[k + 3])
            for row in range(rows):
                sign, i = load(signs, row * MAX_TABLE + group * WIDTH), first_row + row
                r1, i1 = fma(sign, splat(matrix[i, k]), r1), fma(sign, splat(matrix[i, k + 1]), i1)
                r2 = fma(sign, splat(matrix[i, k + 2]), r2)
                i2 = fma(sign, splat(matrix[i, k + 3]), i2)
            store_record(table, (group * pairs + pair) * RECORD, (r1, i1), (r2, i2))


@inlined
def _sum(us: Floats, u: int, vs: Floats, v: int, field: int, whole_u: bool) -> Lanes:
    """u is one number for all lanes, unless each lane holds another matrix."""
    at = u + field * WIDTH
    return (load(us, at) if whole_u else broadcast(us, at)) + load(vs, v + field * WIDTH)


@inlined
def _complex_factors(
    us: Floats, u: int, vs: Floats, v: int, whole_u: bool
) -> tuple[Complex, Complex]:
    first = _sum(us, u, vs, v, 0, whole_u), _sum(us, u, vs, v, 1, whole_u)
    plus = _times(first, (_sum(us, u, vs, v, 2, whole_u), _sum(us, u, vs, v, 3, whole_u)))
    return plus, (
        _sum(us, u, vs, v, 4, whole_u) - plus[0],
        _sum(us, u, vs, v, 5, whole_u) - plus[1],
    )


@inlined
def complex_terms(
    us: Floats, u: int, vs: Floats, v: int, span: int, mirror: Lanes, whole_u: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The signed sum (re, im) and the size of the terms of one u with two groups of ±v."""
    plus0, minus0 = _complex_factors(us, u, vs, v, whole_u)
    plus1, minus1 = _complex_factors(us, u, vs, v + span, whole_u)
    for step in range(RECORD, span, RECORD):
        plus, minus = _complex_factors(us, u + step, vs, v + step, whole_u)
        plus0, minus0 = _times(plus0, plus), _times(minus0, minus)
        plus, minus = _complex_factors(us, u + step, vs, v + span + step, whole_u)
        plus1, minus1 = _times(plus1, plus), _times(minus1, minus)
    size = (absolute(plus0[0]) + absolute(plus0[1])) + (absolute(minus0[0]) + absolute(minus0[1]))
    size += (absolute(plus1[0]) + absolute(plus1[1])) + (absolute(minus1[0]) + absolute(minus1[1]))
    re = fma(mirror, minus0[0] - minus1[0], plus0[0] - plus1[0])
    return re, fma(mirror, minus0[1] - minus1[1], plus0[1] - plus1[1]), size


@inlined
def _real_factors(us: Floats, u: int, vs: Floats, v: int, whole_u: bool) -> tuple[Lanes, Lanes]:
    plus = _sum(us, u, vs, v, 0, whole_u) * _sum(us, u, vs, v, 2, whole_u)
    return plus, _sum(us, u, vs, v, 4, whole_u) - plus


@inlined
def real_terms(
    us: Floats, u: int, vs: Floats, v: int, span: int, mirror: Lanes, whole_u: bool
) -> tuple[Lanes, Lanes, Lanes]:
    plus0, minus0 = _real_factors(us, u, vs, v, whole_u)
    plus1, minus1 = _real_factors(us, u, vs, v + span, whole_u)
    for step in range(RECORD, span, RECORD):
        plus, minus = _real_factors(us, u + step, vs, v + step, whole_u)
        plus0, minus0 = plus0 * plus, minus0 * minus
        plus, minus = _real_factors(us, u + step, vs, v + span + step, whole_u)
        plus1, minus1 = plus1 * plus, minus1 * minus
    size = (absolute(plus0) + absolute(minus0)) + (absolute(plus1) + absolute(minus1))
    return fma(mirror, minus0 - minus1, plus0 - plus1), splat(0.0), size


@subroutine
def _load_matrix(parts: Floats, balanced: bool, work: Floats, matrix: Floats, out: Floats) -> bool:
    """Copy one matrix, (n, n, 1 or 2), balancing it if need be. False if it is too wild for that.

    This repeats the easy case of `balance`, whose Python would take as long as n = 18 does.
    """
    n, depth = parts.shape[1], parts.shape[2]
    weights, rows, columns = work[:n], work[n], work[n + 1]
    low, high = math.inf, 0.0
    for i in range(n):
        rows[i] = columns[i] = 0.0
        for j in range(n):
            weights[i, j] = max(abs(parts[i, j, 0]), abs(parts[i, j, depth - 1]))
            low, high = min(low, weights[i, j]), max(high, weights[i, j])
    if not balanced:
        if is_wild(low, high):
            return False
        sinkhorn(weights, rows, columns, work[n + 2])
    for i in range(n):
        row, column = math.floor(rows[i] + 0.5), math.floor(columns[i] + 0.5)
        rows[i], columns[i] = math.ldexp(1.0, row), math.ldexp(1.0, column)
        out[EXPONENT] -= row + column
    out[COLUMN_NORMS] = 1.0
    for j in range(n):
        square = 0.0
        for i in range(n):
            for part in range(depth):
                entry = matrix[i, 2 * j + part] = parts[i, j, part] * rows[i] * columns[j]
                square += entry * entry
        out[COLUMN_NORMS] *= math.sqrt(square)
    if n % 2:  # a column whose signed sum is always 1
        matrix[n - 1, 2 * n] = 1.0
    return True


@kernel
def sum_tiles(
    parts: Floats,
    balanced: bool,
    table_rows: int,
    first_tile: int,
    tiles: int,
    signs: Floats,
    tables: Floats,
    padded: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Add up some tiles' terms in out[b], which stays zero for a matrix that cannot be loaded.

    `padded` takes each matrix with (re, im) interleaved and an even number of columns, above one
    spare row. The matrix's last row keeps the sign +1, and a tile's number gives the signs of the
    rows that are in neither table. `signs` holds MAX_TABLE patterns for each tabulated row, and
    then the patterns' parities.
    """
    n, width = parts.shape[1], padded.shape[1]
    span = width // 4 * RECORD
    matrix, base, us, vs = padded[:n], padded[n], tables, tables[TILE // WIDTH * span :]
    parities = (MAX_TABLE_ROWS - 1) * MAX_TABLE
    mirror = splat(-1.0 if table_rows % 2 else 1.0)
    for b in range(parts.shape[0]):
        if not _load_matrix(parts[b], balanced, work, matrix, out[b]):
            continue
        is_complex = False
        for i in range(n):
            for k in range(1, width, 2):
                is_complex |= matrix[i, k] != 0.0
        _tabulate(matrix, 1, table_rows - 1, matrix[0], signs, vs)
        for tile in range(first_tile, first_tile + tiles):
            tile_sign = 1.0
            for k in range(width):
                base[k] = matrix[n - 1, k]
            for i in range(table_rows + TILE_ROWS, n - 1):
                sign = -1.0 if tile >> (i - table_rows - TILE_ROWS) & 1 else 1.0
                tile_sign *= sign
                for k in range(width):
                    base[k] += sign * matrix[i, k]
            _tabulate(matrix, table_rows, TILE_ROWS, base, signs, us)
            tile_re = tile_im = tile_size = splat(0.0)
            for group in range(0, (1 << (table_rows - 1)) // WIDTH, 2):
                group_re = group_im = splat(0.0)
                for pattern in range(TILE):
                    u, v = pattern // WIDTH * span + pattern % WIDTH, group * span
                    if is_complex:
                        re, im, size = complex_terms(us, u, vs, v, span, mirror, False)
                    else:
                        re, im, size = real_terms(us, u, vs, v, span, mirror, False)
                    parity = broadcast(signs, parities + pattern)
                    group_re, group_im = fma(parity, re, group_re), fma(parity, im, group_im)
                    tile_size += size
                parity = load(signs, parities + group * WIDTH)
                tile_re, tile_im = fma(parity, group_re, tile_re), fma(parity, group_im, tile_im)
            for slot in range(WIDTH):
                out[b, REAL] += tile_sign * lane(tile_re, slot)
                out[b, IMAGINARY] += tile_sign * lane(tile_im, slot)
                out[b, SIZE] += lane(tile_size, slot)
