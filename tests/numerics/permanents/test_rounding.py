"""Entries from other libraries, whose digits doubles do not hold."""

import math

import mpmath
import numpy as np
import pytest

from betheperm import exact_permanent, permanent, permanent_minors

pytestmark = pytest.mark.slow  # whichever runs first compiles the kernels

LARGE = 2**70


class Root:
    """Like SymPy's sqrt: it has a nearest double, and no ratio."""

    def __init__(self, square):
        self.square = square

    def __complex__(self):
        return complex(math.sqrt(self.square))


class LongFloat:
    """Like SymPy's Float, which shows its digits only as mpmath holds them."""

    def __init__(self, whole):
        self.whole, self._mpf_ = whole, mpmath.libmp.from_int(whole)

    def __complex__(self):
        return complex(self.whole)

    def as_real_imag(self):
        return self, 0


def test_an_mpmath_matrix_keeps_its_digits_and_imaginary_parts():
    with mpmath.workdps(40):
        a = mpmath.matrix([[LARGE + 1, LARGE, 0], [-1, 1, 0], [0, 0, 2j]])
    assert exact_permanent(a) == (0, 2)
    assert permanent(a) == 2j
    assert permanent_minors(a)[2, 2] == 1


def test_a_long_float_keeps_its_digits():
    a = [[LongFloat(-LARGE - 1), LARGE], [1, 1]]
    assert permanent(a) == exact_permanent(a) == -1


@pytest.mark.parametrize("function", [permanent, permanent_minors])
def test_irrational_entries_warn_only_where_their_rounding_matters(function):
    root = math.sqrt(2)
    harmless = function([[Root(2), 5, 0], [-1, Root(2), 0], [0, 0, 1]])
    np.testing.assert_array_equal(harmless, function([[root, 5, 0], [-1, root, 0], [0, 0, 1]]))
    with pytest.warns(RuntimeWarning, match="irrational entries are rounded") as caught:
        function([[Root(2), 2, 0], [-1, Root(2), 0], [0, 0, 1]])
    assert caught[0].filename == __file__
