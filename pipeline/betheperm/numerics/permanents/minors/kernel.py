"""The inner loops of the derivative of Glynn's formula. `tables` explains t, a and b.

A term is the product of its pairs' factors, so its derivative by one of them is the product of the
others. That comes from a prefix and a suffix, and nothing is divided.
"""

from typing import TypeAlias

from betheperm.numerics.permanents.minors.tables import (
    Tables,
    add_to,
    collect,
    in_all_lanes,
    read,
    spread_shares,
    spread_the_rest,
    step_lines,
    tabulate_lanes,
    tabulate_matrix,
    write,
)
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.complex_lanes import Complex, minus, plus, times
from betheperm.numerics.runtime.jit import inlined, kernel
from betheperm.numerics.runtime.lanes import (
    WIDEST,
    WIDTH,
    Lanes,
    broadcast,
    fma,
    lane,
    load,
    splat,
    square_root,
)

# Columns of `sizes`: the sum over the steps of the norm of their four terms, and of its square.
NORMS, SQUARES = range(2)

# Values for (t, a), (-t, a), (t, -a) and (-t, -a).
_Four: TypeAlias = tuple[Complex, Complex, Complex, Complex]
_FourReal: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _times_four(x: _Four, y: _Four, is_complex: bool) -> _Four:
    return (
        times(x[0], y[0], is_complex),
        times(x[1], y[1], is_complex),
        times(x[2], y[2], is_complex),
        times(x[3], y[3], is_complex),
    )


@inlined
def _read_four(cells: Floats, pair: int, is_complex: bool) -> _Four:
    return (
        read(cells, 4 * pair, is_complex),
        read(cells, 4 * pair + 1, is_complex),
        read(cells, 4 * pair + 2, is_complex),
        read(cells, 4 * pair + 3, is_complex),
    )


@inlined
def _write_four(cells: Floats, pair: int, four: _Four, is_complex: bool) -> None:
    write(cells, 4 * pair, four[0], is_complex)
    write(cells, 4 * pair + 1, four[1], is_complex)
    write(cells, 4 * pair + 2, four[2], is_complex)
    write(cells, 4 * pair + 3, four[3], is_complex)


@inlined
def _signed(tables: Tables, step: int, b_parity: Lanes, four: _Four) -> _Four:
    """Times the product of the signs of all the rows."""
    t, a = step_lines(tables, step)
    same = b_parity * splat(tables.parities[t] * tables.parities[a])
    one_negated = b_parity * splat(tables.parities[t + 1] * tables.parities[a])
    return (
        (four[0][0] * same, four[0][1] * same),
        (four[1][0] * one_negated, four[1][1] * one_negated),
        (four[2][0] * one_negated, four[2][1] * one_negated),
        (four[3][0] * same, four[3][1] * same),
    )


@inlined
def _factors(tables: Tables, step: int, pair: int, is_complex: bool) -> _Four:
    t, a = step_lines(tables, step)
    pairs = tables.pairs
    with_t = read(tables.shares, t * pairs + pair, is_complex)
    with_negative_t = read(tables.shares, (t + 1) * pairs + pair, is_complex)
    with_a = read(tables.shares, a * pairs + pair, is_complex)
    with_negative_a = read(tables.shares, (a + 1) * pairs + pair, is_complex)
    cross = in_all_lanes(tables.crosses, step * pairs + pair)
    return (
        plus(plus(with_t, cross), with_a),
        plus(minus(with_negative_t, cross), with_a),
        plus(minus(with_t, cross), with_negative_a),
        plus(plus(with_negative_t, cross), with_negative_a),
    )


@inlined
def _add_derivatives(tables: Tables, step: int, pair: int, by: _Four, is_complex: bool) -> None:
    """The chain rule for `_factors`, given the derivatives `by` them."""
    t, a = step_lines(tables, step)
    pairs = tables.pairs
    add_to(tables.by_share, t * pairs + pair, plus(by[0], by[2]), is_complex)
    add_to(tables.by_share, (t + 1) * pairs + pair, plus(by[1], by[3]), is_complex)
    add_to(tables.by_share, a * pairs + pair, plus(by[0], by[1]), is_complex)
    add_to(tables.by_share, (a + 1) * pairs + pair, plus(by[2], by[3]), is_complex)
    by_cross = minus(plus(by[0], by[3]), plus(by[1], by[2]))
    add_to(tables.by_cross, step * pairs + pair, by_cross, is_complex)


