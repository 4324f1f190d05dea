"""The integer tables behind the exact second moments: steps 4 and 5 of docs/moments.md.

Both moments have the form Σ_m c_m² Π m_B! κ_B^m_B, where Σ c_m x^m is the n-th power of a fixed
polynomial in one variable x_B per cumulant κ_B. Let Q be the polynomial's part without cumulants
of order above two, and Q^r = Σ b_m x^m. The tables sum b_m² Π m_B! by the only exponents that
matter: those of κ20, of κ02 and of κ11. They do not depend on the distribution.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import product
from typing import TypeAlias

# (exponent of κ20, of κ02, of κ11) -> weight. Only the half with the first ≥ the second is listed;
# the other half has the same weights.
Table: TypeAlias = dict[tuple[int, int, int], int]
# The exponents of the two variables (y, y') of one pairing, such as (x12, x34).
Pairing: TypeAlias = tuple[int, int]

# `cover_table` expands 4 Q, whose coefficients are integers, so its squares are too large by this.
COVER_SCALE = 16


def _falling_pairs(most: int) -> list[tuple[int, int]]:
    """All (first, second) with most ≥ first ≥ second ≥ 0."""
    return [(first, second) for first in range(most + 1) for second in range(first + 1)]


@cache
def _ways_by_factors(pairings: tuple[Pairing, ...]) -> dict[int, int]:
    """By k, the coefficient of these exponents in (Σ over the pairings of y + y' + y y')^k."""
    (a, b), others = pairings[0], pairings[1:]
    # Of k factors, a hold y, and k - b of those hold y alone.
    own = {k: math.comb(k, a) * math.comb(a, k - b) for k in range(max(a, b), a + b + 1)}
    if not others:
        return own
    ways: dict[int, int] = defaultdict(int)
    for k, own_ways in own.items():
        for other_k, other_ways in _ways_by_factors(others).items():
            ways[k + other_k] += math.comb(k + other_k, k) * own_ways * other_ways
    return ways


@cache
def partition_table(r: int) -> Table:
    """For E Z²: Q = 1 + Σ (y + y' + y y') over the three pairings of (θ, θ, conj θ, conj θ)."""
    factorial = [math.factorial(k) for k in range(r + 1)]

    @cache
    def squared_coefficient(*pairings: Pairing) -> int:
        """b_m², which no reordering of or within the pairings changes."""
        ways_by_factors = _ways_by_factors(pairings).items()
        return sum(math.comb(r, k) * ways for k, ways in ways_by_factors) ** 2

    table: Table = defaultdict(int)
    for m12, m34 in _falling_pairs(r):
        for m13, m24 in _falling_pairs(r - m12):
            # Swapping the two θ and the two conj θ gives an equal term, with m13 < m24.
            copies = 1 if m13 == m24 else 2
            outer = copies * factorial[m12] * factorial[m34] * factorial[m13] * factorial[m24]
            for m14, m23 in product(range(r - m12 - m13 + 1), repeat=2):
                # Each of the indices 1 to 4 occurs r times, which fixes the singletons' exponents.
                singletons = (
                    factorial[r - m12 - m13 - m14]
                    * factorial[r - m12 - m23 - m24]
                    * factorial[r - m34 - m13 - m23]
                    * factorial[r - m34 - m14 - m24]
                )
                third = (m14, m23) if m14 >= m23 else (m23, m14)
                square = squared_coefficient(*sorted([(m12, m34), (m13, m24), third]))
                weight = square * factorial[m14] * factorial[m23] * outer * singletons
                table[m12, m34, m13 + m24 + m14 + m23] += weight
    return table


def _cover_coefficient(r: int, m20: int, m02: int, m11: int) -> int:
    """Of t20^m20 t02^m02 t11^m11 in (4 Q)^r."""
    coefficient = 0
    for squares in range(m11 // 2 + 1):  # the factors that give 2 t11²
        linear = m11 - 2 * squares  # those that give 4 t11
        rest = r - squares - linear
        if rest >= 0:
            ways = math.comb(r, rest) * math.comb(squares + linear, squares)
            ways *= math.comb(rest, m20) * math.comb(rest, m02)
            coefficient += ways * 2**squares * 4**linear * 2 ** (m20 + m02)
    return coefficient


@cache
def cover_table(r: int) -> Table:
    """For E|P|², times COVER_SCALE^r: 4 Q = (2 t20 + 1)(2 t02 + 1) + 4 t11 + 2 t11²."""
    table: Table = {}
    for m20, m02 in _falling_pairs(r):
        for m11 in range(2 * (r - m20) + 1):
            m10 = 2 * (r - m20) - m11
            m01 = 2 * (r - m02) - m11
            factorials = math.prod(map(math.factorial, (m20, m02, m11, m10, m01)))
            table[m20, m02, m11] = _cover_coefficient(r, m20, m02, m11) ** 2 * factorials
    return table
