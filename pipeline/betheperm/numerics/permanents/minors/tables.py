"""The tables for the derivative of Glynn's formula, and the way back from them to the entries.

The rows fall into three groups, t, a and b, so that column j sums to s_j = t_j + a_j + b_j. Columns
go in pairs, and a pair's *factor* needs only additions:

    s_1 s_2 = share(t) + share(a) + cross(t, a)
    share(x) = (b_1 + x_1)(b_2 + x_2) - b_1 b_2 / 2        cross(t, a) = t_1 a_2 + t_2 a_1

Each lane has a pattern of b's signs. The patterns of t, and after them those of a, are the *lines*
of the tables. A line with an odd number is the negative of the one before.

A minor is the derivative of the permanent by one entry. The kernel gives the derivatives by the
shares and the crosses, and here the chain rule does the rest.
"""

from typing import NamedTuple

import numpy as np

from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.complex_lanes import (
    Complex,
    broadcast_complex,
    load_complex,
    minus,
    plus,
    plus_product,
    plus_scaled,
    times,
)
from betheperm.numerics.runtime.jit import inlined, subroutine
from betheperm.numerics.runtime.lanes import WIDTH, aligned_zeros, lane, load, splat, store

# A factor's rounding error does not vanish with the factor. So in the size of a term, its square
# counts as at least this share of its mean.
_LEAST_SQUARE = 0.1


class Tables(NamedTuple):
    """Work space. The last eight are flat arrays of cells, which hold a number for each lane."""

    group_rows: int  # the number of rows in t, and in a
    pairs: int
    line_signs: Floats  # (lines, group_rows)
    parities: Floats  # (lines,): the product of a line's signs
    matrix: Floats  # (n, 2 pairs, 2): an odd n gains a column that always sums to 1
    sums: Floats  # (lines, 2 pairs, 2): t or a
    crosses: Floats  # (steps, pairs, 2): a step has an even line of t and one of a
    least_squares: Floats  # (pairs,)
    lane_signs: Floats  # (n, WIDTH): for the rows of b
    bases: Floats  # (2 pairs,): b
    shares: Floats  # (lines, pairs)
    factors: Floats  # (pairs, 4): of a step's four terms
    prefixes: Floats  # (pairs, 4): the products of the factors before each
    by_share: Floats  # (lines, pairs): the derivative, for the present patterns of b
    by_cross: Floats  # (steps, pairs): the derivative, summed over b
    by_sum: Floats  # (lines, 2 pairs): likewise
    by_entry: Floats  # (n, 2 pairs): likewise


