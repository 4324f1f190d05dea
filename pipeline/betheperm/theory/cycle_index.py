"""The paper's ψ_n and Ψ_n: (n!)² times the cycle index of the symmetric group."""

from fractions import Fraction
from typing import Any

import mpmath

from betheperm.numerics.runtime.arguments import as_count
from betheperm.theory.precision import DIGITS, non_negative


@mpmath.workdps(DIGITS)
def psi_series(n: int, a: Any, b: Any, m: Any, c: Any) -> list[Any]:
    """ψ_0 to ψ_n, from k Z_k = Σ_l z_l Z_(k-l) with the geometric sums carried along."""
    a, b, m, c = non_negative(a=a, b=b, m=m, c=c)
    values, b_sum, c_sum = [a**0], 0 * a, 0 * a
    for k in range(1, as_count(n, "n", least=0) + 1):
        values.append(k * (a * values[-1] + m * b_sum + c_sum))
        b_sum, c_sum = k * k * b * (b_sum + b * values[-2]), k * k * c * (c_sum + c * values[-2])
    return [int(v) if isinstance(v, Fraction) and v.denominator == 1 else v for v in values]


def psi(n: int, a: Any, b: Any, m: Any, c: Any) -> Any:
    """ψ_n(a, b, m, c) = (n!)² Z_n with z_1 = a and z_k = m b^k + c^k.

    Integers and fractions give an exact `int` or `Fraction`. Floats give an `mpmath.mpf`, since
    the values pass the range of doubles near n = 100; take `mpmath.log` of it.

    >>> psi(2, 2, 1, 2, 0)
    12
    """
    return psi_series(n, a, b, m, c)[-1]


def Psi(n: int, a: Any, b: Any, m: Any) -> Any:
    """Ψ_n(a, b, m) = ψ_n(a, b, m, 0).

    >>> Psi(4, 1, 1, Fraction(1, 2))
    282
    """
    return psi(n, a, b, m, 0)
