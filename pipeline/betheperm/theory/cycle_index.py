"""The paper's ψ_n and Ψ_n: (n!)² times the cycle index of the symmetric group."""

from fractions import Fraction

import mpmath

from betheperm.numerics.runtime.arguments import as_count
from betheperm.theory.precision import DIGITS, RealNumber, Unbounded, non_negative


def _simplest(value: Unbounded) -> Unbounded:
    return int(value) if isinstance(value, Fraction) and value.denominator == 1 else value


@mpmath.workdps(DIGITS)
def psi_series(
    n: int, a: RealNumber, b: RealNumber, m: RealNumber, c: RealNumber
) -> list[Unbounded]:
    """ψ_0 to ψ_n, in n steps.

    By the length l of the cycle through one point, the cycle index obeys k Z_k = Σ_l z_l Z_(k-l).
    With z_l = m b^l + c^l for l ≥ 2 that is

        ψ_k = k (a ψ_(k-1) + m B_k + C_k),        B_k = ((k - 1)!)² Σ_(l ≥ 2) b^l Z_(k-l).

    The sum is geometric, so B_(k+1) = k² b (B_k + b ψ_(k-1)). C_k is the same with c for b.
    """
    n = as_count(n, "n", least=0)
    z_1, b_ratio, b_weight, c_ratio = non_negative(a=a, b=b, m=m, c=c)
    number = Fraction if isinstance(z_1, Fraction) else mpmath.mpf
    values = [number(1)]
    b_sum = c_sum = number(0)
    for k in range(1, n + 1):
        previous = values[-1]
        values.append(k * (z_1 * previous + b_weight * b_sum + c_sum))
        b_sum = k * k * b_ratio * (b_sum + b_ratio * previous)
        c_sum = k * k * c_ratio * (c_sum + c_ratio * previous)
    return [_simplest(value) for value in values]


def psi(n: int, a: RealNumber, b: RealNumber, m: RealNumber, c: RealNumber) -> Unbounded:
    """ψ_n(a, b, m, c) = (n!)² Z_n, with z_1 = a and z_k = m b^k + c^k for k ≥ 2.

    Parameters
    ----------
    n : int
        The number of points permuted, at least 0.
    a, b, m, c : int, Fraction or float
        Non-negative numbers.

    Returns
    -------
    int, Fraction or mpmath.mpf
        Exact if all arguments are integers or fractions. Otherwise an `mpmath.mpf`, since the
        values pass the range of doubles near n = 100; take `mpmath.log` of it.

    Raises
    ------
    ValueError
        If n is no integer, or an argument is negative, complex or not finite.
    TypeError
        If an argument is not a number.

    Notes
    -----
    This is Definition 4 of Zhou and Vontobel. Z_n is the cycle index of their Definition 3: the
    mean, over permutations of n points, of the product of z_k over the cycles, k being the length.

    Examples
    --------
    >>> psi(2, 2, 1, 2, 0)
    12
    """
    return psi_series(n, a, b, m, c)[-1]


def Psi(n: int, a: RealNumber, b: RealNumber, m: RealNumber) -> Unbounded:
    """Ψ_n(a, b, m) = ψ_n(a, b, m, 0) = (n!)² Z_n, with z_1 = a and z_k = m b^k for k ≥ 2.

    Parameters
    ----------
    n : int
        The number of points permuted, at least 0.
    a, b, m : int, Fraction or float
        Non-negative numbers.

    Returns
    -------
    int, Fraction or mpmath.mpf
        Exact if all arguments are integers or fractions, as in `psi`.

    Raises
    ------
    ValueError
        If n is no integer, or an argument is negative, complex or not finite.
    TypeError
        If an argument is not a number.

    Notes
    -----
    This is Definition 4 of Zhou and Vontobel.

    Examples
    --------
    The 4 × 4 matrices of non-negative integers whose rows and columns each sum to 2:

    >>> from fractions import Fraction
    >>> Psi(4, 1, 1, Fraction(1, 2))
    282
    """
    return psi(n, a, b, m, 0)
