import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.integrate

import definitions
from betheperm import LimitError, log_double_cover, theory
from betheperm.theory import Moments, Psi, psi
from reference_values import PUBLISHED, SECOND_MOMENTS

HALF = Fraction(1, 2)


def moments_of(values, chances):
    powers = {"mu10": (1, 0), "mu20": (2, 0), "mu11": (1, 1), "mu21": (2, 1), "mu22": (2, 2)}
    mu = {name: chances @ (values**p * values.conj() ** q) for name, (p, q) in powers.items()}
    return Moments(**mu | {name: mu[name].real for name in ("mu11", "mu22")})


def enumerated(n, values, chances):
    """(E Z, E Z², E Z_B,2²), over every matrix with entries from `values`."""
    picks = np.array(list(itertools.product(range(len(values)), repeat=n * n)))
    stack, weights = values[picks].reshape(-1, n, n), chances[picks].prod(axis=1)
    z = abs(definitions.permanent(stack)) ** 2
    return weights @ z, weights @ z**2, weights @ np.exp(2 * log_double_cover(stack))


@pytest.mark.parametrize("n", range(7))
def test_psi_is_the_cycle_index(n):
    a, b, m, c = Fraction(2, 3), Fraction(5, 7), 3, Fraction(1, 5)
    cycles = map(definitions.cycle_lengths, definitions.permutations(n))
    total = sum(math.prod(a if k == 1 else m * b**k + c**k for k in each) for each in cycles)
    assert psi(n, a, b, m, c) == math.factorial(n) * total
    assert float(psi(n, float(a), b, m, c)) == pytest.approx(math.factorial(n) * total, rel=1e-14)


def test_mpmaths_constants_are_numbers_too():
    assert float(Psi(2, mpmath.pi, 1, 1)) == pytest.approx(2 * (math.pi**2 + 1))


def test_published_counts():
    assert [Psi(n, 1, 1, HALF) for n in range(9)] == PUBLISHED["A000681"]
    assert [Psi(n, 0, 1, HALF) for n in range(9)] == PUBLISHED["A001499"]


@pytest.mark.slow
def test_size_1000():
    assert Psi(1000, 1, 1, 1) == math.factorial(1000) ** 2
    assert float(mpmath.log(Psi(1000, 1.0, 1.0, 1.0))) == pytest.approx(
        2 * math.lgamma(1001), rel=1e-14
    )
    z2, cover2 = theory.all_ones_squares(1000)
    assert math.sqrt(Fraction(z2, cover2)) == pytest.approx(
        theory.all_ones_ratio_asymptote(1000), rel=1e-3
    )


@pytest.mark.parametrize("case", SECOND_MOMENTS)
def test_reference_second_moments(case):
    logs = theory.log_second_moments(case["n"], case["alpha_over_pi"] * np.pi)
    assert logs == pytest.approx((case["log_e_z2"], case["log_e_zb2_2"]), abs=1e-10)


@pytest.mark.parametrize(("n", "count"), [(1, 3), (2, 4), (3, 3), (4, 2)])
@pytest.mark.slow
def test_moments_of_any_distribution_equal_enumeration(n, count, random):
    values, chances = definitions.complex_normal(random, count), random.dirichlet(np.ones(count))
    mean, *second = enumerated(n, values, chances)
    moments = moments_of(values, chances)
    assert float(theory.mean_partition_sum(n, moments)) == pytest.approx(mean, rel=1e-11)
    assert theory.log_iid_second_moments(n, moments) == pytest.approx(np.log(second), abs=1e-10)


@pytest.mark.parametrize(
    "values", [[1, -1], [2j, -1j, -1j], [2, -1 + 1j, -1 - 1j]], ids=["signs", "line", "plane"]
)
def test_zero_mean_theorem_equals_enumeration(values):
    values, chances = np.array(values, complex), np.full(len(values), 1 / len(values))
    moments = Moments(**vars(moments_of(values, chances)) | {"mu10": 0})
    exact = [float(x) for x in theory.zero_mean_second_moments(3, moments)]
    assert exact == pytest.approx(enumerated(3, values, chances)[1:], rel=1e-11)


@pytest.mark.slow
def test_general_formula_meets_both_theorems_at_a_large_size():
    ones = Moments(mu10=1, mu20=1, mu11=1, mu21=1, mu22=1)
    expected = [math.log(x) for x in theory.all_ones_squares(14)]
    assert theory.log_iid_second_moments(14, ones) == pytest.approx(expected, abs=1e-12)
    nearly_gaussian = Moments(mu10=1e-30, mu11=1, mu22=2)
    assert theory.log_iid_second_moments(14, nearly_gaussian) == pytest.approx(
        theory.log_second_moments(14, np.pi), abs=1e-12
    )
    assert theory.log_second_moments(14, np.pi)[0] == pytest.approx(
        math.log(15 * math.factorial(14) ** 2)
    )


@pytest.mark.parametrize(
    "moments",
    [
        Moments(mu11=1, mu22=2),
        Moments(mu11=2, mu20=1, mu22=9),
        Moments(mu11=1, mu20=1, mu22=3),
        Moments(mu11=1, mu20=-1, mu22=1),
    ],
)
def test_asymptotes_are_reached_exponentially_fast(moments):
    """This would fail with the sign that the paper's lemma prints."""
    z2, cover2 = theory.zero_mean_second_moments(1000, moments)
    ratio = math.sqrt(Fraction(z2) / cover2)
    assert theory.zero_mean_ratio_asymptote(1000, moments) == pytest.approx(ratio, rel=1e-12)


def test_constants_and_lines():
    assert theory.zero_mean_constant(Moments(mu11=1, mu22=2)) == 0
    assert theory.log_spa_asymptotes(10) == pytest.approx((3.14046, 1.57023), abs=1e-5)
    assert theory.log_double_cover_asymptotes(4) == pytest.approx((0.76551, 0.30472), abs=1e-5)


def test_sector_moments_are_integrals_of_the_density():
    alpha = 1.1
    for (p, q), value in theory.sector_moments(alpha).table().items():
        integral, _ = scipy.integrate.dblquad(
            lambda phi, r, p=p, q=q: (
                r ** (p + q + 1) * math.cos((p - q) * phi) * math.exp(-r * r) / alpha
            ),
            *(0, 9, -alpha, alpha),
        )
        assert float(value) == pytest.approx(integral, abs=1e-8)


def test_a_grid_of_alphas():
    grid = np.array(theory.log_second_moments(3, [0, 1, np.pi]))
    assert tuple(grid[:, 1]) == theory.log_second_moments(3, 1)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Psi(-1, 1, 1, 1), ValueError, "n must"),
        (lambda: Psi(2, -1, 1, 1), ValueError, "a must"),
        (lambda: Psi(2, "1", 1, 1), TypeError, "a must"),
        (lambda: theory.log_second_moments(3, 4), ValueError, "alpha"),
        (lambda: theory.log_second_moments(25, 1), LimitError, "24"),
        (lambda: Moments(mu10=2, mu11=1, mu22=1), ValueError, "no distribution"),
        (lambda: theory.zero_mean_second_moments(2, theory.sector_moments(1)), ValueError, "mu10"),
        (
            lambda: theory.zero_mean_constant(Moments(mu11=1, mu20=1, mu22=3)),
            ValueError,
            "constant",
        ),
    ],
)
def test_bad_arguments(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
