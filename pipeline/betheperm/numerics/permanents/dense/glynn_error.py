"""The likely rounding error of a sum of Glynn's terms.

It is an estimate, not a bound: the tests hold it against exact arithmetic. It lets the errors of
all terms add up, as they do where entries repeat, and those within one term average out.
"""

import math

from betheperm.numerics.permanents.dense.glynn_tables import LANE_SIGNS, Layout, sum_rows_of_b
from betheperm.numerics.runtime.arrays import Floats
from betheperm.numerics.runtime.complex_lanes import broadcast_complex, plus_scaled, squared_modulus
from betheperm.numerics.runtime.jit import inlined
from betheperm.numerics.runtime.lanes import WIDEST, broadcast, keep_rolled, lane, load, splat

_ROUNDING = 2.0**-53


@inlined
def least_size(work: Floats, layout: Layout) -> float:
    """A floor for the terms' mean size: half the norm of each column, multiplied up."""
    product = 1.0
    for side in range(2):
        for pair in range(layout.pairs):
            keep_rolled()
            product *= work[layout.norms + side * layout.plane + pair] / 4
    return math.sqrt(product)


@inlined
def relative_error(work: Floats, layout: Layout, b: int, t_and_a: int) -> float:
    """That of the four terms (b, ±t, ±a), numbered t · a_count + a. It overwrites `b_sum`.

    A factor's error is in proportion to the norms of its columns, however small the factor is. If
    every term has a factor that cancels, the terms' size thus hides their error. The heaviest
    terms show by how much.
    """
    plane = layout.plane
    sum_rows_of_b(work, layout, b, 0)
    t_sum = layout.t_sums + (t_and_a >> (layout.a_rows - 1)) * layout.row
    a_sum = layout.a_sums + (t_and_a & (layout.a_count - 1)) * layout.row
    t_signs, a_signs = load(LANE_SIGNS, 0), load(LANE_SIGNS, WIDEST)  # a term in each of four lanes
    square, variance = splat(1.0), splat(0.0)
    for pair in range(layout.pairs):
        keep_rolled()
        factor = reach = splat(1.0)
        for side in range(2):
            column = 2 * side * plane + pair
            total = broadcast_complex(work, layout.b_sum + column, plane)
            total = plus_scaled(total, t_signs, broadcast_complex(work, t_sum + column, plane))
            total = plus_scaled(total, a_signs, broadcast_complex(work, a_sum + column, plane))
            squared_total = squared_modulus(total, True)
            factor *= squared_total
            reach *= squared_total + broadcast(work, layout.norms + side * plane + pair)
        variance = variance * factor + square * reach
        square *= factor
    squares = variances = 0.0
    for slot in range(4):
        squares += lane(square, slot)
        variances += lane(variance, slot)
    return _ROUNDING * math.sqrt(variances / squares)
