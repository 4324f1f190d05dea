"""The tables against plain expansion of the polynomials in docs/moments.md."""

import math
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest

from betheperm.theory.coefficients import COVER_SCALE, cover_table, partition_table

# Each term of Q, as its variables and its coefficient.
PARTITIONS = dict.fromkeys(
    ["1 2 3 4", "12 34", "13 24", "14 23", "12 3 4", "34 1 2", "13 2 4", "24 1 3", "14 2 3", "23 1 4"], 1
)  # fmt: skip
COVERS = {
    "20 02": 1,
    "20 01 01": Fraction(1, 2),
    "02 10 10": Fraction(1, 2),
    "10 10 01 01": Fraction(1, 4),
    "11 10 01": 1,
    "11 11": Fraction(1, 2),
}


def expanded(polynomial, r, names_of_20, names_of_02, names_of_11):
    coefficients = Counter()
    for terms in product(polynomial, repeat=r):
        variables = tuple(sorted(" ".join(terms).split()))
        coefficients[variables] += math.prod(polynomial[term] for term in terms)
    table = Counter()
    for variables, coefficient in coefficients.items():
        m = Counter(variables)
        key = [sum(m[name] for name in names) for names in (names_of_20, names_of_02, names_of_11)]
        if key[0] >= key[1]:
            table[tuple(key)] += coefficient**2 * math.prod(map(math.factorial, m.values()))
    return table


@pytest.mark.parametrize("r", range(5))
def test_partition_table(r):
    expected = expanded(PARTITIONS, r, ["12"], ["34"], ["13", "14", "23", "24"])
    assert Counter(partition_table(r)) == expected


@pytest.mark.parametrize("r", range(6))
def test_cover_table(r):
    scaled = {key: Fraction(weight, COVER_SCALE**r) for key, weight in cover_table(r).items()}
    assert Counter(scaled) == expanded(COVERS, r, ["20"], ["02"], ["11"])
