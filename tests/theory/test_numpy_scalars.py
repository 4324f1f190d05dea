"""A NumPy scalar gives what Python's number of the same value gives, however narrow it is."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from betheperm import theory
from betheperm.theory import Moments

INTEGERS = [np.int8, np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.int64, np.uint64]
FLOATS = [np.float16, np.float32, np.float64, np.longdouble]
GAUSSIAN = Moments(mu11=1, mu22=2)
OF_A_SIZE = {
    "psi": lambda n: theory.psi(n, n, n, n, n),
    "Psi": lambda n: theory.Psi(n, n, n, n),
    "all_ones_squares": theory.all_ones_squares,
    "all_ones_ratio_asymptote": theory.all_ones_ratio_asymptote,
    "log_spa_asymptotes": theory.log_spa_asymptotes,
    "log_double_cover_asymptotes": theory.log_double_cover_asymptotes,
    "log_second_moments": lambda n: theory.log_second_moments(n, np.pi),
    "log_iid_second_moments": lambda n: theory.log_iid_second_moments(n, GAUSSIAN),
    "mean_partition_sum": lambda n: theory.mean_partition_sum(n, GAUSSIAN),
    "zero_mean_second_moments": lambda n: theory.zero_mean_second_moments(n, GAUSSIAN),
    "zero_mean_ratio_asymptote": lambda n: theory.zero_mean_ratio_asymptote(n, GAUSSIAN),
}


def everything_from(narrow, wide):
    """All results for moments in which `narrow` stands wherever its type can hold the value."""
    centred = Moments(mu11=narrow, mu20=narrow, mu22=3 * wide**2)
    circular = Moments(mu11=narrow, mu22=3 * wide**2)
    shifted = Moments(mu10=narrow, mu20=wide**2, mu11=wide**2, mu21=wide**3, mu22=wide**4)
    return [
        theory.zero_mean_second_moments(3, centred),
        theory.log_iid_second_moments(3, centred),
        theory.zero_mean_ratio_asymptote(9, centred),
        theory.zero_mean_constant(circular),
        theory.mean_partition_sum(3, shifted),
        theory.log_iid_second_moments(3, shifted),
        theory.psi(4, narrow, narrow, narrow, narrow),
    ]


def test_a_variance_whose_square_passes_32_bits():
    moments = Moments(mu11=np.int32(100_000), mu22=2 * 10**10)
    assert theory.zero_mean_second_moments(2, moments) == (12 * 10**20, 10 * 10**20)


@pytest.mark.parametrize("name", OF_A_SIZE)
def test_the_largest_size_that_a_type_holds(name):
    assert OF_A_SIZE[name](np.int8(127)) == OF_A_SIZE[name](127)


@pytest.mark.parametrize("wrap", [lambda x: x, Fraction, np.array], ids=["bare", "Fraction", "0-d"])
@pytest.mark.parametrize("kind", INTEGERS)
def test_the_largest_moments_that_an_integer_type_holds(kind, wrap):
    largest = int(np.iinfo(kind).max)
    assert everything_from(wrap(kind(largest)), largest) == everything_from(largest, largest)


@pytest.mark.parametrize("kind", FLOATS)
def test_floats_whose_squares_pass_their_range(kind):
    exponent = np.finfo(kind).maxexp - 1
    wide = mpmath.ldexp(1, exponent)
    assert everything_from(np.ldexp(kind(1), exponent), wide) == everything_from(wide, wide)


def test_single_precision_complex_moments():
    moments = Moments(mu11=2**101, mu20=np.complex64(2.0**100 * 1j), mu22=2**203)
    z_squared, _ = theory.zero_mean_second_moments(2, moments)
    assert z_squared == 2 * (2**406 + 2 * 2**404 + 2**400)


def test_single_precision_angles_reach_pi():
    log_z_squared, _ = theory.log_second_moments(3, np.linspace(0, np.pi, 3, dtype=np.float32))
    assert log_z_squared[-1] == pytest.approx(math.log(4 * 6**2), abs=1e-14)


@pytest.mark.parametrize("value", [np.True_, np.ones(2), "1", None])
def test_what_is_no_number_is_named(value):
    with pytest.raises(TypeError, match="mu11 must be a number"):
        Moments(mu11=value, mu22=2)