def new_tables(n: int, group_rows: int, is_complex: bool) -> Tables:
    """For matrices of one size."""
    pairs, lines, steps = (n + 1) // 2, 2 * 2**group_rows, 4 ** (group_rows - 1)
    numbers = np.arange(lines)[:, None]
    flips = (numbers % (lines // 2) >> 1 >> np.arange(group_rows)) ^ numbers
    line_signs = 1.0 - 2.0 * (flips & 1)

    def cells(count: int) -> Floats:
        return aligned_zeros(count * WIDTH * (1 + is_complex))

    return Tables(
        group_rows,
        pairs,
        line_signs,
        parities=line_signs.prod(axis=1),
        matrix=np.zeros((n, 2 * pairs, 2)),
        sums=np.zeros((lines, 2 * pairs, 2)),
        crosses=np.zeros((steps, pairs, 2)),
        least_squares=np.zeros(pairs),
        lane_signs=np.zeros((n, WIDTH)),
        bases=cells(2 * pairs),
        shares=cells(lines * pairs),
        factors=cells(4 * pairs),
        prefixes=cells(4 * pairs),
        by_share=cells(lines * pairs),
        by_cross=cells(steps * pairs),
        by_sum=cells(lines * 2 * pairs),
        by_entry=cells(n * 2 * pairs),
    )


@inlined
def read(cells: Floats, cell: int, is_complex: bool) -> Complex:
    """The number in a cell."""
    return load_complex(cells, cell * WIDTH * (1 + is_complex), WIDTH * is_complex)


@inlined
def write(cells: Floats, cell: int, number: Complex, is_complex: bool) -> None:
    """The reverse of `read`."""
    at = cell * WIDTH * (1 + is_complex)
    store(cells, at, number[0])
    if is_complex:
        store(cells, at + WIDTH, number[1])


@inlined
def add_to(cells: Floats, cell: int, number: Complex, is_complex: bool) -> None:
    """Add to the number in a cell."""
    write(cells, cell, plus(read(cells, cell, is_complex), number), is_complex)


@inlined
def in_all_lanes(table: Floats, position: int) -> Complex:
    """From a table whose last axis is (re, im), at a flat position in the other axes."""
    return broadcast_complex(table, 2 * position, 1)


@inlined
def _zero() -> Complex:
    return splat(0.0), splat(0.0)


@inlined
def step_lines(tables: Tables, step: int) -> tuple[int, int]:
    """The even lines of t and of a. A step also takes the line after each."""
    bits = tables.group_rows - 1
    return 2 * (step >> bits), 2 * (step & (1 << bits) - 1) + (2 << bits)


@inlined
def _first_row(tables: Tables, line: int) -> int:
    return (line >> tables.group_rows) * tables.group_rows


@subroutine
def tabulate_matrix(entries: Floats, tables: Tables) -> None:
    """Write `matrix`, `sums`, `crosses` and `least_squares`. entries: (n, n, 1 or 2)."""
    n, _, depth = entries.shape
    matrix, sums = tables.matrix, tables.sums
    matrix[n - 1, 2 * tables.pairs - 1, 0] = 1.0  # unless n is even, and an entry comes here
    for pair in range(tables.pairs):
        tables.least_squares[pair] = _LEAST_SQUARE
    for j in range(n):
        square = 0.0
        for i in range(n):
            for part in range(depth):
                matrix[i, j, part] = entries[i, j, part]
                square += entries[i, j, part] * entries[i, j, part]
        tables.least_squares[j // 2] *= square
    for line in range(len(sums)):
        first_row = _first_row(tables, line)
        for j in range(n):
            for part in range(depth):
                total = 0.0
                for row in range(tables.group_rows):
                    total += tables.line_signs[line, row] * matrix[first_row + row, j, part]
                sums[line, j, part] = total
    for step in range(len(tables.crosses)):
        t, a = step_lines(tables, step)
        for pair in range(tables.pairs):
            cross = 0j
            for j in range(2 * pair, 2 * pair + 2):
                from_t = complex(sums[t, j, 0], sums[t, j, 1])
                cross += from_t * complex(sums[a, j ^ 1, 0], sums[a, j ^ 1, 1])
            tables.crosses[step, pair, 0] = cross.real
            tables.crosses[step, pair, 1] = cross.imag


@inlined
def tabulate_lanes(tables: Tables, first_b: int, is_complex: bool) -> None:
    """Write `lane_signs`, `bases` and `shares`, for WIDTH patterns of b."""
    n, pairs, first_row = len(tables.matrix), tables.pairs, 2 * tables.group_rows
    for i in range(first_row, n):
        for slot in range(WIDTH):
            tables.lane_signs[i, slot] = 1.0 - 2.0 * (first_b + slot >> i - first_row & 1)
    for j in range(2 * pairs):
        base = _zero()
        for i in range(first_row, n):
            entry = in_all_lanes(tables.matrix, i * 2 * pairs + j)
            base = plus_scaled(base, load(tables.lane_signs, i * WIDTH), entry)
        write(tables.bases, j, base, is_complex)
    for pair in range(pairs):
        b_1 = read(tables.bases, 2 * pair, is_complex)
        b_2 = read(tables.bases, 2 * pair + 1, is_complex)
        surplus = plus_scaled(_zero(), splat(-0.5), times(b_1, b_2, is_complex))
        for cell in range(pair, len(tables.sums) * pairs, pairs):
            first = plus(b_1, in_all_lanes(tables.sums, 2 * cell))
            second = plus(b_2, in_all_lanes(tables.sums, 2 * cell + 1))
            write(tables.shares, cell, plus_product(surplus, first, second, is_complex), is_complex)


@inlined
def spread_shares(tables: Tables, is_complex: bool) -> None:
    """Move `by_share` into `by_sum`, and into the rows of b in `by_entry`."""
    n, pairs = len(tables.matrix), tables.pairs
    for j in range(2 * pairs):
        partner = j ^ 1
        base = read(tables.bases, partner, is_complex)
        by_base = by_all_shares = _zero()
        for line in range(len(tables.sums)):
            by_share = read(tables.by_share, line * pairs + j // 2, is_complex)
            other = plus(base, in_all_lanes(tables.sums, line * 2 * pairs + partner))
            by_sum = times(by_share, other, is_complex)
            add_to(tables.by_sum, line * 2 * pairs + j, by_sum, is_complex)
            by_base = plus(by_base, by_sum)
            by_all_shares = plus(by_all_shares, by_share)
        by_base = plus_scaled(by_base, splat(-0.5), times(by_all_shares, base, is_complex))
        for i in range(2 * tables.group_rows, n):
            signed = plus_scaled(_zero(), load(tables.lane_signs, i * WIDTH), by_base)
            add_to(tables.by_entry, i * 2 * pairs + j, signed, is_complex)
    _clear(tables.by_share)


@inlined
def spread_the_rest(tables: Tables, is_complex: bool) -> None:
    """Move `by_cross` into `by_sum`, and that into the rows of t and a in `by_entry`."""
    width = 2 * tables.pairs
    for step in range(len(tables.crosses)):
        t, a = step_lines(tables, step)
        for j in range(width):
            by_cross = read(tables.by_cross, step * tables.pairs + j // 2, is_complex)
            for own, other in ((t, a), (a, t)):
                partner = in_all_lanes(tables.sums, other * width + (j ^ 1))
                by_sum = times(by_cross, partner, is_complex)
                add_to(tables.by_sum, own * width + j, by_sum, is_complex)
    for line in range(0, len(tables.sums), 2):
        first_row = _first_row(tables, line)
        for j in range(width):
            by_sum = read(tables.by_sum, line * width + j, is_complex)
            by_sum = minus(by_sum, read(tables.by_sum, (line + 1) * width + j, is_complex))
            for row in range(tables.group_rows):
                signed = plus_scaled(_zero(), splat(tables.line_signs[line, row]), by_sum)
                add_to(tables.by_entry, (first_row + row) * width + j, signed, is_complex)
    _clear(tables.by_cross)
    _clear(tables.by_sum)


@subroutine
def collect(tables: Tables, minors: Floats) -> None:
    """Move `by_entry` into `minors`, (n, n, 1 or 2), one lane after another."""
    n, _, depth = minors.shape
    for i in range(n):
        for j in range(n):
            for part in range(depth):
                lanes = load(tables.by_entry, ((i * 2 * tables.pairs + j) * depth + part) * WIDTH)
                total = minors[i, j, part]
                for slot in range(WIDTH):
                    total += lane(lanes, slot)
                minors[i, j, part] = total
    _clear(tables.by_entry)


@subroutine
def _clear(cells: Floats) -> None:
    for at in range(0, cells.size, WIDTH):
        store(cells, at, splat(0.0))