@inlined
def _square(factor: Complex, least: Lanes, is_complex: bool) -> Lanes:
    square = fma(factor[0], factor[0], least)
    return fma(factor[1], factor[1], square) if is_complex else square


@inlined
def _grown(squares: _FourReal, factors: _Four, least: Lanes, is_complex: bool) -> _FourReal:
    return (
        squares[0] * _square(factors[0], least, is_complex),
        squares[1] * _square(factors[1], least, is_complex),
        squares[2] * _square(factors[2], least, is_complex),
        squares[3] * _square(factors[3], least, is_complex),
    )


@inlined
def _take_step(tables: Tables, step: int, b_parity: Lanes, is_complex: bool) -> Lanes:
    """Add the derivatives of four terms. Returns the sum of the squares of their sizes."""
    last, one = tables.pairs - 1, splat(1.0)
    factors = _factors(tables, step, 0, is_complex)
    squares = _grown((one, one, one, one), factors, broadcast(tables.least_squares, 0), is_complex)
    prefix = _signed(tables, step, b_parity, factors)
    for pair in range(1, last):
        factors = _factors(tables, step, pair, is_complex)
        _write_four(tables.factors, pair, factors, is_complex)
        _write_four(tables.prefixes, pair, prefix, is_complex)
        squares = _grown(squares, factors, broadcast(tables.least_squares, pair), is_complex)
        prefix = _times_four(prefix, factors, is_complex)
    suffix = _factors(tables, step, last, is_complex)
    squares = _grown(squares, suffix, broadcast(tables.least_squares, last), is_complex)

    _add_derivatives(tables, step, last, prefix, is_complex)
    for pair in range(last - 1, 0, -1):
        others = _times_four(_read_four(tables.prefixes, pair, is_complex), suffix, is_complex)
        suffix = _times_four(suffix, _read_four(tables.factors, pair, is_complex), is_complex)
        _add_derivatives(tables, step, pair, others, is_complex)
    _add_derivatives(tables, step, 0, _signed(tables, step, b_parity, suffix), is_complex)
    return (squares[0] + squares[1]) + (squares[2] + squares[3])


@kernel
def sum_patterns(
    matrices: Floats,
    parts: tuple[int, ...],
    first_b: int,
    end_b: int,
    tables: Tables,
    minors: Floats,
    sizes: Floats,
) -> None:
    """Add the terms of b's patterns from `first_b` up to `end_b` to `minors` and `sizes`.

    matrices, minors: (count, n, n, 1 or 2). sizes: (count, 2). `parts` is as long as the matrices'
    last axis, so that real and complex ones are compiled apart. `tables` is written.
    """
    is_complex = len(parts) == 2
    count, n = matrices.shape[:2]
    for k in range(count):
        tabulate_matrix(matrices[k], tables)
        # There are WIDEST partial sums at either width, so that the width changes no bit.
        for first_lane in range(0, WIDEST, WIDTH):
            norms = squares = splat(0.0)
            for b in range(first_b + first_lane, end_b, WIDEST):
                tabulate_lanes(tables, b, is_complex)
                b_parity = splat(1.0)
                for i in range(2 * tables.group_rows, n):
                    b_parity *= load(tables.lane_signs, i * WIDTH)
                for step in range(len(tables.crosses)):
                    square = _take_step(tables, step, b_parity, is_complex)
                    squares += square
                    norms += square_root(square)
                spread_shares(tables, is_complex)
            spread_the_rest(tables, is_complex)
            collect(tables, minors[k])
            for slot in range(WIDTH):
                sizes[k, NORMS] += lane(norms, slot)
                sizes[k, SQUARES] += lane(squares, slot)
